"""Rows that share a key: which repeats the one before it, which corrects it, and which stands."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from ...store.errors import DataError
from .job import Job, Merged


def changed(names: Sequence[str]) -> pl.Expr:
    """Whether any of these columns differs from the row before."""
    return pl.any_horizontal(False, *(pl.col(n).ne_missing(pl.col(n).shift()) for n in names))


def judge(
    rows: pl.DataFrame, key: Sequence[str], values: Sequence[str], job: Job, merged: Merged
) -> pl.DataFrame:
    """Put each key's rows in order, count what the new ones do, and mark the one that `_stands`.

    Rows have `_is_new` and `is_deleted`. `_follows` marks those that come after a live row.
    """
    deleted, is_new, load = pl.col("is_deleted"), pl.col("_is_new"), pl.col("load_id")
    rows = rows.sort(*key, "load_id", "line").with_columns(
        _first=changed(key) | (pl.int_range(pl.len()) == 0), _differs=changed(values)
    )
    rows = rows.with_columns(_follows=~pl.col("_first") & ~deleted.shift(fill_value=False))
    follows, differs = pl.col("_follows"), pl.col("_differs")
    _refuse_conflicts(
        rows, follows & differs & ~deleted & is_new & (load == load.shift()), key, values, job
    )
    idle = is_new & pl.when(deleted).then(~follows).otherwise(follows & ~differs)
    merged.count("duplicates", rows.filter(idle)["load_id"])
    merged.count("corrected", rows.filter(is_new & follows & differs & ~deleted)["load_id"])
    merged.count("removed", rows.filter(follows & deleted)["load_id"])
    merged.count("unmatched deletions", rows.filter(pl.col("_first") & deleted)["load_id"])
    rows = rows.with_columns(
        _key=pl.col("_first").cum_sum(), _at=pl.when(~idle).then(pl.int_range(pl.len()))
    )
    last = pl.col("_at") == pl.col("_at").max().over("_key")
    return rows.with_columns(
        _stands=last.fill_null(False) & ~deleted, _last_seen=load.max().over("_key")
    )


def _refuse_conflicts(
    rows: pl.DataFrame, conflict: pl.Expr, key: Sequence[str], values: Sequence[str], job: Job
) -> None:
    places = rows.select(conflict.arg_true()).to_series()
    if places.is_empty():
        return
    at = places[rows["line"].gather(places).arg_min() or 0]
    first, second = rows.row(at - 1, named=True), rows.row(at, named=True)
    raise conflict_error(first, second, key, values, job)


def conflict_error(
    first: dict[str, object],
    second: dict[str, object],
    key: Sequence[str],
    values: Sequence[str],
    job: Job,
) -> DataError:
    arrival = job.arrivals[int(str(second["load_id"]))]
    named = " and ".join(
        n if n == "description" else f"{n} {second[n]}"
        for n in key
        if n[0] != "_" and second[n] is not None and n not in ("is_reversal", "as_of_date")
    )
    name = next(name for name in values if first[name] != second[name])
    remedy = "Remove the wrong line, or map a key that tells them apart"
    if "transaction_id" in key and first["posted_date"] != second["posted_date"]:
        remedy = 'Remove the wrong line or, if IDs start again each day, set id_scope = "day"'
    return DataError(
        f"it has the same {named} as line {first['line']}, but another {name.lstrip('_')}. "
        f"{remedy}, {arrival.where}.",
        file=arrival.load.file,
        line=int(str(second["line"])),
    )
