"""What a fit of a market leaves for its counterfactuals. It holds no household."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...sample import Codes, Floats
from ..economics.dynamics import Game
from ..economics.market import Market


@dataclass(frozen=True)
class Period:
    """A run of months: the funding rate, who was in the market, and the rates charged.

    For its first months, if they precede every snapshot, only the `stayers` are seen.
    """

    funding: Floats
    cells: Floats
    rates: Floats
    restricts: bool
    stayers: Floats

    def market(self, market: Market) -> Market:
        return replace(market, restricted=market.restricted & self.restricts)

    def only(self, kept: NDArray[np.bool_]) -> Period:
        if not kept.any():
            return self
        stayers = self.stayers[kept[: len(self.stayers)]]
        return Period(
            self.funding[kept], self.cells[kept], self.rates[kept], self.restricts, stayers
        )

    def implied_by(self, market: Market) -> Period:
        """With as many loans due in those months as it takes for that many to stay."""
        if not (count := len(self.stayers)):
            return self
        mix = self.cells[:count] / np.maximum(self.cells[:count].sum(axis=2, keepdims=True), 1e-300)
        outcome = self.market(market).at(self.rates[:count], mix)
        stay = np.einsum("npsy,npsyp->np", outcome.weights, outcome.chances)
        stay[:, -1] = 1
        cells = np.divide(self.stayers, stay, out=0 * stay, where=stay > 0)[:, :, None] * mix
        cells /= cells.sum(axis=(1, 2), keepdims=True)
        return replace(self, cells=np.vstack([cells, self.cells[count:]]))


@dataclass(frozen=True)
class Fitted:
    """The replicates are with each month of `current` left out in turn."""

    game: Game
    costs: Floats
    current: Period
    before_ban: Period | None
    demand_replicates: Floats
    cost_replicates: Floats
    anchored: list[str]
    loan_size: float
    households_a_year: float

    @property
    def values(self) -> Floats:
        return self.game.states.of(self.current.funding, self.current.cells)

    def game_without(self, months: Codes) -> Game:
        game, standardised = self.game, self.game.states.standardised(self.values)
        policies = game.policies.without(months, standardised, self.current.rates, game.market.menu)
        coefficients = _without(game.market.coefficients, self.demand_replicates, months)
        return replace(
            game, market=replace(game.market, coefficients=coefficients), policies=policies
        )

    def without(self, months: Codes) -> Fitted:
        costs = _without(self.costs, self.cost_replicates, months)
        game = self.game_without(months)
        if before_ban := self.before_ban:  # its months take turns too, so that their noise counts
            turns = np.arange(len(before_ban.funding)) % len(self.current.funding)
            before_ban = before_ban.only(~np.isin(turns, months)).implied_by(game.market)
        return replace(self, game=game, costs=costs, before_ban=before_ban)

    def replicates(self, count: int | None = None) -> list[Fitted]:
        """With each month left out or, to save work, each of `count` interleaved sets of months."""
        months = np.arange(len(self.current.funding))
        count = count or len(months)
        return [self.without(months[first::count]) for first in range(count)]


def _without(estimate: Floats, replicates: Floats, months: Codes) -> Floats:
    """To first order, the months' effects add up."""
    effects = (replicates[months] - replicates.mean(axis=0)).sum(axis=0)
    return np.asarray(estimate + effects * (len(replicates) - 1) / (len(replicates) - len(months)))
