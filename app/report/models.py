"""A section for each model: its answers and pictures, its checks, and then its parameters."""

from __future__ import annotations

from ...estimation.catalog import outline_of
from ...estimation.results.checks import REFUSAL
from .atm_map import maps
from .page import Section
from .results import Shown
from .runs import Runs
from .source import Source

_OWN_PICTURES = {"atm": maps}
_LONGEST_OPEN_TABLE = 16


def model_section(source: Source, runs: Runs) -> Section:
    outline = runs.outline
    section = Section(f"model-{runs.model}", outline.title, outline.question)
    if runs.results and runs.model in _OWN_PICTURES:
        section.figures += _OWN_PICTURES[runs.model](source, runs.results)
    # Results come in the order of their answers, so that what is counted precedes what is fitted.
    order = [answer.scenario for answer in outline.answers]
    order += [None, *(result.scenario for result in runs.scenarios)]
    warned: set[str] = set()
    for result in sorted(runs.results, key=lambda result: order.index(result.scenario)):
        part = _part(Shown(result, source), runs.is_stale(result))
        part.warnings = [warning for warning in part.warnings if warning not in warned]
        warned.update(part.warnings)
        section.parts.append(part)
    lacking = (runs.lacks(scenario) for scenario in order if not runs.latest(scenario))
    section.missing += dict.fromkeys(lacking)
    return section


def _part(shown: Shown, is_stale: bool) -> Section:
    result = shown.result
    part = Section("", shown.title, f"{shown.about} From snapshot {result.snapshot}.".strip())
    for finding in result.findings:
        (part.warnings if finding.startswith(REFUSAL) else part.points).append(finding)
    if is_stale:
        part.warnings.append("The data have changed since this was worked out.")
    part.warnings += result.warnings
    part.figures += [*shown.figures(), *shown.check_figures()]
    main = shown.main_estimates()
    # A failed scenario's tables would show its figures with no standing beside them.
    has_failed = result.scenario and any(found.standing == "failed" for found in main)
    wanted = () if has_failed else outline_of(result.model).tables
    for name in shown.table_names:
        table = shown.table(name)
        is_open = name in wanted and 0 < len(table.rows) <= _LONGEST_OPEN_TABLE
        (part.tables if is_open else part.folded).append(table)
    if main:
        part.tables.append(shown.estimates("Main estimates", main))
    if len(main) < len(result.estimates):
        everything = shown.estimates("All estimates", result.estimates)
        (part.folded if main else part.tables).append(everything)
    if result.checks:
        part.folded.insert(0, shown.checks())
    part.facts += shown.facts(result.shown_diagnostics | {"options": result.options})
    return part
