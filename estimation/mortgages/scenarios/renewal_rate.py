"""One lender changes its renewal rate, as far as its own book can tell."""

from __future__ import annotations

from ....store.errors import FitError
from ...results.checks import Finding
from ...results.gathering import Report
from ..economics.renewals import OwnBook
from ..estimator.intervals import basis_points, interval, moves, span
from .options import OwnRate, lender_named


def renewal_rate(book: OwnBook, scenario: OwnRate, cost_spread: float, lacking: str) -> Report:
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
            f"has a {span(slope)}), so it cannot price a change. That takes more years, rates "
            "that vary more, or inbox/market_rates*."
        )
    before, after = book.at(0, cost_spread), book.at(change, cost_spread)
    changes = {name: after[name] - before[name] for name in before}
    effects = {name: interval(name, values[0], values[1:]) for name, values in changes.items()}
    found = Report(list(effects.values()))
    found.diagnostics = {
        "lender": book.lender,
        "retention_today": before["retention"][0],
        "margin": None if model.margin is None else model.margin - cost_spread,
    }
    sentence = (
        f"{'Raising' if change > 0 else 'Cutting'} the renewal rate by {basis_points(abs(change))} "
        f"takes retention from {before['retention'][0]:.1%} to {after['retention'][0]:.1%}."
    )
    if life := effects.get("lifetime_profit"):
        sentence += f" The lifetime profit on a year's renewals {moves(life)}."
    found.findings.append(Finding(sentence, "retention", "lifetime_profit"))
    if not (profit := effects.get("profit")):
        found.warnings.append("Profit needs inbox/funding_rate* with date and rate.")
        return found
    found.findings.append(Finding(f"The first year's margin {moves(profit)}.", "profit"))
    if not life:
        found.warnings.append("The value of later renewals is left out, which flatters a rise.")
    return found
