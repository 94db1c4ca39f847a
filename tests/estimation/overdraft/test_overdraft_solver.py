"""The overdraft model's dynamic programme, and the days that holders live under it."""

from dataclasses import replace

import numpy as np
import pytest
from numba import njit
from scipy import special, stats

from bankmicro.estimation.overdraft.economics import paths
from bankmicro.estimation.overdraft.economics import vector_lanes as lanes
from bankmicro.estimation.overdraft.economics.problem import (
    RATIO_CAP,
    Budget,
    Frictions,
    Grid,
    Problem,
    Tastes,
    balance_nodes,
)
from bankmicro.estimation.overdraft.economics.schedule import Schedule
from bankmicro.estimation.overdraft.economics.solver import Solver, solved
from bankmicro.estimation.overdraft.estimator import likelihood

PAPER = Tastes(0.9997, 0.258, 4.605, 7.86, 5.446, -8.6)
BUDGET = Budget(14, 1050, 0.22, 105, 1.0, 0.75)
FREE = Schedule(per_item=0, continuous_fee=0)


def problem_of(budget=BUDGET, schedule=None, **tastes):
    return Problem(PAPER._replace(**tastes), budget, schedule or Schedule(), budget.unit)


def lived(problem, count, days, start=(1000, 1, 0), regimes=None, allowance=0):
    random = np.random.default_rng(0)
    bills = paths.believed_bills(problem, random.random((count, days)))
    luck = paths.Luck(bills, paths.draws(random, count, days))
    calendar = paths.even_calendar(problem.budget, 1, days)
    regimes = regimes or [(problem, solved(problem)[1])]
    return paths.live(regimes, *calendar, paths.State(*start), luck, allowance), luck, calendar


def test_vector_functions_match_scipy():
    @njit
    def each(x, out):
        for n in range(len(x)):
            row = lanes.get(x, (n,))
            lanes.put(out, (0, n), lanes.exp(row))
            lanes.put(out, (1, n), lanes.log(row * row))
            lanes.put(out, (2, n), lanes.softplus(row))
            lanes.put(out, (3, n), lanes.normal_cdf(row))

    x, out = np.linspace(-600, 600, 800).reshape(-1, 8) ** 3 / 600**2, np.empty((4, 100, 8))
    each(x, out)
    assert np.allclose(out[:3], [np.exp(x), np.log(x * x), np.logaddexp(0, x)], 1e-9, 0)
    assert np.abs(out[3] - special.ndtr(x)).max() < 1e-7


def brute_force(problem):
    """The documented model by plain value iteration, trying 600 amounts at every state."""
    (beta, shock_sd, cost, drift, anger, option), budget = problem.tastes, problem.budget
    x, fees, gaps = problem.balances, problem.schedule, np.array(problem.grid.gaps)

    def reading(at):
        """The matrix that reads a function of the nodes at other balances."""
        below = np.clip(np.searchsorted(x, at, "right") - 1, 0, len(x) - 2)
        matrix = np.zeros((*at.shape, len(x)))
        for n in np.unique(below):
            near = [n, n + 1] if n in (0, len(x) - 2) else range(n - 1, n + 3)
            for a in near:
                terms = [(at[below == n] - x[b]) / (x[a] - x[b]) for b in near if b != a]
                matrix[below == n, a] = np.prod(terms, axis=0)
        return matrix

    def charged(amount, depth, cap):
        items = np.clip(np.minimum(amount, depth) / fees.item_size + 0.5, 1, cap)
        fee = fees.per_item * items * ((amount > 0) & (depth > 1e-9))
        return fee, np.minimum(fee / np.maximum(depth, 1e-9) / RATIO_CAP, 1)

    most = np.maximum(x + problem.grid.limit * problem.unit, 1)[:, None]
    amounts = np.column_stack([0 * x, np.clip(x, 0, None), most ** np.linspace(0, 1, 600)])
    left, errors = x[:, None] - amounts, special.ndtri((np.arange(120) + 0.5) / 120)
    depth = -(left[..., None, None] + drift * gaps[:, None] * errors)
    fee, ratio = charged(amounts[..., None, None], depth, fees.daily_cap)
    fee, ratio, hit, under = (a.mean(axis=-1) for a in (fee, ratio, fee > 0, depth > 1e-9))
    shocks, weights = problem.grid.shock_rule
    power = 1 - 0.74 * np.exp(shock_sd * shocks)[:, None, None]
    utility = np.where(
        (most > 1) | (amounts == 0), (np.maximum(amounts, 1) ** power - 1) / power, -1e9
    )
    shape = np.log1p(budget.bill_spread**2) ** 0.5
    sizes = stats.lognorm(shape).ppf((np.arange(2000) + 0.5) / 2000)
    bills = np.r_[0, sizes * budget.bill_size / sizes.mean()]
    chances = np.r_[1 - budget.bill_chance, np.full(2000, budget.bill_chance / 2000)]
    nights = []
    for pay in (budget.pay, 0):
        after = x[:, None] + pay - bills
        bill_fee, sore = charged(bills, -after, 1)
        moves = reading(after - bill_fee) * chances[:, None]
        nights.append(
            (
                moves.sum(1),
                np.einsum("ibn,ib->in", moves, sore),
                sore @ chances,
                (bill_fee > 0) @ chances,
            )
        )
    spent, poorer, worst = reading(left), reading(x - 50), anger * RATIO_CAP
    value = np.zeros((2, len(x), len(gaps)))
    for _ in range(25):
        for day in range(budget.cycle_days):
            move, souring, sore, billed = nights[min(day, 1)]
            calm, bad = value[:, :, np.minimum(gaps + 1, gaps[-1])]
            stay = beta * np.array(
                [
                    move @ calm + souring @ (bad - calm) - worst * sore[:, None],
                    move @ bad - worst * billed[:, None],
                ]
            )
            kept = np.logaddexp(stay, stay[0] + option)
            lasting = fees.continuous_fee * (day + 1 >= fees.continuous_after)
            paid = spent @ (kept[0] - poorer @ kept[0]) / 50 * (fee + lasting * under)
            calm, bad = spent @ kept[0], spent @ kept[1]
            ahead = np.array([calm - paid - ratio * (worst + calm - bad), bad - paid - hit * worst])
            best = np.tensordot(weights, (utility[:, None, ..., None] + ahead).max(axis=3), 1)
            blind = budget.spending_chance * best + (1 - budget.spending_chance) * ahead[:, :, 0]
            value = np.logaddexp(blind, blind[..., :1] - cost)
    return value, blind[..., :1] - cost - blind, option + stay[0] - stay


def test_the_solver_agrees_with_brute_force_on_a_small_grid():
    grid = Grid(balance_nodes(0.45, 40, 12), tuple(range(8)), 60, 40, shocks=5)
    budget = Budget(3, 225, 0.3, 70, 0.8, 0.8)
    tastes = Tastes(0.85, 0.3, 1.0, 20, 1.5, -4)
    problem = Problem(tastes, budget, Schedule(continuous_after=2), budget.unit, grid)
    value, checking, closing = brute_force(problem)
    solution, policy = solved(problem)
    found = solution.value + solution.gain / (1 - 0.85**3)
    assert np.ptp(value) > 40 and np.ptp(checking) > 1 and np.ptp(closing) > 1
    assert np.abs(found.transpose(1, 0, 2) - value).max() < 0.1
    assert np.abs(policy.checking[-1].transpose(1, 0, 2) - checking).max() < 0.1
    assert np.abs(policy.closing[-1].transpose(1, 0, 2) - closing).max() < 0.05


@pytest.mark.parametrize("discount_factor", [0.99, 0.9997])
def test_with_no_fees_shocks_or_inattention_spending_follows_the_euler_equation(discount_factor):
    budget = Budget(14, 700, 0, 1, 1, 1)
    problem = problem_of(
        budget,
        FREE,
        discount_factor=discount_factor,
        shock_sd=1e-9,
        inattention=0,
        outside_option=-30,
    )
    days = round(min(0.3 / (1 - discount_factor), 700))
    spent = lived(problem, 1, days + 1, (8000, 1, 0))[0][0, :, paths.SPENT]
    euler = spent[0] * discount_factor ** (np.arange(days + 1) / 0.74)
    assert euler[-1] < 0.8 * euler[0] and np.abs(spent / euler - 1).max() < 0.01


def test_acceleration_reaches_the_plain_iterations_answer():
    solver = Solver(problem_of(discount_factor=0.995))
    quick = solver.solve(tolerance=1e-7)
    value = np.zeros_like(quick.value)
    for _ in range(250):
        value = solver.sweep(value)[0]
    assert np.abs(value - quick.value).max() < 1e-4 and quick.sweeps < 60


def test_the_impatient_spend_down_steeply():
    def fall(discount_factor):
        life = lived(problem_of(discount_factor=discount_factor), 200, 420, (3000, 1, 0))[0]
        by_day = life[:, 140:, paths.SPENT].reshape(-1, 14).mean(axis=0)
        return by_day[-3:].mean() / by_day[:3].mean()

    assert fall(0.9) < fall(0.95) < 0.6 and fall(0.9997) > 0.85


def test_at_a_like_balance_risk_rises_with_days_since_a_check():
    life = lived(problem_of(discount_factor=0.99), 1500, 450)[0]
    day = np.arange(450)
    gap = (day + 1 - np.maximum.accumulate(day * (life[..., paths.CHECKED] > 0), axis=1))[:, :-1]
    is_low = np.abs(life[:, :-1, paths.BALANCE] - 100) < 100
    band, overspent = np.digitize(gap[is_low], [8, 20]), life[:, 1:, paths.ITEMS][is_low] > 0
    risks = np.bincount(band, overspent) / np.bincount(band)
    assert (np.diff(risks) > 0).all() and risks[-1] > 1.5 * risks[0]


def test_fees_follow_the_schedule():
    terms = Schedule().terms()
    assert paths.item_fees(terms, 170.0, 170.0, 4.0) == 124  # the paper's own example
    assert paths.item_fees(terms, 25.0, 3.84, 4.0) == 31
    assert paths.item_fees(terms, 10.0, 500.0, 4.0) == 31
    assert paths.item_fees(Schedule(cushion=50).terms(), 80.0, 50.0, 4.0) == 0
    assert paths.item_fees(Schedule(per_item=0, percentage=0.1).terms(), 80.0, 50.0, 4.0) == 5
    life, luck, (_, pay) = lived(problem_of(discount_factor=0.9, shock_sd=0.5), 50, 200)
    items = life[..., paths.ITEM_FEES] + life[..., paths.BILL_FEE]
    lasting, under = life[..., paths.LASTING_FEE], life[..., paths.DAYS_UNDER]
    assert set(items.ravel()) == {0, 31, 62, 93, 124}
    assert np.array_equal(lasting, 6 * ((under >= 5) & (under < 19))) and under.max() > 19
    flows = pay - luck.bills - life[..., paths.SPENT] - items - lasting
    assert np.allclose(1000 + flows.cumsum(axis=1), life[..., paths.BALANCE])


def test_a_small_account_is_solved_though_two_days_fees_are_twenty_of_its_units():
    budget = Budget(7, 120, 0.16, 85, 2.8, 0.35)
    fees = Schedule(per_item=35, daily_cap=3, continuous_fee=0)
    problem = Problem(Tastes(0.9986, 0.3, 0.2, 6, 0.4, -11), budget, fees, budget.unit)
    assert problem.unit < 11 and problem.balances[0] == pytest.approx(-1000)
    assert (np.diff(problem.balances) > 0).all()
    assert Solver(problem).solve(tolerance=2e-5).sweeps < 200


def test_each_friction_does_what_it_says():
    def year(**frictions):
        problem = replace(problem_of(discount_factor=0.95), frictions=Frictions(**frictions))
        life, luck, _ = lived(problem, 30, 365)
        again = paths.repriced(life, luck.bills, problem.schedule, problem.schedule, 0)
        assert np.allclose(again, paths.fees_of(life))
        return life

    def count(life, column=paths.OVERDRAFTS):
        return (life[..., column] > 0).sum()

    plain, declined, covered = year(), year(declines=True), year(cover=1.0)
    assert count(plain, paths.SPENT_DEPTH) > 100 and count(plain, paths.BILL_DEPTH) > 100
    assert count(declined, paths.SPENT_DEPTH) == 0 < count(declined, paths.BILL_DEPTH)
    assert count(covered, paths.BILL_DEPTH) == 0 < count(covered, paths.SPENT_DEPTH)
    averse = year(overdraft_cost=700.0)
    assert count(averse) < count(plain) / 2
    assert count(year(overdraft_cost=700.0, lapses=0.5)) > 1.5 * count(averse)
    assert year(ceiling=120.0)[..., paths.SPENT].max() <= 120 < plain[..., paths.SPENT].max()


def test_a_quantity_premium_changes_fees_after_the_allowance():
    flat = problem_of(discount_factor=0.9, shock_sd=0.5)
    penny = replace(flat, schedule=Schedule(per_item=0.01))
    regimes = [(problem, solved(problem)[1]) for problem in (penny, flat)]
    life = lived(flat, 20, 200, regimes=regimes, allowance=10)[0]
    fees = life[..., paths.ITEM_FEES] + life[..., paths.BILL_FEE]
    cheap = np.rint(100 * (fees * (fees < 1)).sum(axis=1))
    assert cheap.min() >= 10 and cheap.max() <= 13 and (fees >= 31).any()


@pytest.mark.parametrize(("balance", "gap", "ratio"), [(150, 14, 0), (900, 40, 0), (300, 6, 1.5)])
def test_the_likelihood_gives_the_frequencies_of_simulated_days(balance, gap, ratio):
    problem = problem_of(discount_factor=0.97, monitoring_cost=2)
    policy, count = solved(problem)[1], 200_000
    luck = paths.Luck(np.zeros((count, 1)), paths.draws(np.random.default_rng(1), count, 1))
    state = paths.State(balance, gap, ratio)
    day = paths.live([(problem, policy)], np.array([6]), np.zeros(1), state, luck)[:, 0]
    days = np.zeros((likelihood.BANDS, 9), np.float32)
    days[:, :4] = balance / problem.unit, 6, gap, ratio / RATIO_CAP
    days[:, likelihood.BAND] = np.arange(likelihood.BANDS)
    odds = likelihood.odds_under(problem, policy, days)
    low, high = likelihood.chances(odds, days, 0.75)
    unchecked = day[day[:, paths.CHECKED] == 0, paths.SPENT]
    seen = np.bincount(
        np.searchsorted(likelihood.band_edges(problem.unit), unchecked), minlength=len(days)
    )
    assert (high - low).sum() == pytest.approx(1, abs=1e-4)
    assert np.abs(high - seen.cumsum() / len(unchecked)).max() < 0.015
    assert special.expit(odds[0, 2]) == pytest.approx(day[:, paths.CHECKED].mean(), rel=0.06)
