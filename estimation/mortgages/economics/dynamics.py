"""A lender's dynamic problem: the value of its sparse state, and its best response.

A period lasts one fixed term. The households that a lender wins today, less those who repay on
the way, are the ones whose loans then fall due. The funding rate is expected to stay as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....store.errors import FitError
from ...sample import Floats
from .chebyshev import Basis
from .market import Market, Outcome, Sales
from .policies import Policies
from .states import FUNDING, States

DEGREE = 4
_RATE_TOLERANCE = 1e-5
_VALUE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Game:
    """`discount` is for a whole period, and `survival` the share of loans that last through it."""

    market: Market
    states: States
    policies: Policies
    one_price: bool
    discount: float
    survival: float

    def outcome(self, values: Floats, cells: Floats) -> Outcome:
        """With every lender at the rates of its policy function."""
        return self.market.at(self.policies.rates(self.states.standardised(values)), cells)

    def perceived(self, attended: list[int], points: Floats) -> Outcome:
        """The market as it seems to a lender who knows only the `attended` states."""
        return self.outcome(*self.states.sparse(attended, points))

    def following(self, attended: list[int], points: Floats, outcome: Outcome) -> Floats:
        return self.states.of(points[:, FUNDING], self.survival * outcome.flows)[:, attended]

    def problem(self, attended: list[int], values: Floats, degree: int = DEGREE) -> Problem:
        """On a box that holds the observed `values` and the states that they lead to."""
        points = values[:, attended]
        ahead = self.following(attended, points, self.perceived(attended, points))
        return Problem(self, attended, Basis.around(np.vstack([points, ahead]), degree))


def survival(cells: Floats, outcome: Outcome) -> float:
    """The share of sales that must last their term for as many loans to fall due as do today."""
    return min(1.0, float(cells[:, :-1].sum() / outcome.flows[:, :-1].sum()))


def costs_at(costs: Floats, points: Floats) -> Floats:
    """From each offer's intercept and slope in the funding rate."""
    return np.asarray(costs[0] + points[:, FUNDING, None] * costs[1])


@dataclass(frozen=True)
class Problem:
    """A `value` is the coefficients, on the `basis`, of a lender's discounted profit."""

    game: Game
    attended: list[int]
    basis: Basis

    @cached_property
    def planned(self) -> Outcome:
        """At the nodes."""
        return self.game.perceived(self.attended, self.basis.nodes)

    @cached_property
    def _projection(self) -> Floats:
        return np.asarray(np.linalg.pinv(self.basis.at(self.basis.nodes)))

    def value(self, profits: Floats, outcome: Outcome | None = None) -> Floats:
        """Of earning `profits` at the nodes for ever, with the states moving as in `outcome`."""
        ahead = self.game.following(self.attended, self.basis.nodes, outcome or self.planned)
        carried = self.game.discount * self._projection @ self.basis.at(ahead)
        return np.asarray(
            np.linalg.solve(np.eye(len(carried)) - carried, self._projection @ profits)
        )

    def value_of_plan(self, lender: int, costs: Floats) -> Floats:
        return self.value(self.planned.lender(lender).profit(costs_at(costs, self.basis.nodes)))

    def later(self, value: Floats, points: Floats, outcome: Outcome) -> Floats:
        """The discounted value of the states that an outcome leads to."""
        ahead = self.game.following(self.attended, points, outcome)
        return np.asarray(self.game.discount * self.basis.at(ahead) @ value)

    def multipliers(self, value: Floats, points: Floats, outcome: Outcome) -> Floats:
        """What one more unit of sales to each attended share is worth today."""
        slopes = self.basis.slopes(self.game.following(self.attended, points, outcome))[:, 1:]
        return np.asarray(self.game.discount * self.game.survival * slopes @ value)

    def worth(self, value: Floats, points: Floats, outcome: Outcome) -> Floats:
        """The same, by lender and income group."""
        loadings = self.game.states.loadings[self.attended[1:]]
        return np.tensordot(self.multipliers(value, points, outcome), loadings, 1)

    def climb(
        self, sales: Sales, costs: Floats, value: Floats, points: Floats, steps: int
    ) -> tuple[Sales, float]:
        """Move a lender's rates towards the best, given a value. Also gives the last move."""
        moved = np.inf
        for _ in range(steps):
            worth = self.worth(value, points, sales.outcome)
            rates = sales.improved(costs_at(costs, points), worth, self.game.one_price)
            moved = float(np.abs(rates - sales.rates).max())
            sales = sales.outcome.lender(sales.lender, rates)
            if moved < _RATE_TOLERANCE:
                break
        return sales, moved

    def best_rates(self, lender: int, costs: Floats, value: Floats, points: Floats) -> Sales:
        start = self.game.perceived(self.attended, points).lender(lender)
        sales, moved = self.climb(start, costs, value, points, 500)
        if not moved < 100 * _RATE_TOLERANCE:
            raise FitError(_unsettled(self.game, lender))
        return sales

    def best_value(self, lender: int, costs: Floats) -> Floats:
        """Value iteration, starting from the value of the lender's policy function."""
        nodes, sales = self.basis.nodes, self.planned.lender(lender)
        value, terms = self.value_of_plan(lender, costs), self.basis.at(self.basis.nodes)
        for _ in range(200):
            sales, moved = self.climb(sales, costs, value, nodes, 3)
            before, value = value, self.value(sales.profit(costs_at(costs, nodes)), sales.outcome)
            change = np.abs(terms @ (value - before)) / (1 + np.abs(terms @ value))
            if change.max() < _VALUE_TOLERANCE and moved < 100 * _RATE_TOLERANCE:
                return value
        raise FitError(_unsettled(self.game, lender))


def _unsettled(game: Game, lender: int) -> str:
    return (
        f"The best rates of {game.market.menu.lenders[lender]} did not settle. At the estimated "
        "demand, some households mind rates so little that its profit has no nearby peak."
    )
