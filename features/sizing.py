"""Enough shards for the daily tables, which can be far longer than the transactions."""

from __future__ import annotations

import polars as pl

from ..store.manifest import Part
from ..store.shards import shard_count
from ..store.writer import Draft
from .books.calendar import ENDED, book_span, daily_start
from .settings.balances import Balances

# This many days of an account take about as much of a task's memory as one transaction.
_DAYS_PER_ROW = 2
_DAYS_PER_MONTH = 30


def make_room(draft: Draft, most_carried: int = Balances().max_carried_days) -> None:
    """Split the shards if they hold too many transactions, or too many days of quiet accounts."""
    days = account_days(draft, most_carried)
    rows = max(draft.tables["transactions"].rows, days // _DAYS_PER_ROW)
    draft.reshard(shard_count(rows, draft.workspace.shards))


def account_days(draft: Draft, most_carried: int) -> int:
    """About the rows that `daily_balances` will have. It reads only the new rows."""
    if not (span := book_span(draft.tables)):
        return 0
    space, first_day = draft.workspace, pl.lit(span[0])
    starts: list[pl.LazyFrame] = []
    seen: set[Part] = set()
    if (known := draft.tables.get("account_lives")) and known.parts:
        starts = [space.scan(known.schema, known.parts).select("account_id", start="held_from")]
        seen = {part for table in draft.base.tables.values() for part in table.parts}
    for name, start in (("transactions", pl.col("posted_date")), ("stated_balances", first_day)):
        table = draft.tables[name]
        new = space.scan(table.schema, [part for part in table.parts if part not in seen])
        starts.append(new.select("account_id", start=start))
    accounts = space.scan(draft.tables["accounts"].schema, draft.tables["accounts"].parts)
    given = accounts.filter(pl.col("opening_balance").is_not_null())
    starts.append(given.select("account_id", start=first_day))
    start, end = pl.max_horizontal("start", "opened_date"), pl.min_horizontal("ended", span[1])
    days = (end - start).dt.total_days().clip(0) + 1
    sparse = (pl.min_horizontal(end, daily_start(space, draft.tables, most_carried)) - start).dt
    skipped = sparse.total_days().clip(0) * (_DAYS_PER_MONTH - 1) // _DAYS_PER_MONTH
    total = (
        pl.concat(starts)
        .drop_nulls()
        .group_by("account_id")
        .agg(pl.col("start").min())
        .join(accounts.select("account_id", "opened_date", ended=ENDED), "account_id", "left")
        .select((days - skipped).sum())
    )
    return int(total.collect(engine="streaming").item())
