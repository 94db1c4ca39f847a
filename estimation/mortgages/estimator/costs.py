"""Marginal costs from the first-order conditions, with the multipliers projected out.

Solved for costs, a month's conditions read `cost = implied + reach @ multipliers`, where `implied`
is the rate less the static markup. A lender's own share has a `reach` of 1 for every offer, so its
multiplier cannot be told from the level of costs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from ...sample import Floats
from ..economics.dynamics import Game
from ..economics.market import tied
from ..economics.policies import design
from ..economics.states import FUNDING
from ..options import Options

# Multipliers keep the anchor's values where a whole point of them moves costs less than this.
_LEAST_REACH = 0.05
# A pattern of costs is identified if this share of its variance outlasts the projection.
_LEAST_KEPT = 0.1
# A cost is identified if it moves less than this when an unidentified pattern moves by a point.
_MOST_EXPOSURE = 0.05
_LEAST_RESPONSE = 0.02


@dataclass(frozen=True)
class LenderCosts:
    """`dynamic` and `static` hold each offer's intercept and slope in the funding rate.

    Differences are from the best-selling offer, the `reference`. `misfit` is the root mean square
    of the conditions, in points.
    """

    dynamic: Floats
    static: Floats
    multipliers: Floats
    level_identified: NDArray[np.bool_]
    difference_identified: NDArray[np.bool_]
    reference: int
    misfit: float


class Conditions:
    """One lender's first-order conditions in each month, at its planned rates and sparse state."""

    def __init__(
        self, game: Game, lender: int, values: Floats, attended: list[int] | None = None
    ) -> None:
        self.game, self.lender, self.values = game, lender, values
        self.attended = attended or game.policies.attended(lender)
        self.points = values[:, self.attended]
        self.outcome = game.perceived(self.attended, self.points)
        sales, months = self.outcome.lender(lender), len(values)
        sold, slopes = (tied(part, game.one_price) for part in (sales.sold, sales.sales_slopes()))
        moves = np.zeros((*sold.shape, 0))
        if shares := self.attended[1:]:
            flows = tied(sales.flow_slopes(), game.one_price)
            moves = np.tensordot(flows, game.states.loadings[shares], ((3, 4), (1, 2)))
        # An offer that no household of some kind may take has no condition for that kind.
        slopes = slopes - (sold < 1e-200)[..., None] * np.eye(sold.shape[2])
        solved = np.linalg.solve(slopes, np.concatenate([sold[..., None], moves], axis=3))
        self.implied = (sales.rates[:, : sold.shape[1]] + solved[..., 0]).reshape(months, -1)
        self.reach = solved[..., 1:].reshape(*self.implied.shape, len(shares))
        self.shares = sold.mean(axis=0) / sold.mean(axis=0).sum()
        self.root = np.sqrt(self.shares.ravel())

    @cached_property
    def terms(self) -> Floats:
        """Intercepts and slopes from the parameters: by 2, offer and parameter.

        There is a level for each fixed period, a difference for each product but the first, and a
        slope for each fixed period.
        """
        menu = self.game.market.menu
        own = menu.of(self.lender)
        period, product = (c[own, None] == np.unique(c[own]) for c in (menu.period, menu.product))
        levels = np.hstack([period, product[:, 1:]])
        centre = self.game.states.mean[FUNDING]
        return np.stack([np.hstack([levels, -centre * period]), np.hstack([0 * levels, period])])

    @cached_property
    def columns(self) -> Floats:
        columns = self.terms[0] + self.points[:, FUNDING, None, None] * self.terms[1]
        return np.tile(columns, (1, len(self.shares), 1))

    def projected(self, weighted: Floats) -> Floats:
        """What each month's multipliers cannot explain."""
        if not self.reach.size:
            return weighted
        bases, sizes, _ = np.linalg.svd(self.root[:, None] * self.reach, full_matrices=False)
        bases = bases[:, :, np.median(sizes, axis=0) > _LEAST_REACH]
        return np.asarray(weighted - bases @ (bases.swapaxes(1, 2) @ weighted))

    @cached_property
    def _solvers(self) -> tuple[Floats, Floats, Floats]:
        """Weighted least squares in two parts, and the patterns of the parameters left open.

        The first part gives what is identified. The second gives the rest, from an anchor.
        """
        months, rows, count = self.columns.shape
        weighted = (self.root[:, None] * self.columns).reshape(-1, count)
        basis, sizes, back = np.linalg.svd(weighted, full_matrices=False)
        full = sizes > 1e-7 * sizes[0]
        basis, back = basis[:, full], back[full].T / sizes[full]
        left = self.projected(basis.reshape(months, rows, -1)).reshape(len(basis), -1)
        kept, patterns = np.linalg.eigh(left.T @ left)
        known, root = kept > _LEAST_KEPT, np.tile(self.root, months)
        shut, free = patterns[:, known], patterns[:, ~known]
        return (
            back @ shut / kept[known] @ (left @ shut).T * root,
            back @ free @ (basis @ free).T * root,
            back @ free * np.sqrt(months),
        )

    def _target(self, multipliers: Floats) -> Floats:
        return np.asarray(self.implied + np.einsum("nkm,nm->nk", self.reach, multipliers))

    def parameters(self, multipliers: Floats, spread: float | None) -> Floats:
        target = anchor = self._target(multipliers)
        if spread is not None:
            level = self.points[:, FUNDING] + spread - target @ self.root**2
            anchor = target + level[:, None]
        return np.asarray(self._solvers[0] @ target.ravel() + self._solvers[1] @ anchor.ravel())

    def valued_multipliers(self) -> Floats:
        """Those of the lender's value function, at the costs that they in turn imply.

        Value is linear in the parameters of cost, so this is one linear system.
        """
        problem = self.game.problem(self.attended, self.values)
        sales, funding = problem.planned.lender(self.lender), problem.basis.nodes[:, FUNDING]
        sold = sales.sold.sum(axis=1)
        spent = sold @ self.terms[0] + funding[:, None] * sold @ self.terms[1]
        value = problem.value(np.column_stack([sales.profit(0 * sold), -spent]))
        parts = problem.multipliers(value, self.points, self.outcome)
        solver = self._solvers[0] + self._solvers[1]
        pulled = solver @ (self.reach @ parts).reshape(solver.shape[1], -1)
        known = solver @ self.implied.ravel() + pulled[:, 0]
        parameters = np.linalg.solve(np.eye(len(known)) - pulled[:, 1:], known)
        return np.asarray(parts @ np.append(1, parameters))

    def costs(self, options: Options) -> LenderCosts:
        multipliers = np.zeros(self.points[:, 1:].shape)
        if multipliers.size and options.cost_anchor == "value":
            multipliers = self.valued_multipliers()
        parameters = self.parameters(multipliers, options.cost_spread)
        weighted = (self.root[:, None] * self.columns).reshape(-1, len(parameters))
        static = np.linalg.lstsq(weighted, (self.root * self.implied).ravel(), 1e-7)[0]
        errors = self.root * (self._target(multipliers) - self.columns @ parameters)
        typical = self.terms[0] + self.game.states.mean[FUNDING] * self.terms[1]
        exposure, reference = typical @ self._solvers[2], int(self.shares.sum(axis=0).argmax())
        return LenderCosts(
            dynamic=self.terms @ parameters,
            static=self.terms @ static,
            multipliers=multipliers,
            level_identified=np.linalg.norm(exposure, axis=1) < _MOST_EXPOSURE,
            difference_identified=np.linalg.norm(exposure - exposure[reference], axis=1)
            < _MOST_EXPOSURE,
            reference=reference,
            misfit=float(np.linalg.norm(self.projected(errors[..., None])) / np.sqrt(len(errors))),
        )


def ignores_own_share(game: Game, lender: int, values: Floats, residuals: Floats) -> bool:
    """Whether the data rule out that a lender's rates respond to its own share.

    They must rule out half the change in its static markup. Where they cannot, as with a small
    lender or with two prices, a state that the Lasso left out is no evidence of myopia.
    """
    attended, own = game.policies.attended(lender), 1 + lender
    states = game.states
    points = np.tile(states.mean, (2, 1))
    points[:, own] += np.array([-0.5, 0.5]) * states.sd[own]
    conditions = Conditions(game, lender, points, sorted([*attended, own]))
    expected = (conditions.implied[0] - conditions.implied[1]) @ conditions.root**2
    gaps = residuals[:, : len(conditions.shares), game.market.menu.of(lender)]
    gaps = (gaps * conditions.shares).sum(axis=(1, 2))
    columns = design(states.standardised(values), [(own,), *game.policies.terms[lender]])
    solver = np.linalg.pinv(columns)
    noise = np.sum((gaps - columns @ solver @ gaps) ** 2) / max(len(gaps) - len(solver), 1)
    reach = stdtrit(max(len(gaps) - len(solver), 1), 0.975) * np.sqrt(noise * solver[1] @ solver[1])
    return bool(expected / 2 > max(solver[1] @ gaps + reach, _LEAST_RESPONSE))


def recover_costs(game: Game, values: Floats, options: Options) -> list[LenderCosts]:
    lenders = range(len(game.market.menu.lenders))
    return [Conditions(game, lender, values).costs(options) for lender in lenders]


def costs_again(
    values: Floats, found: list[LenderCosts], spread: float | None, game: Game
) -> Floats:
    """All the offers' costs in a replicate of the game, with the anchor's multipliers held."""
    costs = []
    for lender, own in enumerate(found):
        conditions = Conditions(game, lender, values)
        costs.append(conditions.terms @ conditions.parameters(own.multipliers, spread))
    return np.hstack(costs)
