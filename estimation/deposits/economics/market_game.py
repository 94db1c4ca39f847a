"""The fitted market game: banks' qualities and policies, and the present values that follow."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....store.workers import run_shards
from ...sample import Floats
from ..options import Options
from .forward_simulation import Runs, Simulator, draw
from .kernels import AT_SHORT_RATE, AT_SPREAD, DEPOSITS, SHOCK, Singles
from .markets import Depositors, Markets
from .policy import fit_policy

# A bootstrap run has at most this many paths. Its simulation error then widens the intervals.
REPLICATION_PATHS = 32
# Costs average over many markets' paths, but each row's value rests on its own market's alone.
VALUATION_PATHS = 512


@dataclass(frozen=True)
class Values:
    """For each row: dollars of franchise value, and the present value of its deposits."""

    franchise: Floats
    deposits: Floats

    @property
    def expected_markup(self) -> Floats:
        return self.franchise / self.deposits


class Banks:
    """Replication 0 is the data as they are. The others weigh the counties at random."""

    def __init__(
        self,
        markets: Markets,
        depositors: Depositors,
        short_rates: Singles,
        options: Options,
        replication: int = 0,
    ) -> None:
        self.markets, self.depositors, self.options = markets, depositors, options
        self.replication, self.seed = replication, [options.seed, 1, replication]
        rng, counties = np.random.default_rng(self.seed), markets.county.max() + 1
        weights = rng.exponential(size=counties) if replication else np.ones(counties)
        self.weights = weights[markets.county]
        self.paths = min(options.paths, REPLICATION_PATHS) if replication else options.paths
        self.asleep, lasting = markets.sleepiness(depositors), options.quality == "lasting"

        self.quality = markets.qualities(depositors, lasting, None)
        self.bonus: Floats | None = None
        given = (markets["promotional_rate"] - markets.rate).clip(0)
        if options.promotions:
            usual = fit_policy(markets, self.quality, given, self.weights).mean
            self.bonus = np.where(np.isnan(given), usual, given)
            self.quality = markets.qualities(depositors, lasting, self.bonus)
        self.policies = [
            fit_policy(markets, self.quality, rates, self.weights)
            for rates in ([markets.rate, given] if options.promotions else [markets.rate])
        ]
        # One pool of shocks serves both tiers, in the shape of the first and each at its own scale.
        shocks = self.policies[0].shocks
        self.coefficients = np.array([policy.rows for policy in self.policies])
        for rows, policy in zip(self.coefficients[1:], self.policies[1:], strict=True):
            rows[:, SHOCK : SHOCK + 3] *= policy.shocks.std() / max(shocks.std(), 1e-12)
        self.draws = draw(short_rates, shocks, len(markets), rng)
        self.choices = self._choices(markets.rate, self.bonus)

    def _choices(self, rate: Floats, bonus: Floats | None) -> Floats:
        slope = -self.depositors.sensitivity
        lure = None if bonus is None else slope * bonus
        return np.array(self.markets.choices(self.quality + slope * rate, lure))

    def simulator(self, skip: int, duration: int = 0) -> Simulator:
        weights = np.asarray(self.options.discount ** np.arange(skip, self.options.horizon), float)
        markets = self.markets
        shared = (markets.starts, markets.year[markets.first], self.quality, self.depositors)
        return Simulator(*shared, markets.knot, self.draws, weights, self.paths, skip, duration)

    def this_year(self, rate: Floats, bonus: Floats | None) -> tuple[Floats, Floats]:
        """The year's sums by row, tier and kind, and the deposits that are carried into the next.

        Deposits are those observed, moved by as much as these rates would have moved them.
        """
        markets, awake = self.markets, 1 - self.asleep
        joined = np.minimum(awake * self.choices[1], markets.share)
        held = np.array([markets.share - joined, joined])
        held = (held + awake * (self._choices(rate, bonus) - self.choices)).clip(1e-12)
        paid = np.array([rate] if bonus is None else [rate, rate + bonus])
        held, sums = held[: len(paid)], np.zeros((len(rate), len(paid), 4))
        sums[..., DEPOSITS], sums[..., AT_SHORT_RATE] = held.T, (held * markets.short_rate).T
        sums[..., AT_SPREAD] = (held * (markets.short_rate - paid)).T
        return sums, (held * (1 + paid)).sum(axis=0)

    @cached_property
    def sums(self) -> Floats:
        """The discounted sums of each row as things are, for each dollar of its market."""
        now, carried = self.this_year(self.markets.rate, self.bonus)
        simulator, counts = self.simulator(1), np.ones(len(self.markets), np.intp)
        if not self.replication:
            simulator = replace(simulator, paths=max(self.paths, VALUATION_PATHS))
        tasks = []
        for part in simulator.shards(counts):
            rows = simulator.rows(part)
            runs = Runs(counts[part], carried[None, rows], self.coefficients[:, None, rows])
            tasks.append((simulator.within(part), runs))
        later: Floats = np.concatenate([found[0] for found in run_shards(_simulate, tasks)])
        return now + later

    def playing(self, rows: Floats) -> Banks:
        """The same banks, with other coefficients for the rate that they pay."""
        other = copy(self)
        other.coefficients = np.array([rows, *self.coefficients[1:]])
        vars(other).pop("sums", None)
        return other

    def cost_terms(self) -> Floats:
        """What multiplies each cost parameter: one, the short rate, and the shifters."""
        markets = self.markets
        shifters = (markets[name] for name in markets.shifters)
        return np.column_stack([np.ones(len(markets.rate)), markets.short_rate, *shifters])

    def values(self, costs: Floats) -> Values:
        return present_values(self.sums, self.cost_terms(), costs, self.markets.dollars)


def _simulate(task: tuple[Simulator, Runs]) -> Floats:
    return task[0].sums(task[1])


def exposures(sums: Floats, cost_terms: Floats) -> Floats:
    """The present value of what each cost parameter multiplies, by row, tier and parameter."""
    found = sums[..., DEPOSITS, None] * cost_terms[:, None]
    found[..., 1] = sums[..., AT_SHORT_RATE]
    return found


def present_values(sums: Floats, cost_terms: Floats, costs: Floats, dollars: Floats) -> Values:
    """`costs` are by tier and parameter. Value is linear in them: the paper's appendix A."""
    value = sums[..., AT_SPREAD].sum(axis=1) - (exposures(sums, cost_terms) * costs).sum((1, 2))
    return Values(dollars * value, dollars * sums[..., DEPOSITS].sum(axis=1))
