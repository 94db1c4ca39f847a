"""Matching the rows of long tables, faster than a hash table does."""

from __future__ import annotations

import numpy as np
import polars as pl

_ROW = (pl.col("load_id").cast(pl.Int64) * (1 << 40) + pl.col("line")).alias("row")


def repeated(hashes: pl.Series) -> pl.Series:
    """Which hashes occur more than once. Sorting finds the few that do faster than a table."""
    ordered = np.sort(hashes.to_numpy())
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    return hashes.is_in(pl.Series(twice).unique().implode())


def places_in(table: pl.DataFrame, rows: pl.DataFrame) -> pl.Series:
    """The place in `table` of each of `rows`, which are the same transactions in some order.

    A derived table keeps most rows in the order of its input, and only the others need a join.
    """
    theirs, ours = (frame.select(_ROW).to_series() for frame in (table, rows))
    places = pl.int_range(len(ours), dtype=pl.UInt32, eager=True)
    moved = (theirs != ours).arg_true()
    lookup = pl.DataFrame({"row": theirs.gather(moved), "place": moved})
    found = ours.gather(moved).to_frame().join(lookup, on="row", how="left", maintain_order="left")
    return places.scatter(moved, found["place"])
