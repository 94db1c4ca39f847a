"""The small tables that are not sharded: branches, financials, rates and holders."""

from __future__ import annotations

import polars as pl

from ...store.parts import conform
from ...store.schema import Schema
from ..fields import LINEAGE
from ..finding.public_files import SUMMARY_OF_DEPOSITS
from ..tables import BRANCHES
from .job import Job, Merged
from .versions import judge

# A revision drops a branch here and there. A file that lacks more is a selection.
_REVISED_SHARE = 0.02


def merge_reference(job: Job, _: int) -> Merged:
    merged, space = Merged(), job.workspace
    [table] = job.tables.values()
    schema = table.schema
    before = space.read(schema, table.parts)
    rows = before.filter(~pl.col("load_id").is_in(job.reloaded)).with_columns(_is_new=False)
    staged = job.stage.take()
    deleted = staged.get_column("is_deleted", default=pl.repeat(False, staged.height, eager=True))
    new = conform(schema, staged).with_columns(_is_new=True, is_deleted=deleted.fill_null(False))
    rows = pl.concat([rows.with_columns(is_deleted=False), new])
    if schema.name == BRANCHES.name:
        rows = _merge_branches(rows, job, merged)
    else:
        rows = _merge_by_field(rows, schema, job, merged)
    rows = rows.select(schema.names)
    merged.parts[schema.name] = list(
        table.parts if rows.equals(before) else space.write(schema, rows)
    )
    return merged


def _values(schema: Schema, key: list[str]) -> list[str]:
    return [
        name for name in schema.names if name not in key and name not in (c.name for c in LINEAGE)
    ]


def _merge_by_field(rows: pl.DataFrame, schema: Schema, job: Job, merged: Merged) -> pl.DataFrame:
    """A file with other items for the same bank and quarter adds to the row."""
    key = list(schema.grain)
    values = _values(schema, key)
    rows = rows.sort("load_id", "line").with_columns(pl.col(values).forward_fill().over(key))
    rows = judge(rows, key, values, job, merged).filter("_stands")
    for load_id, arrival in job.arrivals.items():
        if arrival.is_full:
            covered = pl.col("load_id").is_in(job.loads_of(arrival.load.source))
            covered &= pl.col("load_id") < load_id
            absent = covered & (pl.col("_last_seen") < load_id)
            merged.counts[load_id, "covered"] += rows.select(covered.sum()).item()
            merged.counts[load_id, "left out"] += rows.select(absent.sum()).item()
            rows = rows.filter(~absent)
    return rows


def _merge_branches(rows: pl.DataFrame, job: Job, merged: Merged) -> pl.DataFrame:
    """A branch is keyed by year, bank and ID. Without IDs, a bank's county is replaced whole."""
    market, load = ["year", "bank_id", "county_fips"], pl.col("load_id")
    unnumbered = pl.col("branch_id").is_null()
    rows = rows.sort("load_id", "line").with_columns(
        _county=pl.when(unnumbered).then("county_fips"),
        _nth=pl.when(unnumbered).then(pl.int_range(pl.len()).over("load_id", unnumbered, *market)),
    )
    key = ["year", "bank_id", "branch_id", "_county", "_nth"]
    judged = judge(rows, key, _values(BRANCHES.schema, key), job, merged)
    rows = judged.filter("_stands")
    for load_id, arrival in job.arrivals.items():
        given = judged.filter(load == load_id)
        absent = rows.filter(pl.col("_last_seen") < load_id)
        markets = given.group_by(market).agg(_whole=unnumbered.any())
        gone = absent.join(markets, on=market).filter(pl.col("_whole") | unnumbered)["_key"]
        if arrival.load.source == SUMMARY_OF_DEPOSITS:
            gone = pl.concat([gone, _revised_away(judged, given, absent, load_id, merged)]).unique()
        merged.counts[load_id, "removed"] += len(gone)
        rows = rows.filter(~pl.col("_key").is_in(gone.implode()))
    return rows


def _revised_away(
    judged: pl.DataFrame, given: pl.DataFrame, absent: pl.DataFrame, load_id: int, merged: Merged
) -> pl.Series:
    """Branches that a new edition of the survey no longer has, for a bank and county it covers."""
    repeats = judged.filter(pl.col("load_id") < load_id).join(given, on="_key", how="semi")
    revised = absent.join(repeats, on=["year", "bank_id"], how="semi")
    gone = revised.join(given, on=["year", "county_fips"], how="semi")["_key"]
    if len(gone) > _REVISED_SHARE * given.height:
        merged.counts[load_id, "branches kept"] += len(gone)
        return gone.clear()
    return gone
