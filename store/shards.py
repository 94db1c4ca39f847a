"""Which shard holds an account: that of its customer, or with none, that of its own ID.

An account's numbers all have the customer of the latest, so one shard holds its whole life.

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

# The other roles in account_holders may use or inherit an account, and own none of it.
IS_OWNER = ~pl.col("role").str.contains(
    "sign|benef|attorney|authori[sz]ed|agent|payable|guarant|(?:^|_)(?:poa|pod|tod|itf)(?:_|$)"
).fill_null(False)
_IS_PRIMARY = pl.col("role").str.contains("prim|main|sole|tax|^(?:p|1|owner)$").fill_null(False)
# Chains of up to two to this power renumberings are followed.
_DOUBLINGS = 8


def stated_renumberings(accounts: pl.DataFrame) -> pl.DataFrame:
    """The pairs of `old` and `new` numbers that previous_account_id gives.

    A number that several accounts claim is a placeholder or a split, and a circle is a slip.
    """
    pairs = accounts.select(old="previous_account_id", new="account_id").filter(
        pl.col("old") != pl.col("new")
    )
    pairs = pairs.filter(pl.col("old").is_unique())
    return pairs.filter(~chain_ends(pairs["old"], pairs["new"]).is_in(pairs["old"].implode()))


def chain_ends(numbers: pl.Series, steps: pl.Series) -> pl.Series:
    """Where each number leads, if each takes its step for as long as there is one."""
    for _ in range(_DOUBLINGS):
        if not steps.is_in(numbers.implode()).any():
            break
        steps = steps.replace(numbers, steps)
    return steps


def owners_of(accounts: pl.LazyFrame, holders: pl.LazyFrame) -> pl.LazyFrame:
    """Each account's one customer_id: the master's, or else its first owner among the holders.

    Numbers of an account that has none are given the latest number instead, as a `stand_in`.
    """
    listed = accounts.select("account_id", "customer_id", "previous_account_id").collect()
    first = (
        holders.filter(IS_OWNER)
        .sort(~_IS_PRIMARY, "load_id", "line")
        .select("account_id", "customer_id")
    )
    owned = pl.concat([listed.select("account_id", "customer_id"), first.collect()]).drop_nulls()
    owned = owned.unique("account_id", keep="first").with_columns(stand_in=False)
    pairs = stated_renumberings(listed)
    if pairs.is_empty():
        return owned.lazy()
    account, latest, customer = pl.col("account_id"), pl.col("latest"), pl.col("customer_id")
    former = pairs.select(account_id="old", latest=chain_ends(pairs["old"], pairs["new"]))
    chains = (
        pl.concat([former, former.select(account_id=latest, latest=latest).unique()])
        .join(owned, on="account_id", how="left")
        .sort(account == latest, account)
        .with_columns(customer.drop_nulls().last().over(latest))
        .select(account, customer.fill_null(latest), stand_in=customer.is_null())
    )
    return pl.concat([owned.join(chains, on="account_id", how="anti"), chains]).lazy()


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
