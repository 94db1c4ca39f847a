"""`fit deposits`, from a store or from plain frames."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import partial
from typing import Any

import polars as pl

from ...store.errors import FitError
from ...store.reader import Store
from ...store.section import validated
from ..options import read_options
from ..results.checks import Finding
from ..results.result import Estimate, Result
from ..results.storage import finish
from .data.book import Book, book_of, read_book
from .data.inputs import Frames, checked_frames
from .data.mergers import transfers
from .data.panel import Panel, build_panel
from .data.rates import bank_years, yearly_short_rate
from .economics.markets import Markets
from .estimator import sleepiness_stages
from .estimator.demand import SUPPLY_IT, Demand, elasticity, estimate_demand
from .estimator.entrants import entrant_paths
from .estimator.pricing_stages import depositors_in, estimate_supply, market_rows
from .estimator.sleepiness_stages import Sleepiness
from .estimator.stages import NEEDS_DEMAND, MissingDataError, Report, one_blas_thread
from .estimator.study.stage import study
from .options import Options

_NO_BRANCHES = (
    "No branch deposits are loaded. Put the FDIC's Summary of Deposits for at least two years in "
    "a row in inbox/, and run `bankmicro refresh`."
)
_HEADLINES = ("sleepiness", "spread_sensitivity", "cost_intercept", "cost_short_rate")


def fit(store: Store, *, save: bool = True, **options: Any) -> Result:
    """Fit every stage that the store's data support, and keep the result in the store."""
    store = store.built_in()
    chosen = read_options(Options, store, "deposits", options)
    given = {field.name: read_table(store, field.name) for field in fields(Frames)}
    return finish(store, _fit(given, partial(read_book, store), chosen), save)


def study_alone(store: Store) -> Result:
    """For a scenario that needs no other stage, where the last fit has no study."""
    options, report = read_options(Options, store, "deposits", {}), Report()
    given = dict.fromkeys(field.name for field in fields(Frames))
    frames = checked_frames(given | {"short_rate": read_table(store, "short_rate")}, ())
    study(report, read_book(store, options), frames)
    return report.result(options.model_dump())


def read_table(store: Store, name: str) -> pl.DataFrame | None:
    """None for a table that the store is too old to have."""
    return store.sql(f"SELECT * FROM {name}") if name in store.manifest.tables else None


def fit_frames(
    bank_county_shares: pl.DataFrame | None = None,
    *,
    bank_financials: pl.DataFrame | None = None,
    short_rate: pl.DataFrame | None = None,
    turnover_panel: pl.DataFrame | None = None,
    deposit_rates: pl.DataFrame | None = None,
    forward_curve: pl.DataFrame | None = None,
    county_demographics: pl.DataFrame | None = None,
    bank_mergers: pl.DataFrame | None = None,
    branches: pl.DataFrame | None = None,
    customer_turnover: pl.DataFrame | None = None,
    account_months: pl.DataFrame | None = None,
    accounts: pl.DataFrame | None = None,
    deposit_products: pl.DataFrame | None = None,
    **options: Any,
) -> Result:
    """Fit the deposits model on frames that have the columns of the store's tables.

    Shares are computed from `deposits`, so the first frame must hold every bank in its counties.
    `branches` serves only to find mergers, by their coordinates. The last three are the study's:
    `account_months` needs only account_id, date and balance, with interest_rate for betas.
    """
    given = {
        "bank_county_shares": bank_county_shares,
        "bank_financials": bank_financials,
        "short_rate": short_rate,
        "turnover_panel": turnover_panel,
        "deposit_rates": deposit_rates,
        "forward_curve": forward_curve,
        "county_demographics": county_demographics,
        "bank_mergers": bank_mergers,
        "branches": branches,
        "customer_turnover": customer_turnover,
    }
    book = partial(book_of, account_months, accounts, deposit_products)
    return _fit(given, book, validated(Options, options, "fit deposits"))


@one_blas_thread()
def _fit(
    given: Mapping[str, pl.DataFrame | None],
    book: Callable[[Options], Book | None],
    options: Options,
) -> Result:
    frames, report = checked_frames(given, options.counties), Report()
    shares, yearly = frames.bank_county_shares, yearly_short_rate(frames.short_rate)
    bought = transfers(shares, frames.branches, frames.bank_mergers)
    found: dict[str, Sleepiness] = {}
    panel, balances = None, book(options)
    with report.stage("study"):
        study(report, balances, frames)
    del balances  # A large bank's take a good part of the memory.
    with report.stage("turnover"):
        found["turnover"] = sleepiness_stages.from_accounts(report, frames, yearly, options)
    with report.stage("panel"):
        if shares.is_empty():
            raise MissingDataError(_NO_BRANCHES)
        panel = build_panel(
            shares, bank_years(frames.bank_financials), frames.deposit_rates, bought
        )
        found["panel"] = sleepiness_stages.from_panel(report, panel, frames, yearly)
    if len(found) == 2:
        found["gmm"] = sleepiness_stages.from_both(report, found["turnover"], found["panel"])
    if found or (panel is not None and options.sleepiness is not None):
        sleepiness = _headline(report, found, options)
        with report.stage("entrants"):
            level = sleepiness.level.estimate
            report.diagnostics["entrants"] = entrant_paths(shares, bought, level)
        _later_stages(report, panel, frames, yearly, sleepiness, options)
    elif report.stages["study"]:
        raise FitError(
            f"{report.stages['panel']} Sleepiness can also come from one bank's own accounts. "
            f"{report.stages['turnover']} {report.stages['study']}"
        )
    else:
        report.stages |= dict.fromkeys(("entrants", "demand", "costs"), "It needs sleepiness.")

    report.diagnostics["stages_run"] = [name for name, need in report.stages.items() if not need]
    report.diagnostics["stages_not_run"] = {n: need for n, need in report.stages.items() if need}
    order = dict.fromkeys([*_HEADLINES, *report.estimates])
    report.estimates = {name: report.estimates[name] for name in order if name in report.estimates}
    return report.result(options.model_dump())


def _headline(report: Report, found: dict[str, Sleepiness], options: Options) -> Sleepiness:
    """The accounts' estimate unless it alone has failed, as it is free of the panel's biases."""
    sources = [name for name in found if name != "gmm"]
    source = min(sources, key=lambda name: report.has_failed(f"sleepiness_{name}"), default=None)
    effects = found[source].effects if source else {}
    for name, effect in effects.items():
        report.add(f"sleepiness_{name}", effect)
        report.borrowed[f"sleepiness_{name}"] = "It is an association, which no check tests."
    report.diagnostics["sleepiness_effects"] = [
        {"method": method, "of": name, "estimate": effect.estimate, "std_error": effect.std_error}
        for method, each in found.items()
        for name, effect in each.effects.items()
    ]
    if source is None or options.sleepiness is not None:
        source, level = "option", Estimate("sleepiness", options.sleepiness or 0.0)
        report.borrowed["sleepiness"] = "sleepiness was supplied."
    else:
        level, report.rests_on["sleepiness"] = found[source].level, [f"sleepiness_{source}"]
    report.add("sleepiness", level)
    report.diagnostics["sleepiness_from"] = source
    basis = {
        "turnover": "Judged by the customers who leave the bank,"
        if "customers" in report.diagnostics
        else "Judged by accounts' openings and closures,",
        "panel": "Judged by the persistence of banks' county shares, which tends to overstate it,",
        "option": "As supplied,",
    }
    if 0 <= level.estimate < 1:
        sentence = (
            f"{basis[source]} {level.estimate:.1%} of depositors do not shop for a bank in a given "
            f"year: each looks around about once in {1 / (1 - level.estimate):.0f} years."
        )
        report.findings.append(Finding(sentence, "sleepiness"))
    else:
        report.findings.append("The data give no usable estimate of how many depositors shop.")
    return Sleepiness(level, effects)


def _later_stages(
    report: Report,
    panel: Panel | None,
    frames: Frames,
    yearly: pl.DataFrame,
    sleepiness: Sleepiness,
    options: Options,
) -> None:
    rows, demand = None, None
    with report.stage("demand"):
        if panel is None:
            raise MissingDataError("It needs the panel of branch deposits.")
        every_year = market_rows(report, panel, frames, yearly, options)
        known = every_year.drop_nulls(["short_rate", "last_short_rate"])
        if options.varying_sleepiness and known.is_empty():
            raise MissingDataError("varying_sleepiness needs the short rate. Load FRED's FEDFUNDS.")
        markets = Markets(known if options.varying_sleepiness else every_year)
        depositors, rows = depositors_in(markets, sleepiness, options), known
        demand = estimate_demand(report, markets, depositors, sleepiness.level.std_error or 0)
    if options.spread_sensitivity is not None:
        demand = Demand(options.spread_sensitivity)
        if "spread_sensitivity" in report.estimates:
            report.add("spread_sensitivity_estimated", report.estimates["spread_sensitivity"])
        report.add("spread_sensitivity", Estimate("", demand.sensitivity))
        report.add("rate_elasticity", Estimate("", elasticity(demand.sensitivity)))
        for name in ("spread_sensitivity", "rate_elasticity"):
            report.borrowed[name] = "spread_sensitivity was supplied."
        report.checks = [
            replace(check, bears_on=("spread_sensitivity_estimated",))
            if "spread_sensitivity" in check.bears_on
            else check
            for check in report.checks
        ]
        instead = (SUPPLY_IT, "The supplied spread_sensitivity is used instead.")
        report.warnings = [warning.replace(*instead) for warning in report.warnings]
        report.stages = {
            name: need and need.replace(*instead) for name, need in report.stages.items()
        }
    elif demand:
        report.rests_on |= dict.fromkeys(("spread_sensitivity", "rate_elasticity"), ("sleepiness",))
        sentence = (
            "Among those who shop, a bank with a tenth of the market wins about "
            f"{-demand.sensitivity * 0.9 * 1e-4:.1%} more for each basis point that it adds."
        )
        report.findings.append(Finding(sentence, "spread_sensitivity"))

    with report.stage("costs"):
        if rows is None or demand is None:
            raise MissingDataError(NEEDS_DEMAND)
        if rows.is_empty():
            raise MissingDataError(
                "Load the short rate, such as FRED's FEDFUNDS, from two Julys before the panel's "
                "second year."
            )
        markets = Markets(rows)
        depositors = depositors_in(markets, sleepiness, options)
        estimate_supply(report, markets, depositors, sleepiness, demand, frames, options)
    if report.stages["costs"] and report.stages["study"]:
        report.findings.append(
            "These data do not support an estimate of markups or franchise values. The diagnostic "
            "stages_not_run says what is needed."
        )
