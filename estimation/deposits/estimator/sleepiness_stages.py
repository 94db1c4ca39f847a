"""Sleepiness from accounts, from the branch panel and from both: the paper's Table 3."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from scipy.special import chdtrc

from ....store.errors import FitError
from ...results.checks import Check
from ...results.result import Estimate
from ..data.inputs import Frames
from ..data.panel import Panel
from ..data.rates import with_short_rates
from ..options import Options
from . import cautions, departures
from .sleepiness import PanelFit, panel_rate_effect, panel_sleepiness
from .stages import MissingDataError, Report, beside, with_method_error
from .turnover import (
    TurnoverFit,
    balance_sleepiness,
    customer_sleepiness,
    turnover_effects,
    turnover_regression,
    turnover_sleepiness,
)

# With fewer openings than this, or a faster growth, the accounts are no guide to sleepiness.
_FEW_OPENINGS, _FAST_GROWTH = 100, 0.2
# Below this share, accounts that cannot be followed are too few to matter.
_FEW_UNFOLLOWED = 0.02
# A book whose first year brought this share of today's accounts has not settled.
_YOUNG = 0.1
# The root mean square of the panel estimate's errors over the simulated designs in the manual.
_PANEL_ERROR = 0.03
# Some customers shop several times a year, and so the share awake errs by this much of itself.
_MIX_ERROR = 0.02
# The mean error of the short rate's effect on simulated markets, where banks' shares move with it.
_RATE_EFFECT_ERROR = 0.02
_ACCOUNTS_ONLY = (
    "It counts accounts, so growth, renewals and second accounts pass for depositors who shop."
)
_PANEL_ONLY = (
    "In branch deposits a bank's lasting appeal in a county cannot be told from inertia. The paper "
    "finds 0.977 this way, and 0.868 from account turnover."
)
_UNITS = {
    "account": "{} accounts name no customer, and each is taken to be one. Load customer_id, so "
    "that a second account that closes is not taken for a customer who leaves.",
    "time_deposit": "{} time deposits (CDs) name no customer, so they cannot be followed through "
    "their renewals and are left out of sleepiness. Load customer_id.",
    "second_account": "{} savings and other accounts name no customer. They may be the checking "
    "customers' second accounts, and are left out of sleepiness. Load customer_id.",
    "survivor": "{} customers hold only products for which the master lists no closures, and are "
    "left out of sleepiness. Load those closed accounts too.",
}


@dataclass(frozen=True)
class Sleepiness:
    """The mean, and the `effects` on it of the short rate and of depositors' traits."""

    level: Estimate
    effects: dict[str, Estimate] = field(default_factory=dict)


def from_accounts(
    report: Report, frames: Frames, yearly: pl.DataFrame, options: Options
) -> Sleepiness:
    """From customers who leave, or for want of them from the paper's count of accounts."""
    cells, people, shares = (
        frames.turnover_panel,
        frames.customer_turnover,
        frames.bank_county_shares,
    )
    banks = pl.concat([cells["bank_id"], people["bank_id"]]).unique()
    if banks.is_empty():
        raise MissingDataError("Load accounts with opened_date and closed_date.")
    matched = banks.filter(banks.is_in(shares["bank_id"].implode()))
    if 0 < len(matched) < len(banks):
        report.warnings.append(
            f"The accounts of {len(banks) - len(matched):,} of {len(banks):,} banks were left out, "
            "because their bank_id has no branches in the panel."
        )
        cells, people = (rows.join(shares, on="bank_id", how="semi") for rows in (cells, people))
    elif matched.is_empty() and not options.market_share:
        report.warnings.append(
            "The bank's market share is not known, and is taken to be zero. Depositors who shop "
            "and stay then count as asleep, which overstates sleepiness by about turnover times "
            "that share. Load branches under the accounts' bank_id, or set market_share."
        )
    counted = people.filter(pl.col("unit").is_in(departures.COUNTED), pl.col("customers") > 0)
    if counted["left_in_month"].sum():
        found, since = _from_customers(report, counted, shares, options)
        with suppress(FitError):
            later = cells.filter(
                pl.col("year") >= min(since, cells["year"].to_numpy().max(initial=0))
            )
            _from_openings(report, later, shares, options)
    else:
        found = _from_openings(report, cells, shares, options)
        report.warnings += _about_accounts(found.rows)
        _check_age(report, found.rows)
        report.borrowed["sleepiness_turnover"] = _ACCOUNTS_ONLY
    report.warnings += _about_units(people)
    report.add("sleepiness_turnover", found.sleepiness)
    _check_share(report, "sleepiness_turnover", "Check the accounts' dates, and market_share.")
    effects = []
    with suppress(FitError):
        effects = turnover_effects(found.rows, yearly)
    errors = {"short_rate": _RATE_EFFECT_ERROR}
    widened = {each.name: with_method_error(each, errors.get(each.name, 0)) for each in effects}
    return Sleepiness(found.sleepiness, widened)


def _from_customers(
    report: Report, cells: pl.DataFrame, shares: pl.DataFrame, options: Options
) -> tuple[TurnoverFit, int]:
    """The fit, and the first calendar year that lies wholly after any break."""
    report.diagnostics["customers_by_year"] = departures.by_year(cells)
    since = 0
    if broke := departures.last_break(departures.monthly(cells)):
        cells = cells.filter(pl.col("month") >= broke.month)
        since = broke.month.year + (broke.month.month > 1)
        cause = (
            "A bought book does that, since only its survivors are converted: if so, load "
            "acquired_date."
            if broke.after > broke.before
            else "A sale of branches or a renumbering does that: see customers_by_year."
        )
        report.warnings.append(
            f"Customers left at {broke.before:.1%} a year before {broke.month:%B %Y}, and at "
            f"{broke.after:.1%} since, so sleepiness rests on the later months alone. {cause}"
        )
    months = departures.monthly(cells)
    report.add_check(departures.held_out(months, broke), departures.TOLERANCE)
    found = customer_sleepiness(departures.cohorts(cells), shares, options.market_share)
    error = _MIX_ERROR * (1 - found.sleepiness.estimate)
    found = replace(found, sleepiness=with_method_error(found.sleepiness, error))
    if dollars := balance_sleepiness(found.rows):
        report.add("sleepiness_balances", with_method_error(dollars, error))
    report.diagnostics["customers"] = {
        "months": f"{months['month'][0]:%Y-%m} to {months['month'][-1]:%Y-%m}",
        "on_hand": int(months["customers"][-1]),
        "left": (left := int(months["left_in_month"].sum())),
        "break": broke and f"{broke.month:%Y-%m}",
    }
    if left < _FEW_OPENINGS:
        report.warnings.append(f"Sleepiness rests on only {left} customers who left.")
    return found, since


def _from_openings(
    report: Report, cells: pl.DataFrame, shares: pl.DataFrame, options: Options
) -> TurnoverFit:
    found = turnover_sleepiness(cells, shares, options.market_share)
    rows = found.rows
    report.add("sleepiness_accounts", found.sleepiness)
    report.borrowed["sleepiness_accounts"] = _ACCOUNTS_ONLY
    exposure = float((rows["existing"] * rows["coverage"]).sum())
    report.diagnostics["accounts"] = {
        "banks": rows["bank_id"].n_unique(),
        "years": f"{rows['year'].min()!s} to {rows['year'].max()!s}",
        "openings": int(rows["opened"].sum()),
        "turnover": float(rows["opened"].sum()) / exposure if exposure else None,
    }
    with suppress(FitError):
        regression = turnover_regression(cells)
        report.diagnostics["turnover_regression"] = [
            {"trait": row.name, "estimate": row.estimate, "std_error": row.std_error}
            for row in regression.estimates
        ]
    return found


def _about_units(people: pl.DataFrame) -> Iterator[str]:
    latest = people.filter(pl.col("month") == pl.col("month").max().over("bank_id"))
    counts = dict(latest.group_by("unit").agg(pl.col("customers").sum()).iter_rows())
    for unit, sentence in _UNITS.items():
        if counts.get(unit, 0) > _FEW_UNFOLLOWED * sum(counts.values()):
            yield sentence.format(f"{counts[unit]:,.0f}")


def _check_share(report: Report, name: str, remedy: str) -> None:
    if not 0 <= (value := report.estimates[name].estimate) <= 1:
        report.checks.append(
            Check(
                name=f"{name}_is_a_share",
                observed=None,
                predicted=value,
                passed=False,
                meaning=f"{name} is a share, but is {value:.4f}, outside 0 to 1. {remedy}",
                bears_on=(name,),
            )
        )


def _check_age(report: Report, rows: pl.DataFrame) -> None:
    """With no closures, openings stand for them. In a book that began lately they are growth."""
    years = rows.group_by("year").agg(pl.sum("existing_before", "existing")).sort("year")
    (year, before, first), last = years.row(0), years["existing"][-1]
    if rows["closed"].has_nulls() and not before and first > _YOUNG * last:
        report.checks.append(
            Check(
                name="settled_book",
                observed=first / last,
                predicted=0,
                passed=False,
                meaning=f"The master lists no closures, and {first / last:.0%} of its accounts "
                f"date from its first year, {year}. So its openings are growth, and replace no "
                "one. Load closed accounts too.",
                bears_on=("sleepiness_turnover", "sleepiness_accounts"),
            )
        )


def _about_accounts(rows: pl.DataFrame) -> list[str]:
    warnings = []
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
    level = with_method_error(found.in_shares, _PANEL_ERROR)
    report.add("sleepiness_panel", level)
    report.add("sleepiness_panel_dollars", with_method_error(found.in_dollars, _PANEL_ERROR))
    report.borrowed["sleepiness_panel*"] = _PANEL_ONLY
    _check_share(report, "sleepiness_panel", "The model does not describe these branch deposits.")
    if merged := panel.rows.filter(pl.col("bought") != 0).height:
        report.add("sleepiness_panel_mergers", with_method_error(found.with_mergers, _PANEL_ERROR))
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
    is_used = "sleepiness_turnover" not in report.estimates or report.has_failed(
        "sleepiness_turnover"
    )
    if is_used:
        report.warnings += cautions.about_estimate(found, without_exits, years)
    # Beside accounts, nothing is computed from a panel that has no rates.
    if is_used or any(loaded):
        report.warnings += [*found.warnings, *cautions.about_data(panel, *loaded, has_spreads)]
    effects = {}
    if rows["last_short_rate"].drop_nulls().round(6).n_unique() > 2:
        with suppress(FitError):
            effects["short_rate"] = panel_rate_effect(rows, panel.shifters)
    return Sleepiness(level, effects)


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
    report.add("sleepiness_gmm", beside(level, accounts.level))
    report.rests_on["sleepiness_gmm"] = ("sleepiness_turnover", "sleepiness_panel")
    report.diagnostics["gmm_j_p_value"] = float(chdtrc(1, misfit))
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
