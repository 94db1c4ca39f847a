"""Checks on the model's three input frames, which may come from outside a store."""

from __future__ import annotations

import polars as pl

from ...store.errors import FitError, UsageError
from ..sample import as_floats, require_columns

FINANCIAL_ITEMS = (
    "assets",
    "deposits",
    "interest_expense_ytd",
    "deposit_interest_expense_ytd",
    "salaries_ytd",
    "premises_expense_ytd",
    "employees",
)
# No short rate or deposit rate in the United States has reached this.
MAX_RATE = 0.25


def checked_shares(frame: pl.DataFrame) -> pl.DataFrame:
    keys = ["year", "bank_id", "county_fips"]
    require_columns(frame, [*keys, "deposits"], "bank_county_shares")
    if frame.is_empty():
        raise FitError(
            "No branch deposits are loaded. Put the FDIC's Summary of Deposits for at least two "
            "years in a row in inbox/, and run `bankmicro refresh`."
        )
    if not frame["year"].dtype.is_integer():
        raise UsageError(f'Column "year" holds {frame["year"].dtype}. Cast it to an integer.')
    shares = frame.select(
        pl.col("year").cast(pl.Int32),
        _identifier(frame["bank_id"]),
        _identifier(frame["county_fips"]),
        as_floats(frame["deposits"]),
    )
    _check_keys(shares, keys, "bank_county_shares")
    bad = shares.filter(pl.col("deposits").is_null() | (pl.col("deposits") < 0))
    if not bad.is_empty():
        raise FitError(
            f"bank_county_shares has missing or negative deposits at {_place(bad, keys)}, so that "
            "county's shares are unknown. Correct the row, or leave the county out."
        )
    return shares


def checked_financials(frame: pl.DataFrame | None) -> pl.DataFrame:
    """The reports, with every item present. One that was not given is null."""
    keys = ["bank_id", "report_date"]
    if frame is None:
        frame = pl.DataFrame(schema={"bank_id": pl.String, "report_date": pl.Date})
    require_columns(frame, keys, "bank_financials")
    items = (
        as_floats(frame[name] if name in frame.columns else pl.Series(name, [None] * frame.height))
        for name in FINANCIAL_ITEMS
    )
    financials = pl.DataFrame([_identifier(frame["bank_id"]), _dates(frame["report_date"]), *items])
    _check_keys(financials, keys, "bank_financials")
    return financials


def checked_short_rate(frame: pl.DataFrame | None) -> pl.DataFrame:
    if frame is None:
        return pl.DataFrame(schema={"date": pl.Date, "rate": pl.Float64})
    require_columns(frame, ["date", "rate"], "short_rate")
    rates = pl.DataFrame([_dates(frame["date"]), as_floats(frame["rate"])]).drop_nulls()
    high = rates.filter(pl.col("rate") > MAX_RATE)
    if not high.is_empty():
        raise FitError(
            f"short_rate has {_place(high, ['date', 'rate'])}, which looks like a percentage. "
            "Rates are fractions: divide by 100."
        )
    return rates


def _identifier(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():  # 14.0 would not match "14"
        raise UsageError(f'Column "{column.name}" holds {column.dtype}. Cast it to text.')
    return column.cast(pl.String)


def _dates(column: pl.Series) -> pl.Series:
    if column.dtype not in (pl.Date, pl.Datetime):
        raise UsageError(f'Column "{column.name}" holds {column.dtype}. Parse it as a date.')
    return column.dt.date()


def _check_keys(frame: pl.DataFrame, keys: list[str], table: str) -> None:
    for key in keys:
        if frame[key].has_nulls():
            raise FitError(f"{table} has a row with no {key}. Fill it in, or leave the row out.")
    repeated = frame.filter(pl.len().over(keys) > 1)
    if not repeated.is_empty():
        raise FitError(
            f"{table} has more than one row for {_place(repeated, keys)}. Combine them into one."
        )


def _place(rows: pl.DataFrame, names: list[str]) -> str:
    return ", ".join(f"{name} {rows[name][0]}" for name in names)
