"""Delimited text. Arrow reads a block if each line is one row; any other is read line by line."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from ..config import Source
from ..values.labels import MISSING_VALUES
from .header import HEAD_LINES, best_match, find_shape, usual_count
from .quoting import Dialect
from .records import Batch, Chunk, Record, batch_of, line_numbers
from .streams import Extract
from .text import Block, TextFile

_SEPARATORS = ",\t;|~^\x1f\x01¦:"
# Bytes that may be, or be part of, white space.
_BLANK = np.array([not 0x20 < code < 0x7F for code in range(256)])
# By its first byte, the length up to which a cell may need cleaning: see `labels.cleaned`.
_LONGEST_WORD = np.where(_BLANK, 1 << 30, 0).astype(np.int32)
_LONGEST_WORD[list(b"='")] = 1 << 30
for _word in MISSING_VALUES:
    for _first in {_word[0], _word[0].lower()}:
        _LONGEST_WORD[ord(_first)] = max(_LONGEST_WORD[ord(_first)], len(_word))


class DelimitedReader:
    def __init__(
        self, extract: Extract, source: Source, expected: Collection[str], where: str
    ) -> None:
        self.text = TextFile(extract, source, where)
        lines = self.text.head()[: source.skip_lines + 2 * HEAD_LINES]
        separator = source.separator or _separator(lines[source.skip_lines :], source, expected)
        self.dialect = Dialect(separator, source.quote)
        records = list(self.dialect.records(lines, 1))
        self.shape = find_shape(records, source, expected, extract.name, where)
        self.header, self.above = self.shape.names, self.shape.above

    @property
    def settings(self) -> dict[str, object]:
        return {
            "format": "delimited",
            "encoding": self.text.encoding or "utf-8",
            "separator": self.dialect.separator,
            "header": self.shape.has_header,
        }

    @property
    def notes(self) -> list[str]:
        return self.text.notes

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        for block in self.text.blocks(partial(self.dialect.record_end, count=self.shape.cells)):
            yield partial(self._read, block.from_line(self.shape.first_line), wanted)

    def _read(self, block: Block, wanted: Sequence[int]) -> Batch:
        batch = self._read_fast(block, wanted)
        if batch is None:
            records = self.dialect.records(block.split(), block.first_line, self.shape.cells)
            batch = batch_of(map(self.shape.fit, records), wanted, block.is_last)
        return replace(batch, unended=block.unended)

    def _read_fast(self, block: Block, wanted: Sequence[int]) -> Batch | None:
        separator, quote = self.dialect.separator, self.dialect.quote
        data = block.data
        if block.is_last or not block.lines or not separator.isascii() or b"\0" in data:
            return None
        # Arrow takes a quote after a space for text.
        if quote and quote.encode() in data and _padded_quote(separator, quote).search(data):
            return None
        data = self.dialect.requoted(data)
        names = [str(at) for at in range(self.shape.cells)]
        beyond = names[len(self.header) :]
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data)),
                csv.ParseOptions(
                    delimiter=separator, quote_char=quote or False, newlines_in_values=True
                ),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[*map(str, wanted), *beyond],
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        last_line = data[data.rfind(b"\n", 0, -1) + 1 : -1].decode()
        if table.num_rows != block.lines or not self.dialect.cells(last_line)[1]:
            return None
        if any(table[name].null_count < block.lines for name in beyond):
            return None
        rows = pl.DataFrame(table.drop_columns(beyond))
        lines = cache(block.split)

        def record(line: int) -> Record:
            text = lines()[line - block.first_line]
            return Record(line, self.dialect.cells(text)[0], text)

        digits = frozenset(n for n in rows.columns if all(map(_is_digits, table[n].chunks)))
        tidy = frozenset(
            n for n in rows.columns if n in digits or all(map(_is_tidy, table[n].chunks))
        )
        rows.insert_column(0, line_numbers(block.first_line, block.lines))
        return Batch(rows, block.lines, record, tidy=tidy, digits=digits)


def _bytes_of(cells: pa.Array[Any]) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The cells' bytes, and where each cell starts and the last one ends."""
    _, offsets, data = cells.buffers()
    assert offsets is not None
    bounds = np.frombuffer(memoryview(offsets), np.int32)[cells.offset :][: len(cells) + 1]
    return np.frombuffer(memoryview(data) if data else b"", np.uint8)[: bounds[-1]], bounds


def _is_digits(cells: pa.Array[Any]) -> bool:
    codes = _bytes_of(cells)[0]
    return all(
        part.min(initial=48) >= 48 and part.max(initial=57) <= 57 for part in (codes[:99], codes)
    )


def _is_tidy(cells: pa.Array[Any]) -> bool:
    """Judged by each cell's first and last byte, which is far cheaper than a pattern."""
    codes, bounds = _bytes_of(cells)
    starts, ends = bounds[:-1], bounds[1:]
    if cells.null_count:
        starts, ends = starts[ends > starts], ends[ends > starts]
    too_short = ends - starts <= _LONGEST_WORD.take(codes.take(starts))
    return not (too_short.any() or _BLANK.take(codes.take(ends - 1)).any())


def _padded_quote(separator: str, quote: str) -> re.Pattern[bytes]:
    return re.compile(re.escape(f"{separator} ".encode()) + b" *" + re.escape(quote.encode()))


def _separator(lines: Sequence[str], source: Source, expected: Collection[str]) -> str:
    """The one that Excel's `sep=` names, else the one that best shows the header and the rows."""
    if lines and (declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE)):
        return declared.group(1)

    def merit(separator: str) -> tuple[int, int, bool]:
        records = list(Dialect(separator, source.quote).records(lines, 1))
        matches = best_match(records, expected)[0]
        count, rows = usual_count(records)
        # Commas and colons also stand inside numbers and times, so they lose a tie.
        return matches if matches > 1 else 0, rows * (count > 1), separator not in ",:"

    present = [separator for separator in _SEPARATORS if any(separator in line for line in lines)]
    best = max(present, key=merit, default=",")
    return "," if best == ":" and not merit(best)[0] else best
