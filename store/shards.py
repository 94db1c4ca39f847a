"""Which shard holds an account: that of its customer, or with none, that of its own ID.

The hash is part of the store's format. It is written out here because the hashes of Polars and
DuckDB may change between their releases.
"""

from __future__ import annotations

from itertools import count

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from .workers import current_workers


def shard_count(rows: int, current: int = 1) -> int:
    """The power of two that keeps shards within their size. It never shrinks."""
    while rows > current * current_workers().shard_rows:
        current *= 2
    return current


class Placement:
    """Accounts are looked up by a sorted digest, so that a batch costs the same in any bank."""

    def __init__(self, accounts: pl.DataFrame) -> None:
        owned = accounts.select("account_id", "customer_id").drop_nulls().unique("account_id")
        self._seed = next(
            seed for seed in count() if owned["account_id"].hash(seed).n_unique() == owned.height
        )
        owned = owned.with_columns(digest=pl.col("account_id").hash(self._seed)).sort("digest")
        self.accounts, self._digests = owned["account_id"], owned["digest"].to_numpy()
        self._hashes = _hashes(owned["customer_id"])

    def shard_of(self, account_ids: pl.Series, shards: int) -> NDArray[np.uint32]:
        """The top bits of the owner's hash, so doubling `shards` splits s into 2s and 2s + 1."""
        if shards == 1:
            return np.zeros(len(account_ids), np.uint32)
        hashes, unknown = np.empty(len(account_ids), np.uint32), np.ones(len(account_ids), bool)
        if len(self._digests):
            digests = account_ids.hash(self._seed).to_numpy()
            places = np.searchsorted(self._digests[:-1], digests)
            hashes, unknown = (
                self._hashes[places],
                (self.accounts[places] != account_ids).to_numpy(),
            )
        hashes[unknown] = _hashes(account_ids.filter(unknown))
        return hashes >> np.uint32(33 - shards.bit_length())


def _hashes(texts: pl.Series) -> NDArray[np.uint32]:
    """FNV-1a (32 bits) of the UTF-8 text, spread by one more multiplication."""
    if texts.is_empty():
        return np.empty(0, np.uint32)
    ids = texts.rechunk().to_arrow().cast(pa.large_string())
    _, offset_buffer, data_buffer = ids.buffers()
    assert offset_buffer is not None and data_buffer is not None
    offsets = np.frombuffer(memoryview(offset_buffer), np.int64)[ids.offset :][: len(ids) + 1]
    data = np.frombuffer(memoryview(data_buffer), np.uint8)
    starts, lengths = offsets[:-1], np.diff(offsets)
    hashes = np.full(len(ids), 0x811C9DC5, np.uint32)
    prime, shortest = np.uint32(0x01000193), int(lengths.min())
    for position in range(int(lengths.max())):
        rows = slice(None) if position < shortest else np.flatnonzero(lengths > position)
        hashes[rows] = (hashes[rows] ^ data[starts[rows] + position]) * prime
    hashes *= np.uint32(0x9E3779B1)
    return hashes
