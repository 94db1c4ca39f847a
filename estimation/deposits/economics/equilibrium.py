"""The Markov perfect equilibrium of a market with three banks: the paper's appendix B.

With most depositors asleep a bank's payoff is not concave in its rate. It pays either to offer
nothing or to outbid the others, and like banks have no common rate on which to rest. So each bank
has a small private shock to the payoff of each rate, and seen from outside it mixes among them.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ....store.workers import run_shards
from ...sample import Codes, Floats
from .kernels import Singles
from .short_rates import RateProcess, interpolation
from .stage_game import ACTIVE, CARRIED, REGRET, VALUE, solve_stages

# The short rates at which values are solved. Between them they are interpolated.
LEVELS = np.array([0.0, 0.01, 0.02, 0.035, 0.05, 0.07, 0.09, 0.12])
# At each level a value is a polynomial in two of the shares, fitted on a grid inside the simplex.
_DEGREE, _DIVISIONS, _EDGE = 5, 9, 0.07
_POWERS = [(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]
# The widest gaps, in units of utility, between rungs and between nodes of integration. Rungs are
# closer where the shocks are small, so that a bank's draws still cover several.
_RUNG, _RUNG_PER_ROOT_SHOCK, _NODE = 0.4, 2.6, 0.75
_MOST_RUNGS = 96
# A stage is solved when no bank could gain this much, in units of the private shock.
_REGRET = 1e-3
# Shocks grow in step with what a year's shoppers are worth at a rate of zero, once that passes
# so many units of 1 / |spread_sensitivity|, by sleepiness. Smaller shocks would leave best replies
# going round in circles.
_HIGH_STAKES = ([0.7, 0.935], [2.2, 4.5])
_STEP, _LONGEST_STEP = 2.3, 0.25
_ROUNDS, _MOST_SWEEPS, _PASSES = 18, 60, 8
# Values have settled when they move by less than this, in units of 1 / |spread_sensitivity|.
# Past the second, there is taken to be no equilibrium.
_SETTLED, _UNSETTLED = 0.005, 0.1


@dataclass(frozen=True)
class Game:
    """`shock_scale` is that of the private shocks, in units of 1 / |spread_sensitivity| on each
    dollar of the market. `demand_sd` is that of passing shocks to quality, which banks learn after
    they price. With `accrual`, interest is added to the balances.
    """

    sleepiness: float = 0.935
    spread_sensitivity: float = -388.7
    cost_short_rate: float = 0.695
    discount: float = 0.9
    shock_scale: float = 0.025
    demand_sd: float = 0.0
    accrual: bool = True
    process: RateProcess = field(default_factory=RateProcess)


@dataclass(frozen=True)
class Play:
    """Some markets' equilibrium in one year. Axes are the market, the bank and then the rung.

    `worth[market, bank, holder]` is today's value to the bank of a dollar that the holder carries
    into next year. `regret` is what its best deviation would gain, for each dollar of the market.
    """

    rates: Floats
    chances: Floats
    values: Floats
    active_shares: Floats
    worth: Floats
    regret: Floats
    shock: float

    def draw(self, rng: np.random.Generator) -> Floats:
        passed = self.chances.cumsum(axis=2)[..., :-1] < rng.random((*self.values.shape, 1))
        return np.asarray(self.rates[passed.sum(axis=2)], np.float64)


@dataclass(frozen=True)
class Equilibrium:
    """Solved values for each kind of market, a row of `qualities` and of base `costs`.

    `residual` is the values' root mean square change in the last sweep, in the worst kind.
    """

    game: Game
    qualities: Floats
    costs: Floats
    coefficients: Floats
    residual: float

    @property
    def settled(self) -> bool:
        return self.residual < _UNSETTLED / -self.game.spread_sensitivity

    def play(
        self, short_rate: float, kinds: Codes, shares: Floats, regret: float = _REGRET
    ) -> Play:
        """Solve this year's game at these very states, given next year's values.

        A market is left when no bank could gain `regret`, in units of the private shock.
        """
        rounds = max(round(3 / self.game.shock_scale), 120)
        stage = _Stage(self.game, short_rate, self.qualities, self.costs, self.costs.min())
        moves = self.game.process.transitions(np.array([short_rate]), LEVELS)
        slopes = _slopes(self.game, moves, self.coefficients)[0][kinds]
        scores, solved = stage.blank(len(kinds)), np.empty((len(kinds), 3, 4))
        worth, carried, left = np.empty((len(kinds), 3, 3)), shares.copy(), np.arange(len(kinds))
        for number in range(_PASSES):
            worth[left] = (_basis(carried[left])[:, None] @ slopes[left]).reshape(-1, 3, 3)
            part = scores[left]
            effort = (rounds, 1 + number // 3, regret)
            found = stage.solve(kinds[left], shares[left], worth[left], part, *effort)
            scores[left], solved[left], before = part, found, carried[left]
            carried[left] = _shares(found[..., CARRIED])
            moved = np.abs(carried[left] - before).max(axis=1) > 2e-3
            left = left[moved | (found[..., REGRET].max(axis=1) >= regret)]
            if not left.size:
                break
        return Play(
            rates=stage.rates,
            chances=_shares(np.exp(scores, dtype=np.float64)),
            values=solved[..., VALUE],
            active_shares=solved[..., ACTIVE],
            worth=worth,
            regret=solved[..., REGRET] * stage.shock,
            shock=stage.shock,
        )

    def values(self, short_rate: float, kinds: Codes, shares: Floats) -> Floats:
        """Each bank's franchise value for each dollar of the market, from the polynomials."""
        here = np.tensordot(interpolation(np.array([short_rate]), LEVELS)[0], self.coefficients, 1)
        return np.asarray((_basis(shares)[:, None] @ here[kinds])[:, 0], np.float64)


def solve(game: Game, qualities: Floats, costs: Floats, label: str | None = None) -> Equilibrium:
    """Value iteration for each kind of market. A bank's cost is its base plus the common part."""
    kinds = list(zip(qualities, costs, strict=True))
    found = list(run_shards(partial(_solve_kind, game, costs.min()), kinds, label))
    coefficients = np.stack([values for values, _ in found], axis=1)
    return Equilibrium(game, qualities, costs, coefficients, max(change for _, change in found))


def _solve_kind(game: Game, cheapest: float, kind: tuple[Floats, Floats]) -> tuple[Floats, float]:
    n = _DIVISIONS
    grid = np.array([(i, j, n - i - j) for i in range(n + 1) for j in range(n + 1 - i)]) / n
    outward = 1 - 3 * grid.min(axis=1, keepdims=True)  # Markets spend most years near the middle.
    grid = 1 / 3 + (grid - 1 / 3) * (1 - 3 * _EDGE) * (0.3 + 0.7 * outward)
    # Where depositors wake often, next year's shares range widely, and a cubic is steadier.
    degree = _DEGREE if game.sleepiness > 0.87 else 3
    basis, kinds = _basis(grid), np.zeros(len(grid), np.intp)
    fitted, moves = (
        np.linalg.pinv(basis * (np.sum(_POWERS, axis=1) <= degree)),
        game.process.transitions(LEVELS, LEVELS),
    )
    stages = [_Stage(game, level, kind[0][None], kind[1][None], cheapest) for level in LEVELS]
    scores = [stage.blank(len(grid)) for stage in stages]
    carried = np.tile(grid, (len(LEVELS), 1, 1))
    coefficients, change = np.zeros((len(LEVELS), len(_POWERS), 3)), np.inf
    for sweep in range(_MOST_SWEEPS):
        slopes = _slopes(game, moves, coefficients[:, None])[:, 0]
        worth = (_basis(carried) @ slopes).reshape(len(LEVELS), -1, 3, 3)
        solved = np.array(
            [
                stage.solve(kinds, grid, ahead, score, _ROUNDS, 1 + sweep // 30)
                for stage, ahead, score in zip(stages, worth, scores, strict=True)
            ]
        )
        carried = (carried + _shares(solved[..., CARRIED])) / 2
        step = fitted @ solved[..., VALUE] - coefficients
        moved = basis @ step
        change = float(np.sqrt(np.mean(moved**2)))
        coefficients += step / (1 + sweep // 30)
        if change < _SETTLED / -game.spread_sensitivity:
            break
        if sweep % 10 == 9:  # What moves every state alike would go on for ever, discounted.
            coefficients[:, 0] += game.discount / (1 - game.discount) * np.median(moved, (0, 1))
    return coefficients, change


class _Stage:
    """The ladder of rates and the tables of utility at one short rate."""

    def __init__(
        self, game: Game, short_rate: float, qualities: Floats, costs: Floats, cheapest: float
    ) -> None:
        self.game, slope = game, -game.spread_sensitivity
        self.margins = (1 - game.cost_short_rate) * short_rate - costs
        lifetime = (1 - game.sleepiness) / (1 - game.discount * game.sleepiness)
        stakes = slope * lifetime * ((1 - game.cost_short_rate) * short_rate - cheapest)
        high = float(np.interp(game.sleepiness, *_HIGH_STAKES))
        self.shock = game.shock_scale / slope * max(stakes / high, 1)
        top = max(self.margins.max(), 0) + 5 / slope
        rung = min(_RUNG, _RUNG_PER_ROOT_SHOCK * np.sqrt(game.shock_scale))
        self.rates = np.linspace(0, top, min(_in_sixteens(top * slope / rung), _MOST_RUNGS))
        levels, kinds = np.unique(qualities, return_inverse=True)
        self.kinds = kinds.reshape(qualities.shape)

        utility = levels[:, None] + slope * self.rates
        low, high = utility.min() - 3 - 3 * game.demand_sd, utility.max() + 12
        nodes, width = np.linspace(low, high, _in_sixteens((high - low) / _NODE), retstep=True)
        shocks, weights = np.polynomial.hermite_e.hermegauss(7)
        ahead = np.exp(utility[..., None, None] - nodes[:, None] + game.demand_sd * shocks)
        below = np.exp(-ahead)
        tables = np.stack([below, width * ahead * below], axis=1) @ (weights / weights.sum())
        tables = np.where(tables > 1e-12, tables, 0).astype(np.float32)
        # Zero draws as many private shocks as a unit of utility's worth of the rungs above it, so
        # that the game does not change with their number.
        prior = np.where(self.rates > 0, np.log(slope * self.rates[1]), 0)
        rates, gross = self.rates.astype(np.float32), 1 + game.accrual * self.rates
        self.arrays: tuple[Singles, Singles, Singles, Singles, Singles] = (
            rates,
            gross.astype(np.float32),
            prior.astype(np.float32),
            tables,
            tables.swapaxes(2, 3).copy(),
        )

    def blank(self, states: int) -> Singles:
        rungs = -0.5 * self.game.spread_sensitivity * self.rates
        return np.tile(-rungs.astype(np.float32), (states, 3, 1))

    def solve(
        self,
        kinds: Codes,
        shares: Floats,
        worth: Floats,
        scores: Singles,
        rounds: int,
        care: int,
        regret: float = _REGRET,
    ) -> Floats:
        """Steps are shorter for more `care`, and where more is at stake beside the shocks."""
        game, solved = self.game, np.empty((len(shares), 3, 4))
        awake, contested = 1 - game.sleepiness, np.mean(worth[:, 0, 0] - worth[:, 0, 1])
        bid = np.median(self.rates[scores.argmax(axis=2)].mean(axis=1))
        prize = awake * (abs(self.margins.max() - bid + contested) - 1 / game.spread_sensitivity)
        step = min(_STEP * self.shock / prize, _LONGEST_STEP) / care
        states: tuple[Codes, Floats, Floats, Floats] = (
            self.kinds[kinds],
            game.sleepiness * shares,
            self.margins[kinds],
            worth,
        )
        solve_stages(*self.arrays, *states, awake, self.shock, step, rounds, regret, scores, solved)
        return solved


def _in_sixteens(count: float) -> int:
    return 16 * int(np.ceil(count / 16))


def _shares(amounts: Floats) -> Floats:
    return np.asarray(amounts / amounts.sum(axis=-1, keepdims=True), np.float64)


def _basis(shares: Floats) -> Floats:
    factors = (shares[..., :2, None] - 1 / 3) * np.ones(_DEGREE + 1)
    factors[..., 0] = 1
    powers, (first, second) = factors.cumprod(axis=-1), np.array(_POWERS).T
    return np.asarray(powers[..., 0, first] * powers[..., 1, second], np.float64)


def _by_holdings() -> Floats:
    """From a polynomial V in shares to the derivatives of M V(D / M) by each bank's deposits."""
    derivatives = np.zeros((3, len(_POWERS), len(_POWERS)))
    for place, (i, j) in enumerate(_POWERS):
        derivatives[:, place, place] = 1 - i - j
        for holder, power, lower in ((0, i, (i - 1, j)), (1, j, (i, j - 1))):
            if power:
                derivatives[:, _POWERS.index(lower), place] -= power / 3
                derivatives[holder, _POWERS.index(lower), place] += power
    return derivatives


_BY_HOLDINGS = _by_holdings()


def _slopes(game: Game, moves: Floats, coefficients: Floats) -> Floats:
    """The polynomials of `worth`, by short rate, kind of market, power, and bank with holder."""
    ahead = game.discount * np.tensordot(moves, coefficients, 1)
    slopes = np.moveaxis(_BY_HOLDINGS @ ahead[:, :, None], 2, -1)
    return np.asarray(slopes.reshape(*ahead.shape[:3], 9), np.float64)
