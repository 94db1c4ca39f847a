"""Frames of dated amounts, which may come from anywhere: their checks, and money's type."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

import polars as pl

from ....store.errors import FitError, UsageError
from ...sample import as_floats, require_columns


def dated(frame: pl.DataFrame, what: str, column: str) -> pl.DataFrame:
    """`customer_id` as text, and the column as dates."""
    require_columns(frame, ["customer_id", column], what)
    if frame["customer_id"].dtype.is_float():  # 14.0 would not match "14"
        raise UsageError(f'{what} has floats in "customer_id". Cast it to text.')
    if frame[column].dtype not in (pl.Date, pl.Datetime):
        raise UsageError(f'{what} has {frame[column].dtype} in "{column}". Parse it as a date.')
    rows = frame.select(pl.col("customer_id").cast(pl.String), pl.col(column).dt.date())
    for key in rows:
        _refuse_blanks(key, what)
    return rows


def payments(
    frame: pl.DataFrame,
    what: str,
    sign: Literal["positive", "mostly positive", "mostly negative", "any"],
    optional: Mapping[str, bool | None] | None = None,
) -> pl.DataFrame:
    """`customer_id`, `posted_date`, `amount`, and `optional` columns with their defaults."""
    rows = dated(frame, what, "posted_date")
    require_columns(frame, ["amount"], what)
    amounts = as_floats(frame["amount"])
    _refuse_blanks(amounts, what)
    if sign == "positive" and (count := (amounts <= 0).sum()):
        raise FitError(f"{what} has {count:,} amounts of 0 or less. Leave those rows out.")
    if {"mostly negative": amounts.sum() > 0, "any": False}.get(sign, amounts.sum() < 0):
        raise FitError(
            f"The amounts in {what} should be {sign}: credits are positive and debits negative."
        )
    extras = (
        (pl.lit(frame[name]) if name in frame.columns else pl.lit(None))
        .cast(pl.String if default is None else pl.Boolean)
        .fill_null(pl.lit(default))
        .alias(name)
        for name, default in (optional or {}).items()
    )
    return rows.with_columns(amounts, *extras)


def as_money(cents: pl.Expr) -> pl.Expr:
    return (cents.round().cast(pl.Int64).cast(pl.Decimal(38, 2)) / 100).cast(pl.Decimal(18, 2))


def _refuse_blanks(column: pl.Series, what: str) -> None:
    if count := column.null_count():
        raise FitError(
            f"{what} has no {column.name} in {count:,} of its rows. Fill those in, or drop them."
        )
