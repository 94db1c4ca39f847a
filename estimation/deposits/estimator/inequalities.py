"""Marginal costs from the inequalities of Bajari, Benkard and Levin: no deviation should pay."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from ....store.errors import FitError
from ....store.workers import run_shards
from ...sample import Codes, Floats
from ..economics.forward_simulation import Runs, Simulator
from ..economics.kernels import AT_SPREAD, EXTRA, LEVEL, RATE, SHARE, Singles
from ..economics.market_game import Banks, exposures

# An observed rate is raised and lowered by this fraction of itself. Larger changes would leave a
# range of costs that violate nothing.
_CHANGE = 0.005
# The standard deviations of the paper's deviations, which it does not give: of the coefficients
# on the short rate and the log share, and of the factor on the spread.
_SIZES = np.array([0.02, 0.0005, 0.02])


@dataclass(frozen=True)
class Inequalities:
    """A bank gains `revenue - exposure @ costs` by keeping to its policy."""

    revenue: Floats
    exposure: Floats
    deviations: int


@dataclass(frozen=True)
class Shard:
    """Some markets, and for each of their deviations the row that makes it, or -1 for none.

    A deviation brings its own `holdings`, or else changes the deviator's policy to `played`.
    """

    simulator: Simulator
    deviators: Codes
    holdings: Floats
    coefficients: Floats
    played: Singles | None

    def runs(self) -> Runs:
        count = len(self.deviators) + 1
        policies = np.repeat(self.coefficients[:, None], count, axis=1)
        if self.played is not None:
            policies[:, np.arange(1, count)[:, None], self.deviators] = self.played
        holdings = np.broadcast_to(self.holdings, (count, self.holdings.shape[1]))
        watched = np.pad(self.deviators, ((1, 0), (0, 0)), constant_values=-1)
        return Runs(1 + (self.deviators >= 0).sum(axis=0), holdings, policies, watched)

    def losses(self) -> Floats:
        """What each deviator's discounted sums fall by, by deviation, market, tier and kind."""
        sums = self.simulator.sums(self.runs())
        numbers = np.arange(1, len(sums))[:, None]
        return np.asarray(sums[0, self.deviators] - sums[numbers, self.deviators], np.float64)


def observed_inequalities(banks: Banks, label: str | None = None) -> Inequalities:
    """For one year a bank pays a little more or less than it did. Then all follow the policy.

    A bank does not know its rivals' rates when it sets its own, so the inequality holds only on
    average. It is summed over a year's banks in each quarter of share, and of each cost shifter.
    """
    markets, tiers = banks.markets, len(banks.policies)
    rng = np.random.default_rng([*banks.seed, 1])
    given = (markets["promotional_rate"] - markets.rate).clip(0)
    paid = np.array([markets.rate, np.nan_to_num(given)][:tiers])
    # Each market's rates above zero in a random order. A rate of zero cannot be scaled.
    tier, row = np.nonzero(paid)
    order = np.lexsort((rng.random(len(row)), markets.market[row]))
    tier, row = tier[order], row[order]
    market = markets.market[row]
    offered = np.bincount(market, minlength=len(markets))
    rank = np.arange(len(row)) - (offered.cumsum() - offered)[market]
    most = min(banks.options.deviations // 2, int(offered.max()))

    deviators = np.full((2 * most, len(markets)), -1, np.intp)
    moved, steps = np.zeros_like(deviators), np.zeros(deviators.shape)
    now, carried = banks.this_year(markets.rate, banks.bonus)
    holdings, losses = [carried], []
    for number in range(2 * most):
        at = rank == number // 2
        change = np.zeros_like(paid)
        change[tier[at], row[at]] = step = (-1) ** number * _CHANGE * paid[tier[at], row[at]]
        bonus = None if banks.bonus is None else banks.bonus + change[1]
        then, carried = banks.this_year(markets.rate + change[0], bonus)
        deviators[number, market[at]], moved[number, market[at]] = row[at], tier[at]
        steps[number, market[at]] = step
        holdings.append(carried)
        losses.append((now - then)[deviators[number]])
    later = _losses(banks, banks.simulator(1), deviators, np.array(holdings), None, label)

    made = deviators >= 0
    row, tier, step = deviators[made], moved[made], steps[made]
    revenue, exposure = _terms(banks, (np.array(losses) + later)[made], row)
    # A rate that was drawn stands for those of its market that were not.
    stands_for = np.maximum(offered / most, 1)[markets.market[row]]
    kinds, pooled = (markets.year[row] * 2 + (step > 0)) * 2 + tier, []
    for trait in (markets.carried, *(markets[name] for name in markets.shifters)):
        quarter = np.searchsorted(np.quantile(trait[row], [0.25, 0.5, 0.75]), trait[row])
        cells = np.unique(4 * kinds + quarter, return_inverse=True)[1]
        weights = (
            banks.weights[row] * stands_for / np.sqrt(np.bincount(cells, stands_for**2))[cells]
        )
        pooled.append([np.bincount(cells, weights * term) for term in (revenue, *exposure.T)])
    table = np.hstack(pooled, dtype=np.float64).T
    return Inequalities(table[:, 0], table[:, 1:], len(row))


def paper_inequalities(banks: Banks, label: str | None = None) -> Inequalities:
    """Appendix A: one bank keeps to a changed policy for ever. Each change is an inequality."""
    deviators, played = paper_deviations(banks)
    simulator = banks.simulator(0, banks.options.horizon)
    losses = _losses(banks, simulator, deviators, banks.markets.carried[None], played, label)
    row = deviators.ravel()
    revenue, exposure = _terms(banks, losses.reshape(-1, *losses.shape[2:]), row)
    root = np.sqrt(banks.weights[row])
    return Inequalities(root * revenue, root[:, None] * exposure, len(row))


def paper_deviations(banks: Banks) -> tuple[Codes, Singles]:
    """Who deviates, by deviation and market, and its coefficients, by tier first."""
    markets, count = banks.markets, banks.options.deviations
    rng = np.random.default_rng([*banks.seed, 1])
    deviators = markets.first + rng.integers(0, markets.sizes, (count, len(markets)))
    played = banks.coefficients.astype(np.float32)[:, deviators]
    for number in range(count):
        kind, tier = number % 3, number // 3 % len(played)
        size, policy = _SIZES[kind] * rng.standard_normal(len(markets)), played[tier, number]
        if kind < 2:
            policy[:, (LEVEL + RATE, SHARE)[kind]] += size
        else:  # The spread is the short rate less the rate. A bonus is scaled as it stands.
            policy[:, :EXTRA] *= 1 + size[:, None]
            policy[:, LEVEL + RATE] -= 0 if tier else size
    return deviators, played


def _losses(
    banks: Banks,
    simulator: Simulator,
    deviators: Codes,
    holdings: Floats,
    played: Singles | None,
    label: str | None,
) -> Floats:
    shards = []
    for part in simulator.shards(1 + (deviators >= 0).sum(axis=0)):
        rows, makers = simulator.rows(part), deviators[:, part]
        shards.append(
            Shard(
                simulator.within(part),
                np.where(makers >= 0, makers - rows.start, -1),
                holdings[:, rows],
                banks.coefficients[:, rows],
                None if played is None else played[:, :, part],
            )
        )
    return np.concatenate(list(run_shards(Shard.losses, shards, label)), axis=1)


def _terms(banks: Banks, losses: Floats, row: Codes) -> tuple[Floats, Floats]:
    exposure = exposures(losses, banks.cost_terms()[row]).reshape(len(row), -1)
    return losses[..., AT_SPREAD].sum(axis=1), exposure


def least_violation(inequalities: Inequalities) -> Floats:
    """The costs that minimise the sum of squared gains from deviating.

    That sum is convex and piecewise quadratic, so Newton's method on the violated inequalities,
    with a line search, ends at the minimum.
    """
    scales = np.linalg.norm(inequalities.exposure, axis=0)
    x, y = inequalities.exposure / np.where(scales > 0, scales, 1), inequalities.revenue
    if np.linalg.eigvalsh(x.T @ x)[0] < 1e-12:
        raise FitError(
            "The deviations cannot tell the cost parameters apart. They need years with different "
            "short rates, in which banks pay more than zero."
        )
    found = np.linalg.lstsq(x, y)[0]
    for _ in range(200):
        slack = y - x @ found
        violated = slack < 0
        step = np.linalg.lstsq(x[violated], slack[violated])[0]
        lost, moved = _violation(0, slack, slack), x @ step
        line = minimize_scalar(_violation, bounds=(0, 2), args=(slack, moved), method="bounded")
        length = 1.0 if _violation(1, slack, moved) <= line.fun else line.x
        if not _violation(length, slack, moved) < lost * (1 - 1e-12):
            break
        found += length * step
    return np.asarray(found / scales, np.float64)


def _violation(length: float, slack: Floats, moved: Floats) -> float:
    gains = np.minimum(slack - length * moved, 0)
    return float(gains @ gains)
