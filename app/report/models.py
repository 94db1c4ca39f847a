"""A section for each model: its last fit, and the experiments that were run on it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import takewhile
from typing import Any

import polars as pl

from ...estimation.catalog import model_named, outline_of
from ...estimation.results.outline import Plot
from ...estimation.results.result import Estimate, Result
from ...estimation.results.storage import counterfactuals_of, last_fit
from ...estimation.results.summary import cell, grid, is_table, no_units, tables_in, text
from ...store.errors import FitError
from ..output.text import counted
from . import charts
from .page import Figure, Section, Table
from .source import Source, whole, words

Rows = list[dict[str, Any]]

_LONGEST_TABLE = 40
_MAPS = 2


def model_section(source: Source, model: str) -> Section:
    outline = outline_of(model)
    section = Section(f"model-{model}", outline.title, outline.question)
    fit = None
    try:
        fit = last_fit(source.store, model)
    except FitError:
        section.missing.append(
            f"Not fitted. Load {outline.needs}, and run `bankmicro fit {model}`."
        )
    else:
        section.about += f" Fitted on snapshot {fit.snapshot}."
        if changes := _changes_since(source, fit):
            section.warnings.append(f"The data have changed since this fit, in {changes}.")
        _fill(source, section, fit)
    if model == "atm":
        section.figures += _maps(source)
    for result in counterfactuals_of(source.store, model, fit):
        kind = model_named(model).SCENARIOS.get(result.scenario)
        about = (kind.__doc__ or "").splitlines()[0] if kind else ""
        part = Section("", f"What if: {words(result.scenario or '')}", about)
        if kind:
            usual = {name: field.default for name, field in kind.model_fields.items()}
            given = {k: v for k, v in result.options.items() if v and v != usual.get(k)}
            part.about += f" With {words(text(given))}." if given else ""
        _fill(source, part, result)
        part.warnings = [warning for warning in part.warnings if warning not in section.warnings]
        section.parts.append(part)
    if fit and not section.parts:
        section.missing.append(f"No experiment yet. Run `bankmicro counterfactual {model}`.")
    return section


def _changes_since(source: Source, fit: Result) -> str:
    later = source.store.history().filter(
        pl.col("snapshot").is_between((fit.snapshot or 0) + 1, source.store.snapshot),
        ~pl.col("command").str.contains("^(fit|counterfactual) "),
    )
    return counted(later.height, "snapshot") if later.height else ""


def _fill(source: Source, section: Section, result: Result) -> None:
    outline, shown = outline_of(result.model), result.shown_diagnostics
    section.findings += result.findings or [f"{counted(len(result.estimates), 'estimate')} follow."]
    section.warnings += result.warnings
    main = [result[name] for name in outline.meanings if name in result]
    heading = ["estimate", "std. error", "95% interval", "standing"]
    if main and not result.scenario:
        rows = [[outline.meanings[e.name], e.name, *_figures(e)] for e in main]
        section.tables.append(Table("Main estimates", ["", "name", *heading], rows, labels=2))
    rows = [[words(found.name), *_figures(found)] for found in result.estimates]
    everything = Table("Effects" if result.scenario else "All estimates", ["", *heading], rows)
    (section.folded if section.tables else section.tables).append(everything)
    if result.checks:
        meanings = " ".join(check.meaning for check in result.checks)
        checks = _table("checks", result.check_rows, 0, source.least)
        section.tables.append(replace(checks, note=meanings))
    for name, found in tables_in(shown):
        kept = _large_enough(found, source.least)
        place = section.tables if name in outline.tables and kept else section.folded
        place.append(_table(name, kept, len(found) - len(kept), source.least))
        plots = (_plot(plot, kept) for plot in outline.plots if plot.table == name)
        section.figures += filter(None, plots)
    section.facts += _facts(shown | {"options": result.options})


def _figures(found: Estimate) -> list[str]:
    estimate, error, low, high, _ = found.cells()
    return [estimate, error, "-" if found.conf_low is None else f"{low} to {high}", found.standing]


def _large_enough(rows: Rows, least: int) -> Rows:
    """A row that summarises people counts them in `n`.

    Beside a total, the other groups would give a withheld one away, so then only totals are kept.
    """
    kept = [row for row in rows if not 0 < (row.get("n") or 0) < least]
    totals = [row for row in kept if next(iter(row.values())) == "all"]
    return totals if totals and len(kept) < len(rows) else kept


def _table(name: str, rows: Rows, withheld: int, least: int) -> Table:
    notes = []
    if withheld:
        notes.append(f"Left out: {counted(withheld, 'row')}, for groups of fewer than {least}.")
    if len(rows) > _LONGEST_TABLE:
        notes.append(f"The first {_LONGEST_TABLE} of {len(rows):,} rows.")
    heading, *cells = grid(rows[:_LONGEST_TABLE], no_units, name)
    first = rows[0].values() if rows else ()
    labels = len(list(takewhile(lambda value: isinstance(value, str), first)))
    cells = [[*map(words, row[:labels]), *row[labels:]] for row in cells]
    title = words(name[:1].upper() + name[1:])
    return Table(title, list(map(words, heading)), cells, " ".join(notes), max(labels, 1))


def _plot(plot: Plot, rows: Rows) -> Figure | None:
    series = {
        label: [row[column] for row in rows]
        for column, label in plot.series.items()
        if rows and all(row.get(column) is not None for row in rows)
    }
    if not series:
        return None
    steps = [row[plot.by] for row in rows]
    if plot.by == "year":
        return Figure(plot.title, charts.lines(list(map(int, steps)), series, whole))
    return Figure(plot.title, charts.bars([words(str(step)) for step in steps], series, whole))


def _facts(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _facts(value, f"{prefix}{name}: ")
        elif not is_table(value) and value not in (None, []):
            yield words(prefix + name), cell(value, None)


def _maps(source: Source) -> Iterator[Figure]:
    """Of the counties with the most sites that could take a machine."""
    if not source.rows("atm_site_values"):
        return
    sites = source.public("FROM atm_site_values WHERE net_profit IS NOT NULL").rows
    sites = sites.filter(pl.col("parameter_source").ne_missing("failed"))
    counties = sites.group_by("county_fips").agg(open=pl.col("has_atm").ne_missing(True).sum())
    for county in counties.sort("open", "county_fips", descending=True)["county_fips"][:_MAPS]:
        people = source.store.sql("FROM population_points WHERE county_fips = ?", [county])
        chart = charts.site_map(sites.filter(county_fips=county), people, source.money)
        note = "Profit to the site's owner, net of what it takes from the owner's other sites."
        yield Figure(f"Weekly profit of a machine at each site, county {county}", chart, note)
