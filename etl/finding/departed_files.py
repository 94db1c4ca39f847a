"""A changed mapping, where some of the table's files have left the inbox.

Their rows stay as they were read, so they may no longer match the rows that repeat them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import polars as pl

from ...store.errors import DataError
from ...store.writer import Draft
from ..report import Load
from ..tables import INPUT_TABLES
from .load_history import Agenda, reading_of


def older_rows(draft: Draft, table: str, agenda: Agenda) -> int:
    """The rows that earlier loads have in the table, if any of them are to be read again."""
    if not _reloaded(agenda, table) or not _gone(agenda, table):
        return 0
    schema, new = INPUT_TABLES[table].schema, [load.load_id for load in _new(agenda, table)]
    rows = draft.workspace.scan(schema, draft.table(schema).parts)
    return int(rows.select((~pl.col("load_id").is_in(new)).sum()).collect().item())


def _gone(agenda: Agenda, table: str) -> list[dict[str, Any]]:
    return [record for record in agenda.gone if record["table_name"] == table]


def _reloaded(agenda: Agenda, table: str) -> list[Load]:
    return [
        load
        for _, load in agenda.loads
        if load.table_name == table and load.load_id in agenda.known
    ]


def _new(agenda: Agenda, table: str) -> list[Load]:
    return [
        load
        for _, load in agenda.loads
        if load.table_name == table and load.load_id not in agenda.known
    ]


def check_gone_files(agenda: Agenda, table: str, gained: int, force: bool) -> Iterator[str]:
    """Refuse if rows seem to be doubled or lost. `gained` is the change in `older_rows`."""
    gone, reloaded = _gone(agenda, table), _reloaded(agenda, table)
    if not gone:
        return
    hazards, stale = [], gone if reloaded else []
    if reloaded:
        known = [agenda.known[load.load_id] for load in reloaded]
        more_read = sum(load.rows for load in reloaded) - sum(
            r["loaded"] + r["duplicates"] for r in known
        )
        repeated_later = any(r["duplicates"] and r["load_id"] > reloaded[0].load_id for r in gone)
        if (extra := gained - max(more_read, 0)) > 0:
            problem = f"reading it again would make {extra:,} rows count twice, or bring them back"
            hazards.append((reloaded[0], problem))
        elif more_read < 0 and gained < 0 and repeated_later:
            hazards.append(
                (reloaded[0], "reading it again would drop rows that a later file repeated")
            )
    for load in _new(agenda, table):
        if (load.source, reading_of(load.mapping)) in agenda.used_mappings:
            continue
        own = [r for r in gone if r["source"] == load.source]
        stale = stale or own
        overlaps = any(
            table == "accounts"
            or (
                load.first_date
                and r["last_date"]
                and load.first_date <= r["last_date"]
                and r["first_date"] <= load.last_date
            )
            for r in own
        )
        if overlaps and load.rows and not load.duplicates and not load.corrected:
            problem = (
                "it overlaps earlier files and matches none of their rows, so it may double them"
            )
            hazards.append((load, problem))
    if hazards and not force:
        raise DataError(
            f"{hazards[0][1]}. Some files of {table} have left the inbox or been overwritten, such "
            f"as {gone[0]['file']} of load {gone[0]['load_id']}, and their rows cannot follow a "
            "change. Undo the change, or put those files back so that all are read alike. If the "
            "result is what you intend, run `refresh --force`.",
            file=hazards[0][0].file,
        )
    if stale:
        yield (
            f"{len(stale):,} of the files in {table} have left the inbox, such as "
            f"{stale[0]['file']}, "
            "so their rows stay as they were read. Put them back to read them again."
        )
