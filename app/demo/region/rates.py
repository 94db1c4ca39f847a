"""An invented short rate, and the deposit rates that follow it. Arrays are by month."""

from __future__ import annotations

from datetime import date
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray
from polars import col

from ..days import END, as_date
from ..dice import either
from ..servicing import TERM_DAYS

Floats = NDArray[np.float64]

# Month 0 is January of this year, which is before any fixed period that is still running began.
_FIRST_YEAR = 2015
_PUBLISHED_FROM = date(2021, 1, 1)
# The central bank moves in quarter points, from each of these levels to the next.
_TURNS = {
    (2022, 2): 0.25,
    (2023, 2): 4.75,
    (2023, 6): 4.75,
    (2023, 12): 3.25,
    (2024, 3): 3.25,
    (2024, 7): 4.25,
    (2024, 10): 4.25,
    (2025, 3): 3.5,
}


def month_number(year: int, month: int) -> int:
    return 12 * (year - _FIRST_YEAR) + month - 1


MONTHS = month_number(as_date(END).year, as_date(END).month) + 1
FIRST_DAYS = pl.date_range(date(_FIRST_YEAR, 1, 1), date(2055, 1, 1), "1mo", eager=True)
_PATH = np.interp(range(MONTHS), [month_number(*at) for at in _TURNS], list(_TURNS.values()))
SHORT: Floats = np.round(4 * _PATH) / 400


def month_of(day: pl.Expr) -> pl.Expr:
    """Days outside the rates' history take its first month or its last."""
    dated = day.cast(pl.Date).dt
    return (12 * (dated.year() - _FIRST_YEAR) + dated.month() - 1).clip(0, MONTHS - 1)


def in_month(values: Floats, day: pl.Expr) -> pl.Expr:
    return pl.lit(pl.Series(values)).gather(month_of(day))


def series(values: Floats) -> pl.DataFrame:
    rows = pl.DataFrame({"date": FIRST_DAYS[:MONTHS], "rate": values.round(4)})
    return rows.filter(col("date") >= _PUBLISHED_FROM)


def funding(years: int) -> Floats:
    """The market's rate for a term. The longer it is, the nearer it stays to 3%."""
    weight = 0.85**years
    return weight * SHORT + (1 - weight) * 0.03


def _board(share: float, rising: float, falling: float) -> Floats:
    """A pricing committee looks at last month's short rate, and aims at a share of it.

    It closes part of the gap, in steps of 5 bp, and is quicker to cut than to raise.
    """
    paid = [0.0005 * round(share * SHORT[0] / 0.0005)]
    for short, _ in pairwise(SHORT):
        gap = share * short - paid[-1]
        paid.append(paid[-1] + 0.0005 * round(gap * (rising if gap > 0 else falling) / 0.0005))
    return np.round(paid, 4)


SAVINGS = _board(0.45, 0.25, 0.5)
CERTIFICATES = _board(0.85, 0.5, 0.8)


def _paid(product: pl.Expr, opened: pl.Expr, day: pl.Expr) -> pl.Expr:
    """A time deposit keeps the rate of its last renewal. Checking accounts and cards have none."""
    renewed = day - (day - opened) % TERM_DAYS
    term = either(product == "time_deposit", in_month(CERTIFICATES, renewed))
    return either(product == "savings", in_month(SAVINGS, day), term)


def with_interest(planned: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    """Each month's interest is at the rate that the account has at the month's end."""
    product, opened = (pl.lit(accounts[n]).gather(col("ledger")) for n in ("product", "opened"))
    is_interest = col("role") == "interest"
    due = planned.filter(is_interest)
    millionths = (_paid(product, opened, col("made")) * 1e6 / 12).round().cast(pl.Int64)
    return pl.concat([planned.filter(~is_interest), due.with_columns(cents=millionths)])


def with_rates(held: pl.DataFrame) -> pl.DataFrame:
    """Each account's `rate` on its `day`. Dormant savings earn nothing."""
    paid = _paid(col("product"), col("opened"), pl.min_horizontal("day", "closed"))
    return held.with_columns(rate=either(col("rate") > 0, paid).fill_null(col("rate")))
