"""Money as whole cents, and an owner's day as one number, for exact work in NumPy."""

from __future__ import annotations

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

Integers = NDArray[np.int64]

# A key is owner * SPAN + ORIGIN + days since 1970. It has room for the years 1253 to 2687.
SPAN = 1 << 19
ORIGIN = SPAN // 2


def cents(money: pl.Expr) -> pl.Expr:
    return money.to_physical().cast(pl.Int64)


def as_money(whole_cents: pl.Series | Integers) -> pl.Series:
    return pl.Series(pl.Series(whole_cents).to_arrow().view(pa.decimal64(18, 2)))


def key_of(day: pl.Expr | str) -> pl.Expr:
    """For rows that have a number `owner`. Keys sort by owner and then by day."""
    days = (pl.col(day) if isinstance(day, str) else day).to_physical().cast(pl.Int64)
    return pl.col("owner").cast(pl.Int64) * SPAN + ORIGIN + days


def row_id(prefix: str = "") -> pl.Expr:
    """One number for a transaction's load_id and line."""
    return pl.col(f"{prefix}load_id").cast(pl.Int64) * (1 << 40) + pl.col(f"{prefix}line")
