"""A fit's or a scenario's estimates, checks and diagnostics, as tables and pictures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

from ...estimation.catalog import model_named, outline_of
from ...estimation.results.outline import Plot
from ...estimation.results.result import Estimate, Result
from ...estimation.results.summary import cell, grid, is_table, tables_in, text
from ...estimation.results.units import after, figure
from ..output.text import counted
from . import charts
from .page import Figure, Table
from .source import Source, words

type Rows = list[dict[str, Any]]

_LONGEST_TABLE = 40


@dataclass(frozen=True)
class Shown:
    """A result as a page may show it: in the bank's currency, and without small groups."""

    result: Result
    source: Source

    @property
    def currency(self) -> str:
        return self.source.settings.report.currency

    @cached_property
    def diagnostics(self) -> dict[str, Rows]:
        """The tables. One whose name starts with "_" is for a picture alone."""
        return dict(tables_in(self.result.diagnostics))

    @property
    def table_names(self) -> list[str]:
        return [name for name in self.diagnostics if not name.startswith("_")]

    @property
    def title(self) -> str:
        return f"What if: {words(self.result.scenario)}" if self.result.scenario else "The fit"

    @property
    def about(self) -> str:
        """What a scenario does, and its options that are not the usual ones."""
        kind = model_named(self.result.model).SCENARIOS.get(self.result.scenario)
        if kind is None:
            return ""
        given = ", ".join(f"`{k}={v}`" for k, v in changed_options(self.result).items())
        return str(kind.__doc__).splitlines()[0] + (f" With {given}." if given else "")

    def estimates(self, title: str, estimates: Iterable[Estimate]) -> Table:
        meanings, rows = outline_of(self.result.model).meanings, []
        for found in estimates:
            estimate, _, low, high, unit = found.cells(self.currency)
            interval = "" if found.conf_low is None else f"{low} to {high}"
            meaning = meanings.get(found.name, "")
            rows.append([meaning, found.name, f"{estimate} {unit}", interval, found.standing])
        heading = ["", "name", "estimate", "95% interval", "standing"]
        return Table(title, heading, rows, labels=2).without_empty_columns()

    def main_estimates(self) -> list[Estimate]:
        names = outline_of(self.result.model).meanings
        return [self.result[name] for name in names if name in self.result]

    def checks(self) -> Table:
        rows = [
            [
                f"{words(check.name)}{', held out' if check.is_held_out else ''}",
                check.meaning,
                *(
                    cell(value, check.unit, self.currency)
                    for value in (check.observed, check.predicted, check.benchmark)
                ),
                "passed" if check.passed else "failed",
            ]
            for check in self.result.checks
        ]
        heading = ["check", "", "observed", "predicted", "benchmark", "outcome"]
        return Table("Checks", heading, rows, labels=2)

    def check_figures(self) -> Iterator[Figure]:
        """Of the checks that set a prediction beside an observation, and not beside zero."""
        misses = [
            charts.Miss(
                words(check.name),
                cell(check.observed, check.unit, self.currency),
                (check.predicted - check.observed) / abs(check.observed),
                None
                if check.benchmark is None
                else (check.benchmark - check.observed) / abs(check.observed),
                check.passed,
            )
            for check in self.result.checks
            if check.observed and check.predicted
        ]
        if misses:
            note = "Beside each name is what was observed. Chance can excuse a miss in few data."
            yield Figure("Predicted against observed", charts.misses(misses), note, wide=True)

    def table(self, name: str) -> Table:
        rows, notes = self._large_enough(name), [self._withheld(name)]
        if len(rows) > _LONGEST_TABLE:
            notes.append(f"The first {_LONGEST_TABLE} of {len(rows):,} rows.")
        heading, *cells = grid(rows[:_LONGEST_TABLE], self.result.unit, name, self.currency)
        first = rows[0].values() if rows else ()
        labels = len(list(takewhile(lambda value: isinstance(value, str), first)))
        cells = [[*map(words, row[:labels]), *row[labels:]] for row in cells]
        title = words(name).strip().capitalize()
        table = Table(
            title, list(map(words, heading)), cells, " ".join(notes).strip(), max(labels, 1)
        )
        return table.without_empty_columns()

    def figures(self) -> Iterator[Figure]:
        failed = [found.name for found in self.result.estimates if found.standing == "failed"]
        for plot in outline_of(self.result.model).plots:
            if plot.table in self.diagnostics and plot.about not in failed:
                yield from self._plot(plot, self._large_enough(plot.table))

    def facts(self, values: Mapping[str, Any], *path: str) -> Iterator[tuple[str, str]]:
        """The diagnostics that are not tables, each under its whole path."""
        for name, value in values.items():
            if isinstance(value, Mapping):
                yield from self.facts(value, *path, name)
            elif not is_table(value) and value not in (None, []):
                unit = self.result.unit(name, path[-1] if path else None)
                yield words(": ".join([*path, name])), cell(value, unit, self.currency)

    def _large_enough(self, name: str) -> Rows:
        """A row that summarises people counts them in `n`.

        Beside a total, the other groups would give a withheld one away, so then only totals stay.
        """
        rows = self.diagnostics[name]
        kept = [row for row in rows if not 0 < (row.get("n") or 0) < self.source.least]
        totals = [row for row in kept if next(iter(row.values())) == "all"]
        return totals if totals and len(kept) < len(rows) else kept

    def _withheld(self, name: str) -> str:
        count = len(self.diagnostics[name]) - len(self._large_enough(name))
        note = f"Left out: {counted(count, 'row')}, for groups of fewer than {self.source.least}."
        return note if count else ""

    def _plot(self, plot: Plot, rows: Rows) -> Iterator[Figure]:
        rows = [row for row in rows if row.get(plot.by) is not None]
        steps = list(dict.fromkeys(row[plot.by] for row in rows))

        def column(name: str, group: object = None) -> list[Any]:
            chosen = (row for row in rows if not plot.split or row.get(plot.split) == group)
            values = {row[plot.by]: row.get(name) for row in chosen}
            return [values.get(step) for step in steps]

        first = next(iter(plot.series))
        if plot.split:
            groups = dict.fromkeys(row.get(plot.split) for row in rows)
            series = {words(str(group)): column(first, group) for group in groups}
        else:
            series = {label: column(name) for name, label in plot.series.items()}
        series = {k: values for k, values in series.items() if any(v is not None for v in values)}
        if not any(map(any, series.values())):
            return
        unit = self.result.unit(first, plot.table)
        label = partial(figure, unit=unit, currency=self.currency)
        if (x := _axis(steps)) is None:
            drawn = charts.bars([words(str(step)) for step in steps], series, label)
        else:
            band = (column(plot.band[0]), column(plot.band[1])) if plot.band else None
            across = self.result.unit(plot.by, plot.table)
            x_form = partial(figure, unit=across, currency=self.currency) if across else None
            x_label = plot.x_label or after(across)
            drawn = charts.lines(x, series, label, x_label, band, x_form)
        yield Figure(plot.title, drawn, self._withheld(plot.table), self.table(plot.table))


def changed_options(result: Result) -> dict[str, Any]:
    """Those that are not their defaults."""
    module = model_named(result.model)
    kind = module.SCENARIOS.get(result.scenario) if result.scenario else module.Options
    fields = kind.model_fields if kind else {}
    usual = {name: field.get_default(call_default_factory=True) for name, field in fields.items()}
    return {
        name: value
        for name, value in result.options.items()
        if value not in (None, [], {}) and text(value) != text(_listed(usual.get(name)))
    }


def _listed(value: object) -> object:
    return list(value) if isinstance(value, tuple) else value


def _axis(steps: Sequence[Any]) -> list[Any] | None:
    """Numbers, years or dates make an axis, and names do not."""
    if not any(isinstance(step, str) for step in steps):
        return list(steps)
    try:
        if all(len(step) == 4 for step in steps):
            return list(map(int, steps))
        return [date.fromisoformat(f"{step}-01"[:10]) for step in steps]
    except ValueError:
        return None
