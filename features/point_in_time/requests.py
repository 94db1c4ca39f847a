"""The customers and dates that a program asks for, checked."""

from __future__ import annotations

from datetime import date
from typing import Any

import polars as pl

from ...store.errors import UsageError, did_you_mean

_FIRST, _LAST = date(1900, 1, 1), date(2199, 12, 31)


def checked(given: Any) -> pl.DataFrame:
    """A frame whose customer_id is text and whose date is a date, with no nulls in either."""
    rows = _frame(given)
    for name in ("customer_id", "date"):
        if name not in rows.columns:
            raise UsageError(f'The column "{name}" is needed. {did_you_mean(name, rows.columns)}')
        if rows[name].has_nulls():
            raise UsageError(f"Row {rows[name].is_null().arg_max()}, from 0, has no {name}.")
    if rows.is_empty():
        return rows.cast({"customer_id": pl.String, "date": pl.Date})
    if not isinstance(rows["customer_id"].dtype, pl.String | pl.Categorical | pl.Enum):
        raise UsageError(
            f"customer_id is {rows['customer_id'].dtype}, and must be text: as a number, 007 "
            "would be taken for customer 7. Read that column as text."
        )
    return rows.with_columns(pl.col("customer_id").cast(pl.String), _dates(rows["date"]))


def _frame(given: Any) -> pl.DataFrame:
    if isinstance(given, pl.LazyFrame):
        return given.collect()
    try:
        if isinstance(given, dict) or hasattr(given, "columns"):
            return pl.DataFrame(given)
        pairs = [(customer, str(day)) for customer, day in given]
        return pl.DataFrame(pairs, ["customer_id", "date"], orient="row", infer_schema_length=None)
    except TypeError, ValueError, pl.exceptions.PolarsError:
        raise UsageError(
            "Give a frame with the columns customer_id and date, or pairs such as "
            '[("C1", "2025-03-31")].'
        ) from None


def _dates(given: pl.Series) -> pl.Series:
    """A time of day is refused, since the answer would hold what posted later that day."""
    texts = given.cast(pl.String)
    iso = texts.str.extract(r"^(\d{4}-\d\d-\d\d)(?:[ T]00:00:00(?:\.0+)?)?$")
    days = iso.str.to_date("%Y-%m-%d", strict=False)
    is_bad = ~days.is_between(_FIRST, _LAST).fill_null(False)
    if is_bad.any():
        raise UsageError(
            f'The date "{texts.filter(is_bad)[0]}" must be a date, or text like 2025-03-31, from '
            "1900 to 2199. Features are as of the end of a day, so it takes no time of day."
        )
    return days
