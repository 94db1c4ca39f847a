"""Lenders' derivatives, costs, best responses and attention, in a solved equilibrium."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bankmicro.estimation.mortgages import Options, Parameters
from bankmicro.estimation.mortgages.data.menu import Menu
from bankmicro.estimation.mortgages.data.population import quadrature
from bankmicro.estimation.mortgages.economics.chebyshev import Basis
from bankmicro.estimation.mortgages.economics.dynamics import costs_at
from bankmicro.estimation.mortgages.economics.equilibrium import solve_equilibrium
from bankmicro.estimation.mortgages.economics.market import Market, tied
from bankmicro.estimation.mortgages.economics.welfare import compare
from bankmicro.estimation.mortgages.estimator import attention, costs
from bankmicro.estimation.mortgages.simulator.world import build_world

SMALL = {"lenders": 3, "products": 3, "fixed_periods": 2}


@cache
def world_and_states(**values):
    """Some months' states, and the equilibrium solved again on the box that holds them."""
    world = build_world(Parameters(**SMALL | values))
    states, rng = world.game.states, np.random.default_rng(0)
    points = states.mean[:4] + states.sd[:4] * rng.uniform(-1.5, 1.5, (24, 4))
    months = states.sparse([0, 1, 2, 3], points)[0]
    game = solve_equilibrium(world.game, world.attention, world.costs, months)
    return replace(world, game=game), months


def differences(function, point, step=1e-5):
    """By each element of the point's trailing axes, which become the leading ones."""
    moves = step * np.eye(point[0].size).reshape(-1, *point.shape[1:])
    slopes = [(function(point + move) - function(point - move)) / (2 * step) for move in moves]
    return np.reshape(slopes, (*point.shape[1:], *slopes[0].shape))


def test_a_market_worked_by_hand():
    """One offer each, a sensitivity of 1, and a switching cost of log 2."""
    menu = Menu(["a", "b"], ["x"], [10], np.arange(2), np.zeros(2, int), np.zeros(2, int))
    coefficients = np.array([[3, 3, 0, np.log(np.log(2)), 0], np.zeros(5)])
    mix = np.full((3, 2, 2), 0.25)
    market = Market(menu, coefficients, np.zeros(2), mix, np.ones(3), np.zeros(2, bool))
    cells, rates = np.array([[[1.0], [0], [0]]]), np.full((1, 2, 2), 3.0)
    before = market.at(rates, cells)
    assert before.chances[0, 0, 0, 0] == pytest.approx([0.5, 0.25, 0.25])

    rates = rates.copy()
    rates[0, 1, 0] -= np.log(3)  # the weights go from 1, 1/2, 1/2 to 3, 1/2, 1/2
    totals = compare(before, market.at(rates, cells), np.array([[1.0, 2.0]]), 100).totals
    assert totals["consumer_surplus"] == pytest.approx(np.log(2))
    assert totals["surplus_of_renewing"] == pytest.approx(np.log(3))
    assert totals["surplus_of_switching"] == pytest.approx(0)
    assert totals["switching_probability"] == pytest.approx(-0.25)
    assert totals["profit_reallocation"] == pytest.approx(0.25 * 2 - 0.125 * 1)
    assert totals["profit_price_effect"] == pytest.approx(-0.75 * np.log(3))
    assert totals["profit"] == pytest.approx(0.75 * (2 - np.log(3)) + 0.125 - (0.5 * 2 + 0.25))
    assert totals["welfare"] == pytest.approx(totals["consumer_surplus"] + totals["profit"])


def test_income_nodes_keep_three_moments():
    values = np.random.default_rng(0).lognormal(0, 0.5, 4000)
    _, nodes, weights = quadrature(values, np.ones(4000))
    for power in (1, 2, 3):
        assert weights @ nodes**power / 8 == pytest.approx(np.mean(values**power))


def test_a_sparse_state_keeps_what_is_attended_to_and_rescales_the_rest():
    states = world_and_states()[0].game.states
    values, cells = states.sparse([0, 2], np.array([[2.5, 0.4]]))
    assert values[0, [0, 2]] == pytest.approx([2.5, 0.4])
    assert cells.sum() == pytest.approx(1)
    assert values[0, [1, 3]] == pytest.approx(states.mean[[1, 3]] * 0.6 / (1 - states.mean[2]))


def test_chebyshev_polynomials_and_their_slopes():
    basis = Basis(np.array([0.0, -1.0]), np.array([2.0, 3.0]), 4)

    def quartic(x):
        return x[:, 0] ** 4 - 2 * (x[:, 0] * x[:, 1]) ** 2 + x[:, 1]

    fitted = np.linalg.lstsq(basis.at(basis.nodes), quartic(basis.nodes))[0]
    points = np.array([[0.3, 2.2], [1.9, -0.7], [2.5, 4.0]])
    assert len(fitted) == 15
    assert basis.at(points[:2]) @ fitted == pytest.approx(quartic(points[:2]))
    expected = differences(basis.at, points).swapaxes(0, 1)
    assert basis.slopes(points[:2]) == pytest.approx(expected[:2], abs=1e-6)
    assert basis.slopes(points[2:]) == pytest.approx(expected[2:], abs=1e-4)


def test_derivatives_by_rates_match_finite_differences():
    world, values = world_and_states()
    game, lender, values = world.game, 1, values.copy()
    attended = [0, 1, 2, game.states.names.index("share of bank_b, income half 2")]
    values[:, attended[-1]] = np.linspace(-0.01, 0.01, len(values))
    own, points = world.costs[:, game.market.menu.of(lender)], values[:2, attended]
    problem, outcome = game.problem(attended, values, 2), game.perceived(attended, points)
    value = problem.value_of_plan(lender, own)
    rates = outcome.lender(lender).rates + np.array([-0.2, 0.3])[:, None]
    sales = outcome.lender(lender, rates)

    def objective(tried):
        there = outcome.lender(lender, tried)
        return there.profit(costs_at(own, points)) + problem.later(value, points, there.outcome)

    gradient = sales.gradient(costs_at(own, points), problem.worth(value, points, sales.outcome))
    assert gradient == pytest.approx(differences(objective, rates).transpose(2, 0, 1), abs=1e-8)
    flows = differences(lambda tried: outcome.lender(lender, tried).outcome.flows, rates)
    assert sales.flow_slopes() == pytest.approx(flows.transpose(2, 0, 1, 3, 4), abs=1e-9)
    sold = differences(lambda tried: outcome.lender(lender, tried).sold, rates)
    assert sales.sales_slopes() == pytest.approx(np.einsum("rknrj->nrkj", sold), abs=1e-9)


def test_curvature_matches_the_objective_and_rates_chosen_again():
    world, values = world_and_states()
    game, own = world.game, world.costs[:, :6]
    problem = game.problem([0, 1, 2, 3], values)
    value, default = problem.value_of_plan(0, own), game.states.mean[None, :4]
    found = attention.curvature(problem, 0, own, value)

    def objective(rates, point=default):
        sales = game.perceived(problem.attended, point).lender(0, rates)
        return sales.profit(costs_at(own, point)) + problem.later(value, point, sales.outcome)

    second = differences(lambda r: differences(objective, r, 1e-3), found.rates[None], 1e-3)
    assert found.by_rates == pytest.approx(second.reshape(6, 6), abs=1e-7)
    for state in range(4):
        step = 0.05 * game.states.sd[state]
        points = default + np.outer([1, -1], np.eye(4)[state]) * step
        best = problem.best_rates(0, own, value, points).rates
        moved = (best[0, 0] - best[1, 0]) / 2
        assert found.responses[:, state] * step == pytest.approx(moved, abs=5e-5)
        lost = objective(best, points) - objective(np.tile(found.rates, (2, 1, 1)), points)
        assert found.losses[state] * step**2 == pytest.approx(lost.mean(), rel=0.02)


@pytest.mark.parametrize("ban", [True, False])
def test_costs_come_back_from_equilibrium_rates(ban):
    world, values = world_and_states(ban=ban)
    typical = world.game.states.mean[None]
    found = costs.recover_costs(world.game, values, Options())
    errors = costs_at(np.hstack([own.dynamic for own in found]) - world.costs, typical)
    assert np.abs(errors).max() < 0.03
    assert [own.level_identified.all() for own in found] == [False, False, True]
    assert all(own.difference_identified.all() for own in found)
    # Lenders who price low to win customers look cheap to an analyst who takes them for myopic.
    static = costs_at(np.hstack([own.static for own in found]) - world.costs, typical)[0]
    assert static[:12].max() < -0.5
    assert np.abs(static[12:]).max() < 0.01


def test_an_anchor_moves_only_what_is_not_identified():
    world, values = world_and_states()
    typical = world.game.states.mean[None]
    by_value, by_spread, static = (
        [costs_at(own.dynamic, typical)[0] for own in costs.recover_costs(world.game, values, how)]
        for how in (Options(), Options(cost_spread=2), Options(cost_anchor="static"))
    )
    assert by_spread[2] == pytest.approx(by_value[2])
    assert np.ptp(by_spread[0] - by_value[0]) < 1e-8
    assert np.ptp(static[0] - by_value[0]) < 1e-8
    shares = costs.Conditions(world.game, 0, values).shares[0]
    assert shares @ by_spread[0] == pytest.approx(typical[0, 0] + 2, abs=0.01)


def test_a_rivals_share_can_hide_the_level_of_costs_too():
    world, values = world_and_states(attention="rival")
    found = costs.recover_costs(world.game, values, Options())
    assert not found[0].level_identified.any()


def test_ignoring_its_own_share_must_be_shown():
    world, values = world_and_states()
    noise = np.random.default_rng(0).standard_normal((24, 1, 18))
    assert costs.ignores_own_share(world.game, 2, values, 0.02 * noise)
    assert not costs.ignores_own_share(world.game, 2, values, 2 * noise)
    world, values = world_and_states(ban=False)
    assert not costs.ignores_own_share(world.game, 2, values, 0.02 * noise.repeat(2, axis=1))


@pytest.mark.parametrize("ban", [True, False])
def test_value_iteration_returns_from_wrong_rates_to_the_equilibrium(ban):
    world, values = world_and_states(ban=ban)
    game, own, points = world.game, world.costs[:, :6], values[:, :2]
    wrong = [c.copy() for c in game.policies.coefficients]
    wrong[0][0] += 0.7
    astray = replace(game, policies=replace(game.policies, coefficients=wrong))
    problem = replace(game.problem([0, 1], values), game=astray)
    value = problem.best_value(0, own)
    best = problem.best_rates(0, own, value, points)
    assert best.rates == pytest.approx(game.perceived([0, 1], points).lender(0).rates, abs=0.03)
    worth = problem.worth(value, points, best.outcome)
    assert np.abs(tied(best.gradient(costs_at(own, points), worth), ban)).max() < 1e-5
    bellman = best.profit(costs_at(own, points)) + problem.later(value, points, best.outcome)
    assert problem.basis.at(points) @ value == pytest.approx(bellman, rel=1e-3)


def test_sparse_maximisation_is_rejected_only_for_lenders_who_watch_the_wrong_share():
    p_values = {}
    for kind in ("mixed", "rival"):
        world, values = world_and_states(attention=kind)
        rows = attention.attention_tests(world.game, world.game.policies, world.costs, values, 1, 0)
        p_values[kind] = [row["p_value"] for row in rows]
    assert min(p_values["mixed"]) > 0.5
    assert max(p_values["rival"]) < 0.05
    unasked = attention.attention_tests(
        world.game, world.game.policies, world.costs, values, 1, None
    )
    assert unasked == [row | {"p_value": None} for row in rows]


def test_the_two_step_test_keeps_its_size_and_ignores_slack_moments():
    rng = np.random.default_rng(0)
    draws = rng.integers(100, size=(300, 100))
    samples = rng.standard_normal((100, 100, 2))
    rejected = [attention.two_step_p_value(sample, draws) <= 0.1 for sample in samples]
    assert 0.03 <= np.mean(rejected) <= 0.18
    one = samples[0, :, :1] - samples[0, :, 0].mean() - 0.2
    alone = attention.two_step_p_value(one, draws)
    with_slack = attention.two_step_p_value(np.hstack([one, 3 + samples[1:6, :, 0].T]), draws)
    assert 0.005 < alone < 0.08
    assert with_slack == pytest.approx(alone, abs=0.002)
