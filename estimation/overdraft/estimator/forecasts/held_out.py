"""The model's overdrafts, fees and closures against the ledger's, in months that it did not see.

The history's last three periods are used. Frictions estimated on the first two foretell the third,
which is the check. Those estimated on all three are kept for scenarios.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ....results.checks import Check, within
from ....results.result import Estimate
from ...data.inputs import Census
from ...data.periods import read_periods
from ...data.sources import SEGMENTS, FeeChange, Source
from ...economics.problem import YEAR, Floats
from ...economics.scales import Model
from ...options import Options
from ...outline import OUTLINE
from . import frictions
from .frictions import COSTS, LAPSES, Estimated
from .trial import CLOSURES, FEES, MEASURES, OVERDRAFTS, TAIL, Lived, Period, Trial

LEAST_PERIOD = 28
# A miss fails a check if it is beyond this many standard errors, and beyond a share of the
# ledger's figure: that in all or in a segment, and a smaller one of the whole bank's.
ERRORS = 2.6
_IN_ALL, _IN_A_SEGMENT, _OF_THE_WHOLE = 0.25, 0.4, 0.1
_LEAST_OVERDRAFTS = 30
# How each measure that is checked is named, and how its figures are written.
_FORMS = {
    "overdrafts": ("overdrafts", "{:,.0f}"),
    "fee_revenue": ("fees", "${:,.0f}"),
    "closures": ("closures", "{:,.0f}"),
}


@dataclass(frozen=True)
class Comparison:
    """`accounts` have their frictions. `doubt` says why the checks that passed prove little."""

    accounts: pl.DataFrame
    doubt: str | None
    estimated: Estimated | None = None
    checks: list[Check] = field(default_factory=list)
    forecasts: list[Estimate] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)


class _Row(NamedTuple):
    """`error` is the standard error of the miss."""

    measure: str
    segment: str
    n: int
    observed: float
    predicted: float
    as_before: float
    error: float

    def is_near(self, table: list[_Row], errors: float = ERRORS) -> bool:
        whole = next(row for row in table if row[:2] == (self.measure, "all"))
        share = _IN_ALL if self is whole else _IN_A_SEGMENT
        amount = max(errors * self.error, _OF_THE_WHOLE * whole.observed)
        return within(self.observed, self.predicted, share=share, amount=amount)


def compare_with_ledger(
    source: Source,
    found: Census,
    model: Model,
    accounts: pl.DataFrame,
    change: FeeChange | None,
    options: Options,
) -> Comparison:
    """What the checks bear on is left to the caller, who knows the estimates."""
    length = min(YEAR, ((found.last_day - found.first_day).days + 1) // 3)
    edges = [found.last_day - timedelta(back * length) for back in (3, 2, 1, 0)]
    rows = read_periods(source, accounts["account_id"], edges) if length >= LEAST_PERIOD else []
    if not rows or not all(own["is_seen"].any() for own in rows):
        why = "The history is too short to hold some months out, so overdrafts were not checked."
        return Comparison(accounts, why)
    periods = [
        Period(own, _fees(model, change, eve, length))
        for own, eve in zip(rows, edges, strict=False)
    ]
    sizes = (rows[0]["overdrafts"] + rows[1]["overdrafts"]).to_numpy()
    trial = Trial.of(model, sizes, options.checked_accounts, options.seed)
    is_bank = options.specification == "bank"
    accounts = frictions.with_habits(accounts, rows[:2]) if is_bank else accounts
    unlimited = accounts.with_columns(spending_ceiling=pl.lit(None, pl.Float64))
    plain = trial.live(unlimited, periods)
    # The paper's holder is kept for as long as the ledger does not reject her.
    at_first = not is_bank or _describes(plain, periods[:2])
    at_last = not is_bank or (at_first and _describes(plain, periods))
    varied = plain if at_last else trial.live(accounts, periods, COSTS, LAPSES)
    early = plain if at_first else varied
    table = _table(early, periods, frictions.estimate(early, periods[:2]) if is_bank else None)
    estimated = frictions.estimate(varied, periods) if is_bank else None
    accounts = (unlimited if at_last else accounts).with_columns(recent_segment=rows[2]["segment"])
    if estimated:
        at = rows[2]["segment"].cast(pl.Enum(SEGMENTS)).to_physical().to_numpy()
        accounts = accounts.with_columns(
            overdraft_cost=estimated.costs[at],
            lapses=estimated.lapses[at],
            fee_closure_rate=YEAR * estimated.fee_hazards[at],
        )
    shown = [row for row in table if row.measure in _FORMS and _applies(row.measure, model)]
    overdrafts = [row for row in shown if row.measure != "closures" and row.segment != SEGMENTS[0]]
    is_blurred = not all(row.is_near(table, errors=0) for row in overdrafts)
    doubt = None
    if is_blurred or overdrafts[0].observed < _LEAST_OVERDRAFTS:
        doubt = "The held-out months have too few overdrafters to tell a large miss from chance."
    forecasts, by_segment = _next_year(varied, periods[2], accounts, estimated, model)
    diagnostics = {
        "held_out_from": edges[2] + timedelta(1),
        "holders_simulated": len(varied.chosen),
        "holders_unsolved": max(plain.unsolved, varied.unsolved),
        "held_out_months": [
            {"segment": row.segment}
            | dict(zip(_Row._fields[:-1], row, strict=False))
            | {"unit": OUTLINE.unit(row.measure, "checks")}
            for row in shown
        ],
        "next_year": by_segment,
    }
    checks = [*(_check(row, table, length) for row in shown), _tail_check(table)]
    return Comparison(accounts, doubt, estimated, checks, forecasts, diagnostics)


def _fees(model: Model, change: FeeChange | None, eve: date, days: int) -> Floats:
    fees = np.full(days, model.schedule.per_item)
    if change:
        fees[: max((change.date - eve).days - 1, 0)] = change.before
    return fees


def _applies(measure: str, model: Model) -> bool:
    has_fees = model.schedule.per_item + model.schedule.percentage > 0
    return {"closures": model.has_closures, "fee_revenue": has_fees}.get(measure, True)


def _describes(lived: Lived, periods: list[Period]) -> bool:
    table = _table(lived, periods, None)
    judged = ("overdrafts", "days_under", "tail")
    return all(row.is_near(table) for row in table if row.measure in judged)


def _table(lived: Lived, periods: list[Period], found: Estimated | None) -> list[_Row]:
    """Each measure of the last period, in all and by the segments of the one before."""
    parts = [_segment(lived, periods, found, s) for s in range(len(SEGMENTS))]
    named = dict(zip(("all", *SEGMENTS), (np.sum(parts, axis=0), *parts), strict=True))
    for segment, part in named.items():
        # Frictions were tuned to these counts, so luck is no excuse for missing many of them.
        is_many = part[1:3, OVERDRAFTS].max() >= _LEAST_OVERDRAFTS
        if lived.has_frictions and is_many and segment != SEGMENTS[0]:
            part[5, [OVERDRAFTS, FEES]] = 0
    return [
        _Row(name, segment, int(count), observed, predicted, as_before, (sampling + luck) ** 0.5)
        for at, name in enumerate(MEASURES)
        for segment, part in named.items()
        for count, observed, predicted, as_before, sampling, luck in [part[:, at].tolist()]
        if count or segment == "all"
    ]


def _segment(lived: Lived, periods: list[Period], found: Estimated | None, s: int) -> Floats:
    """[(accounts, observed, predicted, as before, variance of sampling, of luck), measure]."""
    before, period = periods[-2:]
    own = before.members(SEGMENTS[s]) & (period.column("days") > 0)
    days, seen = period.column("days")[own], period.rows.select(MEASURES).to_numpy()[own]
    earlier = before.rows.select(MEASURES).to_numpy()[own]
    as_before = (days / before.column("days")[own]) @ earlier
    as_before[TAIL] = earlier[:, TAIL].sum()
    # These accounts did not close before, so it is their segment's rate that is repeated.
    alike = periods[max(len(periods) - 3, 0)].members(SEGMENTS[s])
    closures, exposure = (before.column(name)[alike].sum() for name in ("closures", "days"))
    as_before[CLOSURES] = days.sum() * closures / max(exposure, 1)

    total, variance = _expected(lived, own, period, len(periods) - 1, found, s)
    # Luck is judged by how much an account's count moves from one period to the next. Overdrafts
    # come in runs, which a segment that had few cannot show, so there is a least variance too.
    moved = seen - earlier * (days / before.column("days")[own])[:, None]
    moved[:, TAIL] = seen[:, TAIL] - earlier[:, TAIL]
    fee = total[FEES] / total[OVERDRAFTS] if total[OVERDRAFTS] > 0 else 0.0
    least = np.array([3, 3 * fee, 10, 1, 0]) * (total + np.array([1, fee, 1, 1, 0]))
    luck = np.maximum(np.square(moved).sum(axis=0) / 2, least)
    count = np.full(len(MEASURES), own.sum())
    return np.array([count, seen.sum(axis=0), total, as_before, variance, luck])


def _expected(
    lived: Lived, own: np.ndarray, period: Period, number: int, found: Estimated | None, s: int
) -> tuple[Floats, Floats]:
    """Each measure of those accounts, if they are of segment `s`, and its variance."""
    total, variance = lived.total(number, own)
    if found:
        at = found.rungs[[s]], found.lapses[[s]]
        total, variance = (frictions.between(x, *at).copy() for x in (total, variance))
        hazard = found.background + found.fee_hazards[s]
        total[..., FEES] *= found.fee_yield
        total[..., CLOSURES] = period.column("days")[own].sum() * hazard
        variance[..., CLOSURES] = total[..., CLOSURES] + 1
    return total[0, 0], variance[0, 0]


def _next_year(
    lived: Lived, period: Period, accounts: pl.DataFrame, found: Estimated | None, model: Model
) -> tuple[list[Estimate], list[dict[str, Any]]]:
    """The model's own yearly rates for the open accounts, by their segment in the last period."""
    rows, totals = [], np.zeros((2, len(MEASURES)))
    for s, segment in enumerate(SEGMENTS):
        own = (accounts["is_open"] & (period.rows["segment"] == segment)).to_numpy()
        if days := period.column("days")[own].sum():
            total, variance = _expected(lived, own, period, 2, found, s)
            scale = YEAR * own.sum() / days
            totals += scale * total, scale**2 * variance
            yearly = {name: scale * total[MEASURES.index(name)] for name in _FORMS}
            rows.append({"segment": segment, "n": own.sum(), **yearly})
    return [
        Estimate.normal(f"{name}_next_year", totals[0, at], totals[1, at] ** 0.5)
        for at, name in enumerate(MEASURES)
        if name in _FORMS and _applies(name, model)
    ], rows


def _verdict(passed: bool, measure: str) -> str:
    if passed:
        return ""
    if measure == "closures":
        return " Holders here do not leave as the model has them."
    return " The model does not foretell this bank well enough to price on. `replay` needs none."


def _check(row: _Row, table: list[_Row], length: int) -> Check:
    passed, (name, form) = row.is_near(table), _FORMS[row.measure]
    is_all = row.segment == "all"
    who = f"{row.n:,} {'fitted' if is_all else row.segment.replace('_', '-')} accounts"
    meaning = (
        f"Over the last {length} days the {name} of {who} came to {form.format(row.observed)}, and "
        f"the model foretold {form.format(row.predicted)}.{_verdict(passed, row.measure)}"
    )
    if passed and not row.is_near(table, errors=0):
        meaning += " Chance could explain the gap."
    return Check(
        name=row.measure if is_all else f"{row.measure}_{row.segment}",
        observed=row.observed,
        predicted=row.predicted,
        benchmark=row.as_before,
        is_held_out=True,
        passed=passed,
        meaning=meaning,
    )


def _tail_check(table: list[_Row]) -> Check:
    row = next(row for row in table if row[:2] == ("tail", "all"))
    observed, predicted, as_before = (figure / max(row.n, 1) for figure in row[3:6])
    return Check(
        name="spending_tail",
        observed=observed,
        predicted=predicted,
        benchmark=as_before,
        is_held_out=True,
        passed=row.is_near(table),
        meaning=f"On an account's largest 2% of days the model spends ${predicted:,.0f} a day, and "
        f"the ledger ${observed:,.0f}.{_verdict(row.is_near(table), row.measure)}",
    )
