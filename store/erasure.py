"""Taking forgotten customers out of every snapshot: the one time that history is rewritten.

New files are written first, then each manifest is replaced in one step, and then the old files go.
Doing it again after an interruption is harmless.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import polars as pl

from .files import write_atomically
from .forgotten import Forgotten
from .manifest import Manifest, Part, Table, manifest_path, read_manifest, snapshot_numbers
from .parts import Workspace
from .retention import remove_unused_files
from .schema import Schema
from .writer import Draft

_ERASED = "erased with a forgotten customer"


def erase(draft: Draft, forgotten: Forgotten) -> None:
    root = draft.workspace.root
    done: dict[str, tuple[Part, ...]] = {}
    for number in snapshot_numbers(root):
        manifest = read_manifest(root, number)
        space = Workspace(root, number, manifest.shards)
        tables, stand_ins = {}, _stand_ins(space, manifest, forgotten)
        for name, table in manifest.tables.items():
            for part in table.parts:
                if part.path not in done:
                    done[part.path] = _cleaned(space, table, part, forgotten, stand_ins)
            parts = tuple(new for part in table.parts for new in done[part.path])
            # A derived table that has been emptied must not pass for up to date.
            marks = (
                table.fingerprints if parts or not table.parts else ("",) * len(table.fingerprints)
            )
            tables[name] = Table(table.schema, parts, marks)
        if tables != manifest.tables:
            write_atomically(
                manifest_path(root, number), replace(manifest, tables=tables).to_json()
            )
    draft.restart()
    remove_unused_files(root)
    forgotten.pending = False
    forgotten.save()


def without_forgotten(root: Path, schema: Schema, frame: pl.DataFrame) -> pl.DataFrame:
    """Rows computed from an earlier snapshot, less those of anyone who has been forgotten since."""
    forgotten = Forgotten(root)
    for name, kind in _id_columns(schema).items():
        if not forgotten.digests or name not in frame:
            continue
        values = frame[name].unique().drop_nulls()
        if gone := [value for value in values if forgotten.holds(kind, value)]:
            frame = frame.filter(~pl.col(name).is_in(gone).fill_null(False))
    return frame


def _id_columns(schema: Schema) -> dict[str, str]:
    kinds = ("account_id", "customer_id")
    return {name: kind for name in schema.names for kind in kinds if name.lower().endswith(kind)}


def _stand_ins(space: Workspace, manifest: Manifest, forgotten: Forgotten) -> set[str]:
    """The customer IDs of the forgotten accounts that were their own customers in this snapshot."""
    if (owners := manifest.tables.get("account_owners")) is None:
        return set()
    own = pl.col("customer_id").str.strip_prefix("account:") == pl.col("account_id")
    rows = space.scan(owners.schema, owners.parts).filter(own).select("account_id", "customer_id")
    return {
        name for account, name in rows.collect().rows() if forgotten.holds("account_id", account)
    }


def _cleaned(
    space: Workspace, table: Table, part: Part, forgotten: Forgotten, stand_ins: set[str]
) -> tuple[Part, ...]:
    schema, rows = table.schema, space.scan(table.schema, [part])
    ids = _id_columns(schema)
    if schema.personal and not ids:
        return ()
    tests = {}
    for name, kind in ids.items():
        values = (
            rows.select(pl.col(name).cast(pl.String).unique().drop_nulls()).collect().to_series()
        )
        also = stand_ins if kind == "customer_id" else ()
        if gone := [value for value in values if value in also or forgotten.holds(kind, value)]:
            tests[name] = pl.col(name).cast(pl.String).is_in(gone).fill_null(False)
    if not tests:
        return (part,)
    matches = pl.any_horizontal(tests.values())
    if schema.name == "rejects":  # the line still counts in its load
        kept = rows.with_columns(
            pl.when(~matches).then(pl.col(*ids, "cells")),
            reason=pl.when(matches).then(pl.lit(_ERASED)).otherwise("reason"),
        )
    elif schema.name in ("accounts", "account_history") and "customer_id" in tests:
        # An account that has passed to another customer stays, without its former owner.
        former = tests.pop("customer_id")
        kept = rows.filter(~pl.any_horizontal(False, *tests.values())).with_columns(
            pl.when(~former).then("customer_id")
        )
    else:
        kept = rows.filter(~matches)
    return space.write_as_is(schema, kept.collect(), part.shard)
