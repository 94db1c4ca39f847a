"""The one reader of descriptions.

`distinct` masks what varies between postings, `layouts` takes each remaining text apart,
`merchants` looks its name up, and `meanings` says what the money is.
"""

from __future__ import annotations

import threading
from collections.abc import Callable

import polars as pl

from .distinct import distinct, shapes
from .layouts import descriptor_of, parts
from .meanings import meanings
from .merchants import look_up

# The most texts whose readings a process keeps, for its other shards and tables.
_REMEMBERED = 500_000


class _Memory:
    """A function of texts, worked out once for each."""

    def __init__(self, work_out: Callable[[pl.Series], pl.DataFrame]) -> None:
        self._work_out, self._lock = work_out, threading.Lock()
        self._known: pl.DataFrame | None = None

    def __call__(self, texts: pl.Series) -> pl.DataFrame:
        asked = texts.to_frame("key")
        with self._lock:
            known = self._known
            new = asked if known is None else asked.join(known, on="key", how="anti")
            if known is None or new.height:
                found = new.hstack(self._work_out(new["key"]))
                known = found if known is None else pl.concat([known, found], rechunk=True)
            self._known = known.head(_REMEMBERED)
        return asked.join(known, on="key", how="left", maintain_order="left").drop("key")


def _read(texts: pl.Series) -> pl.DataFrame:
    rows = parts(texts)
    rows = rows.hstack(look_up(rows["label"]))
    count = pl.col("text").str.extract(r"(?:^|[ (])([2-9]|1[0-9]) (?:ITEMS|FEES|@|AT 000|X 000)")
    is_entry = pl.col("rail").is_in(["ach", "bill_pay"]) & pl.col("name").is_not_null()
    return rows.select(
        *("rail", "name", "entry", "receiver", "place", "category"),
        merchant=pl.coalesce("merchant", "name"),
        is_listed=pl.col("merchant").is_not_null(),
        descriptor=pl.when(is_entry).then("label"),
        items=count.cast(pl.Int32),
    ).hstack(meanings(rows))


_readings = _Memory(_read)


def read_shapes(masked: pl.Series) -> pl.DataFrame:
    """A reading for each text that `shapes` has masked.

    It has the `rail`, the other party's `name` as printed and as a `merchant`, whether that
    `is_listed`, its `category`, the ACH `entry` and `receiver`, the `place`, the number of `items`
    that a fee is for, an ACH entry's `descriptor`, and the columns of `meanings`.
    """
    index, texts = distinct(masked)
    return _readings(texts)[index]


def read(descriptions: pl.Series) -> pl.DataFrame:
    return read_shapes(shapes(descriptions))


def descriptors(descriptions: pl.Series, of_entries: pl.Series | None = None) -> pl.Series:
    """What a category is given to: a shop's text less what varies, or an ACH entry's company.

    `of_entries` are the latter, from readings that are already at hand.
    """
    if of_entries is None:
        of_entries = read(descriptions)["descriptor"]
    index, texts = distinct(descriptions.set(of_entries.is_not_null(), None))
    cleaned = texts.to_frame().select(descriptor_of(pl.first())).to_series()
    return of_entries.fill_null(cleaned.gather(index))
