"""Deposit rates, cost shifters and the short rate, for years that end in June."""

from __future__ import annotations

import numpy as np
import polars as pl

from ...sample import Floats
from .inputs import FINANCIAL_ITEMS, FORWARDS, MAX_RATE

COST_SHIFTERS = ("salaries_per_employee", "premises_per_asset")
# All non-interest expense, which stands in for those two where neither is reported.
OVERHEAD = "overhead_per_asset"
ALL_SHIFTERS = (*COST_SHIFTERS, OVERHEAD)
YEAR_TO_JUNE = pl.col("date").dt.offset_by("6mo").dt.year()
_KEYS = ["bank_id", "year"]


def bank_years(financials: pl.DataFrame) -> pl.DataFrame:
    """Each bank's `deposit_rate` and cost shifters over each year to June, or null if unknown.

    `from_all_interest` marks a rate that counts interest on borrowings too.
    """
    date = pl.col("report_date").dt
    reports = financials.filter(date.month() % 3 == 0, pl.col("report_date") == date.month_end())

    def quarter(month: int, years_ago: int, suffix: str) -> pl.DataFrame:
        return reports.filter(date.month() == month).select(
            "bank_id", pl.col(FINANCIAL_ITEMS).name.suffix(suffix), year=date.year() + years_ago
        )

    years = (
        quarter(6, 0, "")
        .join(quarter(6, 1, "_start"), on=_KEYS)
        .join(quarter(12, 1, "_december"), on=_KEYS)
        .join(quarter(9, 1, "_september"), on=_KEYS, how="left")
        .join(quarter(3, 0, "_march"), on=_KEYS, how="left")
    )
    # Every quarter counts, so that a bank bought in mid-year adds to the deposits for about as
    # long as it adds to the interest.
    deposits = pl.mean_horizontal(pl.col("^deposits(_[a-z]+)?$"))
    on_deposits = _over_year("deposit_interest_expense_ytd")
    rate = _ratio(on_deposits.fill_null(_over_year("interest_expense_ytd")), deposits)
    return years.select(
        *_KEYS,
        deposit_rate=pl.when(rate <= MAX_RATE).then(rate),
        from_all_interest=on_deposits.is_null(),
        salaries_per_employee=_ratio(_over_year("salaries_ytd"), pl.col("employees_start")),
        premises_per_asset=_ratio(_over_year("premises_expense_ytd"), pl.col("assets_start")),
        overhead_per_asset=_ratio(_over_year("noninterest_expense_ytd"), pl.col("assets_start")),
    )


def _over_year(item: str) -> pl.Expr:
    """July to June of a year-to-date item. Null if it fell, as when a takeover restarts it."""
    autumn, spring = pl.col(f"{item}_december") - pl.col(f"{item}_start"), pl.col(item)
    return pl.when(autumn >= 0, spring >= 0).then(autumn + spring)


def _ratio(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    return pl.when(bottom > 0).then(top / bottom)


def yearly_short_rate(short_rate: pl.DataFrame) -> pl.DataFrame:
    """The mean of the twelve monthly means, for each year to June that has them all."""
    month = pl.col("date").dt.month_start()
    return (
        short_rate.group_by(month)
        .agg(pl.col("rate").mean())
        .sort("date")
        .group_by(year=YEAR_TO_JUNE)
        .agg(short_rate=pl.when(pl.len() == 12).then(pl.col("rate").mean()))
    )


def with_short_rates(rows: pl.DataFrame, yearly: pl.DataFrame) -> pl.DataFrame:
    last = yearly.select(year=pl.col("year") + 1, last_short_rate="short_rate")
    for rates in (yearly, last):
        rows = rows.join(rates, on="year", how="left", maintain_order="left")
    return rows


def forward_rates(curve: pl.DataFrame, horizon: int) -> dict[int, Floats]:
    """The mean rate in each coming year, from each year's last curve of instantaneous rates.

    That is the rate at the year's middle. Gaps are interpolated, the line through the first two
    rates is carried back to today, and the curve is flat past its longest rate.
    """
    latest = curve.sort("date").group_by(year=YEAR_TO_JUNE).agg(pl.col(FORWARDS).last())
    curves = {}
    for year, *values in latest.iter_rows():
        known = {ahead: rate for ahead, rate in enumerate(values, 1) if rate is not None}
        times, rates = list(known), list(known.values())
        slope = (rates[1] - rates[0]) / (times[1] - times[0]) if len(known) > 1 else 0
        today = rates[0] - slope * times[0]
        curves[year] = np.interp(np.arange(horizon) + 0.5, [0, *times], [today, *rates])
    return curves
