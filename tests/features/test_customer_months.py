import calendar
import random
import statistics
from collections import Counter, defaultdict
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

import polars as pl
import pytest
from ledgers import assert_equals_rebuild, deliver_by_nights

START, END = date(2023, 1, 10), date(2024, 4, 2)
FIELDS = ["account_id", "posted_date", "amount", "description", "mcc", "is_reversal"]


def test_a_month_worked_by_hand(project):
    project.put(
        "accounts.csv",
        "account_id,customer_id,product,opening_balance\n"
        "chk,c,checking,100\nsav,c,savings,900\ncard,c,credit_card,0\nloan,c,auto_loan,-900\n",
    )
    project.put(
        "transactions.csv",
        "account_id,posted_date,amount,description,mcc,kind\n"
        "chk,2024-04-01,2000,ACME PAYROLL,,\n"
        "chk,2024-04-01,500,MOBILE DEPOSIT,,\n"
        "card,2024-04-02,-330,GROCER,5411,\n"
        "card,2024-04-03,30,GROCER,5411,\n"
        "chk,2024-04-11,-300,VISA PAYMENT,,\n"
        "card,2024-04-12,300,PAYMENT THANK YOU,,\n"
        "chk,2024-04-11,-600,SOFA BARN,5712,\n"
        "loan,2024-04-11,50,RECEIVED,,\n"
        "chk,2024-04-21,-1000,TRANSFER TO SAVINGS,,\n"
        "sav,2024-04-21,1000,TRANSFER FROM CHECKING,,\n"
        "chk,2024-05-02,-12,MONTHLY FEE,,\n"
        "sav,2024-05-02,70,OPENING DEPOSIT,,\n"
        "chk,2024-05-02,-70,WITHDRAWAL TO CLOSE ACCOUNT,,\n"
        "bare,2024-04-01,-5,,,\n",
    )
    project.refresh()
    assert project.rows("""
        SELECT customer_id, month(month), is_partial, income, paycheck_share, spending,
            nondurable_spending, fees, average_balance, lowest_balance, round(cash_buffer_days, 1)
        FROM customer_months ORDER BY ALL""") == [
        "bare|4|False|0.00||5.00||0.00|||",
        "bare|5|True|0.00||0.00|0.00|0.00|||",
        "c|4|False|2500.00|0.8|900.00|300.00|0.00|2900.00|2600.00|96.7",
        "c|5|True|0.00||0.00|0.00|12.00|2594.00|2588.00|",
    ]


def random_bank(seed):
    """Rows, each with the column that it should count in."""
    rng, accounts, rows = random.Random(seed), [], []
    for customer in (f"c{n}" for n in range(30)):
        chk, sav, card = (f"{customer}-{n}" for n in range(3))
        for account, product in ((chk, "checking"), (sav, "savings"), (card, "credit_card")):
            accounts.append((account, customer, product, rng.randrange(5000)))
        for cents in rng.sample(range(100, 90_000), rng.choice([0, 1, 10, 90])):
            day, size = START + timedelta(rng.randrange((END - START).days)), Decimal(cents) / 100
            events = [
                [(chk, 0, size, "IRS TREAS 310 TAX REF", None, False, "income")],
                [(sav, 0, size, "INTEREST", None, False, "income")],
                [(chk, 0, -size, "DEPOSIT", None, True, "income")],
                [(card, 0, -size, "GROCER", "5411", False, "nondurable")],
                [(chk, 0, size, "GROCER", "5411", False, "nondurable")],
                [(chk, 0, -size, "SOFA BARN", "5712", False, "spending")],
                [(chk, 0, -size, "MONTHLY FEE", None, False, "fees")],
                [(card, 0, -size, "INTEREST", None, False, "fees")],
                [(chk, 0, -size, "TRANSFER TO BROKER", None, False, "out")],
                [(card, 0, size, "PAYMENT THANK YOU", None, False, "in")],
                [
                    (chk, 0, -size, "TRANSFER", None, False, "own"),
                    (sav, 1, size, "TRANSFER", None, False, "own"),
                ],
                [
                    (chk, 1, -size, "VISA PAYMENT", None, False, "own"),
                    (card, 0, size, "PAYMENT THANK YOU", None, False, "own"),
                ],
            ]
            rows += [(a, day + timedelta(lag), *rest) for a, lag, *rest in rng.choice(events)]
    # A transfer that is completed in the next month, on the last night but one.
    rows += [
        ("c0-0", date(2024, 3, 30), Decimal(-7), "TRANSFER", None, False, "own"),
        ("c0-1", date(2024, 4, 1), Decimal(7), "TRANSFER", None, False, "own"),
        ("c0-0", END, Decimal(-1), "MONTHLY FEE", None, False, "fees"),
    ]
    return accounts, rows


def slow_months(accounts, rows):
    expected = {}
    for customer in {account[1] for account in accounts}:
        own = {
            name: (product, held) for name, owner, product, held in accounts if owner == customer
        }
        mine = [row for row in rows if row[0] in own]
        day, levels = min((row[1] for row in mine), default=date.max), defaultdict(list)
        cash = {name for name, (product, _) in own.items() if product != "credit_card"}
        while day <= END:
            moved = sum(row[2] for row in mine if row[0] in cash and row[1] <= day)
            levels[day.replace(day=1)].append(Decimal(moved) + sum(own[name][1] for name in cash))
            day += timedelta(1)
        whole = {}
        for month, days in levels.items():
            sums = Counter()
            for row in mine:
                sums[row[-1]] += row[2] * (row[1].replace(day=1) == month)
            spent = -sums["spending"] - sums["nondurable"]
            partial = len(days) < calendar.monthrange(month.year, month.month)[1]
            if not partial:
                whole[month] = (float(sums["income"]), float(spent))
            year = [pair for m, pair in whole.items() if m > month.replace(year=month.year - 1)]
            average = statistics.mean(days).quantize(Decimal("0.01"), ROUND_HALF_UP)
            exact = (partial, sums["income"], spent, -sums["nondurable"], -sums["fees"])
            exact += (sums["in"], -sums["out"], average, min(days))
            rough = [float(max(average, 0) / spent * len(days)) if spent > 0 else None]
            rough += [statistics.pstdev(map(float, days))]
            for values in ([pair[n] for pair in year] for n in (0, 1)):
                enough = len(values) >= 3 and sum(values) > 0
                rough += [statistics.stdev(values) / statistics.mean(values) if enough else None]
            expected[customer, month] = (exact, rough)
    return expected


def assert_months(project, accounts, rows):
    stored = project.sql("""
        SELECT customer_id, month, is_partial, income, spending, nondurable_spending, fees,
            transfers_in, transfers_out, average_balance, lowest_balance, cash_buffer_days,
            balance_volatility, income_volatility, spending_volatility
        FROM customer_months""").rows()
    expected = slow_months(accounts, rows)
    assert len(stored) == len(expected) > 200
    for row in stored:
        exact, rough = expected[row[:2]]
        assert row[2:11] == exact, row
        assert list(row[11:]) == [
            None if value is None else pytest.approx(value, rel=1e-6, abs=1e-4) for value in rough
        ], row


def test_nightly_months_equal_a_slow_count_through_late_rows_and_new_owners(project):
    def put_accounts():
        names = ["account_id", "customer_id", "product", "opening_balance"]
        project.put("accounts.csv", pl.DataFrame(accounts, names, orient="row"))

    def frame(rows):
        text = [(*row[:2], str(row[2]), *row[3:6]) for row in rows]
        return pl.DataFrame(text, FIELDS, orient="row", infer_schema_length=None)

    accounts, rows = random_bank(1)
    project.configure("""
        [sources.history]
        table = "transactions"
        files = "inbox/transactions*"
        negate_reversals = false""")
    put_accounts()
    deliver_by_nights(project, frame(rows), 2)
    assert_months(project, accounts, rows)
    paid = Counter((row[0][:-2], row[-1]) for row in rows if row[3] == "PAYMENT THANK YOU")
    for customer, count, ratio in project.sql(
        "SELECT customer_id, accounts, linked_ratio FROM customer_linkage"
    ).rows():
        linked, payments = paid[customer, "own"], paid[customer, "own"] + paid[customer, "in"]
        assert (count, ratio) == (3, linked / payments if payments else None)

    late = [("c1-0", date(2023, 8, 31), Decimal(-9), "SOFA BARN", "5712", False, "spending")]
    project.put("transactions_late.csv", frame(late))
    project.refresh()
    rows += late
    assert_months(project, accounts, rows)

    active = {row[0] for row in rows}
    accounts = [
        (a, "c0" if a not in active and a.endswith("-1") else c, *rest) for a, c, *rest in accounts
    ]
    put_accounts()
    project.refresh()
    assert_months(project, accounts, rows)
    assert_equals_rebuild(project)


def test_the_linked_ratio_and_the_funnel(project):
    # Each customer fails the filter that it is named for.
    accounts, rows = (
        ["account_id,customer_id,product"],
        ["account_id,posted_date,amount,description"],
    )
    for name in ("short", "unlinked", "few", "weekly", "unstable", "passes", "no_card"):
        products = ["checking", "credit_card"] + ["savings"] * (name != "few")
        accounts += [f"{name}-{product},{name},{product}" for product in products]
        for month in range(1, 7 if name == "short" else 13):
            rows.append(f"{name}-checking,2023-{month:02}-05,-9,GROCER")
            if name != "no_card":
                rows.append(f"{name}-credit_card,2023-{month:02}-21,{month}00,PAYMENT THANK YOU")
                if month <= (9 if name == "unlinked" else 10):
                    rows.append(f"{name}-checking,2023-{month:02}-20,-{month}00,VISA PAYMENT")
        days = 150 if name in ("short", "unstable") else 355
        for day in range(0, days, 7 if name == "weekly" else 14):
            rows.append(f"{name}-checking,{date(2023, 1, 6) + timedelta(day)},1432.10,ACME PAYROLL")
    project.put("accounts.csv", "\n".join(accounts) + "\n")
    project.put("transactions.csv", "\n".join(rows) + "\n")
    project.refresh()
    assert project.rows("""
        SELECT accounts, card_payments, linked_card_payments, round(linked_ratio, 2)
        FROM customer_linkage WHERE customer_id = 'passes'""") == ["3|12|10|0.83"]
    funnel = "SELECT customers, passing_alone FROM sample_funnel ORDER BY step"
    assert project.rows(funnel) == ["7|7", "0|0", "0|6", "0|6", "0|6", "0|6"]
    project.configure("[links]\nsample_months = 12")
    project.refresh()
    assert project.rows(funnel) == ["7|7", "6|6", "5|6", "4|6", "3|6", "2|6"]


def test_a_pension_that_is_coded_as_a_transfer_is_income(project):
    rows = "".join(f"a,2023-{n:02}-03,812.40,STATE PENSION,transfer\n" for n in range(1, 9))
    project.put("transactions.csv", f"account_id,posted_date,amount,description,kind\n{rows}")
    project.refresh()
    assert project.rows("SELECT DISTINCT income, transfers_in FROM customer_months") == [
        "812.40|0.00"
    ]


def test_with_no_transactions_there_are_no_months(project):
    project.put("accounts.csv", "account_id\na\n")
    project.refresh()
    assert project.rows("FROM customer_linkage") == ["a|1|0|0|"]
    for table in ("account_links", "unlinked_transfers", "customer_months", "sample_funnel"):
        assert project.rows(f"FROM {table}") == []
