"""When an account changes owner, its rows move to the new owner's shard."""

from __future__ import annotations

from collections.abc import Collection
from functools import partial

import polars as pl

from ...store.manifest import Part
from ...store.parts import Workspace
from ...store.schema import Schema
from ...store.shards import Placement
from ...store.workers import run_tasks
from ...store.writer import Draft
from ..tables import INPUT_TABLES
from .layout import write_sliced
from .staging import Stage


def follow_owners(draft: Draft, before: Placement) -> None:
    """Looks only in the shards that some account has left since `before`."""
    shards = draft.workspace.shards
    if shards > 1:
        after = draft.placement()
        accounts = pl.concat([before.accounts, after.accounts]).unique()
        origin = before.shard_of(accounts, shards)
        rehome(draft, set(origin[origin != after.shard_of(accounts, shards)].tolist()))


def rehome(draft: Draft, shards: Collection[int] | None = None) -> None:
    """Move the input rows in these shards, or in any, that are not in their owner's."""
    space = draft.workspace
    shards = range(space.shards) if shards is None else shards
    if space.shards == 1 or not shards:
        return
    placement = draft.placement()
    for schema in (table.schema for table in INPUT_TABLES.values() if table.schema.sharded):
        stage = Stage(space.scratch, space.shards, placement)
        leave = partial(_leave, space, schema, stage, shards)
        kept = [p for left in run_tasks(leave, enumerate(draft.table(schema).parts)) for p in left]
        if stage.pieces:
            arrived = run_tasks(partial(_arrive, space, schema, stage), range(space.shards))
            parts = [*kept, *(part for new in arrived for part in new)]
            draft.put(schema, sorted(parts, key=lambda part: part.shard))
            stage.discard()


def _leave(
    space: Workspace,
    schema: Schema,
    stage: Stage,
    shards: Collection[int],
    numbered: tuple[int, Part],
) -> tuple[Part, ...]:
    number, part = numbered
    if part.shard not in shards:
        return (part,)
    here = space.scan(schema, [part]).select(pl.col("account_id").unique()).collect().to_series()
    leaving = here.filter(stage.placement.shard_of(here, space.shards) != part.shard)
    if leaving.is_empty():
        return (part,)
    rows, leaves = space.read(schema, [part]), pl.col("account_id").is_in(leaving.implode())
    stage.put(number, rows.filter(leaves))
    return space.write(schema, rows.filter(~leaves), part.shard)


def _arrive(space: Workspace, schema: Schema, stage: Stage, shard: int) -> list[Part]:
    rows = stage.take(shard, space.shards)
    if schema.date_column:
        return write_sliced(space, rows, shard, schema)
    return list(space.write(schema, rows, shard))
