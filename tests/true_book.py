"""A small bank whose every balance is known, and the many ways in which it may report them."""

import random
from dataclasses import dataclass, field
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise

START, DAY = date(2024, 1, 1), timedelta(1)
MONTH_ENDS = [date(2024, month + 1, 1) - DAY for month in range(1, 7)]
END = MONTH_ENDS[-1]
ANCHORS = ("running", "opening", "one_day", "masters", "last_master", "month_ends")


def money(cents):
    return Decimal(cents).scaleb(-2)


def days_in(first, last):
    return [first + timedelta(n) for n in range((last - first).days + 1)]


@dataclass
class Account:
    """`changes` are the days on which it takes its next number, and how each is reported."""

    name: str
    customer: str
    product: str
    opened: date
    closed: date | None
    opening: int
    anchor: str
    flows: list = field(default_factory=list)
    changes: list = field(default_factory=list)

    def balance(self, day):
        return self.opening + sum(cents for when, cents in self.flows if when <= day)

    def is_open(self, day):
        return self.opened <= day <= (self.closed or day)

    def number(self, day):
        return f"{self.name}-{sum(when <= day for when, _ in self.changes)}"

    def rate(self, day):
        return 0.0125 if day < date(2024, 4, 1) or self.product == "checking" else 0.0225


class TrueBook:
    """Transactions are reported from `first` to `last`, and never for time deposits."""

    def __init__(self, seed, first=START, last=END, size=36):
        self.rng, self.first, self.last = random.Random(seed), first, last
        self.accounts = [self._account(n) for n in range(size)]
        self.proofs = {a.name: self.rng.choice(self._covered(a) or [END]) for a in self.accounts}

    def _covered(self, account):
        return [day for day in days_in(self.first, self.last) if account.is_open(day)]

    def _account(self, n):
        rng = self.rng
        product = ("checking", "savings", "time_deposit")[n % 3]
        is_new = n > 2 and rng.random() < 0.2
        opened = START + timedelta(rng.randrange(100) if is_new else -rng.randrange(1, 4000))
        closes = n > 2 and rng.random() < 0.2
        closed = max(opened, START) + timedelta(rng.randrange(20, 80)) if closes else None
        opening = 0 if is_new else rng.randrange(1, 5_000_000)
        whole = (self.first, self.last) == (START, END) and product != "time_deposit"
        anchor = rng.choice(ANCHORS if whole else ("masters", "month_ends"))
        if closes and anchor == "last_master":
            anchor = "masters"
        account = Account(f"A{n}", f"C{n // 3}", product, opened, closed, opening, anchor)
        life = days_in(max(opened, START), closed or END)
        busy = life if n == 0 else rng.sample(life, rng.choice([0, 1, 15]))
        busy = sorted({*busy, *life[:is_new]})
        account.flows = [(day, rng.randrange(-30_000, 90_000) or 1) for day in busy]
        if closed and account.balance(closed):
            account.flows.append((closed, -account.balance(closed)))
        if anchor == "running" and not account.flows:
            account.anchor = "opening"
        if n > 2 and len(life) > 100:
            for day in sorted(rng.sample(life[35:-3:33], rng.choice([0, 1, 1, 2]))):
                is_posted = product != "time_deposit" and self.first < day <= self.last
                how = ["named", *(["forward", "both", "inferred"] if is_posted else [])]
                account.changes.append(
                    (day, rng.choice(how if account.balance(day - DAY) else how[:1]))
                )
        return account

    def transactions(self, first, last):
        rows = []
        for a in (a for a in self.accounts if a.product != "time_deposit"):
            for day in days_in(max(first, self.first), min(last, self.last)):
                balance, posted = a.balance(day - DAY), []
                how = dict(a.changes).get(day, "named")
                if how == "both":
                    posted.append((a.number(day - DAY), -balance, 0, "CORE CONVERSION"))
                if how != "named":
                    posted.append((a.number(day), balance, balance, "BALANCE FORWARD"))
                for cents in (cents for when, cents in a.flows if when == day):
                    balance += cents
                    posted.append((a.number(day), cents, balance, "BRANCH ITEM"))
                rows += [
                    (number, day, money(cents), money(after) if a.anchor == "running" else "", text)
                    for number, cents, after, text in posted
                ]
        self.rng.shuffle(rows)
        return _csv("account_id,posted_date,amount,balance,description", rows)

    def master(self, day):
        """A full master. An old number drops out of it, and a closed account stays."""
        rows = []
        for a in (a for a in self.accounts if a.opened <= day):
            taken = [(when, how) for when, how in a.changes if when <= day]
            named = taken and taken[-1][1] != "inferred"
            gives = a.anchor == "masters" or (a.anchor == "last_master" and day == END)
            rows.append(
                (
                    *(a.number(day), a.customer, a.product, a.opened),
                    a.closed if a.closed and a.closed <= day else "",
                    a.number(taken[-1][0] - DAY) if named else "",
                    money(a.opening) if a.anchor == "opening" and not taken else "",
                    money(a.balance(day)) if gives else "",
                    *(a.rate(day), day),
                )
            )
        return _csv(
            "account_id,customer_id,product,opened_date,closed_date,previous_account_id,"
            "opening_balance,current_balance,interest_rate,as_of_date",
            rows,
        )

    def stated(self, first, last):
        rows = [
            (a.number(day), day, money(a.balance(day)))
            for a in self.accounts
            for day in {"month_ends": MONTH_ENDS, "one_day": [self.proofs[a.name]]}.get(
                a.anchor, []
            )
            if first <= day <= last and a.is_open(day)
        ]
        return _csv("account_id,date,balance", rows)

    def ledger(self, day):
        products = sorted({a.product for a in self.accounts})
        rows = [
            (day, name, money(sum(a.balance(day) for a in self.accounts if a.product == name)))
            for name in products
        ]
        return _csv("date,product,balance", [*rows, (day, "", sum(row[2] for row in rows))])

    def months(self):
        """Each month's files, by name."""
        for n, (eve, day) in enumerate(pairwise([START - DAY, *MONTH_ENDS])):
            files = {
                "accounts": self.master(day),
                "transactions": self.transactions(eve + DAY, day),
                "stated_balances": self.stated(eve + DAY, day),
                "ledger_totals": self.ledger(day),
            }
            yield {f"{name}_{n}.csv": text for name, text in files.items() if text.count("\n") > 1}

    def month_ends(self):
        """Each open account's first number, day, number then, balance and rate."""
        return sorted(
            (f"{a.name}-0", day, a.number(day), money(a.balance(day)), a.rate(day))
            for a in self.accounts
            for day in MONTH_ENDS
            if a.is_open(day) and day != a.closed
        )


def _csv(header, rows):
    return "".join(f"{line}\n" for line in [header, *(",".join(map(str, row)) for row in rows)])
