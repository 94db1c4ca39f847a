"""The likelihood of the observed machines, and its maximum by the method of scoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear
from scipy.sparse import csr_array

from ...sample import Floats
from ..data.markets import Markets
from ..economics.entry_choices import choice
from ..economics.equilibrium import Equilibrium, solve
from ..economics.game import Game, Values, group_cost, nearness
from .search_space import Space, is_group_cost

MOST_STEPS = 100
# The search ends when another step promises less log likelihood than this.
PRECISION = 2e-5
# Short steps can stop paying on a curved ridge. With less than this left, that is convergence too.
_STALLED = 0.02
_TIGHT = 1e-9  # finite differences need the equilibrium to more digits than a report does


@dataclass(frozen=True)
class Peak:
    """Where a search ended. `information` covers the coordinates that it moved."""

    point: Floats
    log_likelihood: float
    information: Floats
    converged: bool


class Likelihood:
    """Equation 12 if rivals' chances of entry are given as `beliefs`, and otherwise equation 11.

    Where `has_atm` is NaN a site adds no observation, and enters as it would in equilibrium.
    """

    def __init__(self, markets: Markets, has_atm: Floats, beliefs: Floats | None = None) -> None:
        self.markets = markets
        known, entered = (
            np.bincount(markets.site_block, markets.site_bit * seen).astype(np.intp)
            for seen in (~np.isnan(has_atm), has_atm == 1)
        )
        self.blocks, first = np.flatnonzero(known), markets.layout.block_row[:-1]
        self.held = None if beliefs is None else known > 0
        self.beliefs = None if beliefs is None else markets.independent(beliefs)
        # Rows that differ only at unknown sites are one outcome.
        rows = np.flatnonzero(known[markets.row_block])
        outcome = (first[markets.row_block] + (markets.row_way & known[markets.row_block]))[rows]
        outcomes, of_row = np.unique(outcome, return_inverse=True)
        shape = (len(outcomes), len(markets.row_block))
        self.pooled = csr_array((np.ones(len(rows)), (of_row, rows)), shape=shape)
        self.observed = np.searchsorted(outcomes, (first + entered)[self.blocks])
        self.is_demand_enough = self.held is not None and bool(self.held.all())
        self._near: dict[float, Floats] = {}
        self._solved: dict[tuple[float, ...], Equilibrium] = {}

    def _play(self, values: Values, near: Equilibrium | None = None) -> tuple[Floats, Equilibrium]:
        """Each row's index. Costs do not move demand while all beliefs are held, so it is kept."""
        distance = values["distance"]
        if distance not in self._near:
            self._near = dict(list(self._near.items())[-1:])
            self._near[distance] = nearness(self.markets, distance)
        game = Game(self.markets, values, near=self._near[distance])
        key = tuple(values.values())
        if self.is_demand_enough:
            key = (distance, values["benefit"], values["price"])
        if key not in self._solved:
            chances, prices = (near.chances, near.prices) if near else (self.beliefs, None)
            self._solved = dict(list(self._solved.items())[-3:])
            self._solved[key] = solve(game, chances, prices, self.held, _TIGHT)
        found = self._solved[key]
        return game.index(found.demand, found.prices), found

    def _outcomes(self, index: Floats, slopes: Floats | None = None) -> tuple[Floats, Floats]:
        chances, moves = choice(self.markets, index, self.blocks, slopes)
        return np.maximum(np.asarray(self.pooled @ chances), 1e-300), np.asarray(
            self.pooled @ moves
        )

    def value(self, values: Values) -> float:
        """The log likelihood, or minus infinity where no equilibrium is found."""
        index, found = self._play(values)
        if not found.converged.all():
            return -np.inf
        return float(np.log(self._outcomes(index)[0][self.observed]).sum())

    def typical_gain(self, values: Values) -> float:
        """The mean size of the index of entering a site alone."""
        index, markets = self._play(values)[0], self.markets
        out = markets.layout.block_row[markets.site_block]
        return float(np.abs(index[markets.site_row] - index[out]).mean())

    def slopes(self, space: Space, point: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
        """The score and the expected information in the coordinates of `names`."""
        index, found = self._play(space.values(point))
        steps, slopes = space.nudges(point), np.empty((len(index), len(names)))

        def change(moved: Sequence[str]) -> Floats:
            nudged = point + steps * np.isin(space.names, moved)
            return self._play(space.values(nudged), found)[0] - index

        groups = [name for name in names if is_group_cost(name)]
        by_costs = change(groups) if groups else index  # groups share no market: one nudge serves
        labels = [group_cost(name) for name in self.markets.groups]
        group = self.markets.market_group[self.markets.row_market]
        for column in reversed(range(len(names))):
            name = names[column]
            if name in groups:
                moved = by_costs * np.array([label == name for label in labels])[group]
            else:
                moved = change([name])
            slopes[:, column] = moved / steps[space.names.index(name)]
        chances, moves = self._outcomes(index, slopes)
        scores = moves / chances[:, None]
        return scores[self.observed].sum(axis=0), scores.T @ moves


def maximise(
    likelihood: Likelihood,
    space: Space,
    point: Floats,
    names: Sequence[str],
    precision: float = PRECISION,
    penalised: bool = False,
) -> Peak:
    """Climb in the coordinates of `names`, within their limits. A `Peak` leaves out the penalty.

    Steps keep to a trust region. That shortens them along flat directions and not across.
    """
    places = space.places(names)
    longest = space.longest[places]
    height = likelihood.value(space.values(point))
    if not names or not np.isfinite(height):
        return Peak(point, height, np.zeros((len(names), len(names))), not names)
    trust = 1.0
    for _ in range(MOST_STEPS):
        score, information = likelihood.slopes(space, point, names)
        penalty, push, bend = space.penalty(point)
        score = score + penalised * push[places]
        curvature = information + penalised * bend[np.ix_(places, places)]
        room = ((space.low - point)[places], (space.high - point)[places])
        while True:
            move, promise = _step(score, curvature, room, trust * longest)
            if promise < precision:
                hoped = _step(score, curvature, room, longest)[1]
                return Peak(point, height, information, hoped < max(_STALLED, 10 * precision))
            trial = point.copy()
            trial[places] += move
            reached = likelihood.value(space.values(trial))
            gain = reached - height + penalised * (space.penalty(trial)[0] - penalty)
            if not gain > 0.3 * promise:
                trust = float(np.abs(move / longest).max()) / 3
            elif gain > 0.7 * promise:
                trust = min(2 * trust, 1.0)
            if gain > 0:
                break
        point, height = trial, reached
    return Peak(point, height, information, False)


def _scaled(information: Floats) -> tuple[Floats, Floats, Floats]:
    """The coordinates' scales, and the eigenvalues and vectors of the matrix in those scales."""
    scale = np.sqrt(np.maximum(np.diag(information), 1e-12))
    roots, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return scale, np.maximum(roots, 1e-10), vectors


def inverse(information: Floats) -> Floats:
    """A direction on which the data are silent gets a huge variance, and not a zero one."""
    scale, roots, vectors = _scaled(information)
    return np.asarray((vectors / roots) @ vectors.T / np.outer(scale, scale))


def _step(
    score: Floats, curvature: Floats, room: tuple[Floats, Floats], longest: Floats
) -> tuple[Floats, float]:
    """The best step within a box, and the gain that the quadratic model promises for it."""
    scale, roots, vectors = _scaled(curvature)
    root, target = (vectors * np.sqrt(roots)).T, vectors.T @ (score / scale) / np.sqrt(roots)
    low, high = np.maximum(room[0], -longest), np.minimum(room[1], longest)
    move = lsq_linear(root, target, (low * scale, high * scale), "bvls").x / scale
    return move, float(score @ move - move @ curvature @ move / 2)
