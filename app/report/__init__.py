"""Self-contained HTML pages about a store: one for a manager, and one for a model's validator."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from pathlib import Path

from ... import __version__
from ...estimation.catalog import MODELS, model_named
from ..output.export import output_file
from ..project.folder import Folder, Project
from .accounts import closures, counties, turnover
from .decisions import answers, books
from .health import health
from .models import model_section
from .money import balances, income_and_spending, overdrafts
from .page import Page, render
from .runs import Runs
from .source import Source, long_date
from .validation import validation_page

_SECTIONS = (balances, income_and_spending, overdrafts, turnover, closures, counties)


def report(
    folder: Folder = ".",
    output: Folder | None = None,
    *,
    as_of: int | None = None,
    model: str | None = None,
) -> Path:
    """Write the report, by default as report.html in the project folder, and return its path.

    With `model`, write the page for that model's validator, by default as report-MODEL.html.
    """
    return write_report(folder, output, as_of=as_of, model=model)


def write_report(
    folder: Folder,
    output: Folder | None,
    *,
    as_of: int | None = None,
    model: str | None = None,
    needs: Mapping[str, str] | None = None,
) -> Path:
    """`needs` has the reasons why fits and scenarios that were just tried could not run."""
    if model is not None:
        model_named(model)
    project = Project.at(folder)
    source = Source.of(project, as_of)
    usual = project.root / (f"report-{model}.html" if model else "report.html")
    path = usual if output is None else Path(output).expanduser().resolve()
    with output_file(path, project) as partial:
        page = validation_page(source, model) if model else _page(source, needs or {})
        partial.write_text(_rendered(page, source), encoding="utf-8")
    return path


def _page(source: Source, needs: Mapping[str, str]) -> Page:
    models = [Runs.saved(source, model, needs) for model in MODELS]
    soundness = health(source)
    return Page(
        source.settings.report.title,
        [books(source, soundness), *(line for runs in models for line in answers(runs))],
        [
            *(model_section(source, runs) for runs in models),
            *(section(source) for section in _SECTIONS),
            soundness,
        ],
    )


def _rendered(page: Page, source: Source) -> str:
    settings = source.settings.report
    return render(
        page,
        subtitle=f"Written on {long_date(date.today())}, from snapshot {source.store.snapshot}.",
        currency=settings.currency,
        simulated=settings.simulated,
        footer=(
            f"Made by bankmicro {__version__}. This page holds aggregates only, and its tables "
            f"and charts leave out groups of fewer than {settings.min_cell} customers or accounts."
        ),
    )
