"""The page that a model's validator asks for."""

from __future__ import annotations

from collections.abc import Sequence
from pprint import pformat

from ...estimation.results.result import Result
from ...estimation.results.summary import few, text
from ...store.errors import FitError
from .decisions import answers
from .health import loaded, tie_out
from .page import Page, Section, Table
from .results import Shown, changed_options
from .runs import Runs
from .source import Source, words


def validation_page(source: Source, model: str) -> Page:
    runs = Runs.saved(source, model)
    if not runs.results:
        raise FitError(f"There is nothing of {model} to validate. {runs.lacks()}")
    outline, shown = runs.outline, [Shown(result, source) for result in runs.results]
    purpose = Section("purpose", "Purpose", findings=[outline.question, outline.method])
    sections = [
        purpose,
        _data(source, runs, shown),
        _assumptions(runs),
        _checks(shown),
        _estimates(shown),
        _sensitivity(runs, shown),
        _limits(runs),
        _reproduction(runs),
    ]
    return Page(f"{outline.title}: for the model's validator", answers(runs), sections)


def _data(source: Source, runs: Runs, shown: list[Shown]) -> Section:
    section = Section("data", "Data", f"The model needs {runs.outline.needs}.")
    section.findings.append(tie_out(source)[1])
    if stale := [each.title.lower() for each in shown if runs.is_stale(each.result)]:
        section.warnings.append(f"The data have changed since {few(stale)}.")
    section.tables.append(loaded(source))
    _add_diagnostics(section, shown, runs.outline.data)
    return section


def _assumptions(runs: Runs) -> Section:
    section = Section("assumptions", "Assumptions and borrowed values")
    section.points += runs.outline.assumptions
    untested = dict.fromkeys(
        (basis, few(names))
        for result in runs.results
        for basis, names in result.causes("untested").items()
    )
    if untested:
        title = "Estimates that these data did not test"
        section.tables.append(Table(title, ["why", "estimates"], list(untested), labels=2))
    given = [
        [words(result.scenario or "fit"), name, text(value)]
        for result in runs.results
        for name, value in changed_options(result).items()
    ]
    if given:
        section.tables.append(Table("Values supplied", ["to", "option", "value"], given, labels=3))
    return section


def _checks(shown: list[Shown]) -> Section:
    about = "The benchmark is the obvious simple forecast. Held-out data had no part in the fit."
    section = Section("checks", "Checks against benchmarks", about)
    checks = [check for each in shown for check in each.result.checks]
    failed = [words(check.name) for check in checks if not check.passed]
    section.findings.append(
        f"Checks run: {len(checks)}, with {sum(check.is_held_out for check in checks)} on held-out "
        f"data. {f'These failed: {few(failed, 12)}.' if failed else 'None failed.'}"
        if checks
        else "These results were saved with no checks. Fit the model again."
    )
    section.parts += (
        Section("", each.title, figures=list(each.check_figures()), tables=[each.checks()])
        for each in shown
        if each.result.checks
    )
    return section


def _estimates(shown: list[Shown]) -> Section:
    section = Section("estimates", "Estimates")
    for each in shown:
        table = each.estimates("", each.result.estimates)
        figures = list(each.figures())
        section.parts.append(Section("", each.title, each.about, figures=figures, tables=[table]))
    return section


def _sensitivity(runs: Runs, shown: list[Shown]) -> Section:
    section = Section("sensitivity", "Sensitivity")
    _add_diagnostics(section, shown, runs.outline.sensitivity)
    if not section.tables:
        section.missing.append(
            "No saved result varies its inputs. Run `bankmicro analyse`, or run a scenario again "
            "with other values."
        )
    return section


def _limits(runs: Runs) -> Section:
    section = Section("limits", "Limits")
    section.points += runs.outline.limits
    section.warnings += dict.fromkeys(w for result in runs.results for w in result.warnings)
    return section


def _reproduction(runs: Runs) -> Section:
    about = "In the project folder, with that version, while the store keeps those snapshots."
    section = Section("reproduction", "Reproduction", about)
    rows = [
        [words(result.scenario or "fit"), result.version or "0.1.0", str(result.snapshot)]
        for result in runs.results
    ]
    section.tables.append(Table("", ["run", "bankmicro", "snapshot"], rows, labels=2))
    start = f"import bankmicro\nfrom bankmicro.estimation import {runs.model} as model\n"
    section.code = "\n".join([start, "results = []", *map(_call, runs.results)])
    return section


def _call(result: Result) -> str:
    """Every option is given, so that a later bankmicro.toml changes nothing."""
    store = f'bankmicro.open(".", as_of={result.snapshot})'
    call = f'counterfactual({store}, "{result.scenario}"' if result.scenario else f"fit({store}"
    options = pformat(result.options, width=88, compact=True, sort_dicts=False)
    return f"\noptions = {options}\nresults.append(model.{call}, save=False, **options))"


def _add_diagnostics(section: Section, shown: list[Shown], names: Sequence[str]) -> None:
    """The named tables, and a table of the named figures, from each result that has them."""
    for each in shown:
        values = each.result.shown_diagnostics
        tables = [each.table(n) for n in each.table_names if {n, n.split(":")[0]} & set(names)]
        if facts := list(each.facts({name: values[name] for name in names if name in values})):
            tables.append(Table(each.title, ["", ""], facts))
        section.tables += [table for table in tables if table not in section.tables]
