"""A simulated customer's year as the transactions that a bank would see.

The model is yearly, so all timing within the year is this file's invention.
"""

from __future__ import annotations

from datetime import date

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ...sample import Codes, Floats
from ..data.validation import as_money
from ..parameters import Parameters

# Each description, with its channel and MCC. The last four are non-durable purchases.
_TEXTS = {
    "pay": ("NORTHFIELD WORKS PAYROLL", "ach", None),
    "other": ("MARKETPLACE PAYOUT", "ach", None),
    "interest": ("INTEREST PAID", None, None),
    "refund": ("IRS TREAS 310 TAX REF", "ach", None),
    "tax": ("IRS USATAXPYMT", "ach", None),
    "bills": ("LAKEVIEW HOMES RENT", "ach", None),
    "groceries": ("GREENLEAF MARKET", "card", "5411"),
    "meals": ("JUNIPER KITCHEN", "card", "5812"),
    "fuel": ("CROSSROADS FUEL", "card", "5541"),
    "outings": ("STARLIGHT CINEMAS", "card", "7832"),
}
_KIND = {name: place for place, name in enumerate(_TEXTS)}
_EPOCH = date(1970, 1, 1)
# The ten weekdays of a fortnight, in days from the epoch.
_PAYDAYS = np.array([0, 1, 4, 5, 6, 7, 8, 11, 12, 13])
_SPLURGES, _SPLURGE_DAYS, _LAST_SPLURGE = 4, 14, 80


def identifier(prefix: str) -> pl.Expr:
    return prefix + (pl.col("customer") + 1).cast(pl.String).str.zfill(7)


def _day(year: int, month: int, day: int) -> int:
    return (date(year, month, day) - _EPOCH).days


def accounts(opening: pl.Series, first_year: int) -> pl.DataFrame:
    return (
        opening.to_frame("opening_balance")
        .with_row_index("customer")
        .select(
            account_id=identifier("WA"),
            customer_id=identifier("WC"),
            product=pl.lit("checking"),
            opened_date=date(first_year - 1, 1, 1),
            opening_balance=as_money(100 * pl.col("opening_balance")),
        )
    )


def gross_pay(
    customers: Codes, pay: Floats, year: int, truth: Parameters, random: np.random.Generator
) -> pl.DataFrame:
    """Paychecks every other week, which average a 26th of `pay`. Some years have 27."""
    first = _day(year, 1, 1)
    days = first + (_PAYDAYS[customers[:, None] % 10] - first) % 14 + 14 * np.arange(27)
    paid = days <= _day(year, 12, 31)
    sizes = np.exp(truth.paycheck_swing * random.standard_normal(days.shape)) * paid
    sizes *= (pay / 26 * paid.sum(axis=1) / sizes.sum(axis=1))[:, None]
    return pl.DataFrame(
        {
            "customer_id": np.repeat(customers, paid.sum(axis=1)),
            "posted_date": pl.Series(days[paid], dtype=pl.Int32).cast(pl.Date),
            "amount": sizes[paid],
        }
    ).with_columns(frequency=pl.lit("biweekly"))


def year_of(
    life: pl.DataFrame,
    paychecks: pl.DataFrame,
    year: int,
    truth: Parameters,
    random: np.random.Generator,
) -> pl.DataFrame:
    """Rows of customer, day, kind and amount, which add up to the year's change in the balance."""
    count, first = life.height, _day(year, 1, 1)

    def column(name: str) -> Floats:
        return life[name].to_numpy()[:, None]

    def rows(kind: ArrayLike, days: ArrayLike, amounts: ArrayLike) -> pl.DataFrame:
        arrays = np.broadcast_arrays(column("customer"), days, kind, amounts)
        return _rows(*(array.ravel() for array in arrays))

    def shares(weights: Floats) -> Floats:
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def shops(times: int) -> Codes:
        return random.integers(_KIND["groceries"], len(_KIND), (count, times))

    months = np.array([_day(year, month, 1) for month in range(1, 13)])
    weeks = np.arange(52)
    season = 1 + 0.1 * np.sin(2 * np.pi * (weeks - 10) / 52) + 0.25 * (weeks >= 48)
    usual, settlement = column("consumption") - column("refund_spent"), column("settlement")
    refunded = _day(year, 2, 1) + np.minimum(random.gamma(2, 18, (count, 1)), 115).astype(int)
    delays = np.minimum(random.exponential(_SPLURGE_DAYS, (count, _SPLURGES)), _LAST_SPLURGE)
    habit = column("customer") // 10 % 28
    deadlines = np.array([_day(year, month, 15) for month in (4, 6, 9, 12)])
    lengths = np.append(np.full(51, 7), _day(year, 12, 31) + 1 - first - 7 * 51)
    parts = [
        _rows(
            paychecks["customer_id"].cast(pl.Int64),
            paychecks["posted_date"].cast(pl.Int32),
            np.full(paychecks.height, _KIND["pay"]),
            paychecks["net"],
        ),
        rows(
            _KIND["other"],
            months + random.integers(0, 28, (count, 12)),
            column("other_income") * shares(random.gamma(2, size=(count, 12))),
        ),
        rows(_KIND["refund"], refunded, np.maximum(settlement, 0)),
        rows(_KIND["interest"], months[-1] + habit, column("interest")),
        rows(_KIND["tax"], deadlines[0] - 1 - habit, np.minimum(settlement, 0)),
        rows(_KIND["tax"], deadlines - habit, -column("extra_withholding") / 4),
        rows(
            _KIND["bills"],
            months + column("customer") % 28,
            -usual * (1 - truth.nondurable_share) / 12,
        ),
        rows(
            shops(52),
            first + 7 * weeks + random.integers(0, lengths, (count, 52)),
            -usual * truth.nondurable_share * shares(random.gamma(25, size=(count, 52)) * season),
        ),
        rows(shops(_SPLURGES), refunded + delays.astype(int), -column("refund_spent") / _SPLURGES),
    ]
    return pl.concat(parts).filter(pl.col("amount").abs() > 0.005)


def _rows(*columns: ArrayLike | pl.Series) -> pl.DataFrame:
    types = {"customer": pl.Int32, "day": pl.Int32, "kind": pl.UInt8, "amount": pl.Float64}
    return pl.DataFrame(dict(zip(types, columns, strict=True))).cast(pl.Schema(types))


def finished(rows: pl.DataFrame) -> pl.DataFrame:
    """The extract, with each account's transactions together and in order."""
    customer, day = pl.col("customer").cast(pl.Int64), pl.col("day")
    rows = rows.sort((customer * 2**16 + day) * 16 + pl.col("kind"), maintain_order=True)
    names = pl.select(customer=pl.int_range(rows["customer"].n_unique())).select(identifier("WA"))
    texts = pl.DataFrame(list(_TEXTS.values()), ["description", "channel", "mcc"], orient="row")
    return rows.select(
        account_id=names.to_series().gather(rows["customer"]),
        posted_date=day.cast(pl.Date),
        amount=as_money(100 * pl.col("amount")),
    ).hstack(texts[rows["kind"]])
