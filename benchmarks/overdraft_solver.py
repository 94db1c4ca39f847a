"""The overdraft solver against vectorised NumPy value iteration on the same grid.

python benchmarks/overdraft_solver.py [DISCOUNT_FACTOR ...]

NumPy is given the solver's own tables of fees and interpolation, sweeps the pay cycle backwards and
keeps values relative, as the solver does. Both stop at the same residual.
"""

import sys
import time

import numpy as np

from bankmicro.estimation.overdraft.economics.kernels import FEE_SPAN
from bankmicro.estimation.overdraft.economics.problem import (
    RATIO_CAP,
    RISK_AVERSION,
    Budget,
    Problem,
    Tastes,
)
from bankmicro.estimation.overdraft.economics.schedule import Schedule
from bankmicro.estimation.overdraft.economics.solver import TOLERANCE, Solver


def value_iteration(problem, tables):
    (beta, shock_sd, cost, _, anger, option), budget = problem.tastes, problem.budget
    size, worst, fees = len(problem.balances), anger * RATIO_CAP, problem.schedule
    reading = np.zeros((*tables.starts.shape, size))
    np.put_along_axis(reading, tables.starts[..., None] + np.arange(4), tables.weights, 2)
    spent, poorer = reading[:, :-1].reshape(-1, size), reading[:, -1]
    fee, ratio, hit, under = tables.risks.transpose(2, 0, 1, 3)
    shocks, weights = problem.grid.shock_rule
    aversion = RISK_AVERSION * np.exp(shock_sd * shocks)[:, None, None, None, None]
    low, high = tables.amounts[:, 1:-1, None], tables.amounts[:, 2:, None]
    barred = 1e6 * (high[:, -1:] <= 1)
    older = np.minimum(np.arange(8) + 1, 7)
    late = np.arange(1, budget.cycle_days + 1) - fees.continuous_after
    lasting = (late >= 0) * np.clip(
        fees.continuous_cap - late * fees.continuous_fee, 0, fees.continuous_fee
    )
    scale = 1 / (1 + np.abs(problem.grid.balances[:, None]) / 10)
    value = np.tile(problem.unit**-RISK_AVERSION * problem.balances[:, None], (2, 1, 8))
    for sweeps in range(1, 100_000):
        before = value
        for day in range(budget.cycle_days):
            move, souring = tables.moves[int(day == 0)]
            calm, bad = value + tables.ageing * (value[..., older] - value)
            stay = np.array([move @ calm + souring @ (bad - calm), move @ bad])
            stay = beta * (stay - anger * tables.hurts[int(day == 0)].T[..., None])
            kept = np.logaddexp(stay, stay[0] + option)
            dollar = (kept[0] - poorer @ kept[0]) / FEE_SPAN
            calm, bad, worth = (spent @ np.array([*kept, dollar])).reshape(3, *fee.shape)
            paid = worth * (fee + lasting[day] * under)
            ahead = np.array([calm - paid - ratio * (worst + calm - bad), bad - paid - hit * worst])
            price = -np.diff(ahead[:, :, 1:], axis=2) / np.maximum(high - low, 1e-9)
            logs = np.clip(np.log(np.maximum(price, 1e-30)) / -aversion, np.log(low), np.log(high))
            gain = (np.exp((1 - aversion) * logs) - 1) / (1 - aversion) - price * (
                np.exp(logs) - low
            )
            best = np.maximum((gain + (ahead[:, :, 1:-1] - barred)).max(axis=3), ahead[:, :, 0])
            chance = budget.spending_chance
            blind = chance * np.tensordot(weights, best, 1) + (1 - chance) * ahead[:, :, 0]
            value = np.logaddexp(blind, blind[..., :1] - cost)
        value = value - value[0, size // 2, 1]
        if np.abs((value - before) * scale).max() < TOLERANCE:
            return value.transpose(1, 0, 2), sweeps
    raise RuntimeError("no convergence")


def timed(work, repeats):
    wall, cpu = time.perf_counter(), time.process_time()
    answers = [work() for _ in range(repeats)]
    return answers[0], (time.perf_counter() - wall) / repeats, (time.process_time() - cpu) / repeats


def main(discount_factor):
    budget = Budget(14, 1050, 0.22, 105, 1.0, 0.75)
    tastes = Tastes(discount_factor, 0.258, 4.605, 7.86, 5.446, -8.6)
    problem = Problem(tastes, budget, Schedule(), budget.unit)
    solver = Solver(problem)
    exact = solver.solve(tolerance=1e-8).value
    ours, wall, cpu = timed(lambda: Solver(problem).solve(), 10)
    (value, sweeps), their_wall, their_cpu = timed(
        lambda: value_iteration(problem, solver.operator), 1
    )
    print(f"discount factor {discount_factor}")
    for name, found, count, seconds, used in (
        ("solver", ours.value, ours.sweeps, wall, cpu),
        ("NumPy", value, sweeps, their_wall, their_cpu),
    ):
        error = np.abs(found - exact).max()
        print(f"  {name:7}{seconds:8.4f} s{used:8.4f} CPU s{count:5} sweeps, off by {error:.1e}")
    print(f"  {their_cpu / cpu:.0f} times as fast")


if __name__ == "__main__":
    for text in sys.argv[1:] or ("0.9997", "0.9"):
        main(float(text))
