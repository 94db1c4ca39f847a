"""Which shard holds an account, and running one task per shard.

The hash is part of the store's format. It is written out here because the hashes of Polars and
DuckDB may change between their releases.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

T = TypeVar("T")
R = TypeVar("R")

# A shard's task holds about this many transactions in memory, at the most.
SHARD_ROWS = 2_000_000


def shard_count(rows: int, current: int = 1) -> int:
    """The power of two that keeps shards within SHARD_ROWS. It never shrinks."""
    while rows > current * SHARD_ROWS:
        current *= 2
    return current


def shard_of(account_ids: pl.Series, shards: int) -> NDArray[np.uint32]:
    """The top bits of FNV-1a (32 bits) of the UTF-8 ID, spread by one more multiplication.

    Doubling `shards` therefore splits shard s into 2s and 2s + 1.
    """
    if shards == 1 or account_ids.is_empty():
        return np.zeros(len(account_ids), np.uint32)
    ids = account_ids.rechunk().to_arrow().cast(pa.large_string())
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
    return hashes >> np.uint32(33 - shards.bit_length())


def worker_count() -> int:
    """Tasks at a time. Each uses several threads itself, so more would only add memory."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 4)


def run_tasks(task: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Yield `task(item)` in order, taking items only as workers come free."""
    workers = worker_count()
    pending: deque[Future[R]] = deque()
    with ThreadPoolExecutor(workers) as pool:
        try:
            for item in items:
                pending.append(pool.submit(task, item))
                if len(pending) > workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()
