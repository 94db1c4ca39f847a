"""Checks on the model's input frames, which may come from outside a store."""

from __future__ import annotations

import numpy as np
import polars as pl

from ....store.errors import FitError, UsageError
from ...sample import Floats, as_floats, require_columns
from .months import MONTH_DAYS, label, month_of

MAX_RATE = 0.3
_MAX_LOAN_TO_VALUE = 5
_ONLY_LENDER = "own"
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
    "fixed_end_date": pl.Date,
    "maturity_date": pl.Date,
    "loan_to_value": pl.Float64,
    "price_band": pl.String,
    "offered_rate": pl.Float64,
}
_SURVEY_COLUMNS: dict[str, type[pl.DataType]] = {
    "year": pl.Int32,
    "month": pl.Int32,
    "income": pl.Float64,
    "weight": pl.Float64,
}


def checked_loans(frame: pl.DataFrame) -> pl.DataFrame:
    """The loans in key order, with every column present. Zero stands for unknown in an income, a
    loan-to-value ratio and an offer."""
    required = [*_LOAN_KEY, "rate", "balance"]
    if isinstance(frame, pl.DataFrame) and "lender_id" not in frame:
        frame = frame.with_columns(lender_id=pl.lit(_ONLY_LENDER))
    require_columns(frame, required, "loans")
    if frame.is_empty():
        raise FitError(
            "No loans are loaded. Put snapshots of the mortgage book in inbox/loans*, and "
            "run `bankmicro refresh`. To try the model, run `bankmicro simulate mortgages DIR`."
        )
    loans = _typed(frame, _LOAN_COLUMNS, required, "loans").sort(_LOAN_KEY)
    _check_fractions(loans["rate"], "loans")
    _check_fractions(loans["offered_rate"], "offered_rate in loans")
    if len(high := loans.filter(pl.col("loan_to_value") > _MAX_LOAN_TO_VALUE)):
        raise FitError(
            f"loans has a loan_to_value of {high['loan_to_value'][0]:g}, which looks like a "
            "percentage. It is a fraction: divide by 100."
        )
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
    return _with_fixed_period(loans).with_columns(
        product.fill_null("mortgage"),
        *map(_positive, ("income", "loan_to_value", "offered_rate")),
        pl.coalesce("maturity_year", pl.col("maturity_date").dt.year()),
    )


def _with_fixed_period(loans: pl.DataFrame) -> pl.DataFrame:
    """Any two of its start, length and end give the third. A loan that floats has no end.

    Where the three disagree, the start is taken to be left over from an earlier period.
    """
    start, months, end = map(pl.col, ("fixed_start_date", "fixed_months", "fixed_end_date"))
    spanned = ((end - start).dt.total_days() / MONTH_DAYS).round().cast(pl.Int32)
    loans = loans.with_columns(fixed_months=pl.coalesce(months, pl.when(spanned > 0).then(spanned)))
    is_fixed, is_stale = months > 0, start.is_null() | (spanned - months > 6)

    def shifted(day: pl.Expr, sign: int) -> pl.Expr:
        return day.dt.offset_by(pl.format("{}mo", sign * months))

    if not loans["fixed_end_date"].count():
        return loans.with_columns(fixed_end_date=pl.when(is_fixed).then(shifted(start, 1)))
    return loans.with_columns(
        fixed_start_date=pl.when(is_fixed, is_stale).then(shifted(end, -1)).otherwise(start),
        fixed_end_date=pl.when(is_fixed.fill_null(True)).then(pl.coalesce(end, shifted(start, 1))),
    )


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
    return _monthly(frame, "funding_rate")


def checked_market_rates(frame: pl.DataFrame | None) -> pl.DataFrame:
    """The same for each `fixed_years`, which is null where one rate stands for all periods."""
    return _monthly(frame, "market_rates", "fixed_years")


def _monthly(frame: pl.DataFrame | None, table: str, *by: str) -> pl.DataFrame:
    types = {"date": pl.Date, "rate": pl.Float64, **dict.fromkeys(by, pl.Int32)}
    frame = pl.DataFrame(schema=types) if frame is None else frame
    require_columns(frame, ["date", "rate"], table)
    rates = _typed(frame, types, ["date"], table).drop_nulls("rate").sort("date")
    _check_fractions(rates["rate"], table)
    by_month = rates.group_by(*by, month=month_of(pl.col("date")))
    return by_month.agg(rate=100 * pl.col("rate").mean()).sort(*by, "month")


def funding_in(funding: pl.DataFrame, months: range, mortgage_rate: float) -> Floats | str:
    """The rate in each month, or what is lacking."""
    if funding.is_empty():
        return "the funding rate, in inbox/funding_rate* with date and rate"
    rates = rates_in(funding, months, mortgage_rate, "funding_rate")
    if len(far := np.array(months)[np.isnan(rates)]):
        return (
            f"the funding rate for every month: {len(far)} have none, from {label(far[0])} to "
            f"{label(far[-1])}"
        )
    return rates


def rates_in(monthly: pl.DataFrame, months: range, mortgage_rate: float, table: str) -> Floats:
    """The rate in each month. Gaps of a month or two are interpolated, and longer ones are NaN."""
    if monthly.is_empty():
        return np.full(len(months), np.nan)
    known, wanted = monthly["month"].to_numpy(), np.array(months)
    rates = np.interp(wanted, known, monthly["rate"].to_numpy())
    if np.abs(rates).mean() > max(2 * mortgage_rate, mortgage_rate + 3):
        raise FitError(
            f"{table} averages {rates.mean() / 100:.3g} while mortgage rates average "
            f"{mortgage_rate / 100:.3g}, so it looks like a percentage. Rates are fractions: "
            "divide by 100, or set scale = 0.01 in its mapping."
        )
    return np.where(np.abs(wanted[:, None] - known).min(axis=1) > 1, np.nan, rates)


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
