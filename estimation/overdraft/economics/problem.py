"""One account holder's problem: her tastes, her income and bills, the fees, and the grids."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .schedule import Schedule

Floats = NDArray[np.float64]

YEAR = 365
RISK_AVERSION = 0.74
# The highest ratio of a fee to the amount overdrawn that a holder can feel or remember.
RATIO_CAP = 3.0
# The perception error stops growing after this many days.
LONGEST_GAP = 45
# Every grid reaches this many dollars below zero. One that a few days' fees can cross is
# extrapolated so far that the sweeps diverge.
GRID_FLOOR = 1000.0


class Tastes(NamedTuple):
    discount_factor: float
    shock_sd: float
    monitoring_cost: float
    inattention: float
    dissatisfaction: float
    outside_option: float


class Budget(NamedTuple):
    """What an account's ledger shows of its holder's circumstances."""

    cycle_days: int
    pay: float
    bill_chance: float  # of a day with bills
    bill_size: float  # their mean total on such a day
    bill_spread: float  # its coefficient of variation
    spending_chance: float  # of a day with an occasion to spend

    @property
    def unit(self) -> float:
        """Income net of bills, for each occasion to spend. The grids are in multiples of it."""
        net = self.pay / self.cycle_days - self.bill_chance * self.bill_size
        return net / self.spending_chance


class Frictions(NamedTuple):
    """What stands between a real holder and the paper's. The defaults are the paper's holder."""

    declines: bool = False  # the bank refuses a purchase that her balance does not cover
    cover: float = 0.0  # the chance that she meets a bill from elsewhere, if it would overdraw
    overdraft_cost: float = 0.0  # what overdrawing costs her besides the fee, in dollars
    lapses: float = 0.0  # the share of fortnights in which she pays the balance no heed
    ceiling: float = math.inf  # the most that she spends in a day


def balance_nodes(step: float = 0.2, highest: float = 400.0, lowest: float = 18.0) -> Floats:
    """Even near zero, where fees bite, and geometric beyond."""
    up, down = math.asinh(highest / 1.5), math.asinh(lowest / 1.5)
    below = np.linspace(0, 1, round(down / step * 0.6) + 1)[:0:-1]
    steps = np.r_[-down * below * (0.6 + 0.4 * below), np.arange(0, up + step / 2, step)]
    return np.asarray(1.5 * np.sinh(steps))


def normal_nodes(count: int, reach: float) -> tuple[Floats, Floats]:
    """The trapezoid rule, which bears kinks better than Gauss-Hermite does, with variance one."""
    nodes = np.linspace(-reach, reach, count)
    weights = np.exp(-0.5 * nodes**2)
    weights /= weights.sum()
    return nodes / math.sqrt(weights @ nodes**2), weights


@dataclass(frozen=True, eq=False)
class Grid:
    """`balances` and `limit` are in units. `gaps` are days since a check, with 0 for today."""

    balances: Floats = field(default_factory=balance_nodes)
    gaps: tuple[int, ...] = (0, 1, 4, 8, 14, 22, 32, LONGEST_GAP)
    covered_segments: int = 12
    overdrawn_segments: int = 4
    shocks: int = 11
    limit: float = 4.0

    @cached_property
    def shock_rule(self) -> tuple[Floats, Floats]:
        return normal_nodes(self.shocks, 3.5)


GRID = Grid()
# A policy is kept as quantiles of spending: what she spends at each of these shocks, in reverse.
QUANTILE_SHOCKS = np.linspace(-3.6, 3.6, 25)
_ERF = np.array([math.erf(shock / math.sqrt(2)) for shock in QUANTILE_SHOCKS])
QUANTILE_LEVELS = (_ERF - _ERF[0]) / (_ERF[-1] - _ERF[0])
# Between two quantiles, a share s of the way in dollars is s + tilt * s * (1 - s) of it in chance.
# This is the normal density's part of the tilt. A straight line would put ripples in every slope.
QUANTILE_TILTS = np.diff(QUANTILE_SHOCKS**2) / 4


@dataclass(frozen=True, eq=False)
class Problem:
    """With a `horizon`, she looks that many days ahead, where a dollar has `money_value`."""

    tastes: Tastes
    budget: Budget
    schedule: Schedule
    unit: float
    grid: Grid = GRID
    horizon: int | None = None
    money_value: float = 0.0
    frictions: Frictions = Frictions()  # noqa: RUF009

    @cached_property
    def balances(self) -> Floats:
        """For a small account, the nodes beyond what she would overdraw reach on to the floor."""
        nodes = self.grid.balances * self.unit
        deep = np.flatnonzero(self.grid.balances < -self.grid.limit)
        if len(deep) and nodes[0] > -GRID_FLOOR:
            nodes[deep] *= (GRID_FLOOR / -nodes[0]) ** (1 - deep / len(deep))
        return nodes

    @property
    def qualm(self) -> float:
        """`overdraft_cost` in utility, at the marginal utility of her usual spending."""
        return float(self.frictions.overdraft_cost * self.unit**-RISK_AVERSION)

    @cached_property
    def errors(self) -> Floats:
        """The standard deviation of the perception error in each lane."""
        return (self.tastes.inattention * np.array(self.grid.gaps, np.float64)).clip(1e-6)

    def bills(self) -> tuple[float, float, float]:
        """The chance of bills on a day, and the mean and shape of their log-normal total."""
        chance = 0.0 if self.horizon == 0 else self.budget.bill_chance
        shape = math.sqrt(math.log1p(self.budget.bill_spread**2))
        return float(chance), max(self.budget.bill_size, 1e-3), max(shape, 0.01)

    def choices(self) -> Floats:
        """For each balance, the amounts between which she chooses. The first is no spending.

        One amount empties the account and the next overdraws it, so no segment hides a fee's jump.
        """
        grid, free = self.grid, self.balances[:, None] + self.schedule.cushion
        credit = 0.0 if self.frictions.declines else grid.limit * self.unit
        most = np.clip(self.balances[:, None] + credit, 1.0, self.frictions.ceiling)
        covered, overdrawn = grid.covered_segments, grid.overdrawn_segments

        def rising(top: Floats, segments: int) -> Floats:
            # The first segment is long, since few days' spending falls in it.
            second = np.minimum(max(self.unit / 10, 1.0), top ** (2 / (segments + 1)))
            steps = second * (top / second) ** np.linspace(0, 1, segments)
            return np.column_stack([np.ones(len(top)), steps])

        edge = np.clip(free, 1.0, most)
        room = most - edge
        first = np.minimum(self.schedule.item_size, room / 3)
        depths = first * (np.maximum(room, 1e-9) / np.maximum(first, 1e-9)) ** np.linspace(
            0, 1, overdrawn - 1
        )
        with_cover = np.column_stack(
            [rising(edge, covered), edge + np.minimum(0.5, room / 6), edge + depths]
        )
        amounts = np.where(free > 1, with_cover, rising(most, covered + overdrawn))
        return np.column_stack([np.zeros(len(amounts)), amounts])

    def depths(self) -> Floats:
        """The edges of the bands of overdraft within which the fee is taken to be level."""
        edges: Floats = np.array([0, *(6 * 1.6 ** np.arange(12)), 1e12])
        return edges + self.schedule.cushion
