"""The Bayesian Nash equilibrium in entry and surcharges."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...sample import Floats
from .entry_choices import choice
from .game import Game
from .kernels import Flags

PAPER_START = 0.6
TOLERANCE = 1e-7
MOST_ROUNDS = 500
# Entry probabilities further apart than this belong to different equilibria.
DISTINCT = 0.01


@dataclass(frozen=True)
class Equilibrium:
    """The chance of each row, each firm's surcharge, and the demand that they give."""

    chances: Floats
    prices: Floats
    demand: Floats
    converged: Flags

    @property
    def strategies(self) -> tuple[Floats, Floats]:
        return self.chances, self.prices


def solve(
    game: Game,
    chances: Floats | None = None,
    prices: Floats | None = None,
    held: Flags | None = None,
    tolerance: float = TOLERANCE,
    respond: Callable[[Floats], Floats] | None = None,
) -> Equilibrium:
    """Iterate best responses, from 60% entry everywhere unless `chances` are given.

    `held` blocks keep their chances, and `respond` amends the others' best responses. Each market
    shortens its step when its responses overshoot, and stops when none moves by the tolerance,
    whatever the other markets do.
    """
    markets = game.markets
    if chances is None:
        chances = markets.independent(np.full(len(markets.site_block), PAPER_START))
    if prices is None:
        prices = np.clip(-1 / game.values["price"] - game.values["interchange"], 0.0, game.caps)
    free = np.ones(len(markets.block_size), np.bool_) if held is None else ~held
    rows, owner = len(chances), np.concatenate([markets.row_market, markets.firm_market])
    state, before = np.concatenate([chances, prices]), np.zeros(len(owner))
    chances, prices = state[:rows], state[rows:]
    active, pace, demand = np.ones(markets.count, np.bool_), np.ones(markets.count), None

    def by_market(weights: Floats) -> Floats:
        return np.bincount(owner, weights, markets.count).astype(np.float64)

    for rounds in range(MOST_ROUNDS + 1):
        demand = game.demand(chances, prices, active, demand)
        choosing = free & active[markets.block_market]
        response, _ = choice(markets, game.index(demand, prices), np.flatnonzero(choosing))
        response = respond(response) if respond else response
        moves = np.where(choosing[markets.row_block], response - chances, 0.0)
        gap = np.concatenate([moves, game.best_prices(demand, chances) - prices])
        active &= by_market(np.where(np.abs(gap) <= tolerance, 0.0, 1.0)) > 0
        if not active.any() or rounds == MOST_ROUNDS:
            break
        # The secant estimate of the step that would have cancelled the last gap.
        change = before - gap
        along, length = by_market(before * change), by_market(change * change)
        pace *= np.divide(along, length, out=np.full(markets.count, 2.0), where=along > 0)
        pace = np.clip(pace, 0.002, 1.0)
        state += (pace * active)[owner] * gap
        before = gap
    assert demand is not None
    return Equilibrium(chances, prices, demand, ~active)


def as_they_are(
    game: Game, start: Equilibrium | None = None, tolerance: float = TOLERANCE
) -> Equilibrium:
    """Surcharges, and entry where it is not known, at today's machines. Each block is one site."""
    markets = game.markets
    known = ~np.isnan(markets.has_atm)
    if start is not None:
        return solve(game, *start.strategies, known, tolerance)
    chances = markets.independent(np.where(known, markets.has_atm, PAPER_START))
    return solve(game, chances, None, known, tolerance)


def has_others(game: Game, found: Equilibrium) -> Flags:
    """The markets in which another start leads to another equilibrium.

    The starts are almost no entry, almost full entry, and two opposite patterns. Only an uneven
    start can tip two like rivals apart. Finding no other does not prove that there is none.
    """
    markets = game.markets
    entry = markets.entry(found.chances)
    place = np.arange(len(entry)) - markets.market_site[markets.site_market]
    pattern = np.random.default_rng(0).random(place.max() + 1)[place] * 0.5 + place % 2 * 0.5
    others = np.zeros(markets.count, np.bool_)
    for start in (np.full(len(entry), 0.01), np.full(len(entry), 0.99), pattern, 1 - pattern):
        other = solve(game, markets.independent(start), found.prices, tolerance=1e-5)
        apart = np.abs(markets.entry(other.chances) - entry) > DISTINCT
        others |= other.converged & (np.bincount(markets.site_market, apart) > 0)
    return others & found.converged
