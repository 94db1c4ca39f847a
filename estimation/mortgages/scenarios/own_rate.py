"""One lender changes its own rates."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import expit, logit

from ....store.errors import FitError, UsageError, did_you_mean
from ....store.workers import run_shards
from ...results.gathering import Report
from ...results.result import Estimate
from ...sample import Floats
from ..data.rates import NEW, RENEWAL
from ..economics.dynamics import costs_at
from ..economics.welfare import compare, retention
from ..estimator.demand import interval
from ..estimator.fitted import Fitted, OwnBook
from ..estimator.stage_tables import span
from .ban import about_anchor
from .options import OwnRate


def lender_named(name: str, lenders: list[str]) -> int:
    if name not in lenders:
        raise UsageError(f'The fit has no lender "{name}". {did_you_mean(name, lenders)}')
    return lenders.index(name)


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
        f"If {name} changes its renewal rate by {scenario.renewal_change:+g} points and its "
        f"new-customer rate by {scenario.new_change:+g}, {_retention(by_name['retention'])}, and "
        f"its new loans by {effects['new_loans']:+.1%}.",
        f"The yearly profit on a year's sales changes by {profit.estimate:+,.0f} "
        f"({span(profit, ',.0f')}), or by {total.estimate:+,.0f} ({span(total, ',.0f')}) with "
        "the value of those customers' later renewals.",
    ]
    found.warnings = ["Rivals keep their rates.", *about_anchor([name] * (name in fitted.anchored))]
    if game.one_price and scenario.renewal_change != scenario.new_change:
        found.warnings.append("Two different rates are what the ban forbids.")
    return found


def _retention(change: Estimate) -> str:
    return f"the share of its customers who renew changes by {100 * change.estimate:+.1f} points"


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


def own_book_rate(book: OwnBook, scenario: OwnRate, cost_spread: float, lacking: str) -> Report:
    """From the retention model alone, with a margin over funding plus `cost_spread`."""
    lender_named(scenario.lender or book.lender, [book.lender])
    if scenario.new_change:
        raise FitError(
            f"A lender's own book shows nothing of the new customers it misses. {lacking}"
        )
    model, change = book.retention, scenario.renewal_change
    slope = interval("", model.sensitivity, model.replicates)
    if not (slope.conf_low or 0) > 0:
        raise FitError(
            f"This book does not show that a higher renewal rate loses customers (the sensitivity "
            f"has a {span(slope)}), so it cannot price a change. That takes more years, or rates "
            "that vary more."
        )
    slopes = np.append(model.sensitivity, model.replicates)
    before, margin = model.chances.mean(), model.margin - cost_spread
    after = expit(logit(model.chances) - change * slopes[:, None]).mean(axis=1)
    money = book.loan_size * book.households_a_year / 100
    profits = money * (after * (margin + change) - before * margin)
    kept = interval("retention", after[0] - before, after[1:])
    profit = interval("profit", profits[0], profits[1:])
    return Report(
        estimates=[kept, profit],
        diagnostics={"lender": book.lender, "retention_today": before, "margin": margin},
        findings=[
            f"If {book.lender} changes its renewal rate by {change:+g} points, {_retention(kept)}.",
            f"The yearly margin on a year's renewals changes by {profit.estimate:+,.0f} "
            f"({span(profit, ',.0f')}).",
        ],
        warnings=[
            f"Cost is taken to be the funding rate plus {cost_spread:g} points (the fit's "
            "cost_spread). The value of later renewals is left out, which flatters a rise."
        ],
    )
