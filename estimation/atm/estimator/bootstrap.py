"""The parametric bootstrap: machines drawn from the fitted equilibrium, and estimated afresh."""

from __future__ import annotations

from functools import partial

import numpy as np

from ....store.errors import FitError
from ....store.workers import run_shards
from ...sample import Floats
from ..economics.entry_choices import draw_entry
from ..economics.equilibrium import solve
from ..economics.game import Game, Values
from .identification import Evidence
from .pseudo_likelihood import Estimator


def bootstrap(evidence: Evidence, values: Values, draws: int, seed: int) -> Floats:
    """The estimates, as points of the space. Draws whose fit does not converge are left out."""
    chances = solve(Game(evidence.markets, values)).chances
    task = partial(_replicate, evidence, chances, seed)
    found = [p for p in run_shards(task, range(draws), "Bootstrapping") if p is not None]
    return np.reshape(found, (len(found), len(evidence.space.names)))


def _replicate(evidence: Evidence, chances: Floats, seed: int, number: int) -> Floats | None:
    markets = evidence.markets
    drawn = draw_entry(markets, chances, np.random.default_rng([seed, number]))
    try:
        found = Estimator(evidence, np.where(np.isnan(markets.has_atm), np.nan, drawn)).estimate()
    except FitError:
        return None
    return found.point if found.converged else None
