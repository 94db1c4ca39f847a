"""Text as numbers. The hash is our own, so that no library's upgrade can change a saved model."""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

BUCKET_BITS = 21
_BASE = np.uint64(0x9E3779B97F4A7C15)
_LONGEST = 128
_GRAMS = range(2, 6)


def mixed(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Spread each number's bits over all 64."""
    values = (values ^ (values >> np.uint64(32))) * _BASE
    return (values ^ (values >> np.uint64(29))) * _BASE


def _characters(texts: pl.Series) -> tuple[NDArray[np.uint64], NDArray[np.int64]]:
    """The code points of all texts, end to end, and the length of each text."""
    texts = texts.str.head(_LONGEST)
    codes = np.frombuffer("".join(texts.to_list()).encode("utf-32-le"), np.uint32)
    return codes.astype(np.uint64), texts.str.len_chars().to_numpy().astype(np.int64)


def hashes(texts: pl.Series) -> NDArray[np.uint64]:
    """One number for each text. The empty text has 0."""
    codes, lengths = _characters(texts)
    ends = np.cumsum(lengths)
    place = (np.arange(len(codes)) - np.repeat(ends - lengths, lengths)).astype(np.uint64)
    totals = np.zeros(len(codes) + 1, np.uint64)
    np.cumsum(mixed(mixed(codes + (place << np.uint64(32)))), out=totals[1:])
    sums: NDArray[np.uint64] = totals[ends] - totals[ends - lengths]
    return sums


def _marks(rows: NDArray[np.integer], keys: NDArray[np.uint64], height: int) -> sparse.csr_array:
    buckets = (mixed(keys) >> np.uint64(64 - BUCKET_BITS)).astype(np.int32)
    marks = sparse.csr_array(
        (np.ones(len(keys), np.float32), (rows.astype(np.int32), buckets)),
        shape=(height, 1 << BUCKET_BITS),
    )
    marks.data[:] = 1
    return marks


def character_grams(texts: pl.Series) -> sparse.csr_array:
    """A row for each text, with 1 in the bucket of each run of two to five characters in it."""
    codes, lengths = _characters(texts)
    owner = np.repeat(np.arange(len(texts), dtype=np.int32), lengths)
    rows, keys, running = [], [], codes
    for size in _GRAMS:
        running = running[:-1] * _BASE + codes[size - 1 :]
        whole = owner[: len(running)] == owner[size - 1 :]
        rows.append(owner[size - 1 :][whole])
        keys.append(running[whole])
    return _marks(np.concatenate(rows), np.concatenate(keys), len(texts))


def tokens(lists: pl.Series) -> sparse.csr_array:
    """A row for each list of texts, with 1 in the bucket of each."""
    flat = pl.DataFrame({"token": lists}).with_row_index().explode("token")
    flat = flat.filter(pl.col("token") != "")
    return _marks(flat["index"].to_numpy(), hashes(flat["token"]), len(lists))
