"""The effect of one price for all."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ....store.errors import FitError, UsageError
from ....store.workers import run_shards
from ...results.checks import Finding
from ...results.gathering import Report
from ...results.units import dollars
from ...sample import Floats
from ..economics.dynamics import Game, costs_at
from ..economics.equilibrium import solve_equilibrium
from ..economics.policies import Policies
from ..economics.welfare import Change, compare
from ..estimator.fitted import Fitted, Period
from ..estimator.intervals import interval, moves, scaled
from .options import Ban

# Where each replicate must solve a game, months are left out in this many sets.
SOLVED_REPLICATES = 6
_MOST_MISFIT = 0.25


def ban(fitted: Fitted, scenario: Ban, lacking: str) -> Report:
    one_price = fitted.game.one_price
    method = scenario.method or ("observed" if one_price else "equilibrium")
    if one_price and fitted.before_ban is None:
        raise FitError(f"The effect of the ban needs {lacking}.")
    if (method == "observed") != one_price and method != "average":
        raise UsageError(
            'The fit covers months after a ban, so use method = "observed" or "average".'
            if one_price
            else 'The method "observed" needs a fit on months after a ban. Set ban_date, or use '
            '"equilibrium" or "average".'
        )
    found = Report(diagnostics={"method": method, "loan_size": fitted.loan_size})
    effect: Callable[[Fitted], Change] = _observed if method == "observed" else _average
    if method == "equilibrium":
        two_prices = _equilibrium(fitted, fitted.game.policies, False)
        found.warnings = _about_equilibrium(fitted, two_prices)
        effect = partial(
            _solved, two_prices.policies, _equilibrium(fitted, two_prices.policies, True).policies
        )
    else:
        found.warnings = _cautions(fitted, method)
    others = fitted.replicates(SOLVED_REPLICATES if method == "equilibrium" else None)
    change, *replicates = run_shards(effect, [fitted, *others], "Effects with months left out")
    by_name = {
        name: interval(name, value, np.array([other.totals[name] for other in replicates]))
        for name, value in change.totals.items()
    }
    welfare = by_name["welfare"]
    found.estimates = [
        *by_name.values(),
        scaled(welfare, "welfare_total", fitted.households_a_year),
    ]
    found.diagnostics |= {
        "months": len(_period(fitted).funding),
        "households_a_year": round(fitted.households_a_year),
        "surplus_by_income": change.by_income,
        "by_lender": change.by_lender,
    }
    surplus, profit = by_name["consumer_surplus"], by_name["profit"]
    found.findings = [
        Finding(
            f"With one price for all, the yearly surplus of a household in the market for "
            f"{dollars(fitted.loan_size)} {moves(surplus)}. The change is "
            f"{dollars(change.totals['surplus_renewing_households'])} if its loan is due for "
            f"renewal, and {dollars(change.totals['surplus_first_time_buyers'])} if it has none.",
            "consumer_surplus",
        ),
        Finding(f"Lenders' profit on it {moves(profit)}.", "profit"),
        Finding(f"Welfare, their sum, {moves(welfare)}.", "welfare"),
    ]
    found.warnings += about_anchor(fitted.anchored)
    return found


def about_anchor(lenders: list[str]) -> list[str]:
    if not lenders:
        return []
    return [
        f"Profit rests on the anchored level of costs for {', '.join(lenders)}. The intervals "
        "take that anchor as given."
    ]


def _period(fitted: Fitted) -> Period:
    return fitted.before_ban or fitted.current


def _change(fitted: Fitted, before: Floats, after: Floats) -> Change:
    period = _period(fitted)
    market, costs = (
        period.market(fitted.game.market),
        costs_at(fitted.costs, period.funding[:, None]),
    )
    old, new = (market.at(rates, period.cells) for rates in (before, after))
    return compare(old, new, costs, fitted.loan_size)


def _plans(game: Game, period: Period) -> Floats:
    values = game.states.of(period.funding, period.cells)
    return game.policies.rates(game.states.standardised(values))


def _observed(fitted: Fitted) -> Change:
    return _change(fitted, _period(fitted).rates, _plans(fitted.game, _period(fitted)))


def _average(fitted: Fitted) -> Change:
    period = _period(fitted)
    sold = period.market(fitted.game.market).at(period.rates, period.cells).sold + 1e-300
    mean = np.average(period.rates, axis=1, weights=sold, keepdims=True)
    return _change(fitted, period.rates, mean.repeat(2, axis=1))


def _equilibrium(
    fitted: Fitted, start: Policies, one_price: bool, roughness: float | None = 0.1
) -> Game:
    if one_price:
        tied = [c.mean(axis=1, keepdims=True).repeat(2, axis=1) for c in start.coefficients]
        start = replace(start, coefficients=tied)
    game = replace(fitted.game, one_price=one_price, policies=start)
    attention = [start.attended(lender) for lender in range(len(start.terms))]
    try:
        return solve_equilibrium(game, attention, fitted.costs, fitted.values, 1e-3, roughness)
    except FitError as error:
        raise FitError(f'{error} Set method = "average" for the effect with no response.') from None


def _solved(two_prices: Policies, one_price: Policies, fitted: Fitted) -> Change:
    """From equilibria found at the estimates. A replicate's may be rougher: that is its error."""
    games = (
        _equilibrium(fitted, *start, None) for start in ((two_prices, False), (one_price, True))
    )
    return _change(fitted, *(_plans(game, fitted.current) for game in games))


def _about_equilibrium(fitted: Fitted, two_prices: Game) -> list[str]:
    plans, solved = (_plans(game, fitted.current) for game in (fitted.game, two_prices))
    sold = fitted.game.market.at(plans, fitted.current.cells).sold
    misfit = np.sqrt(np.average((solved - plans) ** 2, weights=sold))
    miss = f"The equilibrium with two prices misses today's rates by {misfit:.2f} points"
    if misfit > 4 * _MOST_MISFIT:
        raise FitError(
            f"{miss}, so lenders do not price as it assumes, and it cannot say what they would do "
            'under a ban. Set method = "average" for the effect with no response.'
        )
    doubt = ', which is too far to rely on. Compare method = "average"' * bool(
        misfit > _MOST_MISFIT
    )
    return [
        "No ban is observed, so two solved equilibria are compared, with each lender attending to "
        f"the states that it does today. {miss}{doubt}."
    ]


def _cautions(fitted: Fitted, method: str) -> list[str]:
    period, current = _period(fitted), fitted.current
    if method == "average":
        return ["Each offer is priced at its customers' mean rate. No lender responds further."]
    warnings = ["Whatever else changed pricing at the time of the ban is counted as its effect."]
    if len(period.stayers):
        warnings.append(
            f"{len(period.stayers)} of these months precede the first snapshot. Who was in the "
            "market then is inferred from renewals, with as many first-time buyers as later."
        )
    beyond = np.maximum(
        period.funding - current.funding.max(), current.funding.min() - period.funding
    )
    if beyond.mean() > 0.1:
        warnings.append(
            f"Before the ban the funding rate was up to {beyond.max():.2f} points outside its "
            "later range. The policy functions are extrapolated that far, and the intervals "
            "assume that a quadratic holds there."
        )
    return warnings
