"""Enough shards for the daily tables, which can be far longer than the transactions."""

from __future__ import annotations

import polars as pl

from ..store.manifest import Part
from ..store.shards import shard_count
from ..store.writer import Draft
from .build import data_end

# This many days of an account take about as much of a task's memory as one transaction.
_DAYS_PER_ROW = 2


def make_room(draft: Draft) -> None:
    """Split the shards if they hold too many transactions, or too many days of quiet accounts."""
    if draft.tables["transactions"].parts:
        rows = max(draft.tables["transactions"].rows, account_days(draft) // _DAYS_PER_ROW)
        draft.reshard(shard_count(rows, draft.workspace.shards))


def account_days(draft: Draft) -> int:
    """About the rows that `daily_balances` will have. It reads only the new transactions."""
    space, posted, accounts = (
        draft.workspace,
        draft.tables["transactions"],
        draft.tables["accounts"],
    )
    starts: list[pl.LazyFrame] = []
    seen: set[Part] = set()
    if (known := draft.tables.get("opening_balances")) and known.parts:
        starts = [space.scan(known.schema, known.parts).select("account_id", "first_date")]
        seen = set(draft.base.tables["transactions"].parts)
    new = space.scan(posted.schema, [part for part in posted.parts if part not in seen])
    starts.append(new.select("account_id", first_date="posted_date"))
    closures = space.scan(accounts.schema, accounts.parts).select("account_id", "closed_date")
    last_date = pl.min_horizontal("closed_date", pl.lit(data_end(draft.tables)))
    days = (
        pl.concat(starts)
        .group_by("account_id")
        .agg(pl.col("first_date").min())
        .join(closures, on="account_id", how="left")
        .select(((last_date - pl.col("first_date")).dt.total_days().clip(0) + 1).sum())
    )
    return int(days.collect(engine="streaming").item())
