"""Sending each customer's dates to the shard that holds the customer."""

from __future__ import annotations

import logging
from datetime import date

import polars as pl

from ...store.errors import UsageError
from ...store.manifest import Table
from ...store.parts import Workspace
from ...store.reader import Store
from ...store.workers import run_tasks
from .shard import TABLES, Task, answer

log = logging.getLogger("bankmicro")
_PAIR = ["customer_id", "date"]


def features(store: Store, asked: pl.DataFrame) -> pl.DataFrame:
    """`asked`, which has the columns customer_id and date, with each row's features beside it."""
    manifest = store.manifest
    if missing := [name for name in TABLES if name not in manifest.tables]:
        raise UsageError(
            f"Snapshot {store.snapshot} has no table {missing[0]}. Run `bankmicro refresh`, and "
            "read the snapshot that it publishes."
        )
    parts = manifest.tables["transactions"].parts
    if not parts:
        raise UsageError(f"Snapshot {store.snapshot} has no transactions to compute features from.")
    start = date.fromisoformat(min(part.first_date for part in parts if part.first_date))
    end = date.fromisoformat(max(part.last_date for part in parts if part.last_date))
    space = Workspace(store.root, manifest.snapshot, manifest.shards)

    def tables(shard: int) -> dict[str, Table]:
        whole = {name: manifest.tables[name] for name in TABLES}
        return {name: Table(table.schema, table.shard(shard)) for name, table in whole.items()}

    owners = manifest.tables["account_owners"]
    places = pl.concat(
        space.scan(owners.schema, owners.shard(shard))
        .select(pl.col("customer_id").unique())
        .with_columns(shard=shard)
        for shard in range(manifest.shards)
    )
    pairs = asked.select(_PAIR).unique().join(places.collect(), on="customer_id", how="left")
    _warn(pairs, end)
    groups = pairs.with_columns(pl.col("shard").fill_null(0)).partition_by("shard", as_dict=True)
    tasks = (
        Task(space, tables(shard), rows.select(_PAIR), start)
        for (shard,), rows in (groups or {(0,): pairs}).items()
    )
    found = pl.concat(run_tasks(answer, tasks))
    if taken := [name for name in asked.columns if name in found.columns and name not in _PAIR]:
        raise UsageError(f'Your column "{taken[0]}" has the name of a feature. Rename it.')
    return asked.join(found, on=_PAIR, how="left", maintain_order="left")


def _warn(pairs: pl.DataFrame, end: date) -> None:
    unknown = pairs.filter(pl.col("shard").is_null())["customer_id"].unique().sort()
    if len(unknown):
        log.warning(
            "Warning: this snapshot does not know %s of the customers, such as %r, so their "
            "features are null. Check leading zeros, and that these are not account IDs.",
            f"{len(unknown):,}",
            unknown[0],
        )
    if late := (pairs["date"] > end).sum():
        log.warning(
            "Warning: this snapshot's transactions end on %s, before %s of the dates. Their "
            "features lack whatever posted after that.",
            end,
            f"{late:,}",
        )
