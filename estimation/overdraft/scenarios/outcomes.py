"""One holder's next year under today's fees and under others, with the same luck in each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..economics import paths
from ..economics.problem import LONGEST_GAP, RATIO_CAP, Floats, Problem
from ..economics.schedule import Schedule
from ..economics.solver import Policy, Solution, Solver
from .options import Experiment, Plan

MEASURES = (
    *("overdrafts", "fee_revenue", "interest_revenue", "checks", "closures"),
    *("lifetime_value", "total_value", "consumer_surplus"),
)
YEAR = 365
# A small change in value is a long sum of tiny ones, so these solutions are tighter than a fit's.
_TOLERANCE = 2e-5


@dataclass(frozen=True)
class Holder:
    """`number` seeds her luck."""

    problem: Problem
    state: paths.State
    to_payday: int
    number: int


def outcomes(task: tuple[Holder, list[Plan], Experiment]) -> Floats:
    """[(today, then each plan), measure]."""
    holder, plans, settings = task
    problem, budget = holder.problem, holder.problem.budget
    random = np.random.default_rng([settings.seed, 2, holder.number])
    bills = paths.believed_bills(problem, random.random((settings.paths, YEAR)))
    luck = paths.Luck(bills, paths.draws(random, settings.paths, YEAR))
    calendar = paths.even_calendar(budget, holder.to_payday, YEAR)
    solver = Solver(problem)
    today = solver.solve(tolerance=_TOLERANCE)
    policy = solver.policy(today.value)
    # What a dollar a day for ever is worth to her turns utility into money.
    raise_ = 0.01 * budget.unit
    richer = replace(problem, budget=budget._replace(pay=budget.pay + raise_ * budget.cycle_days))
    dollar = _gain(holder, Solver(richer).solve(today.value, _TOLERANCE), today) / raise_
    known: dict[Schedule, tuple[Problem, Policy, float]] = {
        problem.schedule: (problem, policy, 0.0)
    }
    start = today.value

    def under(schedule: Schedule) -> tuple[Problem, Policy, float]:
        nonlocal start
        if schedule not in known:
            changed = replace(problem, schedule=schedule)
            own = (
                Solver(changed)
                if settings.rivals_follow
                else Solver(changed, policy.outside, today.gain)
            )
            solution = own.solve(start, _TOLERANCE)
            start = solution.value
            known[schedule] = (
                changed,
                own.policy(start),
                _gain(holder, solution, today) / dollar * YEAR,
            )
        return known[schedule]

    rows = []
    for plan in (Plan(problem.schedule), *plans):
        first, last = under(plan.first or plan.schedule), under(plan.schedule)
        life = paths.live([first[:2], last[:2]], *calendar, holder.state, luck, plan.allowance)
        charged = life[..., paths.ITEMS] * (life[..., paths.ITEM_FEES] > 0) + (
            life[..., paths.BILL_FEE] > 0
        )
        within = float((charged.cumsum(axis=1) - charged < plan.allowance).mean())
        rows.append([*_year(life, settings), within * first[2] + (1 - within) * last[2]])
    return np.array(rows)


def _gain(holder: Holder, new: Solution, old: Solution) -> float:
    """The change in her value, on a payday with the balance and memory that she has now."""
    problem, state = holder.problem, holder.state
    sore = min(state.worst_ratio / RATIO_CAP, 1.0)
    lane = np.searchsorted(problem.grid.gaps, min(state.gap, LONGEST_GAP))
    change = (new.value - old.value)[:, :, lane] @ np.array([1 - sore, sore])
    patience = problem.tastes.discount_factor**problem.budget.cycle_days
    balance = state.balance + problem.budget.pay * (
        1 - holder.to_payday / problem.budget.cycle_days
    )
    return float(
        np.interp(balance, problem.balances, change) + (new.gain - old.gain) / (1 - patience)
    )


def _year(life: Floats, settings: Experiment) -> list[float]:
    """Each day counts by the chance that the account is still open on it."""
    leaving = life[..., paths.LEAVING]
    left = np.cumprod(1 - leaving, axis=1)
    is_open = np.column_stack([np.ones(len(life)), left[:, :-1]]) / len(life)
    fees = life[..., [paths.BILL_FEE, paths.ITEM_FEES, paths.LASTING_FEE]].sum(axis=2) * is_open
    interest = np.maximum(life[..., paths.BALANCE], 0) * is_open * settings.interest_rate / YEAR
    revenue = fees + interest + is_open * settings.other_revenue / YEAR
    # Those who stay go on as in the second half of the year, for ever.
    late = slice(YEAR // 2, None)
    exposure = is_open[:, late].sum() / YEAR + 1e-300
    hazard = (is_open * leaving)[:, late].sum() / exposure
    lifetime = (
        left[:, -1].mean() * revenue[:, late].sum() / exposure / (settings.discount_rate + hazard)
    )
    lifetime /= 1 + settings.discount_rate
    overdrafts, checks = (
        (life[..., at] * is_open).sum() for at in (paths.OVERDRAFTS, paths.CHECKED)
    )
    return [
        overdrafts,
        fees.sum(),
        interest.sum(),
        checks,
        1 - left[:, -1].mean(),
        lifetime,
        revenue.sum() + lifetime,
    ]
