"""New rows, parked on disk by account until each shard's task takes its own."""

from __future__ import annotations

import contextlib
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa

from ...store.shards import Placement


@dataclass(frozen=True)
class Piece:
    """An Arrow file with one record batch for each of `buckets` shards.

    It is not compressed: that would save two thirds of the scratch space, for a tenth more time.
    """

    load_id: int
    first_line: int
    path: Path
    buckets: int


@dataclass
class Stage:
    """`buckets` is a guess at the number of shards. Any power of two gives the same rows."""

    folder: Path
    buckets: int
    placement: Placement
    pieces: list[Piece] = field(default_factory=list)

    def put(self, load_id: int, rows: pl.DataFrame) -> None:
        piece = Piece(load_id, rows["line"][0], self.folder / uuid.uuid4().hex, self.buckets)
        ends = np.array([rows.height])
        if self.buckets > 1:
            bucket = self.placement.shard_of(rows["account_id"], self.buckets).astype(np.uint16)
            order = np.argsort(bucket, kind="stable")
            rows = rows[order]
            ends = np.searchsorted(bucket[order], np.arange(self.buckets, dtype=np.uint16), "right")
        [batch] = rows.rechunk().to_arrow().to_batches()
        with pa.ipc.new_file(str(piece.path), batch.schema) as file:
            for start, end in zip([0, *ends], ends, strict=False):
                file.write_batch(batch.slice(start, end - start))
        self.pieces.append(piece)

    def discard(self) -> None:
        while self.pieces:
            with contextlib.suppress(OSError):  # Windows refuses while it is mapped
                self.pieces.pop().path.unlink()

    def loads(self) -> Iterator[tuple[int, pl.DataFrame]]:
        """Each load's rows in turn, so that many files need the memory of one."""
        for load_id in sorted({piece.load_id for piece in self.pieces}):
            own = [piece for piece in self.pieces if piece.load_id == load_id]
            yield load_id, replace(self, pieces=own).take()

    def take(self, shard: int = 0, shards: int = 1) -> pl.DataFrame:
        """One shard's rows. Those of an account are in the order of their loads and lines."""
        frames = []
        for piece in sorted(self.pieces, key=lambda piece: (piece.load_id, piece.first_line)):
            first = shard * piece.buckets // shards
            with pa.memory_map(str(piece.path)) as file:
                reader = pa.ipc.open_file(file)
                for bucket in range(first, first + max(piece.buckets // shards, 1)):
                    rows = pl.DataFrame(pa.Table.from_batches([reader.get_batch(bucket)]))
                    if piece.buckets < shards:
                        rows = rows.filter(
                            self.placement.shard_of(rows["account_id"], shards) == shard
                        )
                    if "load_id" not in rows.columns:
                        rows = rows.with_columns(load_id=pl.lit(piece.load_id, pl.Int32))
                    frames.append(rows)
        return pl.concat(frames, how="diagonal") if frames else pl.DataFrame()
