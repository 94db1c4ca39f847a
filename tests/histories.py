"""A random bank, delivered in overlapping, late and corrected pieces."""

import random
from datetime import date, timedelta
from decimal import Decimal

import polars as pl

START = date(2024, 1, 1)
DAYS = 150
COLUMNS = [
    "account_id",
    "posted_date",
    "amount",
    "transaction_id",
    "description",
    "mcc",
    "is_deleted",
]


def random_ledger(rng, customers):
    rows = []

    def post(account, day, cents, text, mcc=None):
        keyed = account[-1] != "2"
        rows.append(
            [
                account,
                START + timedelta(day),
                Decimal(cents).scaleb(-2),
                str(len(rows)) if keyed else None,
                text,
                mcc,
                False,
            ]
        )

    for number in range(customers):
        main, other = f"A{number}-1", f"A{number}-2"
        first, pay = rng.choice([0, 0, 60, 120]), rng.randint(400, 900) * 100
        for day in range(first + rng.randrange(14), rng.choice([90, DAYS, DAYS]), 14):
            post(main, day, pay, f"ACME {number % 3} PAYROLL {rng.randrange(999)}")
            if rng.random() < 0.5:
                post(main, day, -5000, "TRANSFER TO SAVINGS")
                post(other, day + rng.randrange(3), 5000, "TRANSFER FROM CHECKING")
        for day in range(first + 3, DAYS, 30):
            post(main, day, -70_000, "CITY RENT")
        for day in rng.choices(range(first, DAYS), k=rng.choice([1, 25])):
            post(
                rng.choice([main, other]), day, -rng.choice([275, 275, 9000]), "CORNER CAFE", "5812"
            )
            if rng.random() < 0.2:
                post(main, day + 1, -3500, "OVERDRAFT FEE")
    return rows


def frame(rows):
    types = [pl.String, pl.Date, pl.Decimal(18, 2), pl.String, pl.String, pl.String, pl.Boolean]
    return pl.DataFrame(rows, dict(zip(COLUMNS, types, strict=True)), orient="row")


def deliveries(seed, customers=12, nights=5):
    """Each night's transactions and master, and then the transactions that should stand."""
    rng = random.Random(seed)
    ledger, sent, found = random_ledger(rng, customers), set(), []
    accounts = sorted({row[0] for row in ledger})
    master = {
        name: [name, f"C{name[1:-2]}", "checking" if name[-1] == "1" else "savings", None, None]
        for name in accounts
    }
    ends = [*sorted(rng.sample(range(70, DAYS), nights - 1)), DAYS + 5]
    for night, end in enumerate(ends):
        # Rows without IDs come by whole days, as their occurrence counts within a file.
        held_back = set() if night == nights - 1 else set(rng.sample(range(end), 3))
        overlap = rng.randrange(20)
        wanted = {
            d for d in range(end) if d not in held_back and (d not in sent or d > end - overlap)
        }
        piece = [list(row) for row in ledger if (row[1] - START).days in wanted]
        settled = [row for row in ledger if row[3] and (row[1] - START).days in sent - wanted]
        for row in rng.sample(settled, min(rng.choice([0, 0, 4]), len(settled))):
            change = rng.choice(["amount", "date", "delete"])
            if change == "delete":
                ledger.remove(row)
            elif change == "amount":
                row[2] += 1
            elif (row[1] - START).days - 1 in sent:
                row[1] -= timedelta(1)
            piece.append([*row[:-1], change == "delete"])
        sent |= wanted
        for name in rng.sample(accounts, rng.choice([0, 2])):
            at, value = rng.choice(
                [
                    (1, f"C{rng.randrange(customers)}"),
                    (3, START + timedelta(rng.randrange(end))),
                    (4, "250"),
                ]
            )
            master[name][at] = value
        listed = [row for row in master.values() if night or rng.random() < 0.8]
        names = ["account_id", "customer_id", "product", "closed_date", "opening_balance"]
        rng.shuffle(piece)
        found.append(
            (frame(piece), pl.DataFrame(listed, names, orient="row").with_columns(night=night))
        )
    return found, frame(ledger).drop("is_deleted")
