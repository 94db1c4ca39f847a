"""One self-contained HTML page about a store."""

from __future__ import annotations

from datetime import date
from pathlib import Path

from ... import __version__
from ...estimation.catalog import MODELS
from ..output.export import output_file
from ..project.folder import Folder, Project, open_store
from ..project.settings import read_settings
from .accounts import closures, counties, turnover
from .health import health
from .models import model_section
from .money import balances, income_and_spending, overdrafts
from .page import render
from .source import Source, long_date

_SECTIONS = (health, balances, income_and_spending, overdrafts, turnover, closures, counties)


def report(folder: Folder = ".", output: Folder | None = None, *, as_of: int | None = None) -> Path:
    """Write the report, by default as report.html in the project folder, and return its path."""
    project = Project.at(folder)
    source = Source(open_store(project.root, as_of=as_of).built_in(), read_settings(project.config))
    path = project.root / "report.html" if output is None else Path(output).expanduser().resolve()
    with output_file(path, project) as partial:
        partial.write_text(_page(source), encoding="utf-8")
    return path


def _page(source: Source) -> str:
    settings, today = source.settings.report, long_date(date.today())
    sections = [section(source) for section in _SECTIONS]
    return render(
        {
            "title": settings.title,
            "subtitle": f"Written on {today}, from snapshot {source.store.snapshot}.",
            "simulated": settings.simulated,
            "sections": [*sections, *(model_section(source, model) for model in MODELS)],
            "footer": (
                f"Made by bankmicro {__version__}. This page holds aggregates only, and leaves out "
                f"groups of fewer than {settings.min_cell} customers or accounts."
            ),
        }
    )
