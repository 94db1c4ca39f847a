"""Running the forward simulation over all markets, in shards that share their random draws."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...sample import Codes, Floats
from .kernels import LANES, Singles, simulate_markets
from .markets import Depositors
from .short_rates import RateProcess

_RATE_PATHS, _SHOCKS = 2048, 1 << 15
# A shard is about this many bank-years on a path, or else this many banks' runs.
_SHARD_STEPS, _SHARD_RUNS = 2e8, 2e5


@dataclass(frozen=True)
class Draws:
    """Pools of short-rate paths, by year of the panel, and of policy shocks.

    Each market reads them from its own `offsets`, so that simulation error averages out over
    markets and does not depend on how they are sharded. A year's first two rates are its last
    year's and its own.
    """

    short_rates: Singles
    shocks: Singles
    offsets: Codes


def rate_paths(process: RateProcess, curves: Floats, seed: int) -> Singles:
    """Paths around each row of `curves`: last year's rate, this year's, and the expected ones."""
    rng, pools = np.random.default_rng([seed, 0]), []
    for curve in curves:
        known = np.repeat(curve[:2, None], _RATE_PATHS, axis=1)
        pools.append(np.vstack([known, process.paths(curve[1], curve[2:], _RATE_PATHS, rng)]))
    return _with_spare_block(np.array(pools))


def draw(short_rates: Singles, shocks: Floats, markets: int, rng: np.random.Generator) -> Draws:
    pool = rng.permutation(np.resize(shocks, _SHOCKS))
    offsets = rng.integers(0, [_RATE_PATHS, _SHOCKS], (markets, 2), np.intp)
    return Draws(short_rates, _with_spare_block(pool), offsets)


def _with_spare_block(pool: Floats) -> Singles:
    return np.concatenate([pool, pool[..., :LANES]], axis=-1, dtype=np.float32)


@dataclass(frozen=True)
class Runs:
    """What some markets play. Run 0 is the baseline, and a market plays its first `counts`.

    `holdings` are by run and row, and `policies` by tier, run, row and coefficient. `watched`
    names, by run and market, the one row whose sums are wanted, or -1 for all.
    """

    counts: Codes
    holdings: Floats
    policies: Floats
    watched: Codes | None = None


@dataclass(frozen=True)
class Simulator:
    """`weights` discount the years. The first is the panel's own, or with `skip` 1 the next."""

    starts: Codes
    curves: Codes
    qualities: Floats
    depositors: Depositors
    knot: float
    draws: Draws
    weights: Floats
    paths: int
    skip: int
    duration: int

    def shards(self, counts: Codes) -> list[slice]:
        runs = counts * np.diff(self.starts)
        load = np.maximum(runs * self.paths * len(self.weights) / _SHARD_STEPS, runs / _SHARD_RUNS)
        cuts = [0, *(np.flatnonzero(np.diff(load.cumsum().astype(int))) + 1).tolist(), len(counts)]
        return [slice(*ends) for ends in pairwise(cuts)]

    def rows(self, part: slice) -> slice:
        return slice(self.starts[part.start], self.starts[part.stop])

    def within(self, part: slice) -> Simulator:
        """Only what these markets need, since a shard may be sent to another machine."""
        first, last = self.curves[part][[0, -1]]
        short_rates = self.draws.short_rates[first : last + 1]
        return replace(
            self,
            starts=self.starts[part.start : part.stop + 1] - self.starts[part.start],
            curves=self.curves[part] - first,
            qualities=self.qualities[self.rows(part)],
            depositors=replace(self.depositors, base=self.depositors.base[part]),
            draws=Draws(short_rates, self.draws.shocks, self.draws.offsets[part]),
        )

    def sums(self, runs: Runs) -> Floats:
        """The discounted sums of `kernels`, by run, row, tier and kind."""
        singles = partial(np.ascontiguousarray, dtype=np.float32)
        policies, years = singles(runs.policies), self.skip + len(self.weights) + 1
        sums = np.zeros((*runs.holdings.shape, len(policies), 4))
        everyone = np.full((len(sums), len(runs.counts)), -1, np.intp)
        simulate_markets(
            self.starts,
            runs.counts,
            everyone if runs.watched is None else runs.watched,
            singles(runs.holdings),
            policies[0],
            policies[1] if len(policies) > 1 else None,
            singles(self.qualities),
            self.depositors.base,
            float(self.depositors.slope),
            float(self.depositors.sensitivity),
            self.knot,
            self.curves,
            self.draws.offsets,
            singles(self.draws.short_rates[:, self.skip : years]),
            self.draws.shocks,
            singles(self.weights),
            self.duration,
            self.paths,
            sums,
        )
        return sums
