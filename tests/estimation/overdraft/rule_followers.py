"""A simulated bank whose holders follow rules of thumb. It shares no code with the estimator.

Pay comes every other Friday, and rent and bills on fixed days of the month. A holder who is minding
her balance skips a purchase that would overdraw, and moves money in for a bill. In some weeks she
is not minding it. She spends a little more when she has more than her usual balance.

At a lower fee there are more heedless weeks, by `response` for each share of the fee that is cut.
The same seed gives the same luck under any schedule, so its true effect is found by running again.
"""

from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from operator import itemgetter

import numpy as np
import polars as pl

LAST_DAY = date(2025, 6, 30)
USUAL_FEE, NSF_FEE, DAILY_CAP, LIMIT = 35.0, 30.0, 4, 700.0


@dataclass(frozen=True)
class Policy:
    """It holds for the last `days`, and a fee of $35 with no cushion before that."""

    fee: float = USUAL_FEE
    cushion: float = 0.0
    response: float = 0.0
    days: int = 365


def ledger(size, seed, policy=None, days=1095):
    """The transactions and the accounts."""
    rows, accounts = [], []
    for number in range(size):
        name, random = f"R{number:05}", np.random.default_rng([seed, number])
        own, opt_in, closed = _account(random, policy or Policy(), days)
        rows += [(name, *row) for row in own]
        accounts.append((name, "checking", opt_in, closed, closed and "moved away"))
    columns = ["account_id", "posted_date", "description", "kind", "channel", "amount", "balance"]
    master = ["account_id", "product", "overdraft_opt_in", "closed_date", "close_reason"]
    return tuple(
        pl.DataFrame(data, schema=names, orient="row", infer_schema_length=None)
        for data, names in ((rows, columns), (accounts, master))
    )


def last_years_fees(transactions):
    is_recent = pl.col("posted_date") > LAST_DAY - timedelta(365)
    return -transactions.filter(is_recent, pl.col("kind") == "fee")["amount"].sum()


def fees_on_the_same_items(transactions, policy):
    """The last year's fees if every other row posted as it did: the mechanical effect."""
    total, first = 0.0, LAST_DAY - timedelta(364)
    rows = transactions.filter(pl.col("posted_date") >= first).iter_rows()
    for _, own in groupby(rows, itemgetter(0)):
        balance = None
        for _, day in groupby(own, itemgetter(1)):
            fees = []
            for _, _, text, kind, _, amount, stated in day:
                balance = stated - amount if balance is None else balance
                balance += amount * (kind != "fee")
                fees += [NSF_FEE] * text.startswith("NSF")
                fees += [policy.fee] * (kind in ("bill", "spending") and balance < -policy.cushion)
            balance -= sum(fees[:DAILY_CAP])
            total += sum(fees[:DAILY_CAP])
    return total


def _account(random, policy, days):
    pay = round(float(random.lognormal(7.2, 0.3)), 2)
    lapse = random.choice([0.0, 0.15, 0.6], p=[0.5, 0.3, 0.2])
    usual = pay * (1.6 if lapse == 0 else 1.0 if lapse < 0.5 else 0.7) * random.uniform(0.8, 1.2)
    opt_in = bool(random.random() < 0.25 + lapse)
    bills = {1: 0.5 * pay, int(random.integers(5, 15)): 0.12 * pay}
    bills[int(random.integers(15, 28))] = 0.2 * pay
    purchase = (pay / 14 - 0.82 * pay / 30.44) / 1.3
    friday, leaves = int(random.integers(2)), int(random.exponential(365 / 0.05))
    weeks, counts = random.random(days // 7 + 1), random.poisson(1.3, days)
    sizes = (purchase * random.lognormal(-0.32, 0.8, (days, counts.max() + 1))).tolist()
    looks, rows, balance = random.random(days), [], 0.0

    def post(text, kind, channel, amount):
        nonlocal balance
        balance = round(balance + round(amount, 2), 2)
        rows.append((today, text, kind, channel, round(amount, 2), balance))

    for t in range(days):
        today, fees = LAST_DAY - timedelta(days - 1 - t), []
        now = policy if t >= days - policy.days else Policy()
        is_minding = weeks[t // 7] >= lapse * (1 + now.response * (1 - now.fee / USUAL_FEE))
        if t == 0:
            post("TRANSFER FROM SAVINGS", "transfer", "online", usual)
        if today.weekday() == 4 and today.toordinal() // 7 % 2 == friday:
            post("RULECO PAYROLL DIRECT DEP", "income", "ach", pay)
        if looks[t] < (0.25 if is_minding else 0.05):
            post("BALANCE INQUIRY", "inquiry", "online", 0.0)
        if bill := bills.get(today.day):
            if is_minding and balance < bill:
                post("TRANSFER FROM SAVINGS", "transfer", "online", bill - balance + 20)
            if balance - bill < -LIMIT:
                fees.append(("NSF RETURNED ITEM FEE", NSF_FEE))
            else:
                post("BILL PAY", "bill", "ach", -bill)
                fees += [("OVERDRAFT ITEM FEE", now.fee)] * (balance < -now.cushion)
        mood = min(max(1 + 0.25 * (balance / usual - 1), 0.7), 2)
        for size in sizes[t][: counts[t]]:
            if balance - mood * size >= (-LIMIT if opt_in and not is_minding else 0):
                post("DEBIT CARD PURCHASE", "spending", "card", -mood * size)
                fees += [("OVERDRAFT ITEM FEE", now.fee)] * (balance < -now.cushion)
        for text, fee in fees[:DAILY_CAP]:
            post(text, "fee", None, -fee)
        if t >= leaves and balance > 0:
            post("CLOSING TRANSFER", "transfer", "online", -balance)
            return rows, opt_in, today
    return rows, opt_in, None


def write(folder, transactions, accounts):
    (folder / "inbox").mkdir(parents=True, exist_ok=True)
    money = pl.col("amount", "balance").round(2).cast(pl.Decimal(18, 2))
    transactions.with_columns(money).write_parquet(folder / "inbox" / "transactions.parquet")
    accounts.write_csv(folder / "inbox" / "accounts.csv")
