"""The chance that distant snapshots still show a household that stayed at its expiry."""

from __future__ import annotations

import math

import numpy as np
import polars as pl
from scipy.optimize import brentq

from ...sample import Floats
from .loan_events import Book
from .months import GRACE, MONTH_DAYS, months_in

_END, _OUTCOME = pl.col("end"), pl.col("outcome")
# It takes this many lapses to measure how fast they leave. `_FASTEST` is a monthly hazard.
_LEAST_LAPSED, _ERRORS, _FASTEST = 20, 3, 1.0


def with_survival(ended: pl.DataFrame, book: Book, attrition: float) -> pl.DataFrame:
    """`survival` is the chance of not leaving in the time that these snapshots add to monthly ones.

    `lapse_survival` is that of one who lapsed, and `survival_error` is what a standard error in
    their hazard does to `survival`. Where the time is long, a household may have fixed again and
    reached that period's end unseen: `unseen_expiry` is the chance of it. `in_window` is that of
    leaving for its own reasons between the window's opening and the period's end.
    """
    days = book.waves.select("lender_id", day="snapshot_date").sort("day")

    def snapshot(to: pl.Expr, backward: bool) -> pl.Expr:
        rows = ended.select("row", "lender_id", to=to).sort("to")
        found = rows.join_asof(
            days,
            left_on="to",
            right_on="day",
            by="lender_id",
            strategy="backward" if backward else "forward",
            check_sortedness=False,
        )
        return pl.lit(found.sort("row")["day"])

    opens, closes = pl.col("opens"), pl.col("closes")
    shown = snapshot(_END - GRACE, False)
    spans = opens - snapshot(opens + GRACE, True), shown - _END.dt.month_end()
    outside = pl.sum_horizontal(months_in(span).clip(0) for span in spans)
    terms = book.sales.filter("is_renewal")["fixed_months"].sort()
    wait = ended.select(months_in(shown - _END)).to_series()
    again = terms.cast(pl.Float64).search_sorted(wait.fill_null(0)) / max(len(terms), 1)
    lost = (_OUTCOME == "left").mean().over("lender_id").fill_null(0)
    known = snapshot(closes - GRACE, False)
    ended = ended.with_columns(
        unseen_expiry=again,
        in_window=1 - (-attrition * months_in(_END - opens)).exp(),
        survival=(-attrition * outside).exp() * (1 - lost * again),
        unwatched=months_in(known - closes).round().clip(0),
    )
    lapsed = ended.with_columns(snapshot_date=known).filter(outcome="lapsed")
    return _with_lapses(ended, *_leaving_later(lapsed, book, attrition))


def _leaving_later(lapsed: pl.DataFrame, book: Book, attrition: float) -> tuple[float, float]:
    """How much faster than others they leave by the snapshot after, and that hazard's error."""
    day, after = pl.col("snapshot_date"), pl.col("after")
    lasts = book.holdings.group_by("household").agg(last_seen=day.max())
    rows = (
        lapsed.select("lender_id", "household", "maturity_year", day)
        .join(book.waves, on=["lender_id", "snapshot_date"])
        .join(lasts, on="household")
        .filter(after.is_not_null(), (pl.col("maturity_year") > after.dt.year()).fill_null(True))
    )
    if rows.height < _LEAST_LAPSED:
        return 0, 0
    gone, span = rows.select((pl.col("last_seen") < after).sum(), (after - day).mean()).row(0)
    share, months = gone / (rows.height + 1), span.days / MONTH_DAYS
    error = (share / (1 - share) / rows.height) ** 0.5 / months
    return min(max(-math.log1p(-share) / months - attrition, 0), _FASTEST), error


def _with_lapses(ended: pl.DataFrame, hazard: float, error: float) -> pl.DataFrame:
    """One who lapses and then leaves before the next snapshot looks like one who left at once.

    Lapses are then rarer, the longer after its window a month of expiries is `unwatched`. That is
    a noisy measure of their `hazard`, but it does see those who leave early on.
    """
    survival, lapsed = pl.col("survival"), _OUTCOME == "lapsed"
    months = (
        ended.filter("is_judged", _OUTCOME != "matured", pl.col("unwatched").is_not_null())
        .group_by("month", "unwatched")
        .agg(survival.sum(), lapsed.sum(), pl.col("stayed").filter(~lapsed).sum())
        .sort("month", "unwatched")
    )
    wait, due, lapses, others = months.drop("month").to_numpy().astype(np.float64).T
    early, doubt = _lapsed_hazard(wait, due, lapses)
    if early > hazard + _ERRORS * doubt:
        hazard, error = early, doubt

    def lasting(hazard: float) -> pl.Expr:
        return (-hazard * pl.col("unwatched").fill_null(0)).exp()

    def seen(hazard: float) -> pl.Expr:
        if not hazard or not lapses.any():
            return survival
        share = lapses.sum() / (due @ np.exp(-hazard * wait))
        of_stayers = float(share / (share + others.sum() / due.sum()))
        return survival * (1 - of_stayers * (1 - lasting(hazard)))

    return ended.with_columns(
        survival=seen(hazard),
        survival_error=seen(hazard) - seen(hazard + error),
        lapse_survival=survival * lasting(hazard),
    )


def _lapsed_hazard(wait: Floats, due: Floats, lapses: Floats) -> tuple[float, float]:
    """The slope of a Poisson regression on the wait, and its error, or zeros if there is none."""
    if lapses.sum() < _LEAST_LAPSED or not np.ptp(wait):
        return 0, 0

    def expected(hazard: float) -> Floats:
        weights = due * np.exp(-hazard * (wait - wait.min()))
        return np.asarray(lapses.sum() * weights / weights.sum())

    def score(hazard: float) -> float:
        return float((expected(hazard) - lapses) @ wait)

    if score(0) <= 0:
        return 0, 0
    hazard = float(brentq(score, 0, _FASTEST)) if score(_FASTEST) < 0 else _FASTEST
    fit = expected(hazard)
    centred = wait - np.average(wait, weights=fit)
    information = float(fit @ centred**2)
    spread = float(np.linalg.norm((lapses - fit) * centred))
    return hazard, max(math.sqrt(information), spread) / information
