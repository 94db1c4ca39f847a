"""Sleepiness from accounts, from the branch panel and from both: the paper's Table 3."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from scipy.special import chdtrc

from ....store.errors import FitError
from ...results.result import Estimate
from ..data.inputs import Frames
from ..data.panel import Panel
from ..data.rates import with_short_rates
from ..options import Options
from . import cautions
from .sleepiness import PanelFit, panel_rate_effect, panel_sleepiness
from .stages import MissingDataError, Report
from .turnover import turnover_effects, turnover_regression, turnover_sleepiness

# With fewer openings than this, or a faster growth, the accounts are no guide to sleepiness.
_FEW_OPENINGS, _FAST_GROWTH = 100, 0.2


@dataclass(frozen=True)
class Sleepiness:
    """The mean, and the `effects` on it of the short rate and of depositors' traits."""

    level: Estimate
    effects: dict[str, Estimate] = field(default_factory=dict)


def from_accounts(
    report: Report, frames: Frames, yearly: pl.DataFrame, options: Options
) -> Sleepiness:
    cells, shares = frames.turnover_panel, frames.bank_county_shares
    if cells.is_empty():
        raise MissingDataError("Load accounts with opened_date and closed_date.")
    matched = cells.join(shares, on="bank_id", how="semi")
    if not matched.is_empty():
        if left := cells["bank_id"].n_unique() - matched["bank_id"].n_unique():
            report.warnings.append(
                f"The accounts of {left:,} of {cells['bank_id'].n_unique():,} banks were left out, "
                "because their bank_id has no branches in the panel."
            )
        cells = matched
    elif not options.market_share:
        report.warnings.append(
            "The bank's market share is not known, and is taken to be zero. Depositors who shop "
            "and stay then count as asleep, which overstates sleepiness by about turnover times "
            "that share. Load branches under the accounts' bank_id, or set market_share."
        )
    found = turnover_sleepiness(cells, shares, options.market_share)
    rows = found.rows
    report.add("sleepiness_turnover", found.sleepiness)
    exposure = float((rows["existing"] * rows["coverage"]).sum())
    report.diagnostics["accounts"] = {
        "banks": rows["bank_id"].n_unique(),
        "years": f"{rows['year'].min()!s} to {rows['year'].max()!s}",
        "openings": int(rows["opened"].sum()),
        "turnover": float(rows["opened"].sum()) / exposure if exposure else None,
    }
    report.warnings += _about_accounts(rows, found.sleepiness.estimate)
    with suppress(FitError):
        regression = turnover_regression(cells)
        report.diagnostics["turnover_regression"] = [
            {"trait": row.name, "estimate": row.estimate, "std_error": row.std_error}
            for row in regression.estimates
        ]
    effects = []
    with suppress(FitError):
        effects = turnover_effects(rows, yearly)
    return Sleepiness(found.sleepiness, {effect.name: effect for effect in effects})


def _about_accounts(rows: pl.DataFrame, sleepiness: float) -> list[str]:
    warnings = []
    if not 0 <= sleepiness <= 1:
        warnings.append(
            f"Accounts give a sleepiness of {sleepiness:.3f}, outside 0 to 1. More of them open or "
            "close than a market's depositors could. Check the dates, and market_share."
        )
    if rows["closed"].has_nulls():
        warnings.append(
            "The account master lists no closures, so growth cannot be told from switching, and "
            "every opening is taken to replace a lost account. That understates sleepiness by "
            "about the bank's rate of growth. Load closed accounts too."
        )
    if (opened := int(rows["opened"].sum())) < _FEW_OPENINGS:
        warnings.append(f"The turnover estimate of sleepiness rests on only {opened} openings.")
    known = rows.drop_nulls("closed")
    change = float((known["opened"] - known["closed"]).sum())
    if known.height and abs(growth := change / float(known["at_risk"].sum())) > _FAST_GROWTH:
        warnings.append(
            f"The number of accounts changes by {growth:+.0%} a year. A conversion, a merger or a "
            "master that has dropped old closures would do that, and would bias sleepiness. Set "
            "observed_from and observed_to under [turnover]."
        )
    return warnings


def from_panel(report: Report, panel: Panel, frames: Frames, yearly: pl.DataFrame) -> Sleepiness:
    found, without_exits = _panel_fit(panel), None
    with suppress(FitError):  # the county-years that no bank left saw no local merger
        stable = panel.rows.filter(~pl.col("had_exit"))
        some_left = stable.height < panel.rows.height
        without_exits = (panel_sleepiness(stable, panel.shifters) if some_left else found).in_shares
    report.add("sleepiness_panel", found.in_shares)
    report.add("sleepiness_panel_dollars", found.in_dollars)
    if merged := panel.rows.filter(pl.col("bought") != 0).height:
        report.add("sleepiness_panel_mergers", found.with_mergers)
        if abs(found.with_mergers.estimate - found.in_shares.estimate) > cautions.MATERIAL_GAP:
            report.warnings.append(
                f"With mergers allowed for, the panel gives {found.with_mergers.estimate:.3f} in "
                f"place of {found.in_shares.estimate:.3f}. Set sleepiness to use that."
            )

    rows = with_short_rates(panel.rows, yearly)
    spreads = rows["short_rate"] - rows["deposit_rate"]
    has_spreads = panel.has_rates and not spreads.has_nulls()
    years = rows.select(pl.col("year").n_unique().over("bank_id").median()).item()
    source = "deposit_rates" if panel.posted_rates else "call reports"
    report.diagnostics |= {
        "observations": found.observations,
        "banks": found.banks,
        "county_years": found.markets,
        "years": f"{rows['year'][0]} to {rows['year'][-1]}",
        "within_r_squared": found.within_r_squared,
        "control_function": bool(panel.shifters),
        "first_stage_f": found.first_stage_f,
        "rates_from": source if panel.has_rates else None,
        "mean_deposit_rate": rows["deposit_rate"].mean() if panel.has_rates else None,
        "mean_spread": spreads.mean() if has_spreads else None,
        "rows_with_mergers": merged,
        "sleepiness_without_exits": without_exits.estimate if without_exits else None,
        "funnel": {**panel.funnel, "not_singleton": found.observations},
    }
    loaded = (not frames.bank_financials.is_empty(), not frames.deposit_rates.is_empty())
    if "sleepiness_turnover" not in report.estimates:
        report.warnings += cautions.about_estimate(found, without_exits, years)
    report.warnings += [*found.warnings, *cautions.about_data(panel, *loaded, has_spreads)]
    effects = {}
    if rows["last_short_rate"].drop_nulls().round(6).n_unique() > 2:
        with suppress(FitError):
            effects["short_rate"] = panel_rate_effect(rows, panel.shifters)
    return Sleepiness(found.in_shares, effects)


def _panel_fit(panel: Panel) -> PanelFit:
    """Cost shifters that cannot be used are set aside, since the estimate exists without them."""
    try:
        return panel_sleepiness(panel.rows, panel.shifters)
    except FitError as error:
        if not panel.shifters:
            raise FitError(
                "The panel is too thin to estimate sleepiness. Load the FDIC's Summary of Deposits "
                f"for more years or more counties. {panel.counts()} The cause: {error}"
            ) from None
        panel.shifters = []
        found = _panel_fit(panel)
        failure = f"The cost shifters could not be used. The cause: {error}"
        return replace(found, warnings=[failure, *found.warnings])


def from_both(report: Report, accounts: Sleepiness, panel: Sleepiness) -> Sleepiness:
    """Efficient GMM. Each source's moments are linear and fix its own estimate, and the sources
    are taken to be independent, so it weighs the two estimates by their precision.
    """
    level, misfit = _pooled(accounts.level, panel.level)
    report.add("sleepiness_gmm", level)
    report.diagnostics["gmm_j_p_value"] = chance = float(chdtrc(1, misfit))
    gap = panel.level.estimate - accounts.level.estimate
    if chance < 0.01 and abs(gap) > cautions.MATERIAL_GAP:
        report.warnings.append(
            f"Accounts and branches disagree on sleepiness: {accounts.level.estimate:.3f} against "
            f"{panel.level.estimate:.3f}. The panel estimate has biases that its interval does not "
            "cover, so sleepiness is the accounts', and sleepiness_gmm is only a compromise."
        )
    shared = {
        name: _pooled(effect, panel.effects[name])[0]
        for name, effect in accounts.effects.items()
        if name in panel.effects
    }
    return Sleepiness(level, accounts.effects | shared)


def _pooled(one: Estimate, other: Estimate) -> tuple[Estimate, float]:
    """The estimate, and Hansen's J."""
    values = np.array([one.estimate, other.estimate])
    weights = np.array([max(found.std_error or 0, 1e-12) for found in (one, other)]) ** -2
    mean = float(np.average(values, weights=weights))
    misfit = float(weights @ (values - mean) ** 2)
    return Estimate.normal(one.name, mean, float(weights.sum() ** -0.5)), misfit
