"""A section for each model: its last fit, and the experiments that were run on it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from ...estimation.catalog import model_named
from ...estimation.results import Result
from ...estimation.storage import counterfactuals_of, last_fit
from ...estimation.summary import cell, grid, is_table, tables_in, text
from ...store.errors import FitError
from ..output import counted
from . import charts
from .page import Figure, Section, Table
from .source import Source, words

# Each model's title, its question, and the data that it is fitted on.
_ABOUT = {
    "deposits": (
        "Sleepy deposits",
        "How seldom do depositors shop around, and what is that worth to a bank?",
        "accounts with opening and closing dates, or the FDIC's Summary of Deposits",
    ),
    "overdraft": (
        "Overdraft pricing",
        "Why do customers overdraw, and what would another fee do?",
        "checking transactions with balances and regular pay",
    ),
    "withholding": (
        "Tax refunds",
        "How risky are incomes, how large are tax refunds, and how much of them is spent?",
        "several years of transactions with paychecks and tax refunds",
    ),
    "mortgages": (
        "Mortgage switching",
        "How much more do loyal borrowers pay, and what does switching cost them?",
        "yearly loan snapshots and a funding rate",
    ),
    "atm": (
        "ATM sites",
        "Where does a machine pay, and what do surcharges do?",
        "ATM sites, population points and branches",
    ),
}
_LONGEST_TABLE = 30
_MAPS = 2


def model_section(source: Source, model: str) -> Section:
    title, question, needs = _ABOUT[model]
    section = Section(f"model-{model}", title, question)
    try:
        fit = last_fit(source.store, model)
    except FitError:
        section.missing.append(f"Not fitted. Load {needs}, and run `bankmicro fit {model}`.")
        return section
    section.about += f" Fitted on snapshot {fit.snapshot}."
    if changes := _changes_since(source, fit):
        section.warnings.append(f"The data have changed since this fit, in {changes}.")
    _fill(source, section, fit)
    if model == "atm":
        section.figures += _maps(source)
    for result in counterfactuals_of(source.store, fit):
        kind = model_named(model).SCENARIOS.get(result.scenario)
        given = (f"{words(k)}: {text(v)}" for k, v in result.options.items() if v is not None)
        about = f"{(kind.__doc__ or '').splitlines()[0] if kind else ''} {'; '.join(given)}"
        part = Section("", f"What if: {words(result.scenario or '')}", about.strip())
        _fill(source, part, result)
        part.warnings = [warning for warning in part.warnings if warning not in fit.warnings]
        section.parts.append(part)
    if not section.parts:
        section.missing.append(f"No experiment yet. Run `bankmicro counterfactual {model}`.")
    return section


def _changes_since(source: Source, fit: Result) -> str:
    later = source.store.history().filter(
        pl.col("snapshot").is_between((fit.snapshot or 0) + 1, source.store.snapshot),
        ~pl.col("command").str.contains("^(fit|counterfactual) "),
    )
    return counted(later.height, "snapshot") if later.height else ""


def _fill(source: Source, section: Section, result: Result) -> None:
    section.findings += result.findings or [f"{counted(len(result.estimates), 'estimate')} follow."]
    section.warnings += result.warnings
    rows = [
        [
            words(found.name),
            text(found.estimate),
            text(found.std_error),
            "-" if found.conf_low is None else f"{text(found.conf_low)} to {text(found.conf_high)}",
        ]
        for found in result.estimates
    ]
    title = "Effects" if result.scenario else "Estimates"
    section.tables.append(Table(title, ["", "estimate", "std. error", "95% interval"], rows))
    shown = result.shown_diagnostics
    section.tables += [_table(source, name, rows) for name, rows in tables_in(shown)]
    section.facts += _facts(shown)


def _table(source: Source, name: str, rows: list[dict[str, Any]]) -> Table:
    """A row that summarises people counts them in `n`."""
    kept = [row for row in rows if not 0 < (row.get("n") or 0) < source.least]
    notes = []
    if withheld := len(rows) - len(kept):
        notes.append(f"Left out: {counted(withheld, 'group')} of fewer than {source.least}.")
    if len(kept) > _LONGEST_TABLE:
        notes.append(f"The first {_LONGEST_TABLE} of {len(kept):,} rows.")
    heading, *cells = grid(kept[:_LONGEST_TABLE])
    labels = next(
        (n for n, v in enumerate(rows[0].values()) if not isinstance(v, str)), len(heading)
    )
    cells = [[*map(words, row[:labels]), *row[labels:]] for row in cells]
    title = words(name[:1].upper() + name[1:])
    return Table(title, list(map(words, heading)), cells, " ".join(notes), max(labels, 1))


def _facts(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _facts(value, f"{prefix}{name}: ")
        elif not is_table(value) and value not in (None, []):
            yield words(prefix + name), cell(name, value)


def _maps(source: Source) -> Iterator[Figure]:
    if not source.rows("atm_site_values"):
        return
    sites = source.public("FROM atm_site_values WHERE net_profit IS NOT NULL").rows
    largest = sites["county_fips"].value_counts().sort("count", "county_fips", descending=True)
    for county in largest["county_fips"][:_MAPS]:
        chart = charts.site_map(sites.filter(county_fips=county), source.money)
        note = "Profit to the site's owner, net of what it takes from the owner's other sites."
        yield Figure(f"Weekly profit of a machine at each site, county {county}", chart, note)
