"""The static and Markov equilibria, against printed values and payoffs summed by brute force."""

import numpy as np
import pytest

from bankmicro.estimation.deposits.economics.equilibrium import LEVELS, Game, solve
from bankmicro.estimation.deposits.economics.short_rates import RateProcess
from bankmicro.estimation.deposits.economics.static_equilibrium import static_equilibrium

SLOPE, COST, ON_RATE = 388.7, -0.003, 0.695
ALIKE = np.zeros((1, 3)), np.full((1, 3), COST)
UNLIKE = np.array([[0.0, 0.3, 0.8]]), np.array([[-0.002, -0.004, -0.003]])
FIRST = np.zeros(1, np.intp)


def bertrand(kind, short_rate=np.inf):
    margins = np.array([(1 - ON_RATE) * short_rate])
    markups, shares = static_equilibrium(np.array([0, 3]), kind[0][0], kind[1][0], -SLOPE, margins)
    return markups[0], shares[0]


def markups_of(play, kind, short_rate):
    return (1 - ON_RATE) * short_rate - kind[1][0] - play.chances[0] @ play.rates


@pytest.fixture(scope="module")
def sleepy():
    """Equation 6 is for a market of constant size."""
    return solve(Game(accrual=False), *UNLIKE)


def outcomes(rates, qualities):
    """The rates and active shares at every triple of rungs. The bank is the last axis."""
    paid = np.stack(np.meshgrid(rates, rates, rates, indexing="ij"), axis=-1)
    odds = np.exp(qualities + SLOPE * paid)
    return paid, odds / odds.sum(axis=-1, keepdims=True)


def test_three_equal_banks_charge_the_printed_markup():
    markups, shares = bertrand(ALIKE)
    assert markups * 1e4 == pytest.approx([38.6] * 3, abs=0.05)
    assert shares == pytest.approx([1 / 3] * 3)


def test_static_rates_are_best_replies_with_and_without_the_zero_bound():
    rng = np.random.default_rng(0)
    starts = np.concatenate([[0], rng.integers(2, 15, 200).cumsum()])
    quality, costs = rng.normal(0, 4, starts[-1]), rng.normal(0, 0.004, starts[-1])
    margins = np.array([-0.003, 0, 0.004, 0.02, np.inf])
    markups, shares = static_equilibrium(starts, quality, costs, -SLOPE, margins)
    odds = np.exp(quality - SLOPE * (costs + markups))
    totals = np.add.reduceat(odds, starts[:-1], axis=1).repeat(np.diff(starts), axis=1)
    assert shares == pytest.approx(odds / totals, rel=1e-8)
    wanted, room = 1 / (SLOPE * (1 - shares)), margins[:, None] - costs
    assert markups == pytest.approx(np.minimum(wanted, room), rel=1e-7)
    assert 0.2 < np.mean(wanted > room) < 0.8


@pytest.mark.parametrize("kind", [ALIKE, UNLIKE])
def test_with_no_sleepiness_the_markov_equilibrium_is_bertrand_nash(kind):
    """The private shocks raise markups by about six times their scale, so they are made small."""
    awake = solve(Game(sleepiness=0, accrual=False, shock_scale=0.002), *kind)
    for shares in ([0.1, 0.1, 0.8], [0.5, 0.3, 0.2]):
        play = awake.play(0.015, FIRST, np.array([shares]), regret=0)
        assert markups_of(play, kind, 0.015) == pytest.approx(bertrand(kind)[0], abs=5e-5)


@pytest.mark.parametrize(
    ("short_rate", "shares"), [(0.04, [0.1, 0.45, 0.45]), (0.06, [0.5, 0.42, 0.08])]
)
def test_equation_6_holds_where_the_zero_bound_is_slack(sleepy, short_rate, shares):
    """A bank does not see its rivals' draws, so each side is a mean, weighted by a(1 - a)."""
    shares, bank = np.array(shares), int(np.argmin(shares))
    play = sleepy.play(short_rate, FIRST, shares[None], regret=0)
    assert play.chances[0, bank, 0] < 1e-3
    paid, active = outcomes(play.rates, UNLIKE[0][0])
    own = active[..., bank]
    static = 1 / (SLOPE * (1 - own))
    harvest = 0.935 / (1 - 0.935) * shares[bank] / own * static
    diversion = active / (1 - own[..., None])
    diversion[..., bank] = -1

    carried = 0.935 * shares + 0.065 * play.active_shares
    moves = RateProcess().transitions(np.array([short_rate]), LEVELS)[0]
    ahead = [
        moves @ [sleepy.values(level, FIRST, carried + step)[0, bank] for level in LEVELS]
        for step in 1e-6 * np.array([[1, 0, -1], [0, 1, -1], [0, 0, 0]])
    ]
    invest = 0.9 * diversion @ ((np.array(ahead) - ahead[2]) / 1e-6)
    weights = np.einsum("i,j,k->ijk", *play.chances[0]) * own * (1 - own)
    markup = (1 - ON_RATE) * short_rate - UNLIKE[1][0, bank] - paid[..., bank]
    left, harvested, right = (
        np.average(side, weights=weights) for side in (markup, harvest, static + harvest + invest)
    )
    assert harvested > 0.02
    assert left == pytest.approx(right, abs=1e-4)


@pytest.mark.parametrize("short_rate", [0.005, 0.03, 0.06])
@pytest.mark.parametrize("shares", [[0.1, 0.1, 0.8], [0.33, 0.33, 0.34], [0.2, 0.5, 0.3]])
def test_no_deviation_pays(sleepy, short_rate, shares):
    """Each rung's payoff is summed over the rivals' rungs, with the values themselves."""
    play = sleepy.play(short_rate, FIRST, np.array([shares]))
    shock = play.shock
    paid, active = outcomes(play.rates, UNLIKE[0][0])
    held = (0.935 * np.array(shares) + 0.065 * active).reshape(-1, 3)
    moves = RateProcess().transitions(np.array([short_rate]), LEVELS)[0]
    ahead = np.tensordot(moves, sleepy.coefficients, 1)[None].repeat(len(LEVELS), axis=0)
    expected = type(sleepy)(sleepy.game, *UNLIKE, ahead, 0).values(
        0.0, FIRST.repeat(len(held)), held
    )
    flows = held * ((1 - ON_RATE) * short_rate - UNLIKE[1] - paid.reshape(-1, 3))
    payoffs = (flows + 0.9 * expected).reshape(paid.shape)
    draws = np.where(play.rates > 0, SLOPE * play.rates[1], 1)
    for bank, chances in enumerate(play.chances[0]):
        one, other = np.delete(play.chances[0], bank, axis=0)
        by_rung = np.moveaxis(payoffs[..., bank], bank, 0) @ other @ one
        value, top = chances @ by_rung, by_rung.max()
        best = top + shock * np.log(draws @ np.exp((by_rung - top) / shock))
        own = value - shock * chances @ np.log(chances / draws + 1e-300)
        assert (
            best - own < 1e-3 * value
        )  # The solver takes values to be linear over a year's moves.
        assert top - value < 0.01 * value  # even if the private shocks are ignored
        assert own == pytest.approx(
            sleepy.values(short_rate, FIRST, np.array([shares]))[0, bank], rel=0.02
        )


def test_the_markup_rises_with_the_short_rate_and_the_static_one_is_flat():
    equilibrium, rates = solve(Game(), *ALIKE), [0.0, 0.01, 0.02, 0.03, 0.04, 0.05]
    plays = [equilibrium.play(rate, FIRST, np.array([[0.1, 0.1, 0.8]])) for rate in rates]
    markups = np.array([markups_of(p, ALIKE, rate) for p, rate in zip(plays, rates, strict=True)])
    assert (np.diff(markups, axis=0) > 0.0005).all()
    static = [bertrand(ALIKE, rate)[0][0] for rate in rates]
    assert static == pytest.approx([0.003] + [1.5 / SLOPE] * 5)


def test_the_rate_process_has_its_exact_mean_on_the_grid_and_in_draws():
    process, rng = RateProcess(), np.random.default_rng(0)
    means = [process.expected(level, 1)[0] for level in LEVELS]
    assert process.transitions(LEVELS, LEVELS) @ LEVELS == pytest.approx(means, abs=1e-5)
    draws, kept = process.step(np.full(200_000, 0.05), rng), np.exp(-0.11)
    variance = 0.08**2 / 0.11 * (1 - kept) * (0.05 * kept + 0.03 / 2 * (1 - kept))
    assert (draws.mean(), draws.var()) == pytest.approx((means[4], variance), rel=0.01)
    curve = np.array([0.04, 0.02, 0.01])
    assert process.paths(0.05, curve, 100, rng).mean(axis=1) == pytest.approx(curve)
