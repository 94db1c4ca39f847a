"""Simulated households who follow rules of thumb. None prepays tax, and refunds come from credits.

Of a refund, `mpc` goes on groceries within twelve weeks and `tail` in the half year after that. A
tenth goes to cards and a fifth to cash, and other purchases leave `left` after thirteen weeks.
"""

from datetime import date

import numpy as np
import polars as pl

FIRST = date(2022, 1, 1)
TEXTS = {
    "pay": "ORCHARD FOODS PAYROLL",
    "gift": "MOBILE DEPOSIT",
    "refund": "IRS TREAS 310 TAX REF",
    "tax": "IRS USATAXPYMT",
    "groceries": "KROGER 412",
    "goods": "BEST BUY 77",
    "card_payment": "DISCOVER E-PAYMENT",
    "cash": "ATM WITHDRAWAL",
    "bill": "PINE COURT APARTMENTS RENT",
}
FLOWS = {"groceries": "purchase", "goods": "purchase", "refund": "tax_refund"}


def ledger(size=400, seed=0, days=1277, mpc=0.15, tail=0.1, left=0.3, gifts=1.0):
    """Rows of customer_id, posted_date, amount and what each is."""
    random, parts = np.random.default_rng(seed), []
    people = np.arange(size)[:, None]

    def post(what, day, amount):
        columns = (x.ravel() for x in np.broadcast_arrays(people, day, np.round(amount, 2)))
        rows = pl.DataFrame(dict(zip(("customer", "day", "amount"), columns, strict=True)))
        parts.append(rows.cast({"day": pl.Int64}).with_columns(what=pl.lit(what)))

    def each(low, high, count=1):
        return random.integers(low, high, (size, count))

    pay, children = 1500 * random.lognormal(0, 0.4, (size, 1)), each(0, 4)
    paydays = np.arange(0, days, 14) + each(0, 14)
    post("pay", paydays, pay * random.lognormal(0, 0.05, paydays.shape))
    post("bill", np.arange(0, days, 30.44).astype(int), -0.68 * pay * 30.44 / 14)
    weeks = np.arange(0, days, 7) + each(0, 7)
    holidays = 1 + 0.2 * children * (weeks % 365 > 335)
    post("groceries", weeks, -0.16 * pay * holidays * random.gamma(8, 1 / 8, weeks.shape))
    arrives = each(0, days, 12)
    gift = random.lognormal(8.5, 1, arrives.shape) * (random.random(arrives.shape) < gifts / 3.4)
    post("gift", arrives, gift)
    post("bill", arrives + each(3, 60, 12), -gift)

    for year in range(days // 365 + 1):
        back = 1700 * children + 9e5 / pay + random.normal(-400, 350, (size, 1))
        refund, day = back.clip(0), 365 * year + each(38, 110) - 5 * children * (children > 1)
        post("refund", day, refund)
        post("tax", 365 * year + 104, back.clip(None, 0))
        post("groceries", day + each(0, 80, 4), -mpc * refund / 4)
        post("groceries", day + each(100, 270, 4), -tail * refund / 4)
        post("card_payment", day + each(0, 30), -0.1 * refund)
        post("cash", day + each(0, 14), -0.2 * refund)
        post("goods", day + each(0, 50), -(0.7 - mpc - left) * refund)
        post("bill", day + each(190, 300), -(left - tail) * refund)
    rows = pl.concat(parts).filter(pl.col("day") < days, pl.col("amount") != 0)
    return rows.sort("customer", "day").select(
        "amount",
        "what",
        customer_id=pl.format("C{}", "customer"),
        posted_date=pl.lit(FIRST) + pl.duration(days="day"),
    )


def frames_of(rows):
    """The arguments of `fit_frames`."""
    what = pl.col("what")
    kinds = {
        "paychecks": "pay",
        "other_income": "gift",
        "refunds": "refund",
        "tax_payments": "tax",
        "spending": "groceries",
    }
    frames = {name: rows.filter(what == kind) for name, kind in kinds.items()}
    years = rows.group_by("customer_id", date=pl.date(pl.col("posted_date").dt.year(), 12, 31))
    balance = 4000 + pl.col("amount").cum_sum().over("customer_id")
    return frames | {
        "transactions": rows.with_columns(flow=what.replace(FLOWS)),
        "balances": years.agg(pl.col("amount").sum()).sort("date").with_columns(balance=balance),
    }
