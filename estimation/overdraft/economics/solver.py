"""Solving the dynamic programme: backward sweeps of the pay cycle, with Anderson acceleration."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ....store.compiled import kernel
from ....store.errors import FitError
from . import kernels
from .kernels import Operator, Utility
from .problem import QUANTILE_SHOCKS, RISK_AVERSION, YEAR, Floats, Problem
from .vector_lanes import WIDTH

TOLERANCE = 3e-4
# Enough where only her choices are wanted. It moves simulated balances by about a thousandth.
FOR_CHOICES = 2e-2
_MEMORY = 24
_MOST_SWEEPS = 4000


class UnsolvedError(FitError):
    """One holder's sweeps did not settle. Whoever solves for many leaves her out."""


@dataclass(frozen=True)
class Policy:
    """The first axis is days to payday, less one. Then come balance, grievance and lane."""

    spending: Floats  # with an axis of QUANTILE_SHOCKS before the lanes
    checking: Floats  # log-odds, by the balance that she has in mind
    closing: Floats  # log-odds, by the balance at the end of the day
    outside: Floats  # what she would have elsewhere, less the outside option


@dataclass(frozen=True)
class Solution:
    """`value` is that of a payday's morning, less the present value of `gain` a cycle."""

    value: Floats
    gain: float
    sweeps: int


class Solver:
    """With `outside` and `gain` from another solution, the holder's option elsewhere stays put."""

    def __init__(self, problem: Problem, outside: Floats | None = None, gain: float = 0.0) -> None:
        self.problem, self._gain, self._is_fixed = problem, gain, outside is not None
        days, size = problem.budget.cycle_days, len(problem.balances)
        self.operator = _operator(problem)
        self._utility = self._utility_at(*problem.grid.shock_rule)
        self._outside = np.zeros((days, size, WIDTH)) if outside is None else outside
        self._odds = np.zeros((2, days, size, 2, WIDTH))
        self._left = np.zeros((days, size, 2, self.operator.amounts.shape[1], WIDTH))
        self._scale = np.repeat(1 / (1 + np.abs(problem.grid.balances) / 10), 2 * WIDTH)
        self._tastes = tuple(map(float, problem.tastes))
        # An overdraft is expected to last until payday, so its continuous fees are known in sum.
        schedule = problem.schedule
        late = np.arange(1, days + 1) - schedule.continuous_after
        unpaid = schedule.continuous_cap - late * schedule.continuous_fee
        self._lasting = np.where(late >= 0, np.clip(unpaid, 0, schedule.continuous_fee), 0.0)
        self._qualm = 0.0 if problem.frictions.declines else problem.qualm
        self._swept: Floats | None = None  # the value whose whole cycle the scratch arrays hold

    def _utility_at(self, shocks: Floats, weights: Floats) -> Utility:
        amounts = self.operator.amounts
        aversions = RISK_AVERSION * np.exp(self.problem.tastes.shock_sd * shocks)
        aversions[np.abs(aversions - 1) < 1e-4] = 1 - 1e-4
        blocks = np.resize(aversions, (-(-len(shocks) // WIDTH), WIDTH))
        terms = np.zeros((*amounts.shape, 2, *blocks.shape))
        kernels.fill_utility(amounts, blocks, terms)
        exponents = np.column_stack([-1 / aversions, 1 / (1 - aversions)])
        best = np.empty((2, len(shocks), 2, WIDTH))
        return Utility(terms.reshape(*terms.shape[:3], -1), exponents, weights, best)

    def _back(self, value: Floats, days: Collection[int]) -> Floats:
        value, self._swept = value.copy(), None
        _steps(
            self.operator, self._utility, value, np.array(days), self._tastes,
            float(self.problem.budget.spending_chance), self._lasting, self._qualm,
            self._outside, self._is_fixed, self._odds, self._left,
        )  # fmt: skip
        return value

    def sweep(self, value: Floats) -> tuple[Floats, float]:
        """The value one pay cycle earlier, and the constant that was taken from it."""
        earlier = self._back(value, range(self.problem.budget.cycle_days))
        self._swept = value
        gain = self._gain if self._is_fixed else float(earlier[len(earlier) // 2, 0, 1])
        return earlier - gain, gain

    @cached_property
    def _first_guess(self) -> Floats:
        problem = self.problem
        worth = problem.money_value or problem.unit**-RISK_AVERSION
        return np.repeat(worth * problem.balances, 2 * WIDTH).reshape(-1, 2, WIDTH)

    def solve(self, start: Floats | None = None, tolerance: float = TOLERANCE) -> Solution:
        """Stops once a sweep moves no value by more than `tolerance`, or more at high balances."""
        if self.problem.horizon is not None:
            return Solution(self._first_guess, 0.0, 0)
        value, sweeps = _fixed_point(
            lambda value: self.sweep(value)[0],
            self._first_guess if start is None else start,
            self._scale,
            tolerance,
        )
        if sweeps == _MOST_SWEEPS:
            raise UnsolvedError(
                f"The dynamic programme has no solution within {sweeps:,} sweeps at "
                f"{self.problem.tastes}. Try less extreme values."
            )
        return Solution(value, self.sweep(value)[1], sweeps)

    def looking_ahead(self, days: int, start: Floats | None) -> Solution:
        value, gain = self._first_guess if start is None else start, 0.0
        for _ in range(days // self.problem.budget.cycle_days):
            value, gain = self.sweep(value)
        return Solution(value, gain, _MOST_SWEEPS)

    def policy(self, value: Floats, days: Collection[int] | None = None) -> Policy:
        """What she does when `value` awaits on payday. Spending is filled only for `days`."""
        cycle, horizon = self.problem.budget.cycle_days, self.problem.horizon
        if horizon is None:
            if value is not self._swept:
                self._back(value, range(cycle))
            left, odds = self._left, self._odds
        else:
            left, odds = self._left.copy(), self._odds.copy()
            for day in range(cycle):
                self._back(value, np.arange(day - horizon, day + 1) % cycle)
                left[day], odds[:, day] = self._left[day], self._odds[:, day]
        utility = self._utility_at(QUANTILE_SHOCKS, QUANTILE_SHOCKS)
        spending = np.zeros((*left.shape[:3], len(QUANTILE_SHOCKS), WIDTH))
        for day in range(cycle) if days is None else days:
            kernels.best_spending(utility, self.operator.amounts, left[day], spending[day])
        return Policy(spending, odds[0].copy(), odds[1].copy(), self._outside.copy())


def solved(
    problem: Problem,
    start: Floats | None = None,
    is_strict: bool = True,
    tolerance: float = TOLERANCE,
) -> tuple[Solution, Policy]:
    """Unless `is_strict`, sweeps that never settle give way to a year of plain ones.

    An emulator cannot do without one of its points, and the fit measures how far off it is.
    """
    solver = Solver(problem)
    try:
        solution = solver.solve(start, tolerance)
    except UnsolvedError:
        if is_strict:
            raise
        solution = solver.looking_ahead(YEAR, start)
    return solution, solver.policy(solution.value)


def _operator(problem: Problem) -> Operator:
    amounts, balances, terms = problem.choices(), problem.balances, problem.schedule.terms()
    size, choices = amounts.shape
    operator = Operator(
        amounts,
        np.zeros((size, choices + 1), np.int64),
        np.zeros((size, choices + 1, 4)),
        np.zeros((size, choices, 4, WIDTH)),
        np.zeros((2, 2, size, size)),
        np.zeros((2, size, 2)),
        np.zeros((2, size)),
        np.r_[1 / np.diff(problem.grid.gaps), 0.0],
        np.empty((size, WIDTH)),
    )
    kernels.fill_spending(operator, balances, problem.errors[None], problem.depths(), terms)
    pay, frictions = float(problem.budget.pay), problem.frictions
    if frictions.declines:
        operator.risks[:, :, :3] = 0
        operator.risks[:, 1:, 3] = operator.risks[:, :1, 3]
    night = balances, pay, problem.bills(), problem.depths()
    kernels.fill_mornings(operator, *night, terms, np.empty(4))
    if frictions.cover:
        # A bill that is met from elsewhere draws no fee, but the money is still owed.
        free = operator._replace(moves=0 * operator.moves, hurts=0 * operator.hurts)
        kernels.fill_mornings(free, *night, (0.0, 0.0, *terms[2:]), np.empty(4))
        operator.moves[:] += frictions.cover * (free.moves - operator.moves)
        operator.hurts[:] *= 1 - frictions.cover
        operator.risks[:, 0, 3] *= 1 - frictions.cover
    if problem.qualm:
        chance, mean, shape = problem.bills()
        have = (balances + np.array([[0], [pay]])).clip(1e-9)
        short = chance * ndtr(np.log(mean / have) / shape - shape / 2)
        operator.qualms[:] = problem.qualm * (1 - frictions.cover) * short
    return operator


@kernel
def _steps(
    operator: Operator,
    utility: Utility,
    value: Floats,
    days: np.ndarray,
    tastes: tuple[float, ...],
    chance: float,
    lasting: Floats,
    qualm: float,
    outside: Floats,
    is_fixed: bool,
    odds: Floats,
    left: Floats,
) -> None:
    kept = np.empty(value.shape)
    for d in days:
        payday = 1 if d == 0 else 0
        kernels.evening(operator, value, payday, tastes, outside[d], is_fixed, odds[1, d], kept)
        kernels.prospects(operator, kept, tastes[4], float(lasting[d]), qualm, left[d])
        kernels.daytime(utility, operator.amounts, left[d], chance, tastes[2], odds[0, d], value)


def _fixed_point(
    step: Callable[[Floats], Floats], start: Floats, scale: Floats, tolerance: float
) -> tuple[Floats, int]:
    """Anderson's method. A leap that makes things much worse is taken back."""
    value, shape = start.ravel(), start.shape
    moves, changes = np.zeros((2, _MEMORY, value.size))
    gram, known = np.zeros((_MEMORY, _MEMORY)), 0
    last_image, last_residual, last_size, rest = value, value, np.inf, 0
    for sweeps in range(1, _MOST_SWEEPS):
        image = step(value.reshape(shape)).ravel()
        residual = (image - value) * scale
        if np.abs(residual).max() < tolerance:
            return image.reshape(shape), sweeps
        size = float(residual @ residual)
        if known and not size < 9 * last_size:
            value, known, last_size, rest = last_image, 0, np.inf, 1 + sweeps // 50
            continue
        if last_size < np.inf and not rest:
            slot, known = known % _MEMORY, known + 1
            change = residual - last_residual
            length = np.sqrt(change @ change) + 1e-300
            changes[slot], moves[slot] = change / length, (image - last_image) / length
            gram[slot] = gram[:, slot] = changes @ changes[slot]
            gram[slot, slot] += 1e-10
        value, last_image, last_residual, last_size = image, image, residual, size
        rest = max(rest - 1, 0)
        if used := min(known, _MEMORY):
            mix = np.linalg.solve(gram[:used, :used], changes[:used] @ residual)
            value = image - mix @ moves[:used]
    return value.reshape(shape), _MOST_SWEEPS
