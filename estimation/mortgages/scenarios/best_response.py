"""Each lender's best response to its rivals' policy functions, beside the rates that it set."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ....store.errors import FitError
from ....store.workers import run_shards
from ...results.checks import Finding
from ...results.gathering import Report
from ...sample import Floats
from ..data.rates import NEW, RENEWAL
from ..economics.dynamics import Game, costs_at
from ..economics.policies import select_policies
from ..economics.states import define_states
from ..estimator.fitted import Fitted
from ..estimator.intervals import interval, span
from .ban import SOLVED_REPLICATES, about_anchor
from .options import BestResponse, lender_named


def best_response(fitted: Fitted, scenario: BestResponse, lacking: str) -> Report:
    names, values = fitted.game.market.menu.lenders, fitted.values
    lenders = [lender_named(scenario.lender, names)] if scenario.lender else list(range(len(names)))
    games = [(each.game, each.costs) for each in (fitted, *fitted.replicates(SOLVED_REPLICATES))]
    if scenario.period == "before_ban":
        if (period := fitted.before_ban) is None:
            raise FitError(f"The months before a ban need ban_date in the fit, and {lacking}.")
        states = define_states(names, period.funding, period.cells)
        values = states.of(period.funding, period.cells)
        policies = select_policies(states, values, period.rates, fitted.game.market.menu)
        earlier = partial(replace, states=states, policies=policies, one_price=False)
        games = [(earlier(game, market=period.market(game.market)), costs) for game, costs in games]
    task = partial(_responses, values, lenders, scenario.own_share)
    results = np.array(list(run_shards(task, games, "Solving best responses")))

    sold, planned, best, gain = results.transpose(2, 0, 1, 3)
    gaps = (sold * (best - planned)).sum(axis=1) / sold.sum(axis=1)
    new, renewal = (
        interval(name, gaps[0, kind], gaps[1:, kind])
        for name, kind in (("new_rate_gap", NEW), ("renewal_rate_gap", RENEWAL))
    )
    rows = [
        {
            "lender": names[lender],
            "new_rate": planned[0, at, NEW],
            "best_new": best[0, at, NEW],
            "renewal_rate": planned[0, at, RENEWAL],
            "best_renewal": best[0, at, RENEWAL],
            "value_gain": gain[0, at, 0],
        }
        for at, lender in enumerate(lenders)
    ]
    anchored = [row["lender"] for row in rows if row["lender"] in fitted.anchored]
    found = Report([new, renewal], {"responses": rows}, about_anchor(anchored))
    found.findings = [
        Finding(
            f"The best rates differ from those set by {new.estimate:+.2f} points for new customers "
            f"({span(new)}) and by {renewal.estimate:+.2f} for renewing ones ({span(renewal)}).",
            "*",
        ),
        Finding(
            f"They would add {gain[0, :, 0].mean():.1%} to the mean lender's discounted profit.",
            "*",
        ),
    ]
    if scenario.period == "current":
        found.warnings.append(
            "Costs were recovered by assuming that these months' rates are best, so a small gap "
            "shows that the model is consistent, not that the rates are right."
        )
    return found


def _responses(
    values: Floats, lenders: list[int], own_share: bool, setting: tuple[Game, Floats]
) -> Floats:
    """By lender: its sales, its mean rates, the best, and its gain. Each by kind of customer."""
    game, all_costs = setting
    rows = []
    for lender in lenders:
        attended = sorted({*game.policies.attended(lender), *[1 + lender] * own_share})
        problem, points = game.problem(attended, values), values[:, attended]
        costs = all_costs[:, game.market.menu.of(lender)]
        plan, today = (
            problem.value_of_plan(lender, costs),
            game.perceived(attended, points).lender(lender),
        )
        value = problem.best_value(lender, costs)
        best = problem.best_rates(lender, costs, value, points)
        old, new = (
            (sales.profit(costs_at(costs, points)) + problem.later(v, points, sales.outcome)).mean()
            for sales, v in ((today, plan), (best, value))
        )
        sold = today.sold.sum(axis=(0, 2)) + 1e-300
        means = [(today.sold * sales.rates).sum(axis=(0, 2)) / sold for sales in (today, best)]
        rows.append([sold, *means, np.full(2, (new - old) / abs(old))])
    return np.array(rows)
