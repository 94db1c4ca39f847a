"""How much of a refund is still in the bank in each week after it, and where the rest went."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...results.checks import Check, Finding, within
from ...results.gathering import Report
from ...results.result import Estimate
from ...results.summary import listed
from ...sample import Codes, Floats
from ..data.panel import Frames
from ..data.weeks import WEEKS, YEAR, weekly
from ..tables import REFUND_RUNOFF
from .lags import Lags, Response, Season
from .regressions import LEAST_REFUNDS

USES = {
    "to_cash": ["cash"],
    "to_cards": ["card_payment"],
    "to_purchases": ["purchase"],
    "to_other_banks": ["own_transfer", "investment"],
}
_LONGEST, _BASELINE = 39, 4
# A customer may be this long without a transaction. One with this share of the median's credits has
# next to no usual path.
_QUIET, _SMALL = timedelta(31), 0.1
_HEADLINE_WEEKS = (4, 13, 26)
_MOST_DRIFT, _WIDEST_ERROR, _LEAST_USE = 0.1, 0.075, 0.1


@dataclass(frozen=True)
class _Year:
    """A season, and how to cut any rows to its customers and loaded weeks."""

    season: Season
    matrix: Callable[[pl.DataFrame], Floats]
    limits: Floats


def runoff(report: Report, frames: Frames) -> None:
    """The recipients of any season are the sample. Their other years show the calendar."""
    years = _years(frames) if frames.refunds.height else []
    seen = _refunds_seen([year.season for year in years])
    weeks = int((seen >= max(LEAST_REFUNDS, seen[0] / 10)).sum())
    if not weeks:
        raise FitError(
            f"There is no refund_runoff. It needs {LEAST_REFUNDS} refunds with the "
            f"{_BASELINE} weeks of transactions before them, and there are {seen[0]}."
        )
    after = [*((week, week + 1) for week in range(weeks)), (weeks, WEEKS)]
    seasons, limits = [year.season for year in years], [year.limits for year in years]
    # A balance is measured from the weeks just before. Further back, last year's refund lingers.
    levels = Lags(seasons, [*after, (-2 * _BASELINE, -_BASELINE), (-WEEKS, -2 * _BASELINE)])
    if not levels.identified[:weeks].all():
        raise FitError(
            "There is no refund_runoff. The refunds are too alike in size and date to be told "
            "from the calendar. Load more customers."
        )
    balances = [year.matrix(frames.transactions).cumsum(axis=1) for year in years]
    left = levels.response(balances, limits)
    share, error = left.effects[:weeks], np.sqrt(np.diag(left.covariance))[:weeks]
    table = pl.DataFrame(
        {
            "week": range(weeks),
            "share_left": share,
            "share_left_low": share - 1.96 * error,
            "share_left_high": share + 1.96 * error,
            "refunds": seen[:weeks],
        }
    )
    if frames.transactions["flow"].count():
        flows = Lags(seasons, after)
        for use, kinds in USES.items():
            rows = frames.transactions.filter(pl.col("flow").is_in(kinds))
            spent = flows.response([-year.matrix(rows) for year in years], limits)
            table = table.with_columns(pl.Series(use, spent.effects[:weeks].cumsum()))
        table = table.with_columns(to_other=1 - pl.sum_horizontal("share_left", *USES))
    report.tables[REFUND_RUNOFF.name] = table
    report.diagnostics["refund_runoff"] = (
        table.filter((pl.col("week") % 13).is_in([0, 4, 8]) | (pl.col("week") < 3))
        .drop("refunds")
        .with_columns(n=left.customers)
        .to_dicts()
    )
    found = {
        week: Estimate.normal(f"share_left_{week}_weeks", share[week], error[week])
        for week in _HEADLINE_WEEKS
        if week < weeks
    } or {weeks - 1: Estimate.normal("share_left_last_week", share[-1], error[-1])}
    report.estimates += found.values()
    report.findings.append(_finding(found, table, left.customers))
    if levels.identified[weeks + 1]:
        report.checks.append(_steady_before(left, weeks + 1))


def _years(frames: Frames) -> list[_Year]:
    recipients = frames.refunds.select("customer_id").unique().sort("customer_id")
    day = pl.col("posted_date")
    spans = frames.transactions.group_by("customer_id").agg(came=day.min(), went=day.max())
    # A stray date does not stretch the history.
    strays = spans.height // 50
    first, last = spans["came"].sort()[strays], spans["went"].sort(descending=True)[strays]
    scales = _present(_monthly_inflows(frames.transactions).join(spans, "customer_id"), first, last)
    scales = scales.join(recipients.with_row_index("customer"), on="customer_id")
    typical = float(np.median(frames.refunds["amount"].to_numpy()))
    years = []
    for (year,), rows in sorted(scales.sort("customer").partition_by("year", as_dict=True).items()):
        # Only the weeks that the history covers whole.
        start = max(-((date(year, 1, 1) - first).days // 7), 0)
        end = min(((last - date(year, 1, 1)).days + 1) // 7, WEEKS)
        if end - start > _BASELINE:
            years.append(_year(frames, rows, slice(start, end), typical))
    return [year for year in years if year.season.refunds.any()]


def _year(frames: Frames, rows: pl.DataFrame, weeks: slice, typical: float) -> _Year:
    def matrix(amounts: pl.DataFrame) -> Floats:
        return weekly(rows.select("customer_id", "year"), amounts)[:, weeks]

    refunds, stimulus = matrix(frames.refunds), matrix(frames.stimulus)
    # Those who get no refund show the usual path, but they often pay tax at the same time.
    others = stimulus, matrix(frames.tax_payments)
    paid, scale = (refunds + stimulus).sum(axis=1), rows["scale"].to_numpy()
    # Least squares would weigh a refund by its square. These weights make that about its dollars,
    # and keep one large account from setting the calendar.
    weights = 1 / (np.maximum(paid, typical) + scale**2 / (4 * np.median(scale) + typical))
    scales = np.column_stack([np.ones(len(scale)), scale])
    season = Season(rows["customer"].to_numpy().astype(np.intp), refunds, others, scales, weights)
    # No use of a refund moves a balance by more than the refund, and a month's bills by no more
    # than themselves. Beyond that is a car sold or a house bought.
    return _Year(season, matrix, np.maximum(paid, typical) + scale)


def _monthly_inflows(transactions: pl.DataFrame) -> pl.DataFrame:
    """Each customer's size, in each year with a transaction: the median month's credits."""
    amount, month = pl.col("amount"), pl.col("posted_date").dt.month()
    counts = ~pl.col("flow").is_in(["own_transfer", "tax_refund"], nulls_equal=True)
    credits = amount.clip(0).filter(counts).sum()
    months = transactions.group_by("customer_id", year=YEAR, month=month).agg(scale=credits)
    scale = pl.col("scale").median().over("customer_id").round(2)
    return months.select("customer_id", "year", scale).unique()


def _present(scales: pl.DataFrame, first: date, last: date) -> pl.DataFrame:
    """The years that a customer was here throughout, unless she has next to no usual path.

    Those who join after a season get no refund in it, so their arrival would pass for the calendar.
    """
    year, scale = pl.col("year"), pl.col("scale")
    here = (pl.col("came") <= pl.max_horizontal(pl.date(year, 1, 1), first) + _QUIET) & (
        pl.col("went") >= pl.min_horizontal(pl.date(year, 12, 31), last) - _QUIET
    )
    return scales.filter(here | (scale <= _SMALL * scale.median()))


def _refunds_seen(seasons: list[Season]) -> Codes:
    """For each week after, the number of refunds that are seen then and in the weeks before."""
    seen = np.zeros(_LONGEST + 1, np.intp)
    for season in seasons:
        arrived = np.count_nonzero(season.refunds[:, _BASELINE:], axis=0).cumsum()[::-1]
        seen[: len(arrived)] += arrived[: len(seen)]
    return seen


def _finding(found: dict[int, Estimate], table: pl.DataFrame, customers: int) -> Finding:
    usable = {w: e for w, e in found.items() if (e.std_error or 0) <= _WIDEST_ERROR}
    if not usable:
        sentence = f"{customers:,} recipients are too few to say how fast refunds leave."
        return Finding(sentence, "share_left_*")
    shares = [f"{_cents(e.estimate)} after {w} weeks" for w, e in usable.items()]
    sentence = f"Of each refund dollar, the bank still held {listed(shares)}."
    week = min(usable, key=lambda week: abs(week - 13))
    gone = {use: table[use][week] for use in USES if use in table}
    if uses := [
        f"{_cents(gone[use])} {use.replace('_', ' ')}"
        for use in sorted(gone, key=gone.__getitem__, reverse=True)
        if gone[use] >= _LEAST_USE
    ]:
        sentence += f" By week {week}, it had lost {listed(uses)}."
    return Finding(sentence, "share_left_*")


def _cents(share: float) -> str:
    return f"{100 * share:z.0f} cents"


def _steady_before(left: Response, span: int) -> Check:
    drift, error = (value / _BASELINE for value in left.total(span, span))
    passed = within(0, drift, amount=max(_MOST_DRIFT, 3 * error))
    return Check(
        name="balance_before_refund",
        observed=-drift,
        predicted=0,
        passed=passed,
        meaning="Balances keep to their usual path in the two months before a refund."
        if passed
        else f"Balances move by {-100 * drift:.0f} cents for each refund dollar before it arrives, "
        "so what follows it cannot be told from that trend.",
        bears_on=("share_left_*",),
    )
