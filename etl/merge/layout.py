"""How a shard's transactions, and its stated balances, are cut into files.

Each file holds a stretch of time, so a night reads and rewrites only the recent ones. Within a file
the rows are in order of account, so a query for one account skips most of it.
"""

from __future__ import annotations

import numpy as np
import polars as pl

from ...store.manifest import Part
from ...store.parts import Workspace
from ...store.schema import Schema
from ..tables import TRANSACTIONS
from ..values.labels import by_distinct_column

PART_ROWS = 250_000


def write_sliced(
    space: Workspace, rows: pl.DataFrame, shard: int, schema: Schema = TRANSACTIONS.schema
) -> list[Part]:
    """Rows of one account and day keep their order."""
    if rows.is_empty():
        return []
    rows = rows.rechunk()
    rank = (
        by_distinct_column(rows["account_id"], lambda ids: ids.rank("dense"))
        .to_numpy()
        .astype(np.int64)
    )
    day = rows[schema.date_column or ""].to_physical().to_numpy()
    day = day - day.min()
    per_day = np.bincount(day)
    slices = -(-rows.height // PART_ROWS)
    slice_of = ((np.cumsum(per_day) - per_day) * slices // rows.height)[day]
    parts: list[Part] = []
    for number in range(slices):
        at = np.flatnonzero(slice_of == number)
        # Sorting numbers that end in the row's place is several times as fast as an argsort.
        keys = np.sort((rank[at] * len(per_day) + day[at]) * len(at) + np.arange(len(at)))
        order = at[keys % max(len(at), 1)]
        parts += space.write(schema, rows[order], shard)
    return parts
