"""The coordinates in which accounts are estimated and solutions are interpolated.

The first six are tastes, each on the scale on which it is normal among accounts. The next two
correct for what a short ledger shows wrongly, and the last three are read from the ledger.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from .problem import GRID, RISK_AVERSION, Budget, Floats, Frictions, Problem, Tastes
from .schedule import Schedule

NAMES = Tastes._fields
PATIENCE, SHOCKS, COST, ERROR, ANGER, OUTSIDE, DRIFT, OCCASIONS, UNIT, BILLS, BILL_DAYS = range(11)
TASTES, LATENT, COORDINATES = 6, 8, 11
LOGGED = np.array([False, True, False, True, True, False])
LOWEST = np.array([-1.0, math.log(0.03), -4, math.log(0.05), math.log(0.02), -16, -1, -4])
HIGHEST = np.array([11.0, math.log(1.5), 12, math.log(2000), math.log(100), -2, 1, 5])
_BILL_FLOOR = 0.1


def natural(points: Floats) -> Floats:
    """Tastes in their own units, along the last axis."""
    tastes = np.where(LOGGED, np.exp(points[..., :TASTES]), points[..., :TASTES])
    tastes[..., PATIENCE] = expit(tastes[..., PATIENCE])
    return tastes


def scaled(tastes: Floats) -> Floats:
    points = np.where(LOGGED, np.log(np.maximum(tastes, 1e-300)), tastes)
    points[..., PATIENCE] = logit(tastes[..., PATIENCE])
    return points


def moments(centre: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """The means and standard deviations that are reported. Patience keeps its logit spread."""
    means = natural(centre + LOGGED * spread**2 / 2)
    return means, np.where(LOGGED, means * np.sqrt(np.expm1(spread**2)), spread)


def from_moments(means: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    ratio = deviations / np.where(means > 0, means, np.inf)
    spread = np.where(LOGGED, np.sqrt(np.log1p(ratio**2)), deviations)
    return scaled(means) - LOGGED * spread**2 / 2, spread


def budget_coordinates(unit: Floats, bills: Floats, bill_chance: Floats, chance: Floats) -> Floats:
    """The last five coordinates, from mean daily `bills` and the `chance` of an occasion."""
    rest = (logit(chance), np.log(unit), np.log(bills / unit + _BILL_FLOOR), logit(bill_chance))
    return np.column_stack([np.zeros(len(unit)), *rest])


class Kind(NamedTuple):
    """What is fixed about an account's problem, beside its coordinates."""

    cycle_days: int
    bill_spread: float
    declines: bool


@dataclass(frozen=True)
class Model:
    """What is fitted. Leaving a part out also leaves out the tastes that only it can show."""

    schedule: Schedule
    has_checks: bool = True
    has_closures: bool = True
    is_inattentive: bool = True
    is_heterogeneous: bool = True
    horizon: int | None = None
    reads_opt_in: bool = False

    @property
    def free(self) -> np.ndarray:
        has_fees = self.schedule.per_item + self.schedule.percentage > 0
        checks, closures = self.has_checks, self.has_closures
        return np.array(
            [1, 1, checks, checks and self.is_inattentive, closures and has_fees, closures], bool
        )

    def tastes(self, point: Floats) -> Tastes:
        absent = np.array([0, 0, 30.0, 0.0, 0.0, -30.0])
        return Tastes(*np.where(self.free, natural(point), absent).tolist())

    def problem(self, point: Floats, kind: Kind) -> Problem:
        cycle_days, bill_spread, declines = kind
        unit, chance = math.exp(point[UNIT]), float(expit(point[OCCASIONS]))
        bills = unit * max(math.exp(point[BILLS]) - _BILL_FLOOR, 1e-3)
        pay = cycle_days * (bills + unit * chance * math.exp(point[DRIFT]))
        bill_chance = float(expit(point[BILL_DAYS]))
        budget = Budget(cycle_days, pay, bill_chance, bills / bill_chance, bill_spread, chance)
        tastes, frictions = self.tastes(point), Frictions(declines)
        if self.horizon is None:
            return Problem(tastes, budget, self.schedule, unit, frictions=frictions)
        # With no future to give money a value, that value is estimated in the place of patience.
        worth = unit**-RISK_AVERSION * math.exp((point[PATIENCE] - 5) / 3)
        tastes = tastes._replace(discount_factor=1.0)
        return Problem(tastes, budget, self.schedule, unit, GRID, self.horizon, worth, frictions)
