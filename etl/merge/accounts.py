"""The accounts. A file changes the fields that it gives, and every state is kept."""

from __future__ import annotations

import polars as pl

from ...store.parts import conform
from ...store.shards import Placement
from ..tables import ACCOUNT_HISTORY, ACCOUNTS
from .job import Job, Merged
from .versions import changed, conflict_error

_FIELDS = [n for n in ACCOUNTS.fields if n not in ("account_id", "as_of_date", "is_deleted")]
_STATE = [*_FIELDS, "is_deleted", "is_listed"]


def merge_accounts(job: Job, _: int) -> Merged:
    merged, space = Merged(), job.workspace
    before = space.read(ACCOUNT_HISTORY, job.tables[ACCOUNT_HISTORY.name].parts)
    kept = before.filter(~pl.col("load_id").is_in(job.reloaded)).with_columns(_is_new=False)
    dates = {load_id: arrival.loaded_on for load_id, arrival in job.arrivals.items()}
    loaded_on = pl.col("load_id").replace_strict(dates, return_dtype=pl.Date)
    new = conform(ACCOUNT_HISTORY, job.stage.take()).with_columns(
        as_of_date=pl.col("as_of_date").fill_null(loaded_on),
        is_deleted=pl.col("is_deleted").fill_null(False),
        is_listed=True,
        _is_new=True,
    )
    events = pl.concat([kept, new])
    for load_id, arrival in job.arrivals.items():
        if arrival.is_full:
            events = pl.concat([events, _left_out(events, load_id, job, merged)], how="diagonal")
    history = _replay(events, job, merged)
    if history.equals(before):
        merged.parts = {name: list(table.parts) for name, table in job.tables.items()}
        return merged
    current = history.unique("account_id", keep="last", maintain_order=True).filter(
        ~pl.col("is_deleted")
    )
    current = conform(ACCOUNTS.schema, current)
    places = Placement(current).shard_of(current["account_id"], space.shards)
    merged.parts = {
        ACCOUNT_HISTORY.name: list(space.write(ACCOUNT_HISTORY, history)),
        ACCOUNTS.name: [],
    }
    for shard in range(space.shards):
        rows, stored = current.filter(places == shard), job.tables[ACCOUNTS.name].shard(shard)
        same = rows.equals(space.read(ACCOUNTS.schema, stored))
        merged.parts[ACCOUNTS.name] += stored if same else space.write(ACCOUNTS.schema, rows, shard)
    return merged


def _left_out(events: pl.DataFrame, load_id: int, job: Job, merged: Merged) -> pl.DataFrame:
    """An event for each account that the source's earlier files listed and this one does not."""
    arrival = job.arrivals[load_id]
    listed = (
        events.filter(
            pl.col("load_id").is_in(job.loads_of(arrival.load.source)), pl.col("load_id") < load_id
        )
        .sort("load_id", "as_of_date", "line")
        .unique("account_id", keep="last")
        .filter("is_listed", ~pl.col("is_deleted"))
    )
    absent = listed.join(events.filter(load_id=load_id), on="account_id", how="anti")
    merged.counts[load_id, "covered"] += listed.height
    merged.counts[load_id, "left out"] += absent.height
    return absent.select(
        "account_id",
        load_id=pl.lit(load_id, pl.Int32),
        as_of_date=pl.lit(arrival.load.last_date or arrival.loaded_on),
        is_deleted=False,
        is_listed=False,
        _is_new=False,
    )


def _replay(events: pl.DataFrame, job: Job, merged: Merged) -> pl.DataFrame:
    given = {n: fields.split(",") for n, fields in job.earlier.select("load_id", "fields").rows()}
    given |= {load_id: arrival.load.fields for load_id, arrival in job.arrivals.items()}
    events = events.sort("account_id", "load_id", "as_of_date", "line")
    events = events.with_columns(_first=changed(["account_id"]))
    first, deleted, is_new = pl.col("_first"), pl.col("is_deleted"), pl.col("_is_new")

    def latest(name: str) -> pl.Expr:
        loads = [load_id for load_id, fields in given.items() if name in fields]
        gives = pl.col("load_id").is_in(loads) & pl.col("is_listed") & ~deleted
        return pl.col(name).gather(
            pl.when(gives | first).then(pl.int_range(pl.len())).forward_fill()
        )

    events = events.with_columns(map(latest, _FIELDS)).with_columns(
        _differs=first | changed(_STATE)
    )
    differs = pl.col("_differs")
    same_file = ~changed(["account_id", "load_id", "as_of_date", "is_deleted"])
    for at in events.select((is_new & same_file & differs).arg_true()).to_series().head(1):
        rows = events.row(at - 1, named=True), events.row(at, named=True)
        raise conflict_error(*rows, ["account_id"], _FIELDS, job)
    dated = [load_id for load_id, fields in given.items() if "as_of_date" in fields]
    stale = (pl.col("as_of_date") < pl.col("as_of_date").shift()) & pl.col("load_id").shift().is_in(
        dated
    )
    merged.count(
        "older states",
        events.filter(is_new, ~first, differs, stale, pl.col("load_id").is_in(dated))["load_id"],
    )
    reopened = pl.col("closed_date").is_null() & pl.col("closed_date").shift().is_not_null()
    merged.count("reopened", events.filter(is_new, ~first, reopened)["load_id"])
    merged.count("duplicates", events.filter(is_new, ~differs)["load_id"])
    merged.count("corrected", events.filter(is_new, differs, ~first, ~deleted)["load_id"])
    merged.count("removed", events.filter(is_new, differs, ~first, deleted)["load_id"])
    history = events.filter(differs).with_columns(
        version=pl.int_range(1, pl.len() + 1).over("account_id")
    )
    return conform(ACCOUNT_HISTORY, history)
