"""One shard's stated balances, from files of their own and from the masters."""

from __future__ import annotations

import polars as pl

from ...store.aligning import repeated
from ...store.parts import conform, to_compact
from ...store.shards import Placement
from ..inputs.books import STATED_BALANCES
from .job import Job, Merged
from .layout import write_sliced
from .staging import Stage
from .versions import judge

SCHEMA = STATED_BALANCES.schema
_KEY, _VALUES = ["account_id", "date"], ["balance", "interest_rate"]


def merge_balances(job: Job, shard: int) -> Merged:
    """Only the files that hold the new rows' days are read, so a night just adds one."""
    merged, space = Merged(), job.workspace
    stored = job.tables[SCHEMA.name].shard(shard)
    new = conform(SCHEMA, job.stage.take(shard, space.shards)).with_columns(_is_new=True)
    days = [str(day) for day in new["date"].unique()]
    touched = [
        part
        for part in stored
        if job.reloaded
        or any((part.first_date or "") <= day <= (part.last_date or "") for day in days)
    ]
    before = space.read(SCHEMA, touched)
    old = before.filter(~pl.col("load_id").is_in(job.reloaded)).with_columns(_is_new=False)
    rows = _standing(pl.concat([old, new]), job, merged)
    if not rows["_is_new"].any() and rows.height == before.height:
        merged.parts[SCHEMA.name] = list(stored)
        return merged
    kept = [part for part in stored if part not in touched]
    small = to_compact(kept)
    rows = pl.concat([space.read(SCHEMA, small), rows.select(SCHEMA.names)])
    kept = [part for part in kept if part not in small]
    merged.parts[SCHEMA.name] = kept + write_sliced(space, rows, shard, SCHEMA)
    return merged


def _standing(rows: pl.DataFrame, job: Job, merged: Merged) -> pl.DataFrame:
    """A later file corrects the values that it gives for an account and day."""
    contested = repeated(rows.select(_KEY).hash_rows())
    if not contested.any():
        return rows
    rivals = rows.filter(contested).sort("load_id", "line")
    rivals = rivals.with_columns(pl.col(_VALUES).forward_fill().over(_KEY), is_deleted=False)
    judged = judge(rivals, _KEY, _VALUES, job, merged)
    differs = pl.col("balance") != pl.col("balance").shift()
    merged.count("restated", judged.filter("_follows", "_is_new", differs)["load_id"])
    return pl.concat([rows.filter(~contested), judged.filter("_stands").select(rows.columns)])


def stage_masters(job: Job, placement: Placement) -> tuple[Stage, dict[int, int]]:
    """The balances and rates in a merge of accounts, and how many rows of each load give one."""
    stage = Stage(job.workspace.scratch, job.workspace.shards, placement)
    counts = dict.fromkeys(job.arrivals, 0)
    for load_id, listed in job.stage.loads():
        rows = stated_in(listed, job)
        counts[load_id] = rows.height
        if rows.height:
            stage.put(load_id, rows)
    return stage, counts


def stated_in(master: pl.DataFrame, job: Job) -> pl.DataFrame:
    """What one master's rows state, as rows of stated_balances."""
    if not {"current_balance", "interest_rate"} & set(master.columns):
        return conform(SCHEMA, pl.DataFrame())
    if "is_deleted" in master.columns:
        master = master.filter(~pl.col("is_deleted").fill_null(False))
    names = {"as_of_date": "date", "current_balance": "balance"}
    rows = conform(SCHEMA, master.rename(names, strict=False))
    rows = rows.filter(pl.any_horizontal(pl.col(_VALUES).is_not_null()))
    if rows.is_empty():
        return rows
    return rows.with_columns(pl.col("date").fill_null(job.arrivals[rows["load_id"][0]].loaded_on))
