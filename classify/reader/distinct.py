"""Finding the few different texts among many rows."""

from __future__ import annotations

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

Index = NDArray[np.int32]
# Texts are masked this many at a time, which bounds the memory that it takes.
_BATCH = 250_000


def distinct(values: pl.Series) -> tuple[Index, pl.Series]:
    """Each row's place among the different values, and those values. Null is one of them."""
    if values.null_count() == len(values):
        return np.zeros(len(values), np.int32), values.head(1)
    whole = values.rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
    # Arrow's own null_encoding turns a null into an empty text.
    encoded = whole.dictionary_encode()
    found = pl.Series(values.name, encoded.dictionary)
    # Arrow would import pandas, wherever that is installed, to do this.
    index = pl.Series(encoded.indices).fill_null(len(found)).to_numpy()
    return index, found.extend_constant(None, 1) if values.has_nulls() else found


def combinations(rows: pl.DataFrame) -> tuple[Index, pl.DataFrame]:
    """As `distinct`, for whole rows."""
    case = np.zeros(rows.height, np.int32)
    for index, values in map(distinct, rows):
        if len(values) > 1:
            keys = case.astype(np.int64) * len(values) + index
            case = distinct(pl.Series(keys))[0] if case.any() else index
    example = np.zeros(case.max(initial=-1) + 1, np.int64)
    example[case] = np.arange(rows.height)
    return case, rows[example]


def shapes(texts: pl.Series) -> pl.Series:
    """In capitals, with dates and references masked, so that one shop's texts are one."""
    pieces = (_masked(texts.slice(at, _BATCH)) for at in range(0, len(texts), _BATCH))
    return pl.concat([pl.Series(dtype=pl.String), *pieces])


def _masked(texts: pl.Series) -> pl.Series:
    from .kernels import mask_numbers

    plain = texts.fill_null("").rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    starts, data = (buffer.to_pybytes() if buffer else b"" for buffer in plain.buffers()[1:])
    offsets = np.frombuffer(starts, np.int64)[plain.offset :][: len(plain) + 1]
    out, ends = np.empty(3 * offsets[-1], np.uint8), np.zeros(len(offsets), np.int64)
    mask_numbers(np.frombuffer(data, np.uint8), offsets, out, ends)
    buffers = [None, pa.py_buffer(ends.tobytes()), pa.py_buffer(out[: ends[-1]].tobytes())]
    return pl.Series(pa.Array.from_buffers(pa.large_string(), len(plain), buffers))
