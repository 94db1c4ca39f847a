"""One holder's next year under today's fees and under others, with the same luck in each."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..economics import paths
from ..economics.holders import luck_of
from ..economics.problem import LONGEST_GAP, RATIO_CAP, YEAR, Floats, Problem
from ..economics.schedule import Schedule
from ..economics.solver import Policy, Solution, Solver, UnsolvedError
from .options import Experiment, Plan

# `repriced` is the new fees on today's overdrafts. Lifetime value is that of fees, and of the rest.
MEASURES = (
    *("overdrafts", "fee_revenue", "interest_revenue", "other_revenue", "checks", "closures"),
    *("lifetime_fees", "lifetime_rest", "repriced", "consumer_surplus"),
)
# A small change in value is a long sum of tiny ones, so these solutions are tighter than a fit's.
_TOLERANCE = 2e-5


class Leaving(NamedTuple):
    """Daily hazards of closing under today's fees: whatever they are, and because of them."""

    background: float
    over_fees: float


@dataclass(frozen=True)
class Holder:
    """`number` seeds her luck. With no `leaving`, every closure is the paper's choice."""

    problem: Problem
    state: paths.State
    to_payday: int
    number: int
    leaving: Leaving | None = None


class _Regime(NamedTuple):
    problem: Problem
    policy: Policy
    gain: float


def outcomes(task: tuple[Holder, list[Plan], Experiment]) -> Floats:
    """[(today, then each plan), measure], which is NaN if she cannot be solved."""
    try:
        return _outcomes(*task)
    except UnsolvedError:
        return np.full((len(task[1]) + 1, len(MEASURES)), np.nan)


def _outcomes(holder: Holder, plans: list[Plan], settings: Experiment) -> Floats:
    problem, budget = holder.problem, holder.problem.budget
    luck = luck_of(problem, [settings.seed, 2, holder.number], settings.paths, YEAR)
    calendar = paths.even_calendar(budget, holder.to_payday, YEAR)
    solver = Solver(problem)
    today = solver.solve(tolerance=_TOLERANCE)
    # What a dollar a day for ever is worth to her turns utility into money.
    raise_ = 0.01 * budget.unit
    richer = replace(problem, budget=budget._replace(pay=budget.pay + raise_ * budget.cycle_days))
    dollar = _gain(holder, Solver(richer).solve(today.value, _TOLERANCE), today) / raise_
    known = {problem.schedule: _Regime(problem, solver.policy(today.value), 0.0)}
    outside, start = known[problem.schedule].policy.outside, today.value

    def under(schedule: Schedule) -> tuple[Problem, Policy]:
        nonlocal start
        if schedule not in known:
            changed = replace(problem, schedule=schedule)
            is_relative = settings.rivals_follow or holder.leaving is not None
            own = Solver(changed) if is_relative else Solver(changed, outside, today.gain)
            solution = own.solve(start, _TOLERANCE)
            start = solution.value
            known[schedule] = _Regime(changed, own.policy(start), _gain(holder, solution, today))
        changed, policy, gain = known[schedule]
        if holder.leaving is None:
            return changed, policy
        # When she thinks of leaving over fees, the odds are even but for her grievance and gain.
        odds = policy.closing - problem.tastes.outside_option - gain * (not settings.rivals_follow)
        return changed, replace(policy, closing=odds.clip(-30, 30))

    # She does not foresee her lapses, so her value leaves out the fees that she pays in them.
    heedful = replace(problem, frictions=problem.frictions._replace(lapses=0.0))
    as_planned = None
    if problem.frictions.lapses:
        regime = heedful, known[problem.schedule].policy
        as_planned = paths.live([regime], *calendar, holder.state, luck)
    rows: list[list[float]] = []
    for plan in (Plan(problem.schedule), *plans):
        first, last = plan.first or plan.schedule, plan.schedule
        life = paths.live(
            [under(first), under(last)], *calendar, holder.state, luck, plan.allowance
        )
        if not rows:
            as_today, usual = life, life[..., paths.LEAVING].mean()
        leaving = life[..., paths.LEAVING]
        if holder.leaving:
            leaving = holder.leaving.background + holder.leaving.over_fees * leaving / usual
        if not rows:
            open_today = _open_days(leaving)
        repriced = paths.repriced(as_today, luck.bills, first, last, plan.allowance)
        charged = life[..., paths.ITEMS] * (life[..., paths.ITEM_FEES] > 0)
        charged += life[..., paths.BILL_FEE] > 0
        within = float((charged.cumsum(axis=1) - charged < plan.allowance).mean())
        gain = within * known[first].gain + (1 - within) * known[last].gain
        year = _year(life, leaving, settings)
        surplus = gain / dollar * YEAR
        if as_planned is not None:
            planned = paths.repriced(as_planned, luck.bills, first, last, plan.allowance)
            surplus -= ((repriced - planned) * open_today).sum()
        rows.append([*year, (repriced * open_today).sum(), surplus])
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


def _open_days(leaving: Floats) -> Floats:
    """Each path's days count by the chance that the account is still open on them."""
    left = np.cumprod(1 - leaving, axis=1)
    return np.asarray(np.column_stack([np.ones(len(left)), left[:, :-1]]) / len(left))


def _year(life: Floats, leaving: Floats, settings: Experiment) -> list[float]:
    is_open = _open_days(leaving)
    closures = is_open * leaving
    fees = paths.fees_of(life) * is_open
    interest = np.maximum(life[..., paths.BALANCE], 0) * is_open * settings.interest_rate / YEAR
    other = is_open * settings.other_revenue / YEAR
    # Those who stay go on as in the second half of the year, for ever.
    late = slice(YEAR // 2, None)
    exposure = is_open[:, late].sum() / YEAR + 1e-300
    rate = settings.discount_rate + closures[:, late].sum() / exposure
    years = (1 - closures.sum()) / rate / (1 + settings.discount_rate)
    return [
        (life[..., paths.OVERDRAFTS] * is_open).sum(),
        *(revenue.sum() for revenue in (fees, interest, other)),
        (life[..., paths.CHECKED] * is_open).sum(),
        closures.sum(),
        *(years * revenue[:, late].sum() / exposure for revenue in (fees, interest + other)),
    ]
