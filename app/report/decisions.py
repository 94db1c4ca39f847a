"""The report's first page: whether the books tie, and then each model's answers."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase

from ...estimation.catalog import MODELS
from ...estimation.results.checks import BEST_FIRST, STATED, UNCHECKED
from ...estimation.results.outline import Answer
from ...estimation.results.result import Estimate, Result
from ...estimation.results.summary import few
from ..output.text import counted
from ..project.folder import Folder, Project
from .health import health, tie_out
from .page import Line, Section
from .runs import Runs
from .source import Source, words

_STALE = "The data have changed since. "


def books(source: Source, soundness: Section) -> Line:
    ties, sentence = tie_out(source)
    others = len(soundness.warnings)
    basis = soundness.findings[0] + (f" See {counted(others, 'warning')}." if others else "")
    standing = {True: "ties", False: "does not tie", None: "not tied out"}[ties]
    return Line(soundness.key, "Do the books tie?", sentence, standing, basis)


def answers(runs: Runs) -> list[Line]:
    """A line for each answer that there is or, with none, one that says what the model needs."""
    key, outline = f"model-{runs.model}", runs.outline
    found = [line for answer in outline.answers for line in _answer(key, runs, answer)]
    if found:
        return found
    for result in runs.results[:1]:  # as saved before there were answers, or on other data
        text = next(iter(result.findings), "It has estimates, and no finding.")
        stated = result.diagnostics.get(STATED, {}).get(text) or list(result)
        return [_line(key, outline.title, text, runs, result, stated)]
    return [Line(key, outline.title, runs.lacks())]


def _answer(key: str, runs: Runs, answer: Answer) -> Iterator[Line]:
    for result in runs.latest(answer.scenario):
        about = [name for name in result if fnmatchcase(name, answer.about)]
        for text, stated in result.diagnostics.get(STATED, {}).items():
            if set(about) & set(stated):
                yield _line(key, answer.topic, text, runs, result, stated)
                return
        if about and (failed := [e.name for e in _stated_with(result, about)]):
            yield _line(key, answer.topic, "No answer can be given.", runs, result, failed)
            return


def _stated_with(result: Result, about: list[str]) -> list[Estimate]:
    """What a dropped finding failed by: its own subject, or else whatever failed beside it."""
    failed = [found for found in result.estimates if found.standing == "failed"]
    return [found for found in failed if found.name in about] or failed


def _line(key: str, topic: str, text: str, runs: Runs, result: Result, stated: list[str]) -> Line:
    worst = max((result[name] for name in stated), key=lambda e: BEST_FIRST.index(e.standing))
    basis = _checked_against(worst, [result, *filter(None, [runs.fit])])
    return Line(key, topic, text, worst.standing, (_STALE if runs.is_stale(result) else "") + basis)


def _checked_against(found: Estimate, results: list[Result]) -> str:
    """A check of its own says more than a list of names, and a held-out one most."""
    own = [check for check in results[0].checks if check.bears(found.name)]
    basis = found.basis or UNCHECKED
    if found.standing == "measured":
        return " ".join([basis, *(check.meaning for check in own[:1])])
    if found.standing != "tested":
        return basis
    own = own or [c for result in results for c in result.checks if c.name in basis and c.passed]
    if not own:
        return words(basis)
    first, *rest = sorted(own, key=lambda check: not check.is_held_out)
    also = f" Also checked: {few([words(check.name) for check in rest])}." if rest else ""
    return first.meaning + also


def overview(folder: Folder, needs: Mapping[str, str] | None = None) -> str:
    """The first page, as text for a terminal."""
    source = Source.of(Project.at(folder))
    lines = [books(source, health(source))]
    lines += (line for model in MODELS for line in answers(Runs.saved(source, model, needs)))
    return "\n".join(map(_as_text, lines))


def _as_text(line: Line) -> str:
    text = f"{line.text} {line.basis}" if line.standing == "failed" else line.text
    heading = f"{line.topic} [{line.standing}]" if line.standing else line.topic
    return f"{heading}\n{textwrap.indent(textwrap.fill(text, 94), '  ')}"
