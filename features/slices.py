"""The files of a table that is incremental in time.

Each holds a stretch of dates, and the later the stretch, the smaller the file. Replacing the rows
from some date on then rewrites about as many again, however long the history is.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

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
    for piece in _sliced(rows, column):
        kept += space.write(schema, piece, shard)
    return tuple(kept)


def _sliced(rows: pl.DataFrame, column: str) -> Iterator[pl.DataFrame]:
    """Rows that already come in stretches of time are cut between them, which copies nothing."""
    if rows.height < 2 * LAST_PART_ROWS:
        yield rows
        return
    day = rows[column].to_physical().to_numpy()
    is_cut = np.maximum.accumulate(day)[:-1] < np.minimum.accumulate(day[::-1])[::-1][1:]
    cuts, least = [], LAST_PART_ROWS
    for cut in reversed((np.flatnonzero(is_cut) + 1).tolist()):
        if rows.height - cut >= least and cut >= LAST_PART_ROWS:
            cuts.append(cut)
            least = _GROWTH * (rows.height - cut)
    bounds = [0, *reversed(cuts)]
    yield from (rows[start:stop] for start, stop in pairwise(bounds))
    rows, age = rows[bounds[-1] :], day.max() - day[bounds[-1] :]
    per_day = np.bincount(age)
    newer = np.cumsum(per_day) - per_day
    numbers = np.log1p(newer * (_GROWTH - 1) / LAST_PART_ROWS) / np.log(_GROWTH)
    slice_of = numbers.astype(np.int8)[age]
    for number in range(int(slice_of.max()), -1, -1):
        yield rows.filter(slice_of == number)
