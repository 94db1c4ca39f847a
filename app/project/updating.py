"""The frame of every change to a store: lock, change, rebuild, audit, publish."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from ...classify.tables import TABLES
from ...estimation.catalog import derived_tables
from ...estimation.results.run_tables import declare_run_tables, model_tables
from ...etl.loading import declare_inputs
from ...etl.merge.moves import rehome
from ...features.build import build_tables, data_end, definitions
from ...features.custom import build_custom_tables
from ...store.erasure import erase
from ...store.forgotten import Forgotten
from ...store.writer import Draft, writing
from .folder import Project, open_store
from .settings import Settings, read_settings


@contextmanager
def locked(project: Project, settings: Settings, thorough: bool = False) -> Iterator[Draft]:
    """Hold the store, with any interrupted erasure done and any damaged derived table emptied.

    Unless `thorough`, a file that has not changed since it was last checked is not read.
    """
    with writing(project.store, access=settings.store.access) as draft:
        forgotten = Forgotten(draft.root)
        forgotten.check(draft.current.forgotten)
        forgotten.date_the_rest(data_end(draft.tables))
        forgotten.save()
        if forgotten.pending:
            erase_pending(draft)
        draft.drop_damaged(thorough)
        declare(draft)
        yield draft
        if draft.erased and not draft.changed:  # the totals are published without them too
            forgotten = Forgotten(draft.root)
            forgotten.erasing -= draft.erased
            forgotten.save()


def declare(draft: Draft) -> None:
    """Give the draft every table that is not derived, as this version describes it."""
    declare_inputs(draft)
    declare_run_tables(draft, model_tables())


def erase_pending(draft: Draft) -> None:
    """An account that the customer leaves to another holder moves to that holder's shard."""
    erase(draft, Forgotten(draft.root))
    draft.drop_damaged()
    declare(draft)
    rehome(draft)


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
