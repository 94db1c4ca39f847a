"""One shard's transactions.

A row with an ID is keyed by its account, its ID and whether it is a reversal. A row without one is
keyed by its content and by its occurrence among equal rows of its file. Hashes only pick out the
rows that may share a key; the keys themselves decide.
"""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ...store.aligning import repeated
from ...store.manifest import Part
from ...store.parts import conform, to_compact
from ..mapping.kinds import recoded
from ..tables import TRANSACTIONS
from ..values.labels import bare_ids
from .job import Job, Merged
from .layout import write_sliced
from .versions import judge

SCHEMA = TRANSACTIONS.schema
_CONTENT = (
    "posted_date",
    "amount",
    "posted_time",
    "effective_date",
    "description",
    "tran_code",
    "mcc",
)
# A later file may restate these for a row that has no ID. One that lacks them changes nothing.
_ATTRIBUTES = ("balance", "_stated_kind", "channel", "terminal_id")
_KEPT_IF_ABSENT = (*_CONTENT[2:], "balance", "channel", "terminal_id")
# A correction seldom moves a row further.
_FAR_DAYS = 20
_LOW_ID = r"^0*[0-9]{1,4}$"
_HAS_ID = pl.col("transaction_id").is_not_null()


def merge_transactions(job: Job, shard: int) -> Merged:
    merged, space = Merged(), job.workspace
    stored = list(job.tables[SCHEMA.name].shard(shard))
    new = job.stage.take(shard, space.shards)
    deleted = new.get_column("is_deleted", default=pl.repeat(False, new.height, eager=True))
    new = conform(SCHEMA, new).with_columns(
        is_deleted=deleted.fill_null(False), _part=pl.lit(-1, pl.Int32)
    )
    touched = _touched(job, stored, new)
    old = [
        space.read(SCHEMA, [part]).with_columns(is_deleted=False, _part=pl.lit(n, pl.Int32))
        for n, part in enumerate(touched)
    ]
    old = [rows.filter(~pl.col("load_id").is_in(job.reloaded)) for rows in old]
    rows = _resolve(pl.concat([*old, new]), job, merged)
    _count_lookalikes(rows, job, merged)
    for source, load_ids in job.recoded:
        rows = recoded(rows, pl.col("load_id").is_in(load_ids), source)
    left = dict(rows["_part"].value_counts().rows())
    intact = {n for n, part in enumerate(touched) if left.get(n) == part.rows and not job.recoded}
    rows = rows.filter(~pl.col("_part").is_in(intact)) if intact else rows
    kept = [part for part in stored if part not in touched or touched.index(part) in intact]
    if rows.height and (small := to_compact(kept)):
        kept = [part for part in kept if part not in small]
        rows = pl.concat([space.read(SCHEMA, small), rows.select(SCHEMA.names)])
    merged.parts[SCHEMA.name] = kept + write_sliced(space, rows.select(SCHEMA.names), shard)
    return merged


def _touched(job: Job, stored: Sequence[Part], new: pl.DataFrame) -> list[Part]:
    """The files that may hold a row which a new one repeats, corrects, resembles or leaves out."""
    if job.reloaded or job.recoded or not stored:
        return list(stored)
    days = [str(day) for day in new["posted_date"].unique().drop_nulls()]
    spans = [
        (str(arrival.load.first_date), str(arrival.load.last_date))
        for arrival in job.arrivals.values()
        if arrival.is_full and arrival.load.first_date
    ]
    ids = new["transaction_id"].drop_nulls()

    def is_touched(part: Part) -> bool:
        first, last = part.first_date or "", part.last_date or ""
        if any(first <= day <= last for day in days) or any(
            a <= last and first <= b for a, b in spans
        ):
            return True
        if ids.is_empty():
            return False
        # The bounds let Parquet's statistics rule out most files, as IDs mostly rise with time.
        known = pl.col("transaction_id").is_between(pl.lit(ids.min()), pl.lit(ids.max()))
        found = (
            job.workspace.scan(SCHEMA, [part]).filter(known).select("account_id", "transaction_id")
        )
        keys = new.lazy().select("account_id", "transaction_id")
        return (
            not found.join(keys, on=["account_id", "transaction_id"], how="semi")
            .collect()
            .is_empty()
        )

    return list(filter(is_touched, stored))


def _hashes(rows: pl.DataFrame) -> pl.Series:
    by_id = rows["transaction_id"]
    hashes = rows.select("account_id", "transaction_id").hash_rows() if by_id.count() else None
    if hashes is not None and not by_id.has_nulls():
        return hashes
    by_content = rows.select("account_id", "posted_date", "amount", "description").hash_rows()
    return by_content if hashes is None else hashes.zip_with(by_id.is_not_null(), by_content)


def _resolve(rows: pl.DataFrame, job: Job, merged: Merged) -> pl.DataFrame:
    """The rows that stand, in the order given."""
    is_new = pl.col("_part") < 0
    rows = rows.with_columns(
        occurrence=pl.col("occurrence").fill_null(pl.when(~_HAS_ID).then(pl.lit(1, pl.Int32))),
        _last_seen="load_id",
    )
    contested = (repeated(_hashes(rows)) | rows["is_deleted"]).arg_true()
    if not contested.is_empty():
        judged = _judge(rows[contested].with_columns(_row=contested, _is_new=is_new), job, merged)
        places = judged["_row"]
        stands = pl.repeat(True, rows.height, eager=True).scatter(places, judged["_stands"])
        rows = rows.with_columns(
            rows[name].clone().scatter(places, judged[name])
            for name in ("occurrence", "_last_seen", *_KEPT_IF_ABSENT)
        ).filter(stands)
    for load_id, arrival in job.arrivals.items():
        load = arrival.load
        if arrival.is_full and load.first_date:
            covered = pl.col("posted_date").is_between(load.first_date, load.last_date)
            covered &= pl.col("load_id").is_in(job.loads_of(load.source)) & (
                pl.col("load_id") < load_id
            )
            absent = covered & (pl.col("_last_seen") < load_id)
            merged.counts[load_id, "covered"] += rows.select(covered.sum()).item()
            merged.counts[load_id, "left out"] += rows.select(absent.sum()).item()
            rows = rows.filter(~absent)
    return rows


def _judge(rows: pl.DataFrame, job: Job, merged: Merged) -> pl.DataFrame:
    rows = rows.with_columns(
        is_reversal=pl.col("is_reversal").fill_null(False),
        _stated_kind=pl.when(pl.col("kind_source") == "file").then("kind"),
    )
    content = ["account_id", "is_reversal", *_CONTENT]
    occurrence = pl.col("line").rank("ordinal").over("load_id", *content).cast(pl.Int32)
    plain = rows.filter(~_HAS_ID).with_columns(
        occurrence=pl.when("_is_new").then(occurrence).otherwise("occurrence")
    )
    by_content = [*content, "occurrence"]
    plain = plain.sort("load_id").with_columns(pl.col(_ATTRIBUTES).forward_fill().over(by_content))
    plain = judge(plain, by_content, _ATTRIBUTES, job, merged)
    by_id = ["account_id", "transaction_id", "is_reversal"]
    keyed = judge(
        _completed(rows.filter(_HAS_ID), by_id, job), by_id, [*_CONTENT, *_ATTRIBUTES], job, merged
    )
    matched = pl.col("_is_new") & pl.col("_follows") & ~pl.col("is_deleted")
    sources = dict(job.earlier.select("load_id", "source").rows())
    sources |= {load_id: arrival.load.source for load_id, arrival in job.arrivals.items()}
    moved = pl.col("posted_date").to_physical().diff().abs()
    elsewhere = (moved > 0) | _differs(pl.col("load_id").replace_strict(sources, default=None))
    unlike = (moved > _FAR_DAYS) | (elsewhere & _differs(pl.col("amount")))
    merged.count("matched IDs", keyed.filter(matched)["load_id"])
    merged.count("reused IDs", keyed.filter(matched, unlike)["load_id"])
    # A counter that restarts comes round on another day. A real correction seldom moves a row.
    restarts = (moved > 0) & (
        pl.col("transaction_id").str.contains(_LOW_ID) | _differs(pl.col("description"))
    )
    merged.count("moved IDs", keyed.filter(matched, restarts, ~unlike)["load_id"])
    return pl.concat([plain, keyed])


def _differs(value: pl.Expr) -> pl.Expr:
    return value != value.shift()


def _completed(rows: pl.DataFrame, key: list[str], job: Job) -> pl.DataFrame:
    """A correction from a file that has no such column leaves the stored value."""
    rows = rows.sort("load_id", "line")
    for name in _KEPT_IF_ABSENT:
        lacking = [n for n, arrival in job.arrivals.items() if name not in arrival.load.fields]
        if lacking and rows[name].count():
            earlier = pl.col(name).forward_fill().over(key)
            rows = rows.with_columns(
                pl.when(pl.col("load_id").is_in(lacking)).then(earlier).otherwise(name)
            )
    return rows


def _count_lookalikes(rows: pl.DataFrame, job: Job, merged: Merged) -> None:
    """Count new rows that share account, day and amount with an earlier file's, but not its key.

    Two extracts of one ledger look like that when they spell descriptions or IDs differently.
    """
    if rows["load_id"].min() == rows["load_id"].max():
        return
    alike = ["account_id", "posted_date", "amount"]
    rows = rows.select(*alike, "transaction_id", "load_id", "_last_seen", "_part")
    shared_days = rows.group_by("posted_date").agg(
        shared=pl.col("load_id").min() < pl.col("load_id").max()
    )
    rows = rows.join(shared_days.filter("shared"), on="posted_date", how="semi")
    rows = rows.filter(repeated(rows.select(alike).hash_rows()))
    unmatched_before = (
        pl.col("_last_seen").min().over(alike) < pl.col("load_id")
    ) & ~_HAS_ID.all().over(alike)
    merged.count("lookalikes", rows.filter(unmatched_before, pl.col("_part") < 0)["load_id"])
    keyed = rows.filter(_HAS_ID)
    twin = [*alike, "bare"]
    respelled = keyed.with_columns(bare=bare_ids(keyed["transaction_id"])).filter(
        pl.col("transaction_id").n_unique().over(twin) > 1,
        pl.col("load_id").min().over(twin) < pl.col("load_id"),
        pl.col("_part") < 0,
    )
    merged.count("respelled IDs", respelled["load_id"])
