"""One lender changes its own rates."""

from __future__ import annotations

from functools import partial

import numpy as np

from ....store.workers import run_shards
from ...results.checks import Finding
from ...results.gathering import Report
from ...sample import Floats
from ..data.rates import NEW, RENEWAL
from ..economics.dynamics import costs_at
from ..economics.welfare import compare, retention
from ..estimator.fitted import Fitted
from ..estimator.intervals import basis_points, interval, moves
from .ban import about_anchor
from .options import OwnRate, lender_named


def own_rate(fitted: Fitted, scenario: OwnRate) -> Report:
    """Money is the yearly sum over the households that are in the market in one year."""
    game, period, values = fitted.game, fitted.current, fitted.values
    menu, today = game.market.menu, game.market.at(period.rates, period.cells)
    lender = int(today.flows[:, :-1].sum(axis=(0, 2)).argmax())
    lender = lender if scenario.lender is None else lender_named(scenario.lender, menu.lenders)

    # Customers won are worth something later whether or not the lender prices with that in mind.
    attended = sorted({*game.policies.attended(lender), 1 + lender})
    problem = game.problem(attended, values)
    value = problem.value_of_plan(lender, fitted.costs[:, menu.of(lender)])
    task = partial(_effects, scenario, lender, problem.worth(value, values[:, attended], today))
    effects, *others = run_shards(
        task, [fitted, *fitted.replicates()], "Effects with months left out"
    )
    by_name = {
        name: interval(name, effect, np.array([other[name] for other in others]))
        for name, effect in effects.items()
    }
    name, profit, total = (
        menu.lenders[lender],
        by_name["profit"],
        by_name["profit_with_later_value"],
    )
    found = Report(list(by_name.values()), {"lender": name, "loan_size": fitted.loan_size})
    found.diagnostics |= {
        "households_a_year": round(fitted.households_a_year),
        "retention_today": retention(today)[lender],
    }
    found.findings = [
        Finding(
            f"If {name} moves its renewal rate by {basis_points(scenario.renewal_change)} and its "
            f"new-customer rate by {basis_points(scenario.new_change)}, and rivals keep theirs, "
            f"its retention changes by {100 * effects['retention']:+.1f} points, and its new loans "
            f"by {effects['new_loans']:+.1%}.",
            "retention",
        ),
        Finding(
            f"The yearly profit on a year's sales {moves(profit)}. With the value of those "
            f"customers' later renewals, it {moves(total)}.",
            "profit",
        ),
    ]
    found.warnings = about_anchor([name] * (name in fitted.anchored))
    if game.one_price and scenario.renewal_change != scenario.new_change:
        found.warnings.append("Two different rates are what the ban forbids.")
    return found


def _effects(scenario: OwnRate, lender: int, worth: Floats, fitted: Fitted) -> dict[str, float]:
    period, market = fitted.current, fitted.game.market
    own, rates = market.menu.of(lender), period.rates.copy()
    rates[:, NEW, own] += scenario.new_change
    rates[:, RENEWAL, own] += scenario.renewal_change
    before, after = (market.at(values, period.cells) for values in (period.rates, rates))
    money = fitted.loan_size * fitted.households_a_year
    change = compare(before, after, costs_at(fitted.costs, period.funding[:, None]), money)
    mine, (old, new) = (
        change.by_lender[lender],
        (o.sold[:, NEW, own].sum() for o in (before, after)),
    )
    later = money / 100 * ((after.flows - before.flows) * worth).sum(axis=(1, 2)).mean()
    return {
        "retention": mine["retention"],
        "new_loans": new / old - 1,
        "market_share": mine["market_share"],
        "profit": mine["profit"],
        "profit_with_later_value": mine["profit"] + later,
        "rivals_profit": change.totals["profit"] - mine["profit"],
        "consumer_surplus": change.totals["consumer_surplus"],
    }
