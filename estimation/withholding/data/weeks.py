"""Dated amounts as matrices, with a row for each customer's year and a column for each week."""

from __future__ import annotations

import numpy as np
import polars as pl

from ...sample import Floats

WEEKS = 52
_DAY = pl.col("posted_date")
YEAR = _DAY.dt.year()
# From 0 for 1 to 7 January. The year's last day or two fill no week, and are number 52.
WEEK = (_DAY.dt.ordinal_day().cast(pl.Int32) - 1) // 7


def weekly(years: pl.DataFrame, rows: pl.DataFrame) -> Floats:
    """Sums of `amount`. The columns of `years` are `year` and a customer's ID, as in `rows`."""
    cells = (
        rows.with_columns(year=YEAR, week=WEEK)
        .filter(pl.col("week") < WEEKS)
        .join(years.with_row_index("row"), on=years.columns)
    )
    places = cells["row"].to_numpy().astype(np.intp) * WEEKS + cells["week"].to_numpy()
    sums = np.bincount(places, cells["amount"].to_numpy(), years.height * WEEKS)
    return sums.reshape(-1, WEEKS).astype(np.float64, copy=False).round(4)
