"""Checks on the model's three input frames, which may come from outside a store."""

from __future__ import annotations

import numpy as np
import polars as pl

from ....store.errors import FitError, UsageError
from ...sample import Floats, as_floats, require_columns
from .months import label, month_of

MAX_RATE = 0.3
_LOAN_KEY = ["snapshot_date", "lender_id", "account_id"]
_LOAN_COLUMNS: dict[str, type[pl.DataType]] = {
    "snapshot_date": pl.Date,
    "lender_id": pl.String,
    "account_id": pl.String,
    "customer_id": pl.String,
    "rate": pl.Float64,
    "balance": pl.Float64,
    "fixed_start_date": pl.Date,
    "fixed_months": pl.Int32,
    "product": pl.String,
    "is_renewal": pl.Boolean,
    "origination_date": pl.Date,
    "maturity_year": pl.Int32,
    "birth_year": pl.Int32,
    "income": pl.Float64,
    "region": pl.String,
    "is_insured": pl.Boolean,
}
_SURVEY_COLUMNS: dict[str, type[pl.DataType]] = {
    "year": pl.Int32,
    "month": pl.Int32,
    "income": pl.Float64,
    "weight": pl.Float64,
}


def checked_loans(frame: pl.DataFrame) -> pl.DataFrame:
    """The loans in key order, with every column present. An income of zero is unknown."""
    required = [*_LOAN_KEY, "rate", "balance"]
    require_columns(frame, required, "loans")
    if frame.is_empty():
        raise FitError(
            "No loans are loaded. Put yearly snapshots of the mortgage book in inbox/loans*, and "
            "run `bankmicro refresh`. To try the model, run `bankmicro simulate mortgages DIR`."
        )
    loans = _typed(frame, _LOAN_COLUMNS, required, "loans").sort(_LOAN_KEY)
    _check_fractions(loans["rate"], "loans")
    if (loans["balance"] < 0).any():
        raise FitError("loans has negative balances. Give what is owed as a positive sum.")
    if twice := loans.select(pl.all_horizontal(pl.col(_LOAN_KEY).eq(pl.col(_LOAN_KEY).shift())))[
        :, 0
    ].sum():
        raise FitError(
            f"loans has {twice:,} rows that repeat a snapshot_date, lender_id and account_id. Give "
            "each part of a loan its own account_id."
        )
    product = pl.col("product").str.to_lowercase().str.replace_all(r"[\s-]+", "_")
    return loans.with_columns(product.fill_null("mortgage"), _positive("income"))


def checked_survey(frame: pl.DataFrame | None) -> pl.DataFrame:
    if frame is None:
        return pl.DataFrame(schema=_SURVEY_COLUMNS)
    require_columns(frame, ["year", "weight"], "household_survey")
    survey = _typed(frame, _SURVEY_COLUMNS, ["year", "weight"], "household_survey")
    if (survey["weight"] < 0).any() or not survey["month"].drop_nulls().is_between(1, 12).all():
        raise FitError("household_survey needs weights of 0 or more, and months from 1 to 12.")
    return survey.filter(pl.col("weight") > 0).with_columns(_positive("income"))


def checked_funding(frame: pl.DataFrame | None) -> pl.DataFrame:
    """Each month's mean rate, in percentage points."""
    if frame is None:
        frame = pl.DataFrame(schema={"date": pl.Date, "rate": pl.Float64})
    require_columns(frame, ["date", "rate"], "funding_rate")
    rates = _typed(frame, {"date": pl.Date, "rate": pl.Float64}, ["date"], "funding_rate")
    _check_fractions(rates["rate"], "funding_rate")
    by_month = rates.drop_nulls().sort("date").group_by(month=month_of(pl.col("date")))
    return by_month.agg(rate=100 * pl.col("rate").mean()).sort("month")


def funding_in(funding: pl.DataFrame, months: range, mortgage_rate: float) -> Floats | str:
    """The rate in each month, or what is lacking. Gaps of a month or two are interpolated."""
    if funding.is_empty():
        return "the funding rate, in inbox/funding_rate* with date and rate"
    known, wanted = funding["month"].to_numpy(), np.array(months)
    if (far := np.abs(wanted[:, None] - known).min(axis=1) > 1).any():
        return (
            f"the funding rate for every month: {far.sum()} have none, from "
            f"{label(wanted[far][0])} to {label(wanted[far][-1])}"
        )
    rates = np.interp(wanted, known, funding["rate"].to_numpy())
    if np.abs(rates).mean() > max(2 * mortgage_rate, mortgage_rate + 3):
        raise FitError(
            f"funding_rate averages {rates.mean() / 100:.3g} while mortgage rates average "
            f"{mortgage_rate / 100:.3g}, so it looks like a percentage. Rates are fractions: "
            "divide by 100, or set scale = 0.01 in its mapping."
        )
    return np.asarray(rates, np.float64)


def _positive(name: str) -> pl.Expr:
    return pl.when(pl.col(name) > 0).then(name)


def _check_fractions(rates: pl.Series, table: str) -> None:
    if len(wrong := rates.filter(rates.abs() > MAX_RATE)):
        raise FitError(
            f"{table} has a rate of {wrong[0]:g}, which looks like a percentage. Rates are "
            "fractions: divide by 100."
        )


def _typed(
    frame: pl.DataFrame, types: dict[str, type[pl.DataType]], required: list[str], table: str
) -> pl.DataFrame:
    columns = []
    for name, kind in types.items():
        column = frame.get_column(name, default=None)
        if column is None or column.null_count() == frame.height:
            column = pl.Series(name, dtype=kind).clear(frame.height)
        elif kind in (pl.Float64, pl.Int32):
            column = as_floats(column)
            column = column.round() if kind == pl.Int32 else column
        elif kind == pl.Date and column.dtype not in (pl.Date, pl.Datetime):
            raise UsageError(f'Column "{name}" holds {column.dtype}. Parse it as a date.')
        elif kind == pl.String and column.dtype.is_float():
            raise UsageError(f'Column "{name}" holds {column.dtype}. Cast it to text.')
        elif kind == pl.Boolean and not (column.dtype == pl.Boolean or column.dtype.is_integer()):
            raise UsageError(f'Column "{name}" holds {column.dtype}. Make it true or false.')
        if name in required and column.has_nulls():
            raise FitError(f"{table} has a row with no {name}. Fill it in, or leave the row out.")
        columns.append(column.cast(kind))
    return pl.DataFrame(columns)
