"""A policy's equilibrium, given that today's machines are the ones that paid under today's rules.

A site keeps its cost shock. One with a machine had a shock above today's cut-off, and loses the
machine only if the policy raises the cut-off past it. An empty one gains a machine likewise.
"""

from __future__ import annotations

import numpy as np
from scipy.special import entr, expit

from ...sample import Floats
from ..economics.equilibrium import TOLERANCE, Equilibrium, as_they_are, solve
from ..economics.game import Game
from ..economics.kernels import Flags
from ..economics.outcomes import Outcomes

# The chance of what was seen at a site is taken as no smaller than this.
_UNLIKELY = 1e-6


class FromToday:
    """Every block of the game is one site.

    Machines are removed only with `exits`, and empty sites are filled only with `entries`.
    """

    def __init__(
        self, game: Game, exits: bool, entries: bool, start: Equilibrium | None, tolerance: float
    ) -> None:
        self.game, self.found = game, as_they_are(game, start, tolerance)
        self.exits, self.entries, self.has_atm = exits, entries, game.markets.has_atm
        self.before = _chances(game, self.found)

    def _limited(self, chances: Floats) -> Floats:
        """Each site's chance of a shock above its cut-off, for the cut-off that decides it."""
        chances = np.clip(chances, _UNLIKELY, 1 - _UNLIKELY)
        kept = np.minimum(chances, self.before) if self.exits else self.before
        added = np.maximum(chances, self.before) if self.entries else self.before
        return np.select([self.has_atm == 1, self.has_atm == 0], [kept, added], chances)

    def _given_today(self, whole: Floats, whole_before: Floats) -> Floats:
        """A mean over all shocks, as a mean over those that agree with the site's state today."""
        if_empty = (whole - whole_before) / (1 - self.before)
        return np.select(
            [self.has_atm == 1, self.has_atm == 0], [whole / self.before, if_empty], whole
        )

    def _respond(self, response: Floats) -> Floats:
        entry = self._given_today(self._limited(response[1::2]), self.before)
        return np.column_stack([1 - entry, entry]).ravel()

    def under(
        self, game: Game, start: Equilibrium | None = None, tolerance: float = TOLERANCE
    ) -> Equilibrium:
        start = start or self.found
        chances = np.where(self._can_move(), start.chances, self.found.chances)
        prices = np.minimum(start.prices, game.caps)
        return solve(game, chances, prices, ~self._can_move()[::2], tolerance, self._respond)

    def _can_move(self) -> Flags:
        moves = np.select([self.has_atm == 1, self.has_atm == 0], [self.exits, self.entries], True)
        return np.repeat(moves, 2)

    def outcomes(self, game: Game, found: Equilibrium) -> Outcomes:
        # The mean of a logistic shock over the draws above a cut-off is that chance's entropy.
        after = self.before if found is self.found else self._limited(_chances(game, found))
        now, before = (entr(chance) + entr(1 - chance) for chance in (after, self.before))
        return Outcomes(game, found, self._given_today(now, before))


def _chances(game: Game, found: Equilibrium) -> Floats:
    index = game.index(found.demand, found.prices)
    return np.asarray(np.clip(expit(index[1::2] - index[::2]), _UNLIKELY, 1 - _UNLIKELY))
