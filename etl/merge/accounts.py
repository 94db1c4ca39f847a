"""The accounts. A file changes the fields that it gives, and every state is kept."""

from __future__ import annotations

import polars as pl

from ...store.errors import DataError
from ...store.parts import conform
from ...store.shards import Placement, owners_of
from ..inputs.books import ACCOUNT_HOLDERS
from ..tables import ACCOUNT_HISTORY, ACCOUNTS, NIGHTLY
from .balances import stated_in
from .job import Job, Merged
from .versions import changed, conflict_error

_FIELDS = [
    name
    for name in ACCOUNTS.fields
    if name not in ("account_id", "as_of_date", "is_deleted", *NIGHTLY)
]
_STATE = [*_FIELDS, "is_deleted", "is_listed"]


def merge_accounts(job: Job, _: int) -> Merged:
    merged, space = Merged(), job.workspace
    before = space.read(ACCOUNT_HISTORY, job.tables[ACCOUNT_HISTORY.name].parts)
    history = _replay(_events(before, job, merged), job, merged)
    same = history.equals(before)
    merged.parts[ACCOUNT_HISTORY.name] = list(
        job.tables[ACCOUNT_HISTORY.name].parts if same else space.write(ACCOUNT_HISTORY, history)
    )
    current = history.unique("account_id", keep="last", maintain_order=True)
    current = conform(ACCOUNTS.schema, _with_balances(current.filter(~pl.col("is_deleted")), job))
    holders = space.scan(ACCOUNT_HOLDERS.schema, job.tables[ACCOUNT_HOLDERS.name].parts)
    placement = Placement(owners_of(current.lazy(), holders).collect())
    places = placement.shard_of(current["account_id"], space.shards)
    merged.parts[ACCOUNTS.name] = []
    for shard in range(space.shards):
        rows, stored = current.filter(places == shard), job.tables[ACCOUNTS.name].shard(shard)
        same = rows.equals(space.read(ACCOUNTS.schema, stored))
        merged.parts[ACCOUNTS.name] += stored if same else space.write(ACCOUNTS.schema, rows, shard)
    return merged


def _events(history: pl.DataFrame, job: Job, merged: Merged) -> pl.DataFrame:
    """The stored states, the new rows, and the accounts that each full master leaves out."""
    events = history.filter(~pl.col("load_id").is_in(job.reloaded)).with_columns(_is_new=False)
    order = sorted({*job.earlier["load_id"], *job.arrivals})
    staged = job.stage.loads()
    staged_ids = {piece.load_id for piece in job.stage.pieces}
    seen: dict[tuple[int, str, tuple[str, ...]], pl.Series] = {}
    for load_id, arrival in sorted(job.arrivals.items()):
        rows = conform(
            ACCOUNT_HISTORY, next(staged)[1] if load_id in staged_ids else pl.DataFrame()
        )
        rows = rows.with_columns(
            pl.col("as_of_date").fill_null(arrival.loaded_on),
            pl.col("is_deleted").fill_null(False),
            is_listed=True,
            _is_new=True,
        )
        gone = _left_out(events, rows, load_id, job, merged) if arrival.is_full else rows.clear()
        # Years of masters mostly repeat the one before. Those rows need not all be held at once.
        place, alike = order.index(load_id), (arrival.load.source, tuple(arrival.load.fields))
        last, seen = seen.get((place - 1, *alike)), {}
        if len(job.arrivals) > 1 and rows["account_id"].n_unique() == rows.height:
            states = seen[place, *alike] = rows.select("account_id", *_STATE).hash_rows()
            if last is not None:
                repeats = states.is_in(last.implode())
                merged.counts[load_id, "duplicates"] += int(repeats.sum())
                rows = rows.filter(~repeats)
        events = pl.concat([events, rows, gone], how="diagonal")
    return events


def _with_balances(accounts: pl.DataFrame, job: Job) -> pl.DataFrame:
    """Each listed account with the latest balance and rate that a master has given it."""
    table, values = job.tables[ACCOUNTS.name], ["current_balance", "interest_rate"]
    known = job.workspace.scan(ACCOUNTS.schema, table.parts).select("account_id", *NIGHTLY)
    if job.reloaded:  # what they gave may be withdrawn, but not what later files did
        again = (job.arrivals[n].load.last_date or job.arrivals[n].loaded_on for n in job.reloaded)
        known = known.filter(pl.col("balance_date") > max(again))
    latest = known.drop_nulls("balance_date").collect()
    for _, master in job.stage.loads():
        rows = stated_in(master, job).select(
            "account_id",
            current_balance="balance",
            interest_rate="interest_rate",
            balance_date="date",
        )
        if rows.height:
            latest = (
                pl.concat([latest, rows])
                .sort("balance_date", maintain_order=True)
                .group_by("account_id")
                .agg(pl.col(values).last(ignore_nulls=True), pl.col("balance_date").last())
            )
    return (
        accounts.join(latest, on="account_id", how="left", maintain_order="left")
        .with_columns(pl.when("is_listed").then(pl.col(NIGHTLY)))
        .with_columns(as_of_date=pl.max_horizontal("as_of_date", "balance_date"))
    )


def _left_out(
    events: pl.DataFrame, rows: pl.DataFrame, load_id: int, job: Job, merged: Merged
) -> pl.DataFrame:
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
    absent = listed.join(rows, on="account_id", how="anti")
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
        if rows[0]["customer_id"] != rows[1]["customer_id"]:
            raise DataError(
                f"it has the same account_id {rows[1]['account_id']} as line {rows[0]['line']}, "
                "but another customer_id. If the account is joint, list it here once, under its "
                "primary holder, and give all its holders in inbox/account_holders.csv, with "
                "account_id, customer_id and role (see docs/books.md).",
                file=job.arrivals[rows[1]["load_id"]].load.file,
                line=rows[1]["line"],
            )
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
