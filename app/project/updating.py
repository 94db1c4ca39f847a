"""The frame of every change to a store: lock, change, rebuild, audit, publish."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ...classify.tables import TABLES
from ...estimation.catalog import derived_tables
from ...estimation.results.run_tables import declare_run_tables, model_tables
from ...etl.loading import declare_inputs
from ...features.build import build_tables, definitions
from ...features.custom import build_custom_tables
from ...store.erasure import erase
from ...store.forgotten import Forgotten
from ...store.writer import Draft, writing
from .folder import Project, open_store
from .settings import Settings, read_settings


@contextmanager
def locked(project: Project, settings: Settings) -> Iterator[Draft]:
    """Hold the store, after finishing any erasure that was interrupted."""
    with writing(project.store, access=settings.store.access) as draft:
        forgotten = Forgotten(project.store)
        if forgotten.pending:
            erase(draft, forgotten)
        declare_inputs(draft)
        declare_run_tables(draft, model_tables())
        yield draft


def derive(draft: Draft, project: Project, settings: Settings, rebuild: bool = False) -> list[str]:
    """Bring the derived tables up to date, and return the names of those that changed."""
    ours = [*definitions(), *TABLES, *derived_tables()]
    built = build_tables(draft, ours, settings.query_values, rebuild)
    return built + build_custom_tables(draft, project.root / "sql", ours, rebuild)


@contextmanager
def updating(project: Project, command: str) -> Iterator[Draft]:
    """Yield a draft of an existing store. On leaving, rebuild what it touches and publish it."""
    open_store(project.root)
    settings = read_settings(project.config)
    with locked(project, settings) as draft:
        yield draft
        derive(draft, project, settings)
        draft.publish(command)
