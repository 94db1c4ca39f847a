"""How far markups and values move under other assumptions that the data leave open."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ....store.errors import FitError
from ...results.checks import Finding
from ..economics.kernels import MOST_SLEEPINESS
from ..economics.pass_through import own_policies
from ..tables import BANK_FRANCHISE_VALUES
from .costs import Solved, Supply, estimate_costs
from .stages import Report

# A master can mislead by this much without failing a check.
_SLEEPINESS = 0.015
# The least and the greatest of the paper's instrumented estimates, over its main one.
_PAPERS_SENSITIVITIES = (290.4 / 388.7, 769.6 / 388.7)


def add_ranges(report: Report, solved: Solved) -> None:
    """Fit costs again with one assumption changed at a time."""
    markets, banks = solved.supply.markets, solved.banks
    markup = solved.statistics["mean_markup"][0]
    found = {"as fitted": (markup, solved.bank_values[0])}
    for name, supply in _variants(report, solved.supply):
        with suppress(FitError):
            other = estimate_costs(supply)
            found[name] = (other.statistics["mean_markup"][0], other.bank_values[0])
    costs = np.array(solved.supply.draws[0].costs)
    own = banks.playing(own_policies(markets, banks.policies[0])).values(costs).franchise
    found["each bank at its own beta"] = (markup, np.bincount(markets.bank_year, own))

    table = report.tables[BANK_FRANCHISE_VALUES.name]
    values = np.array([values for _, values in found.values()])
    report.tables[BANK_FRANCHISE_VALUES.name] = table.with_columns(
        range_low=values.min(axis=0), range_high=values.max(axis=0)
    )
    latest = (table["year"] == markets.years[-1]).to_numpy()
    shares = values[:, latest].sum(axis=1) / table["deposits"].to_numpy()[latest].sum()
    report.diagnostics["ranges"] = [
        {"assumption": name, "mean_markup_bp": 1e4 * markup, "franchise_value_per_dollar": share}
        for (name, (markup, _)), share in zip(found.items(), shares, strict=True)
    ]
    sentence = (
        f"Under other assumptions, one at a time, that value runs from {shares.min():.1%} to "
        f"{shares.max():.1%} of deposits. bank_franchise_values has each bank's range."
    )
    report.findings.append(Finding(sentence, "franchise_value"))


def _variants(report: Report, supply: Supply) -> Iterator[tuple[str, Supply]]:
    draw, asleep = supply.draws[0], report.estimates["sleepiness"]
    slope, level = report.estimates["spread_sensitivity"], asleep.estimate
    reach = max((asleep.conf_high or level) - level, _SLEEPINESS)
    # Values have no bound as the last depositors fall asleep, so go at most half way there.
    for moved in (max(level - reach, 0), min(level + reach, (level + MOST_SLEEPINESS) / 2)):
        yield f"sleepiness {moved:.3f}", replace(supply, draws=[replace(draw, shift=moved - level)])
    ends = [slope.estimate * factor for factor in _PAPERS_SENSITIVITIES]
    if slope.conf_low is not None and slope.conf_high is not None:
        ends = [slope.conf_high, slope.conf_low]
    for end in ends:
        yield (
            f"spread_sensitivity {end:,.0f}",
            replace(supply, draws=[replace(draw, sensitivity=end)]),
        )
    method = "paper" if supply.options.inequalities == "observed" else "observed"
    options = supply.options.model_copy(update={"inequalities": method})
    yield f"inequalities {method}", replace(supply, options=options, draws=[draw])
