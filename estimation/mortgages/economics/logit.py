"""The conditional logit: its likelihood, exact derivatives and maximum.

The coefficients are two rows, a constant and a slope in income, on the same features: the traits,
then the rate, the switch and the control. The design matrix is never built.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ....store.errors import FitError
from ....store.workers import run_tasks
from ...sample import Codes, Floats
from .kernels import choice_moments

RATE, SWITCH, CONTROL = -3, -2, -1
_CLOSED = -1e9
_MAX_ITERATIONS = 60


@dataclass(frozen=True)
class Choices:
    """Households in order of month: those of month t run from `starts[t]` to `starts[t + 1]`.

    The last alternative, and the last previous lender, is no loan. `open` is by month, choice set
    and alternative, `rates` by month, kind of customer and offer, and `traits` by trait and offer.
    `doubt` is p (1 - p) for a row whose chance of being true is p.
    """

    starts: Codes
    income: Floats
    previous: Codes
    choice_set: Codes
    choice: Codes
    weight: Floats
    doubt: Floats
    owner: Codes
    traits: Floats
    open: NDArray[np.bool_]
    rates: Floats

    @property
    def months(self) -> int:
        return len(self.starts) - 1

    @property
    def features(self) -> int:
        return len(self.traits) + 3

    def only(self, kept: NDArray[np.bool_]) -> Choices:
        names = ("income", "previous", "choice_set", "choice", "weight", "doubt")
        rows = {name: getattr(self, name)[kept] for name in names}
        return replace(self, starts=np.append(0, np.cumsum(kept))[self.starts], **rows)

    def during(self, first: int, stop: int) -> Choices:
        months = slice(first, stop)
        starts = self.starts[first : stop + 1]
        return replace(self, starts=starts, open=self.open[months], rates=self.rates[months])


@dataclass(frozen=True)
class Likelihood:
    """By month. `information` is the negative Hessian, and `expected` its mean under the model."""

    value: Floats
    score: Floats
    information: Floats
    expected: Floats


def likelihood(
    choices: Choices, coefficients: Floats, controls: Floats, curvature: bool = True
) -> Likelihood:
    """`controls` has the shape of the rates."""
    lenders = int(choices.owner.max()) + 1
    owner = np.append(choices.owner, lenders)
    away = (owner != np.arange(lenders + 1)[:, None]).astype(np.float64)
    traits = np.ascontiguousarray(np.pad(choices.traits, ((0, 0), (0, 1))))

    def offered(values: Floats) -> Floats:
        padded = np.pad(values, ((0, 0), (0, 0), (0, 1)))
        return np.where(away > 0, padded[:, :1], padded[:, 1:])

    rates, residuals = offered(choices.rates), offered(controls)

    def month(t: int) -> tuple[float, Floats, Floats, Floats]:
        return _month(choices, t, coefficients, traits, rates[t], away, residuals[t], curvature)

    months = range(choices.months)
    parts = zip(*(run_tasks if curvature else map)(month, months), strict=True)
    return Likelihood(*(np.array(part) for part in parts))


def _month(
    choices: Choices,
    t: int,
    coefficients: Floats,
    traits: Floats,
    rates: Floats,
    away: Floats,
    controls: Floats,
    curvature: bool,
) -> tuple[float, Floats, Floats, Floats]:
    rows = slice(choices.starts[t], choices.starts[t + 1])
    income, weight = choices.income[rows], choices.weight[rows]
    previous, choice = choices.previous[rows], choices.choice[rows]
    logs = [coefficients[0, k] + income * coefficients[1, k] for k in (RATE, SWITCH)]
    scales = np.exp(np.minimum(logs, 12))
    tastes = coefficients[:, :RATE] @ traits
    base = (tastes[0] + coefficients[0, CONTROL] * controls)[:, None] + _CLOSED * ~choices.open[t]
    means = np.empty((len(income), choices.features))
    by_offer, squares = np.zeros((3, 4, len(tastes[0]))), np.zeros((3, 3, 3))
    value = choice_moments(
        *(income, previous, choices.choice_set[rows], choice, weight),
        *(scales, base, tastes[1], rates, controls, away, traits),
        *(curvature, means, by_offer, squares),
    )
    surprises = np.empty_like(means)
    surprises[:, :RATE] = traits.T[choice]
    for place, feature in ((RATE, rates), (SWITCH, away), (CONTROL, controls)):
        surprises[:, place] = feature[previous, choice]
    surprises -= means
    surprises[:, RATE:CONTROL] *= -scales.T
    powers = np.stack([weight, weight * income, weight * income**2])
    score = powers @ surprises
    if not curvature:
        return value, _without_control_slope(score[:2].ravel()), np.zeros(0), np.zeros(0)

    means[:, RATE:CONTROL] *= -scales.T
    blocks = np.empty((3, choices.features, choices.features))
    for power, block in enumerate(blocks):
        mixed = traits @ by_offer[power, 1:].T
        block[:] = np.block(
            [
                [traits * by_offer[power, 0] @ traits.T, mixed],
                [mixed.T, squares[power] + np.triu(squares[power], 1).T],
            ]
        )
        block -= means.T * powers[power] @ means
    expected = np.block([[blocks[0], blocks[1]], [blocks[1], blocks[2]]])
    for place in (RATE, SWITCH):
        blocks[:, place, place] -= score[:, place]
    information = np.block([[blocks[0], blocks[1]], [blocks[1], blocks[2]]])
    return value, _without_control_slope(score[:2].ravel()), information, expected


def _without_control_slope(score: Floats) -> Floats:
    """Unobserved quality is worth the same at every income."""
    score[CONTROL] = 0
    return score


def maximise(
    choices: Choices,
    controls: Floats,
    start: Floats,
    free: NDArray[np.bool_],
    tolerance: float = 1e-9,
) -> tuple[Floats, Likelihood, int]:
    """Newton's method on the `free` coefficients, with scoring steps while far from the top."""
    at = np.flatnonzero(free)
    coefficients, here = start, likelihood(choices, start, controls)
    scale = len(choices.weight) / choices.weight.sum()
    for iteration in range(_MAX_ITERATIONS):
        score = here.score.sum(axis=0)[at]
        step = _ascent(here.expected.sum(axis=0)[np.ix_(at, at)], score)
        curve = here.information.sum(axis=0)[np.ix_(at, at)]
        if scale * step @ score < 1000 and np.linalg.eigvalsh(curve)[0] > 0:
            step = _ascent(curve, score)
        if scale * step @ score < tolerance:
            return coefficients, here, iteration
        change = np.zeros_like(coefficients)
        change[free] = step
        change /= max(1, np.abs(change[:, RATE:CONTROL]).max(), np.abs(change).max() / 4)
        for _ in range(20):
            there = likelihood(choices, coefficients + change, controls)
            if there.value.sum() >= here.value.sum() - 1e-12 * abs(here.value.sum()):
                break
            change /= 2
        else:
            break
        coefficients, here = coefficients + change, there
    raise NoMaximumError(coefficients)


def _ascent(curve: Floats, score: Floats) -> Floats:
    scale = np.sqrt(np.maximum(np.diag(curve), 1e-300))
    unit = curve / np.outer(scale, scale) + 1e-12 * np.eye(len(score))
    return np.asarray(np.linalg.solve(unit, score / scale) / scale, np.float64)


class NoMaximumError(FitError):
    """The likelihood still rose at `coefficients`."""

    def __init__(self, coefficients: Floats) -> None:
        super().__init__(f"The likelihood had no maximum after {_MAX_ITERATIONS} steps.")
        self.coefficients = coefficients
