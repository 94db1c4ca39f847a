"""The chance of each way to enter, when every site has a logistic cost shock of its own.

For one site that is a logit. For several, a way is best if no set of sites gains by switching, and
each such condition is a lower bound on the last site's shock given the earlier ones. Drawing the
shocks in turn from above their bounds, as the GHK simulator does, gives a smooth estimate.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.special import expit

from ....store.compiled import kernel
from ...sample import Codes, Floats
from ..data.markets import Markets
from ..options import MOST_JOINT_SITES

DRAWS = 256


@cache
def _uniforms() -> Floats:
    from scipy.stats import qmc  # deferred: slow to import, and only joint choices need it

    return qmc.Sobol(MOST_JOINT_SITES, scramble=False).random(DRAWS) + 0.5 / DRAWS


@kernel(error_model="numpy")
def _chance(index: Floats, way: int, sites: int, uniforms: Floats, gradient: Floats) -> float:
    """The chance that `way` is best. Its derivatives by `index` are added to `gradient`."""
    sums, binding = np.zeros(len(index)), np.zeros(sites, np.intp)
    short, pull, adjoint = np.zeros(sites), np.zeros(sites), np.zeros(sites)
    total = 0.0
    for draw in range(len(uniforms)):
        weight = 1.0 / len(uniforms)
        for k in range(sites):
            bit, bound = 1 << k, -100.0
            binding[k] = 0
            for others in range(bit):
                need = index[way ^ (others | bit)] - index[way] - sums[others]
                if need > bound:
                    bound, binding[k] = need, others
            mass = 1.0 / (1.0 + math.exp(min(bound, 60.0)))
            above = mass * uniforms[draw, k]
            weight *= mass
            short[k], pull[k], adjoint[k] = 1.0 - mass, (1.0 - mass) / (1.0 - above), 0.0
            if k < sites - 1:
                shock = math.log(1.0 / above - 1.0)
                for others in range(bit):
                    sums[others | bit] = sums[others] + shock
        total += weight
        for k in range(sites - 1, -1, -1):
            by_bound = adjoint[k] * pull[k] - short[k]
            gradient[way ^ (binding[k] | 1 << k)] += weight * by_bound
            gradient[way] -= weight * by_bound
            for earlier in range(k):
                if binding[k] >> earlier & 1:
                    adjoint[earlier] -= by_bound
    return total


def _joint(index: Floats, sites: int) -> tuple[Floats, Floats]:
    """One block's chances, made to sum to one, and their derivatives."""
    slopes = np.zeros((len(index), len(index)))
    uniforms = _uniforms()
    raw = np.array([_chance(index, way, sites, uniforms, slopes[way]) for way in range(len(index))])
    chances = raw / raw.sum()
    return chances, (slopes - np.outer(chances, slopes.sum(axis=0))) / raw.sum()


def choice(
    markets: Markets, index: Floats, blocks: Codes, slopes: Floats | None = None
) -> tuple[Floats, Floats]:
    """The chances of the rows of `blocks`, whose payoffs in units of the shock are `index`.

    Given the index's derivatives by some parameters, the second result has those of the chances.
    Other blocks' rows are zero.
    """
    slopes = np.empty((len(index), 0)) if slopes is None else slopes
    chances, moves = np.zeros(len(index)), np.zeros_like(slopes)
    starts, sizes = markets.layout.block_row, markets.block_size
    out = starts[blocks[sizes[blocks] == 1]]
    gain = index[out + 1] - index[out]
    chances[out], chances[out + 1] = expit(-gain), expit(gain)
    moves[out + 1] = (chances[out] * chances[out + 1])[:, None] * (slopes[out + 1] - slopes[out])
    moves[out] = -moves[out + 1]
    for block in blocks[sizes[blocks] > 1]:
        rows = slice(starts[block], starts[block + 1])
        chances[rows], by_index = _joint(index[rows], int(sizes[block]))
        moves[rows] = by_index @ (slopes[rows] - slopes[starts[block]])
    return chances, moves


def mean_shock(markets: Markets, index: Floats) -> Floats:
    """Each block's expected sum of the shocks at the sites where it enters, in units of the shock.

    That is the expected best payoff less its expected index. The first is in closed form where
    sites' gains add up, and its gradient is the chances, which are integrated from there.
    """
    blocks, of_row = np.arange(len(markets.block_size)), markets.row_block
    first = markets.layout.block_row[:-1]
    index = index - index[first][of_row]
    gains = index[markets.site_row]
    best = np.bincount(markets.site_block, np.logaddexp(0, gains)).astype(np.float64)
    additive = markets.members @ gains
    joint, rest = blocks[markets.block_size > 1], index - additive
    for place, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
        chances, _ = choice(markets, additive + (place + 1) / 2 * rest, joint)
        best = best + weight / 2 * np.bincount(of_row, chances * rest)
    return np.asarray(best - np.bincount(of_row, choice(markets, index, blocks)[0] * index))


def draw_entry(markets: Markets, chances: Floats, rng: np.random.Generator) -> Floats:
    """1 at each site with a machine, when every block draws one of its rows."""
    starts = markets.layout.block_row
    targets = np.arange(len(starts) - 1) + rng.random(len(starts) - 1)
    rows = np.clip(np.searchsorted(np.cumsum(chances), targets), starts[:-1], starts[1:] - 1)
    return np.where(markets.row_way[rows][markets.site_block] & markets.site_bit, 1.0, 0.0)
