"""What a fit must show before it advises: of volumes, or of entry."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from ...results.checks import Check, within
from ...results.result import Estimate
from ...results.summary import listed
from ...sample import Codes, Floats
from ..economics.today import Today
from .volume_fit import FEWEST_SPOTS, PRIORS, VolumeFit

# A forecast that usually misses by more than this cannot tell a site that pays from one that does
# not. It may trail nearby population by as much as a few dozen misses differ by chance.
_MOST_ERROR, _MOST_BEHIND, _LEAST_CORRELATION = 0.5, 0.05, 0.3
_TOTAL_SHARE, _POINTS = 0.2, 0.1
# A count this many times its forecast, such as a casino's, is taken as no further off.
_WILD = 4
_RADII_KM = (1, 2, 3, 5, 10, 20)
_DEMAND = (*PRIORS, "km_value", "foreign_share")
# Sites can still be ranked when only these have failed.
MINOR = ("teller_cost", "deposit_cost")


def median_error(forecast: Floats, observed: Floats) -> float:
    return float(np.median(np.abs(forecast / observed - 1)))


def mean_error(forecast: Floats, observed: Floats) -> float:
    """The mean miss in logs, as a fraction. Medians of a few dozen are too noisy to compare."""
    ratios = np.clip(forecast / observed, 1 / _WILD, _WILD)
    return float(np.expm1(np.abs(np.log(ratios)).mean()))


def simple_forecasts(today: Today, found: VolumeFit) -> tuple[Floats, Floats]:
    """Of each machine from the other folds: their median, and a line in nearby population."""
    area, observed = today.area, found.observed
    within_km = [area.people[area.point] * (area.reach.km <= km) for km in _RADII_KM]
    people = [np.bincount(area.reach.site, count, today.sites.height) for count in within_km]
    logs, median, nearby = (
        np.log(np.array(people)[:, found.sites] + 100),
        *np.zeros((2, len(observed))),
    )
    for out in (found.folds == fold for fold in np.unique(found.folds)):
        median[out] = np.median(observed[~out])
        lines = [_line(column, np.log(observed), np.flatnonzero(~out)) for column in logs]
        best = min(lines, key=lambda line: np.sum((line - np.log(observed))[~out] ** 2))
        nearby[out] = np.exp(best[out])
    return median, nearby


def _line(column: Floats, outcome: Floats, used: Codes) -> Floats:
    design = np.column_stack([np.ones(len(column)), column])
    return np.asarray(design @ np.linalg.lstsq(design[used], outcome[used])[0])


def of_volumes(today: Today, found: VolumeFit) -> list[Check]:
    """With too few machines to leave some out there are none, and nothing counts as tested."""
    if found.held_out is None:
        return []
    observed, forecast = found.observed, found.held_out
    error, usual = mean_error(forecast, observed), median_error(forecast, observed)
    by_median, by_people = (mean_error(f, observed) for f in simple_forecasts(today, found))
    ranks = pl.DataFrame({"a": observed, "b": forecast}).select(
        pl.corr("a", "b", method="spearman")
    )
    correlation = float(np.nan_to_num(ranks.item() or 0.0))
    total = float(np.minimum(observed, _WILD * np.maximum(forecast, np.median(observed))).sum())
    misses = f"Forecasts of machines that were left out miss by {error:.0%} on average"
    shared: dict[str, Any] = {"is_held_out": True, "bears_on": _DEMAND}
    checks = [
        Check(
            name="error_against_median_machine",
            observed=None,
            predicted=error,
            benchmark=by_median,
            passed=error <= by_median and usual <= _MOST_ERROR,
            meaning=f"{misses}, and taking each for the median machine misses by {by_median:.0%}"
            + (f", but most miss by over {_MOST_ERROR:.0%}." if usual > _MOST_ERROR else "."),
            **shared,
        ),
        Check(
            name="error_against_nearby_population",
            observed=None,
            predicted=error,
            benchmark=by_people,
            passed=error <= by_people + _MOST_BEHIND,
            meaning=f"{misses}, and forecasts from nearby population alone by {by_people:.0%}.",
            **shared,
        ),
        Check(
            name="ranking",
            observed=None,
            predicted=correlation,
            benchmark=0.0,
            passed=correlation >= _LEAST_CORRELATION,
            meaning=f"The forecasts' ranks correlate {correlation:.2f} with the machines' own. "
            f"Choosing among sites needs {_LEAST_CORRELATION} or more.",
            **shared,
        ),
        Check(
            name="total_withdrawals",
            observed=total,
            predicted=forecast.sum(),
            passed=within(
                total, forecast.sum(), share=_TOTAL_SHARE + found.spread / len(observed) ** 0.5
            ),
            meaning=f"The forecasts add up to {forecast.sum() / total:.0%} of those machines' "
            "withdrawals.",
            **shared,
        ),
    ]
    return checks + _of_foreign_share(today, found)


def _of_foreign_share(today: Today, found: VolumeFit) -> list[Check]:
    totals, own = today.totals[found.sites], today.own[found.sites]
    both = ~np.isnan(totals + own)
    if both.sum() < FEWEST_SPOTS or found.foreign_held_out is None:
        return []
    observed = 1 - own[both].sum() / totals[both].sum()
    predicted = float(np.average(found.foreign_held_out[both], weights=totals[both]))
    return [
        Check(
            name="foreign_share",
            observed=observed,
            predicted=predicted,
            is_held_out=True,
            passed=within(observed, predicted, amount=_POINTS),
            meaning=f"Other banks' customers make {observed:.0%} of the withdrawals, and the "
            f"forecasts give them {predicted:.0%}.",
            bears_on=("foreign_share", "own_bank", "price", "km_value"),
        )
    ]


def of_entry(
    estimated: Mapping[str, Estimate],
    at_limits: Sequence[str],
    converged: bool,
    rates: Sequence[Mapping[str, Any]],
) -> list[Check]:
    """`rates` are the observed and predicted shares of sites with a machine, by kind."""
    everything = tuple(estimated)
    # Only the second step uses price, so the first one's estimates outlive it.
    only_price = converged and list(at_limits) == ["price"]
    ended = f"ended at its limit for {listed(at_limits)}" if at_limits else "found a maximum"
    checks = [
        Check(
            name="inside_limits",
            observed=None,
            predicted=len(at_limits),
            passed=converged and not at_limits,
            meaning=f"The search {ended if converged else 'did not converge'}"
            + (", where these sites give a bound and no value." if at_limits else "."),
            bears_on=("price", "km_value") if only_price else everything,
        )
    ]
    for name in (name for name in ("fixed_cost", *MINOR) if name in estimated):
        cost = estimated[name]
        # A small cost is often negative by chance, which says nothing against the others.
        is_chance = name in MINOR and (cost.conf_high or 0.0) > 0
        said = f"{name} comes out at {cost.estimate:,.3g} dollars"
        if cost.estimate < 0:
            said += ", and a cost cannot be negative. "
            said += (
                "Site values and scenarios take it as zero: supply your own figure."
                if is_chance
                else "The sites without a machine are probably not all listed."
            )
        checks.append(
            Check(
                name=f"{name}_sign",
                observed=None,
                predicted=cost.estimate,
                passed=cost.estimate >= 0,
                meaning=said.removesuffix(".") + ".",
                bears_on=(name,) if is_chance or cost.estimate >= 0 else everything,
            )
        )

    def excess(row: Mapping[str, Any]) -> float:
        return float(abs(row["predicted"] - row["observed"]) - 1.5 / row["sites"] ** 0.5)

    worst = max(rates, key=excess)
    checks.append(
        Check(
            name="entry_rate",
            observed=worst["observed"],
            predicted=worst["predicted"],
            passed=excess(worst) <= _POINTS / 2,
            meaning=f"Of the kinds of site, the fit is furthest off for {worst['owner']} sites "
            f"under {'a ban' if worst['regime'] == 'ban' else 'surcharges'}: "
            f"{worst['observed']:.0%} have a machine, and it predicts {worst['predicted']:.0%}.",
            bears_on=everything,
        )
    )
    return checks
