"""Whether a market's demand describes these books: without those who repay, and out of sample."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....store.errors import FitError
from ...results.checks import Check, within
from ...results.result import Estimate
from ...sample import Floats
from ..data.like_loans import ONE_RATE
from ..economics.logit import CONTROL, RATE, SWITCH, Choices, likelihood, maximise
from .demand import Demand, among_loans, maximum, with_doubtful_links
from .intervals import interval, jackknife_error
from .premium import holds_risk_equal
from .stages import Stages

POINTS, AMONG_LOANS = "switching_cost_points", "switching_cost_points_among_loans"
FULL_FIT = ("log_*", POINTS, "own_rate_elasticity")
# The two estimates may differ by this many standard errors: always by a tenth, never by a fifth.
_ERRORS, _GAPS = 2.5, (0.1, 0.2)
# A refit for a check stops within about a third of a standard error of its maximum.
_ROUGHLY = 0.1
_MOST_MISS, _MOST_DOUBT = 0.03, 0.2


def in_points(demand: Demand, name: str) -> Estimate:
    ratios = np.exp(_log_points(demand))
    return interval(name, ratios[0], ratios[1:])


def _log_points(demand: Demand) -> Floats:
    levels = np.vstack([demand.coefficients[:1], demand.replicates[:, 0]])
    return np.asarray(levels[:, SWITCH] - levels[:, RATE], np.float64)


def check_demand(stages: Stages) -> tuple[list[Estimate], list[Check]]:
    """The estimate among loans alone, if it exists, and the checks on it and on the full one."""
    full, among = stages.demand, among_loans(stages.choices)
    checks = _held_out("retention_held_out", stages, stages.choices, full, FULL_FIT)
    if (other := _fit_among_loans(stages, among)) is None:
        meaning = (
            "Among those who took a loan, lower rates draw no more households, so the estimate "
            "rests wholly on who seems to repay."
        )
        points = in_points(full, POINTS).estimate
        lone = Check(
            name="among_loans",
            observed=None,
            predicted=points,
            passed=False,
            meaning=meaning,
            bears_on=FULL_FIT,
        )
        return [], [*checks, lone]
    estimate = in_points(other, AMONG_LOANS)
    checks += _held_out("switching_held_out", stages, among, other, (AMONG_LOANS,))
    return [estimate], [_agreement(full, other), *checks, *_like_rates(stages, estimate)]


def _fit_among_loans(stages: Stages, choices: Choices) -> Demand | None:
    """The funding rate moves all loans alike, so among them it is hardly an instrument.

    The control function is therefore kept only where the choices clearly call for it.
    """
    start, found, controls = stages.demand.coefficients, None, np.zeros_like(choices.rates)
    if stages.demand.controlled:
        with suppress(FitError):
            found = maximum(choices, stages.controls(), start)
    quality = found.coefficients[0, CONTROL] if found else 0
    if found and abs(quality) > 3 * jackknife_error(found.replicates)[0, CONTROL]:
        controls = stages.controls()
    else:
        try:
            found = maximum(choices, None, start)
        except FitError:
            return None
    return with_doubtful_links(choices, found, controls)


def _agreement(full: Demand, among: Demand) -> Check:
    ours, theirs = _log_points(full), _log_points(among)
    gap = ours - theirs
    passed = abs(gap[0]) <= np.clip(_ERRORS * jackknife_error(gap[1:]), *_GAPS)
    cause = (
        " The full fit rests on who seems to repay, which a lender that does not report, or "
        "savings rates that follow funding, would distort. Use the estimate among loans."
    )
    return Check(
        name="among_loans",
        observed=np.exp(theirs[0]),
        predicted=np.exp(ours[0]),
        passed=passed,
        meaning=f"The switching cost is {np.exp(theirs[0]):.1f} points among those who took a "
        f"loan, and {np.exp(ours[0]):.1f} counting those who repaid." + ("" if passed else cause),
        bears_on=FULL_FIT,
    )


def _like_rates(stages: Stages, cost: Estimate) -> list[Check]:
    """An error in the renewal premium goes point for point into the switching cost."""
    if holds_risk_equal(stages.features) or stages.features.like.spread <= ONE_RATE:
        return []
    doubt = 2 * stages.features.like.spread
    check = Check(
        name="like_rates",
        observed=doubt,
        predicted=0,
        passed=doubt <= _MOST_DOUBT * cost.estimate,
        meaning=f"Pricing on risk that is not seen could move the switching cost by about "
        f"{doubt:.2f} points. Over a fifth of it calls for loan_to_value or price_band.",
        bears_on=(*FULL_FIT, AMONG_LOANS),
    )
    return [check]


def _held_out(
    name: str, stages: Stages, choices: Choices, demand: Demand, bears_on: tuple[str, ...]
) -> list[Check]:
    """Predict who stays in the last third of the months, from a fit that leaves them out."""
    count = min(choices.months // 3, 12)
    first, at = choices.months - count, np.flatnonzero(demand.free)
    month = np.repeat(np.arange(choices.months), np.diff(choices.starts))
    holders = choices.weight * (choices.previous <= choices.owner.max())
    stays = np.append(choices.owner, -1)[choices.choice] == choices.previous
    later, before = holders * (month >= first), holders * (month >= first - 12) * (month < first)
    if not later.any() or not before.any():
        return []
    controls = stages.controls() if demand.controlled else np.zeros_like(choices.rates)
    try:
        coefficients, top, _ = maximise(
            choices.during(0, first), controls[:first], demand.coefficients, demand.free, _ROUGHLY
        )
    except FitError:
        return []
    # Weighted by the inverse of its cost, the switching cost's score is stays less expected stays.
    cost = np.exp(coefficients[0, SWITCH] + coefficients[1, SWITCH] * choices.income)
    recent = replace(choices, weight=later / cost / later.sum()).during(first, choices.months)
    found, place = likelihood(recent, coefficients, controls[first:]), choices.features + SWITCH
    observed, last_year = later @ stays / later.sum(), before @ stays / before.sum()
    predicted = observed - found.score[:, place].sum()
    inverse = np.linalg.pinv(top.expected.sum(axis=0)[np.ix_(at, at)])
    pulls = top.score[:, at] @ inverse @ found.expected.sum(axis=0)[place, at]
    noise = np.sqrt(observed * (1 - observed) / later.sum() + pulls @ pulls)
    who = "who took a loan" if bears_on == (AMONG_LOANS,) else "with a choice"
    check = Check(
        name=name,
        observed=observed,
        predicted=predicted,
        benchmark=last_year,
        is_held_out=True,
        passed=within(observed, predicted, amount=max(_MOST_MISS, 3 * noise)),
        meaning=f"Fitted without the last {count} months, the model expects {predicted:.1%} of "
        f"borrowers {who} to keep their lender in them, and {observed:.1%} did.",
        bears_on=bears_on,
    )
    return [check]
