"""When an account changes owner, its transactions move to the new owner's shard."""

from __future__ import annotations

from functools import partial

import polars as pl

from ...store.manifest import Part
from ...store.parts import Workspace
from ...store.shards import Placement
from ...store.workers import run_tasks
from ...store.writer import Draft
from ..tables import TRANSACTIONS
from .layout import write_sliced
from .staging import Stage

SCHEMA = TRANSACTIONS.schema


def follow_owners(draft: Draft, before: Placement) -> None:
    space, parts = draft.workspace, draft.table(SCHEMA).parts
    if space.shards == 1 or not parts:
        return
    after = draft.placement()
    accounts = pl.concat([before.accounts, after.accounts]).unique()
    origin = pl.Series(before.shard_of(accounts, space.shards))
    moved = origin != pl.Series(after.shard_of(accounts, space.shards))
    leaving = {
        shard: accounts.filter(moved & (origin == shard)) for shard in origin.filter(moved).unique()
    }
    stage = Stage(space.scratch, space.shards, after)
    kept = [
        part
        for left in run_tasks(partial(_leave, space, stage, leaving), enumerate(parts))
        for part in left
    ]
    if stage.pieces:
        arrived = run_tasks(
            lambda s: write_sliced(space, stage.take(s, space.shards), s), range(space.shards)
        )
        draft.put(
            SCHEMA, sorted([*kept, *(p for new in arrived for p in new)], key=lambda p: p.shard)
        )


def _leave(
    space: Workspace, stage: Stage, leaving: dict[int, pl.Series], numbered: tuple[int, Part]
) -> tuple[Part, ...]:
    number, part = numbered
    if part.shard not in leaving:
        return (part,)
    leaves = pl.col("account_id").is_in(leaving[part.shard].implode())
    if not space.scan(SCHEMA, [part]).select(leaves.any()).collect().item():
        return (part,)
    rows = space.read(SCHEMA, [part])
    stage.put(number, rows.filter(leaves))
    return space.write(SCHEMA, rows.filter(~leaves), part.shard)
