"""The forward simulation against a plain loop, the policy function, and the inequalities."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize

from bankmicro.estimation.deposits import Options
from bankmicro.estimation.deposits.data.inputs import DEMOGRAPHICS
from bankmicro.estimation.deposits.data.rates import ALL_SHIFTERS
from bankmicro.estimation.deposits.economics import forward_simulation as forward
from bankmicro.estimation.deposits.economics import kernels as k
from bankmicro.estimation.deposits.economics.forward_simulation import (
    Runs,
    Simulator,
    draw,
    rate_paths,
)
from bankmicro.estimation.deposits.economics.market_game import Banks
from bankmicro.estimation.deposits.economics.markets import Depositors, Markets
from bankmicro.estimation.deposits.economics.policy import fit_policy
from bankmicro.estimation.deposits.economics.short_rates import RateProcess
from bankmicro.estimation.deposits.estimator.inequalities import (
    Inequalities,
    least_violation,
    observed_inequalities,
    paper_inequalities,
)
from bankmicro.store.errors import FitError
from bankmicro.store.workers import Workers, using

SLOPE = 388.7


def paths_from(rates, horizon=8):
    process = RateProcess()
    return rate_paths(process, np.array([[r, r, *process.expected(r, horizon)] for r in rates]), 0)


def game(tiers, paths=5):
    rng, starts = np.random.default_rng(1), np.array([0, 2, 7])
    draws = draw(paths_from([0.01, 0.05]), rng.standard_normal(99), 2, rng)
    depositors = Depositors(np.array([0.9, 0.6]), -0.4, -SLOPE)
    shared = (starts, np.arange(2), rng.normal(0, 2, 7), depositors, 0.03, draws)
    sizes = np.array([3e-3, 0.2, 0.1, 1e-3, 0.02, 1e-3, 0.02, 0.1, 2e-3, 0.03, 0.03, 1e-3])
    policies = sizes * rng.normal(0.5, 1, (tiers, 2, 7, 12))
    runs = Runs(np.array([2, 2]), rng.uniform(0, 0.4, (2, 7)), policies)
    return Simulator(*shared, 0.9 ** np.arange(6), paths, 1, 3), runs


def by_hand(simulator, runs):
    """One path at a time, with each bank's awake depositors choosing among all the banks."""
    draws, tiers = simulator.draws, len(runs.policies)
    found = np.zeros((*runs.holdings.shape, tiers, 4))
    for market, run, path in np.ndindex(2, 2, simulator.paths):
        rows = slice(*simulator.starts[market : market + 2])
        held, slept, place = runs.holdings[run, rows], 1, draws.offsets[market, 1] + path
        column = (draws.offsets[market, 0] + path) % (draws.short_rates.shape[2] - k.LANES)
        rates = draws.short_rates[market, simulator.skip :, column].astype(float)
        for year, weight in enumerate(simulator.weights):
            last, now = rates[year : year + 2]
            logs = np.log(np.maximum(held / held.sum(), 1e-4))
            paid = np.zeros((2, len(held)))
            for j, tier in np.ndindex(len(held), tiers):
                place += k.STRIDE
                shock = draws.shocks[place % (len(draws.shocks) - k.LANES)]
                bends, rivals = np.array([1, now, max(now - 0.03, 0)]), np.delete(logs, j).mean()
                states = [*bends, *logs[j] * bends[:2], *rivals * bends[:2], last, *shock * bends]
                policy = runs.policies[tier, run if year < simulator.duration else 0, rows][j]
                paid[tier, j] = max(max(policy[:-1] @ states, 0) + policy[-1], 0)
            asleep = simulator.depositors.base[market] - 0.4 * last
            offers = paid[0] + paid[1] * (1 - np.eye(len(held)))
            odds = np.exp(simulator.qualities[rows] + SLOPE * offers)
            moves = (1 - asleep) * held[:, None] * odds / odds.sum(axis=1, keepdims=True)
            amounts = [asleep * held + np.diag(moves), moves.sum(axis=0) - np.diag(moves)]
            slept, paid = slept * asleep, paid.cumsum(axis=0)
            for tier, (amount, rate) in enumerate(zip(amounts, paid, strict=True)):
                terms = np.array([amount, amount * now, amount * (now - rate)]).T
                found[run, rows, min(tier, tiers - 1), :3] += weight * terms
            found[run, rows, 0, k.SLEPT_SPREAD] += weight * slept * (now - paid[0]) * (run == 0)
            held = (amounts * (1 + paid)).sum(axis=0)
    return found / simulator.paths


@pytest.mark.parametrize(("tiers", "paths"), [(1, 5), (1, 131), (2, 5)])
def test_the_kernel_agrees_with_a_plain_loop(tiers, paths):
    simulator, runs = game(tiers, paths)
    assert simulator.sums(runs) == pytest.approx(by_hand(simulator, runs), rel=1e-4, abs=2e-8)


def test_watching_one_bank_leaves_its_sums_as_they_were():
    simulator, runs = game(1)
    watched = simulator.sums(replace(runs, watched=np.array([[-1, -1], [1, 4]])))
    assert np.array_equal(watched[:, [1, 4]], simulator.sums(runs)[:, [1, 4]])


def test_the_polynomials_are_as_exact_as_single_precision():
    for x in np.linspace(-80, 20, 401, dtype=np.float32):
        assert k.fast_exp2(x) == pytest.approx(2.0 ** float(x), rel=3e-7)
    for x in np.geomspace(1e-4, 1, 401, dtype=np.float32):
        assert k.fast_log(x) == pytest.approx(np.log(float(x)), abs=1e-6)


def markets_of(short_rates, carried, deposits, rate, **columns):
    """From arrays by year, county and bank."""
    year, county, bank = np.indices(carried.shape).reshape(3, -1)
    unused = dict.fromkeys([*ALL_SHIFTERS, *DEMOGRAPHICS, "promotional_rate"], None)
    given = {"carried_deposits": carried, "deposits": deposits, "deposit_rate": rate, **columns}
    rows = {"year": year, "county_fips": county, "bank_id": bank, **unused}
    rows |= {"short_rate": short_rates[year], "last_short_rate": np.roll(short_rates, 1)[year]}
    return Markets(pl.DataFrame(rows | {name: values.ravel() for name, values in given.items()}))


def test_a_policy_that_the_zero_bound_hides_is_recovered():
    rng, short_rates = np.random.default_rng(0), np.linspace(0.002, 0.06, 9)
    carried = rng.dirichlet([4, 4, 4], (9, 1000))
    now = short_rates[:, None, None]
    latent = -0.008 + 0.1 * now - 0.004 * np.log(carried)
    rate = (latent + (0.002 + 0.05 * now) * rng.standard_normal(carried.shape)).clip(0)
    markets = markets_of(short_rates, carried, carried, rate)
    policy = fit_policy(markets, np.zeros(rate.size), markets.rate, np.ones(rate.size))
    assert policy.censored
    rows, at_mean = policy.rows[0], np.array([1, 0.031])
    assert rows[k.SHARE : k.SHARE + 2] @ at_mean == pytest.approx(-0.004, rel=0.08)
    assert rows[k.SHOCK : k.SHOCK + 2] @ at_mean == pytest.approx(0.00355, rel=0.04)
    by_year = policy.mean.reshape(9, -1).mean(axis=1)
    assert by_year == pytest.approx(rate.mean(axis=(1, 2)), abs=1e-4)


def test_a_bank_that_always_pays_more_is_expected_to_go_on():
    rng, short_rates = np.random.default_rng(0), np.linspace(0.01, 0.05, 12)
    carried, habit = rng.dirichlet([4, 4, 4], (12, 200)), rng.normal(0, 0.002, (200, 3))
    usual = 0.01 + 0.3 * short_rates[:, None, None] + habit
    markets = markets_of(short_rates, carried, carried, usual + rng.normal(0, 5e-4, carried.shape))
    policy = fit_policy(markets, np.zeros(carried.size), markets.rate, np.ones(carried.size))
    assert policy.coefficients["short_rate"] == pytest.approx(0.3, abs=0.005)
    assert np.std(policy.mean - usual.ravel()) < 2e-4


def optimal_rates(promotions, asleep=0.05, new_cost=-0.0315):
    """Banks that look no further than the year, each at its best reply to the others."""
    rng, short_rates = np.random.default_rng(0), np.array([0.01, 0.03, 0.05, 0.02])
    carried, quality = rng.dirichlet([9, 9, 9], (4, 60)), rng.normal(0, 0.3, (60, 3))
    room = 0.3 * short_rates[:, None, None]
    rate, offered, others = np.zeros_like(carried), np.zeros_like(carried), 1 - np.eye(3)
    for _ in range(300):
        utility = rate[..., None, :] * np.eye(3) + offered[..., None, :] * others
        odds = np.exp(quality[:, None] + SLOPE * utility)
        chances = odds / odds.sum(axis=-1, keepdims=True)
        flows = (1 - asleep) * carried[..., None] * chances
        held, pull = (
            [(each * mask).sum(axis=-2) for mask in (1 - others, others)]
            for each in (flows, SLOPE * flows * (1 - chances))
        )
        held[0] += asleep * carried
        if promotions:
            offered += (room - new_cost - held[1] / pull[1] - offered) / 2
            rate += (room + 0.03 - held[0] / pull[0] - rate) / 2
        else:
            offered = rate = (rate + room + 0.03 - sum(held) / sum(pull)) / 2
    markets = markets_of(short_rates, carried, sum(held), rate, promotional_rate=offered)
    depositors = Depositors(np.full(len(markets), asleep), 0.0, -SLOPE)
    options = Options(discount=0, horizon=2, paths=8, promotions=promotions)
    return Banks(markets, depositors, paths_from(short_rates, 2), options)


def test_costs_are_recovered_from_rates_that_are_best_replies():
    banks = optimal_rates(False)
    assert least_violation(observed_inequalities(banks)) == pytest.approx([-0.03, 0.7], rel=0.003)
    lasting = least_violation(paper_inequalities(banks))
    assert lasting == pytest.approx([-0.03, 0.7], rel=0.02)


def test_new_depositors_get_their_own_costs():
    banks = optimal_rates(True)
    assert banks.bonus.min() > 0
    found = least_violation(observed_inequalities(banks))
    assert found == pytest.approx([-0.03, 0.7, -0.0315, 0.7], rel=0.003)


@pytest.mark.parametrize("build", [observed_inequalities, paper_inequalities])
def test_neither_threads_nor_shards_change_the_inequalities(build, monkeypatch):
    banks = optimal_rates(False)
    banks.options = Options(horizon=2, paths=8)
    with using(Workers(1)):
        serial = build(banks)
    monkeypatch.setattr(forward, "_SHARD_RUNS", 300)
    assert len(banks.simulator(1).shards(np.full(240, 7))) > 10
    with using(Workers(3)):
        threaded = build(banks)
    assert np.array_equal(serial.revenue, threaded.revenue)
    assert np.array_equal(serial.exposure, threaded.exposure)


def test_the_least_violation_is_the_minimum():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 3))
    y = x @ [1, -2, 0.5] + rng.exponential(size=500) * (2 + x[:, 0].clip(-2)) - 0.5
    peer = minimize(lambda at: np.sum(np.minimum(y - x @ at, 0) ** 2), np.zeros(3), tol=1e-12)
    scales = np.array([1, 1e-6, 1e5])
    assert least_violation(Inequalities(y, x * scales, 500)) * scales == pytest.approx(
        peer.x, abs=1e-5
    )
    with pytest.raises(FitError, match="cannot tell the cost parameters apart"):
        least_violation(Inequalities(y, x[:, [0, 1, 0]], 500))
