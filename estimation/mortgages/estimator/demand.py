"""Estimating demand, with a control function and a jackknife over months.

The first stage has one observation a month, so months are the unit of all inference. Leaving one
out refits the policy functions and takes a Newton step from the full estimate.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ....store.errors import FitError
from ....store.workers import run_shards
from ...results.result import Estimate
from ...sample import Floats
from ..data.menu import Menu
from ..data.population import Incomes, previous_codes
from ..data.rates import Rates
from ..economics.logit import CONTROL, RATE, SWITCH, Choices, NoMaximumError, likelihood, maximise
from .intervals import interval, jackknife_error

Flags = NDArray[np.bool_]
NAMES = {"log_rate_sensitivity": RATE, "log_switching_cost": SWITCH}
# A coefficient this far out has run off towards infinity.
_RUNAWAY = 7.0
_SAMPLE = 5000
# Within about three hundredths of a standard error of the maximum.
_CLOSE_ENOUGH = 1e-3


@dataclass(frozen=True)
class Demand:
    """`replicates` are the coefficients with each month left out. `information` is by month."""

    coefficients: Floats
    replicates: Floats
    free: Flags
    log_likelihood: float
    iterations: int
    information: Floats

    @property
    def controlled(self) -> bool:
        return bool(self.free[0, CONTROL])


def as_choices(
    rows: pl.DataFrame, menu: Menu, incomes: Incomes, rates: Rates, restricted: Flags
) -> Choices:
    months = rates.months
    rows = rows.filter(pl.col("month").is_between(months.start, months.stop - 1))
    rows = rows.sort("month", maintain_order=True)
    # The four choice sets: 1 adds the restricted products, and 2 the choice of no loan.
    sets = np.arange(4)[:, None]
    exits = (sets >= 2) & rows["offer"].has_nulls()
    offers = rates.on_sale[:, None] & (~restricted | (sets % 2 == 1))
    return Choices(
        starts=np.searchsorted(rows["month"].to_numpy(), [*months, months.stop]),
        income=incomes.standardised(rows["income"]),
        previous=previous_codes(rows, menu),
        choice_set=(rows["eligible"].to_numpy() + 2 * rows["can_exit"].to_numpy()).astype(np.intp),
        choice=rows["offer"].fill_null(len(menu)).to_numpy().astype(np.intp),
        weight=rows["weight"].to_numpy().copy(),
        doubt=rows["doubt"].to_numpy(),
        owner=menu.owner,
        traits=menu.traits()[1].T,
        open=np.concatenate([offers, np.broadcast_to(exits, (len(months), 4, 1))], axis=2),
        rates=rates.values,
    )


def without_survey(choices: Choices) -> Choices:
    """The same choices, with first-time buyers taken as given that they buy."""
    first_time = choices.previous > choices.owner.max()
    kept = ~(first_time & (choices.choice == len(choices.owner)))
    sets = np.where(first_time, choices.choice_set % 2, choices.choice_set)
    return replace(choices, choice_set=sets).only(kept)


def among_loans(choices: Choices) -> Choices:
    """The same choices, with every household taken as given that it has a loan afterwards."""
    choices = choices.only(choices.choice < len(choices.owner))
    return replace(choices, choice_set=choices.choice_set % 2)


def free_coefficients(choices: Choices, controlled: bool) -> Flags:
    """Traits that others imply, and slopes in an income that does not vary, stay at zero."""
    exits = bool(choices.weight[choices.choice == len(choices.owner)].any())
    traits = np.pad(choices.traits, ((0, 0), (0, int(exits))))
    kept: list[int] = []
    for k in range(len(traits)):
        rows = np.vstack([np.ones(traits.shape[1]), traits[[*kept, k]]])
        kept += [k] if np.linalg.matrix_rank(rows) == len(rows) else []
    free = np.zeros((2, choices.features), bool)
    free[:, [*kept, RATE, SWITCH]] = True
    free[0, CONTROL] = controlled
    free[1] &= bool(np.ptp(choices.income))
    return free


def maximum(
    choices: Choices, controls: Floats | None = None, start: Floats | None = None
) -> Demand:
    """The maximum of the likelihood. Its replicates hold the controls fixed.

    A fit from a given `start` is a variant of another, and is not taken to the last digit.
    """
    controlled = controls is not None and bool(np.abs(controls).max() > 1e-6)
    controls = controls if controls is not None and controlled else np.zeros_like(choices.rates)
    free = free_coefficients(choices, controlled)
    tolerance = 1e-9 if start is None else _CLOSE_ENOUGH
    start = _first_guess(choices, controls, free) if start is None else start * free
    try:
        coefficients, top, iterations = maximise(choices, controls, start, free, tolerance)
    except NoMaximumError as error:
        raise FitError(_runaway(error.coefficients) or f"{error} {_THIN}") from None
    if problem := _runaway(coefficients):
        raise FitError(problem)
    replicates = _steps(coefficients, free, top.information, -top.score)
    return Demand(
        coefficients, replicates, free, float(top.value.sum()), iterations, top.information
    )


def _first_guess(choices: Choices, controls: Floats, free: Flags) -> Floats:
    """Zero, or for many households the maximum for a sample of them, whose steps cost less."""
    start, count = np.zeros(free.shape), len(choices.weight)
    if count < 4 * _SAMPLE:
        return start
    sample = choices.only(np.arange(count) % (count // _SAMPLE) == 0)
    try:
        guess = maximise(sample, controls, start, free, 1.0)[0]
    except NoMaximumError:
        return start
    return guess if np.abs(guess[:, RATE:CONTROL]).max() < _RUNAWAY / 2 else start


_THIN = "Load more years, or model fewer offers with fixed_years and max_lenders."


def _runaway(coefficients: Floats) -> str | None:
    if coefficients[0, RATE] < -_RUNAWAY:
        return (
            "Households do not favour lower rates in these data, so their rate sensitivity has no "
            "estimate. Rates may vary too little, or rise with quality or risk: load the funding "
            "rate, or set insured_only."
        )
    if coefficients[0, SWITCH] < -_RUNAWAY:
        return (
            "Households do not favour their own lender in these data, so the switching cost has "
            "no estimate. Check that IDs last from one snapshot to the next, and that a renewal "
            "updates fixed_start_date."
        )
    return None


def _steps(coefficients: Floats, free: Flags, information: Floats, scores: Floats) -> Floats:
    """One Newton step for each month left out, given the score of the months that remain."""
    at = np.flatnonzero(free)
    curves = (information.sum(axis=0) - information)[:, at[:, None], at]
    scale = np.sqrt(np.abs(np.diagonal(curves, axis1=1, axis2=2))) + 1e-300
    unit = curves / (scale[:, :, None] * scale[:, None])
    if np.linalg.eigvalsh(unit)[:, 0].min() < 1e-10:
        raise FitError(
            "These choices cannot tell the model's coefficients apart, or do so in one month "
            f"only. Rates must differ between offers and over time. {_THIN}"
        )
    steps = np.zeros((len(scores), coefficients.size))
    steps[:, at] = np.linalg.solve(unit, (scores[:, at] / scale)[:, :, None])[:, :, 0] / scale
    return np.asarray(coefficients + steps.reshape(-1, *coefficients.shape), np.float64)


def with_first_stage(
    choices: Choices, found: Demand, controls_without: Callable[[int], Floats]
) -> Demand:
    """Add the first stage's error to the replicates, and remove the bias that it causes.

    Policy functions fitted on few months absorb some of the quality shocks, which biases the
    control function as many instruments bias two-stage least squares. The jackknife measures that.
    """
    if not found.controlled:
        return found
    tasks = [(month, controls_without(month)) for month in range(choices.months)]
    task = partial(_score_without, choices, found.coefficients)
    scores = np.array(list(run_shards(task, tasks, "Leaving out each month")))
    replicates = _steps(found.coefficients, found.free, found.information, scores)
    centre = replicates.mean(axis=0)
    corrected = found.coefficients + (len(replicates) - 1) * (found.coefficients - centre)
    return replace(found, coefficients=corrected, replicates=replicates - centre + corrected)


def _score_without(choices: Choices, coefficients: Floats, task: tuple[int, Floats]) -> Floats:
    month, controls = task
    scores = likelihood(choices, coefficients, controls, curvature=False).score
    return np.asarray(scores.sum(axis=0) - scores[month], np.float64)


def with_doubtful_links(choices: Choices, found: Demand, controls: Floats) -> Demand:
    """Widen the replicates by what it would do if every link's log odds were one higher.

    A missed switch looks like one household that repaid and another that took its first loan. That
    error does not shrink with the sample, so sampling error alone would overstate the precision.
    """
    doubt = choices.doubt
    lender = np.append(choices.owner, -1)[choices.choice]
    had_loan, has_loan = choices.previous <= choices.owner.max(), lender >= 0
    change = doubt * (had_loan & has_loan & (lender != choices.previous))
    missed = change.sum()
    for seeming in (had_loan & ~has_loan, ~had_loan & has_loan):
        change -= doubt * seeming * missed / max(doubt @ seeming, 1e-300)
    score = likelihood(replace(choices, weight=change), found.coefficients, controls, False).score
    at, shift = np.flatnonzero(found.free), np.zeros(found.free.shape)
    information = found.information.sum(axis=0)[np.ix_(at, at)]
    shift[found.free] = np.linalg.solve(information, score.sum(axis=0)[at])
    # Signs with no trend, and as nearly unrelated to the months' own errors as can be.
    signs = np.resize([1.0, -1.0, -1.0, 1.0], choices.months)
    errors = found.replicates[:, 0, SWITCH]
    others = np.column_stack([np.ones(len(errors)), errors - errors.mean()])
    signs -= others @ np.linalg.lstsq(others, signs)[0]
    spread = np.multiply.outer(signs / jackknife_error(signs), shift)
    return replace(found, replicates=found.replicates + spread)


def named_estimates(demand: Demand, choices: Choices) -> list[Estimate]:
    """The four parameters. Their errors include that of the mean and the spread of income."""
    month = np.repeat(np.arange(choices.months), np.diff(choices.starts))
    sums = np.array(
        [np.bincount(month, choices.weight * choices.income**k, choices.months) for k in range(3)]
    )
    count, first, second = sums.sum(axis=1, keepdims=True) - sums
    mean, sd = first / count, np.sqrt(second / count - (first / count) ** 2)
    estimates = []
    for name, place in NAMES.items():
        level, slope = demand.replicates[:, :, place].T
        estimates.append(interval(name, demand.coefficients[0, place], level + slope * mean))
        if demand.free[1, place]:
            estimates.append(interval(f"{name}_income", demand.coefficients[1, place], slope * sd))
    return estimates
