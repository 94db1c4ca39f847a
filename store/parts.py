"""Reading and writing the Parquet files of a snapshot in the making."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from .access import make_folder, match_access
from .files import sync
from .integrity.digests import Checker
from .manifest import Part
from .schema import Schema

# Small enough that a query for one account skips most of a file.
ROW_GROUP_ROWS = 122_880
SMALL_PART_ROWS = 100_000
_SMALL_PARTS = 8


@dataclass(frozen=True)
class Workspace:
    """All that a shard's task needs of the store. It is plain data, so it can go to a worker."""

    root: Path
    snapshot: int
    shards: int
    task_bytes: int | None = None
    checker: Checker = field(default_factory=Checker, compare=False, repr=False)

    @property
    def folder(self) -> Path:
        return self.root / "data" / f"{self.snapshot:06d}"

    @property
    def scratch(self) -> Path:
        return self.root / "scratch"

    def check(self, parts: Iterable[Part], thorough: bool = True) -> None:
        """Refuse damaged files. Unless `thorough`, those that have not changed are not read."""
        self.checker.check(self.root, parts, thorough)

    def scan(self, schema: Schema, parts: Sequence[Part]) -> pl.LazyFrame:
        """For looking rows up. Rows that are to be written again are `read`, or `check`ed."""
        if not parts:
            return pl.LazyFrame(schema=schema.polars())
        self.check(parts, thorough=False)
        paths = [self.root / part.path for part in parts]
        return pl.scan_parquet(paths, glob=False, hive_partitioning=False)

    def read(self, schema: Schema, parts: Sequence[Part]) -> pl.DataFrame:
        self.check(parts)
        return self.scan(schema, parts).collect()

    def write(self, schema: Schema, frame: pl.DataFrame, shard: int = 0) -> tuple[Part, ...]:
        """Write a frame as one part, or as none if it is empty. Absent columns become null."""
        return self.write_as_is(schema, conform(schema, frame), shard)

    def write_as_is(
        self, schema: Schema, frame: pl.DataFrame, shard: int, path: Path | None = None
    ) -> tuple[Part, ...]:
        if frame.is_empty():
            return ()
        path = path or self.new_path(schema, shard)
        try:
            with path.open("wb") as file:
                frame.write_parquet(
                    file, compression="zstd", compression_level=1, row_group_size=ROW_GROUP_ROWS
                )
        except pl.exceptions.ComputeError as error:  # how Polars reports a full disk
            raise OSError(str(error)) from None
        dates = frame[schema.date_column] if schema.date_column else None
        span = (
            (None, None)
            if dates is None or not dates.count()
            else (str(dates.min()), str(dates.max()))
        )
        return (self.adopt(path, frame.height, shard, *span),)

    def new_path(self, schema: Schema, shard: int) -> Path:
        make_folder(self.folder, self.root)
        return self.folder / f"{schema.name}-{shard:04d}-{uuid.uuid4().hex[:12]}.parquet"

    def adopt(self, path: Path, rows: int, shard: int, first: str | None, last: str | None) -> Part:
        """Describe a finished file, once it is safely on disk."""
        sync(path, drive_too=False)
        match_access(path, self.root)
        relative = path.relative_to(self.root).as_posix()
        digest = self.checker.take_digest(self.root, relative)
        return Part(relative, rows, path.stat().st_size, shard, first, last, digest)


def to_compact(parts: Sequence[Part]) -> list[Part]:
    """A shard's small files, once there are enough of them to be worth joining."""
    small = [part for part in parts if part.rows < SMALL_PART_ROWS]
    return small if len(small) >= _SMALL_PARTS else []


def conform(schema: Schema, frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with exactly the table's columns and types."""
    if not frame.width:
        return pl.DataFrame(schema=schema.polars())
    return frame.with_columns(
        (pl.col(name).cast(dtype) if name in frame.columns else pl.lit(None, dtype).alias(name))
        for name, dtype in schema.polars().items()
    ).select(schema.names)
