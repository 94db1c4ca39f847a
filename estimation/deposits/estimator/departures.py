"""Sleepiness from the customers who leave the bank."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from scipy.ndimage import median_filter
from scipy.special import xlogy

from ...results.checks import Check, within
from ...sample import Floats

COUNTED = ("customer", "account")
# A change in sleepiness that would lead to other prices.
TOLERANCE = 0.015
# A break changes the share who leave in a year by this much, with a log likelihood ratio above the
# second figure. Within a year of either end it may be a season, unless it is by the third factor.
_MATERIAL, _EVIDENCE, _NO_SEASON = 0.008, 6.0, 1.4
_FEWEST_MONTHS = 6
# Faster growth in a year is a purchase or a sale.
_FASTEST = 0.2
_month = pl.col("month")
_AGO = (_month.dt.year() * 12 + _month.dt.month()).alias("ago")


@dataclass(frozen=True)
class Break:
    """From `month` on, customers leave at another yearly rate than before."""

    month: date
    before: float
    after: float


def monthly(cells: pl.DataFrame) -> pl.DataFrame:
    """`due` are the departures at each bank's usual rate, so that the mix of banks is no break."""
    usual = (pl.col("left_in_month").sum() / pl.col("customers").sum()).over("bank_id")
    return (
        cells.with_columns(due=usual * pl.col("customers"))
        .group_by("month")
        .agg(pl.col("left_in_month", "due", "customers").sum())
        .sort("month")
    )


def last_break(months: pl.DataFrame) -> Break | None:
    """The latest lasting change in the rate of leaving.

    A bought book brings only its survivors, so the years before its purchase look far too loyal.
    Whether that or a real change is the cause, the later rate is the one to price from.
    """
    left, due, held = months.drop("month").to_numpy().T.astype(np.float64)
    due *= _batches(left, due)
    found, start = None, 0
    while place := _change_point(left[start:], due[start:], held[start:]):
        start += place
        parts = (slice(start), slice(start, None))
        found = Break(
            months["month"][start], *(float(_yearly(left[p].sum() / held[p].sum())) for p in parts)
        )
    return found


def _batches(left: Floats, due: Floats) -> Floats:
    """How many times its neighbours' departures a month has, if it stands out so in every year.

    Many banks close their dormant accounts in yearly or quarterly batches. The months since the
    last one would otherwise look like a new, lower rate.
    """
    factors = np.ones(len(left))
    usual = median_filter(np.maximum(left, 1) / due.clip(1e-9), 13, mode="reflect") * due
    for month in range(min(len(left) - 12, 12)):
        if (ratios := left[month::12] / usual[month::12].clip(1)).min() > _NO_SEASON:
            factors[month::12] = np.median(ratios)
    return factors


def _change_point(left: Floats, due: Floats, held: Floats) -> int | None:
    if len(left) < 2 or not left.sum():
        return None
    due = (due * left.sum() / due.sum()).clip(1e-9)
    early, early_due = left.cumsum()[:-1], due.cumsum()[:-1]
    late, late_due = left.sum() - early, (due.sum() - early_due).clip(1e-9)
    evidence = xlogy(early, early / early_due) + xlogy(late, late / late_due)
    # Months differ by more than chance, as closures are seasonal and some are made in batches. The
    # median is 0.455 by chance alone, and is itself uncertain.
    steps = np.diff(left / due) ** 2 / (1 / due[1:] + 1 / due[:-1])
    scatter = max(float(np.median(steps)) / 0.455 / (1 + 2 / np.sqrt(len(steps))), 1)
    rates = _yearly(np.array([early / early_due, late / late_due]) * left.sum() / held.sum())
    places = np.arange(1, len(left))
    lasting = np.minimum(places, places[::-1]) >= 12
    large = rates.max(axis=0) > _NO_SEASON * rates.min(axis=0)
    evidence *= (np.ptp(rates, axis=0) > _MATERIAL) & (lasting | large)
    return int(evidence.argmax()) + 1 if evidence.max() > _EVIDENCE * scatter else None


def _yearly(monthly_share: Floats | np.float64) -> Floats:
    return np.asarray(1 - (1 - monthly_share.clip(0, 1)) ** 12, np.float64)


def cohorts(cells: pl.DataFrame) -> pl.DataFrame:
    """The customers on hand a whole number of years before each bank's last day, and those `left`
    a year later. One who comes and goes in between was never among them.

    Months left over at the start have a cohort of their own, which counts for as much of a year.
    With under a year in all, each month's departures are compounded. `growth` is the bank's.
    """
    cells = cells.with_columns(_AGO.max().over("bank_id") - _AGO + 1)
    ago, span = pl.col("ago"), pl.col("ago").max().over("bank_id")
    share = pl.col("left_in_month").sum().over("bank_id") / pl.col("customers").sum().over(
        "bank_id"
    )
    compounded = pl.col("left_in_month") * ((1 - (1 - share) ** 12) / share).fill_nan(0)
    weight = (
        pl.when(span < 12)
        .then(1 / 12)
        .when(ago % 12 == 0)
        .then(1)
        .when(ago == span)
        .then(ago % 12 / 12)
    )
    totals = cells.group_by("bank_id", "ago").agg(now=pl.col("customers").sum())
    # The last year's end is not in the table, so its first eleven months stand for it.
    ends = (totals.select("bank_id", ago=ago + n, later="now", months=n) for n in (12, 11))
    growth = totals.join(
        pl.concat(ends).unique(["bank_id", "ago"], keep="first"), on=["bank_id", "ago"]
    ).select("bank_id", "ago", growth=(pl.col("later") / pl.col("now") - 1) * 12 / pl.col("months"))
    return (
        cells.join(growth, on=["bank_id", "ago"], how="left")
        .with_columns(
            growth=pl.col("growth").fill_null(0).clip(-_FASTEST, _FASTEST),
            weight=weight,
            left=pl.when(span < 12).then(compounded).otherwise("left_in_year"),
            balance=pl.when(span >= 12).then("balance"),
            year=_month.dt.offset_by("6mo").dt.year(),
        )
        .drop_nulls("weight")
        .with_columns(pl.col("customers", "left", "balance", "balance_left") * pl.col("weight"))
    )


def by_year(cells: pl.DataFrame) -> list[dict[str, object]]:
    """Each twelve months' share who left, as the master shows it."""
    years = cells.filter((_AGO.max() - _AGO + 1) % 12 == 0).drop_nulls("left_in_year")
    table = years.group_by(year_from="month").agg(
        n=pl.col("customers").sum().cast(pl.Int64),
        share_who_left=pl.col("left_in_year").sum() / pl.col("customers").sum(),
    )
    return table.sort("year_from").to_dicts()


def held_out(months: pl.DataFrame, broke: Break | None) -> Check:
    """The last year, or else the later half of the months, from those before it."""
    bears_on = ("sleepiness_turnover", "sleepiness_balances")
    if months.height < _FEWEST_MONTHS:
        cause = (
            f"The rate at which customers leave changed in {broke.month:%B %Y}, too lately to say "
            "what it now is. If a book was bought or converted then, load acquired_date or "
            "previous_account_id."
            if broke
            else f"The master shows closures for under {_FEWEST_MONTHS} months. Load older ones."
        )
        observed, predicted = (broke.after, broke.before) if broke else (None, None)
        return Check(
            name="customers_leaving",
            observed=observed,
            predicted=predicted,
            passed=False,
            meaning=cause,
            bears_on=bears_on,
        )
    count = min(12, months.height // 2)
    parts = (months.tail(count), months.head(-count), months.head(-count).tail(count))
    left, held = np.array(
        [part.select("left_in_month", "customers").sum().row(0) for part in parts]
    ).T
    observed, predicted, latest = _yearly(left / held).tolist()
    noise = 12 * float(np.sqrt(left[:2].sum() / held[:2].sum() * (1 / held[:2]).sum()))
    allowed = max(TOLERANCE, 3 * noise)
    return Check(
        name="customers_leaving",
        observed=observed,
        predicted=predicted,
        benchmark=latest,
        is_held_out=True,
        passed=within(observed, predicted, amount=allowed),
        meaning=f"In the last {count} months customers left at {observed:.1%} a year, and in the "
        f"months before at {predicted:.1%}. They may differ by {100 * allowed:.1f} points.",
        bears_on=bears_on,
    )
