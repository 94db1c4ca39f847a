"""The files of a table that is incremental in time.

Each holds a stretch of dates, and the later the stretch, the smaller the file. Replacing the rows
from some date on then rewrites about as many again, however long the history is.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date

import numpy as np
import polars as pl

from ..store.manifest import Part
from ..store.parts import Workspace, to_compact
from ..store.schema import Schema

LAST_PART_ROWS = 30_000
_GROWTH = 3


def replace_since(
    space: Workspace,
    schema: Schema,
    shard: int,
    earlier: Sequence[Part],
    since: date,
    rows: pl.DataFrame,
) -> tuple[Part, ...]:
    """The `earlier` files' rows before `since`, and then `rows`."""
    column = schema.date_column or ""
    kept = [part for part in earlier if (part.last_date or "") < str(since)]
    reopened = [*to_compact(kept), *(part for part in earlier if part not in kept)]
    if reopened:
        rows = pl.concat([space.read(schema, reopened).filter(pl.col(column) < since), rows])
    kept = [part for part in kept if part not in reopened]
    if rows.height < 2 * LAST_PART_ROWS:
        return (*kept, *space.write(schema, rows, shard))
    day = rows[column].to_physical().to_numpy()
    age = day.max() - day
    per_day = np.bincount(age)
    newer = np.cumsum(per_day) - per_day
    slice_of = (np.log1p(newer * (_GROWTH - 1) / LAST_PART_ROWS) / np.log(_GROWTH)).astype(np.int8)[
        age
    ]
    for number in range(int(slice_of.max()), -1, -1):
        kept += space.write(schema, rows.filter(slice_of == number), shard)
    return tuple(kept)
