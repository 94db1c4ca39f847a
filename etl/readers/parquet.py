"""Parquet, as text, so that it meets the same checks as any other file. A line is a row."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from ...store.errors import DataError
from ..config import Source
from .records import SAMPLE_ROWS, Batch, Chunk, Record, line_numbers
from .streams import Extract, damaged

_BATCH_ROWS = 250_000


class ParquetReader:
    def __init__(self, extract: Extract, path: Path, source: Source, where: str) -> None:
        self.name, self.path = extract.name, path
        self.above: list[Record] = []
        self.notes: list[str] = []
        self.settings: dict[str, object] = {"format": "parquet"}
        try:
            with path.open("rb") as file:
                self.header = pq.read_schema(file).names
        except (pa.ArrowException, OSError) as error:
            raise damaged(self.name, error) from None
        if len(self.header) > source.limits.columns:
            raise DataError(
                f"it has more than {source.limits.columns:,} columns. If they are genuine, raise "
                f"limits.columns {where}.",
                file=self.name,
            )

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        line = 1
        try:
            with self.path.open("rb") as file:
                parquet = pq.ParquetFile(file)
                names = [self.header[at] for at in wanted]
                for rows in parquet.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                    is_last = line + rows.num_rows > parquet.metadata.num_rows
                    yield partial(self._batch, rows, wanted, line, is_last)
                    line += rows.num_rows
                if line == 1:
                    empty = pa.RecordBatch.from_pylist([], parquet.schema_arrow)
                    yield partial(self._batch, empty, wanted, line, True)
        except (pa.ArrowException, OSError) as error:
            raise damaged(self.name, error) from None

    @cached_property
    def _first_rows(self) -> pl.DataFrame:
        """With every column, as the lines of any other format have."""
        with self.path.open("rb") as file:
            rows = next(pq.ParquetFile(file).iter_batches(SAMPLE_ROWS, use_threads=False))
        return pl.DataFrame({str(n): _as_text(pl.Series(c)) for n, c in enumerate(rows.columns)})

    def _batch(self, rows: pa.RecordBatch, wanted: Sequence[int], first: int, last: bool) -> Batch:
        columns = {
            str(at): _as_text(pl.Series(rows.column(rows.schema.names.index(self.header[at]))))
            for at in wanted
        }
        frame = pl.DataFrame({**columns, "line": line_numbers(first, rows.num_rows)})

        def record(line: int) -> Record:
            if line <= SAMPLE_ROWS and line <= self._first_rows.height:
                return Record(line, [cell or "" for cell in self._first_rows.row(line - 1)])
            row = frame.row(line - first, named=True)
            return Record(line, [row.get(str(at)) or "" for at in range(len(self.header))])

        return Batch(frame, rows.num_rows, record, is_last=last)


def _as_text(values: pl.Series) -> pl.Series:
    dtype = values.dtype
    if dtype.is_float():
        texts = values.fill_nan(None).cast(pl.String)
        # Digits beyond 15 are noise. From 2**17 on, 32 bits cannot hold cents: E notation says so.
        unsure, form = (
            (texts.str.len_bytes() > 16, ".15g")
            if dtype == pl.Float64
            else (values.abs() >= 2**17, ".7e")
        )
        at = unsure.arg_true()
        texts = texts.scatter(at, pl.Series([format(v, form) for v in values[at]], dtype=pl.String))
        # A fourth decimal shows that the point in 1.234 does not separate thousands.
        return texts.str.strip_suffix(".0").str.replace(r"\.[0-9]{3}$", "${0}0")
    if dtype.is_decimal():
        return values.cast(pl.String) + ("0" if getattr(dtype, "scale", 0) == 3 else "")
    if dtype == pl.Time:
        return values.dt.to_string("%H:%M:%S%.f")
    if dtype.is_nested() or dtype in (pl.Duration, pl.Object):
        return pl.Series([None if v is None else str(v) for v in values.to_list()], dtype=pl.String)
    if dtype == pl.Binary:
        return pl.Series(
            [v.decode(errors="backslashreplace") if v else None for v in values], dtype=pl.String
        )
    return values.cast(pl.String).replace("", None)
