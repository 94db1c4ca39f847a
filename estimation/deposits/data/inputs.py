"""Checks on the model's input frames, which may come from outside a store."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from ....store.errors import FitError, UsageError
from ...sample import as_floats, require_columns

FINANCIAL_ITEMS = (
    "assets",
    "deposits",
    "interest_expense_ytd",
    "deposit_interest_expense_ytd",
    "salaries_ytd",
    "premises_expense_ytd",
    "noninterest_expense_ytd",
    "employees",
)
# No short rate or deposit rate in the United States has reached this.
MAX_RATE = 0.25
FORWARDS = tuple(f"forward_{horizon:02}" for horizon in range(1, 31))
DEMOGRAPHICS = ("over_65", "high_income", "internet")
ACCOUNT_COUNTS = ("existing_before", "opened", "closed", "existing")
ACCOUNT_TRAITS = ("over_65", "large_initial_balance", "online_banking")
_ROW = ["year", "bank_id", "county_fips"]
# Every other column holds numbers.
_TEXTS = {
    "bank_id",
    "buyer_id",
    "county_fips",
    "product",
    "holder_type",
    "unit",
    "account_id",
    "original_account_id",
    "customer_id",
}
_DATES = {
    "date",
    "report_date",
    "month",
    "opened_date",
    "closed_date",
    "maturity_date",
    "first_date",
}


@dataclass(frozen=True)
class Frames:
    """The tables that a fit reads, under their names in the store. One not given is empty."""

    bank_county_shares: pl.DataFrame
    bank_financials: pl.DataFrame
    short_rate: pl.DataFrame
    turnover_panel: pl.DataFrame
    deposit_rates: pl.DataFrame
    forward_curve: pl.DataFrame
    county_demographics: pl.DataFrame
    bank_mergers: pl.DataFrame
    branches: pl.DataFrame
    customer_turnover: pl.DataFrame


def checked_frames(given: Mapping[str, pl.DataFrame | None], counties: Sequence[str]) -> Frames:
    shares = checked_shares(given["bank_county_shares"])
    if counties:
        chosen = (pl.col("county_fips").str.zfill(5).str.starts_with(code) for code in counties)
        shares = shares.filter(pl.any_horizontal(chosen))
        if shares.is_empty():
            raise UsageError(
                f"No loaded county has a code that starts with {' or '.join(counties)}. Change "
                'counties. A state\'s code has two digits, as in "06".'
            )
    return Frames(
        shares,
        checked_financials(given["bank_financials"]),
        checked_short_rate(given["short_rate"]),
        _checked_turnover(given["turnover_panel"]),
        _checked_rates(given["deposit_rates"]),
        _checked_curve(given["forward_curve"]),
        _checked_demographics(given["county_demographics"]),
        _table(given["bank_mergers"], "bank_mergers", ["bank_id"], ["buyer_id", "date"]),
        typed_columns(
            given["branches"], "branches", [*_ROW, "deposits"], ["latitude", "longitude"]
        ),
        _checked_customers(given["customer_turnover"]),
    )


def checked_shares(frame: pl.DataFrame | None) -> pl.DataFrame:
    shares = _table(frame, "bank_county_shares", _ROW, ["deposits"])
    bad = shares.filter(pl.col("deposits").is_null() | (pl.col("deposits") < 0))
    if not bad.is_empty():
        raise FitError(
            f"bank_county_shares has missing or negative deposits at {_place(bad, _ROW)}, so that "
            "county's shares are unknown. Correct the row, or leave the county out."
        )
    return shares


def checked_financials(frame: pl.DataFrame | None) -> pl.DataFrame:
    """The reports, with every item present. One that was not given is null."""
    return _table(frame, "bank_financials", ["bank_id", "report_date"], [], FINANCIAL_ITEMS)


def checked_short_rate(frame: pl.DataFrame | None) -> pl.DataFrame:
    rates = typed_columns(frame, "short_rate", ["date", "rate"]).drop_nulls()
    check_fractions(rates, "short_rate", ["date"], ["rate"], -0.05, MAX_RATE)
    return rates


def checked_cds(frame: pl.DataFrame | None) -> pl.DataFrame:
    spreads = _table(frame, "cds_spreads", ["bank_id", "date"], ["spread"]).drop_nulls()
    check_fractions(spreads, "cds_spreads", ["bank_id", "date"], ["spread"], 0, 0.5)
    return spreads


def _checked_rates(frame: pl.DataFrame | None) -> pl.DataFrame:
    optional = ["county_fips", "promotional_rate"]
    rates = typed_columns(frame, "deposit_rates", ["year", "bank_id", "rate"], optional)
    check_keys(rates.with_columns(pl.col("county_fips").fill_null("all")), _ROW, "deposit_rates")
    check_fractions(rates, "deposit_rates", _ROW, ["rate"], 0, MAX_RATE)
    check_fractions(rates, "deposit_rates", _ROW, ["promotional_rate"], 0, 0.5)
    return rates.drop_nulls("rate")


def _checked_curve(frame: pl.DataFrame | None) -> pl.DataFrame:
    curve = _table(frame, "forward_curve", ["date"], [], FORWARDS)
    check_fractions(curve, "forward_curve", ["date"], FORWARDS, -0.1, 0.5)
    return curve.filter(pl.any_horizontal(pl.col(FORWARDS).is_not_null()))


def _checked_demographics(frame: pl.DataFrame | None) -> pl.DataFrame:
    counties = _table(frame, "county_demographics", ["county_fips"], [], DEMOGRAPHICS)
    check_fractions(counties, "county_demographics", ["county_fips"], DEMOGRAPHICS, 0, 1)
    return counties


def _checked_turnover(frame: pl.DataFrame | None) -> pl.DataFrame:
    keys, internal = ["bank_id", "year"], ["opened_internally", "closed_internally"]
    optional = [*internal, "coverage", "product", "holder_type", *ACCOUNT_TRAITS]
    cells = typed_columns(frame, "turnover_panel", [*keys, *ACCOUNT_COUNTS], optional)
    cells = cells.with_columns(pl.col(internal).fill_null(0), pl.col("coverage").fill_null(1))
    needed = pl.col(*keys, "existing_before", "opened", "existing")
    bad = cells.filter(
        pl.any_horizontal(needed.is_null(), pl.col(ACCOUNT_COUNTS) < 0)
        | ~pl.col("coverage").is_between(0, 1, "right")
    )
    if not bad.is_empty():
        raise FitError(
            f"turnover_panel has a missing or negative count, or a coverage outside 0 to 1, at "
            f"{_place(bad, keys)}. Correct the row, or leave it out."
        )
    return cells


def _checked_customers(frame: pl.DataFrame | None) -> pl.DataFrame:
    keys, counts = ["bank_id", "month"], ["customers", "left_in_month", "left_in_year"]
    optional = ["unit", "balance", "balance_left", "balance_squared", *ACCOUNT_TRAITS]
    cells = typed_columns(frame, "customer_turnover", [*keys, *counts], optional)
    bad = cells.filter(
        pl.any_horizontal(pl.col(*keys, *counts[:2]).is_null())
        | pl.any_horizontal(~pl.col(counts[1:]).is_between(0, pl.col("customers")))
    )
    if not bad.is_empty():
        raise FitError(
            f"customer_turnover has a missing or negative count, or more who left than there were, "
            f"at {_place(bad, keys)}. Correct the row, or leave it out."
        )
    return cells.with_columns(pl.col("unit").fill_null("customer"))


def _table(
    frame: pl.DataFrame | None,
    table: str,
    keys: list[str],
    required: Sequence[str],
    optional: Sequence[str] = (),
) -> pl.DataFrame:
    rows = typed_columns(frame, table, [*keys, *required], optional)
    check_keys(rows, keys, table)
    return rows


def typed_columns(
    frame: pl.DataFrame | None, table: str, required: Sequence[str], optional: Sequence[str] = ()
) -> pl.DataFrame:
    if frame is None:
        frame = pl.DataFrame(schema=dict.fromkeys(required, pl.Null))
    require_columns(frame, required, table)
    nothing = pl.Series([None] * frame.height)
    columns = (
        frame.get_column(name, default=nothing).alias(name) for name in (*required, *optional)
    )
    return pl.DataFrame(list(map(_typed, columns)))


def _typed(column: pl.Series) -> pl.Series:
    if column.name in _TEXTS:
        return _identifier(column)
    if column.name in _DATES:
        return column.cast(pl.Date) if column.dtype == pl.Null else _dates(column)
    if column.name != "year":
        return as_floats(column)
    if not (column.dtype.is_integer() or column.dtype == pl.Null):
        raise UsageError(f'Column "year" holds {column.dtype}. Cast it to an integer.')
    return column.cast(pl.Int32)


def check_fractions(
    frame: pl.DataFrame, table: str, keys: list[str], names: Sequence[str], low: float, high: float
) -> None:
    for name in names:
        if (bad := frame.filter(pl.col(name) > high)).height:
            raise FitError(
                f"{table} has {_place(bad, [*keys, name])}, which looks like a percentage. "
                "Rates and shares are fractions: divide by 100."
            )
        if (bad := frame.filter(pl.col(name) < low)).height:
            raise FitError(
                f"{table} has {_place(bad, [*keys, name])}, and the model allows nothing below "
                f"{low:g}. Correct the row, or leave it out."
            )


def _identifier(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():  # 14.0 would not match "14"
        raise UsageError(f'Column "{column.name}" holds {column.dtype}. Cast it to text.')
    return column.cast(pl.String)


def _dates(column: pl.Series) -> pl.Series:
    if column.dtype not in (pl.Date, pl.Datetime):
        raise UsageError(f'Column "{column.name}" holds {column.dtype}. Parse it as a date.')
    return column.dt.date()


def check_keys(frame: pl.DataFrame, keys: list[str], table: str) -> None:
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
