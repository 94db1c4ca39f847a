"""What every reader yields: batches of text cells that know their line numbers."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

SAMPLE_ROWS = 300  # the first rows, which show what the columns that are not loaded hold
_PUNCTUATION = re.compile(r"[\W_]+")
HAS_NUL = "it holds NUL bytes"


@dataclass(frozen=True)
class Record:
    """One line, or several joined by quotes. `fault` says why it cannot be a row of the table."""

    line: int
    cells: Sequence[str]
    text: str = ""
    fault: str | None = None
    lines: int = 1
    raw: bytes = b""

    @property
    def filled(self) -> list[str]:
        return [text for cell in self.cells if (text := cell.strip())]


@dataclass
class Batch:
    """A run of lines.

    `rows` has a `line` column, and a text column for each wanted position, named "0", "1", ...
    Empty cells are null. `others` are the lines that lack the table's shape, and `record` gives
    all the cells of any row.
    """

    rows: pl.DataFrame
    lines: int
    record: Callable[[int], Record]
    others: list[Record] = field(default_factory=list)
    continued: int = 0  # lines that only carry on a quoted cell
    is_last: bool = False
    unended: bool = False
    tidy: frozenset[str] = frozenset()  # columns known to have no padding and no word for nothing
    digits: frozenset[str] = frozenset()  # those of them that are known to hold only digits


Chunk = Callable[[], Batch]


class Reader(Protocol):
    """A file whose header has been found."""

    @property
    def header(self) -> list[str]: ...

    @property
    def above(self) -> list[Record]:
        """The lines before the data. The header line, if there is one, is the last."""

    @property
    def settings(self) -> dict[str, object]:
        """How it is being read, as the settings of a source."""

    @property
    def notes(self) -> list[str]: ...

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        """Work that can be done in any thread. Each call starts again from the first row."""


def plain(name: str) -> str:
    """A header without its letter case, padding and punctuation."""
    return _PUNCTUATION.sub("", name.casefold())


def line_numbers(first: int, count: int) -> pl.Series:
    return pl.int_range(first, first + count, dtype=pl.Int64, eager=True).alias("line")


def batch_of(records: Iterable[Record], wanted: Sequence[int], is_last: bool) -> Batch:
    """Gather records. Those with no fault must have a cell at every wanted position."""
    rows: dict[int, Record] = {}
    others, lines = [], 0
    for record in records:
        lines += record.lines
        if record.fault:
            others.append(record)
        else:
            rows[record.line] = record
    cells = [record.cells for record in rows.values()]
    frame = pl.DataFrame(
        [
            pl.Series("line", list(rows), pl.Int64),
            *(pl.Series(str(at), [row[at] or None for row in cells], pl.String) for at in wanted),
        ]
    )
    return Batch(frame, lines, rows.__getitem__, others, lines - len(rows) - len(others), is_last)
