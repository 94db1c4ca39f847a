"""Months as whole numbers, counted from January of year 0."""

from __future__ import annotations

from datetime import date, timedelta

import polars as pl

MONTH_DAYS = 30.44
# A snapshot taken on the last working day, or on the first, still closes the month.
GRACE = timedelta(days=4)


def month_of(day: pl.Expr) -> pl.Expr:
    return day.dt.year().cast(pl.Int32) * 12 + day.dt.month().cast(pl.Int32) - 1


def months_in(span: pl.Expr) -> pl.Expr:
    return span.dt.total_days() / MONTH_DAYS


def first_day(month: int) -> date:
    return date(month // 12, month % 12 + 1, 1)


def label(month: int) -> str:
    return f"{first_day(month):%Y-%m}"


def month_from(day: date) -> int:
    """The first month that starts on or after about this day."""
    day -= GRACE
    return day.year * 12 + day.month


def month_until(day: date) -> int:
    """The first month that is not over by about this day."""
    day += GRACE
    return day.year * 12 + day.month - 1
