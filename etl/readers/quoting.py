"""Splitting lines into cells one at a time, for the lines that the fast reader cannot vouch for."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .records import Record

_QUOTED_LINES = 200
UNCLOSED = "a quote opens and never closes"
STRAY = "two quotes may be stray marks in separate rows, or may hold a cell with line breaks"


@dataclass(frozen=True)
class Dialect:
    separator: str
    quote: str

    def cells(self, text: str) -> tuple[list[str], bool]:
        """The cells, and whether every quote that opened has closed."""
        if not self.quote or self.quote not in text:
            return text.split(self.separator), True
        reader = csv.reader(
            [text + "\n", "end"],
            delimiter=self.separator,
            quotechar=self.quote,
            skipinitialspace=self.separator != " ",
        )
        try:
            cells = next(reader)
        except csv.Error:  # a cell beyond the module's size limit
            return text.split(self.separator), False
        closed = reader.line_num == 1
        if closed and any(self.quote in cell for cell in cells) and not self._closes_cleanly(text):
            literal = self._with_inner_quotes(text)
            runs_on = any(self.separator + self.quote in cell for cell in literal)
            cells = cells if runs_on or len(literal) > len(cells) else literal
        return cells, closed

    def _with_inner_quotes(self, text: str) -> list[str]:
        """Some writers leave a quote in a cell single. Only one before a separator then ends it."""
        separator, quote = re.escape(self.separator), re.escape(self.quote)
        cell = f" *{quote}(.*?){quote} *{separator}|(.*?){separator}"
        found = re.findall(cell, text + self.separator, re.DOTALL)
        return [
            (quoted.replace(2 * self.quote, self.quote) if self._is_paired(quoted) else quoted)
            or bare
            for quoted, bare in found
        ]

    def _is_paired(self, text: str) -> bool:
        return self.quote not in text.replace(2 * self.quote, "")

    def requoted(self, data: bytes) -> bytes:
        """Whole lines, with quotes inside cells doubled so that any reader finds the same cells."""
        if not self.quote or self.quote.encode() not in data:
            return data
        codes, is_edge = np.frombuffer(data, np.uint8), np.zeros(256, bool)
        is_edge[list(f"{self.separator}{self.quote}\n".encode())] = True
        quotes = np.flatnonzero(codes == ord(self.quote))
        pieces, done = [], 0
        for at in quotes[~(is_edge[codes[quotes - 1]] | is_edge[codes[quotes + 1]])].tolist():
            if at < done:
                continue
            start, end = data.rfind(b"\n", 0, at) + 1, data.index(b"\n", at)
            cells, closed = self.cells(data[start:end].decode())
            quoted = (
                c and self.quote + c.replace(self.quote, 2 * self.quote) + self.quote for c in cells
            )
            line = self.separator.join(quoted).encode() if closed else data[start:end]
            pieces += [data[done:start], line]
            done = end
        return b"".join([*pieces, data[done:]]) if pieces else data

    def records(self, lines: Sequence[str], first_line: int, count: int = 0) -> Iterator[Record]:
        """`count` is the number of cells in a row, where it is known."""
        at = 0
        while at < len(lines):
            cells, closed = self.cells(lines[at])
            if closed:
                record = Record(first_line + at, cells, lines[at])
            else:
                record = self._joined(lines[at : at + _QUOTED_LINES], first_line + at, count)
            yield record
            at += record.lines

    def _joined(self, lines: Sequence[str], line: int, count: int) -> Record:
        """A record with line breaks in quotes, or else its first line with a fault."""
        alone = lines[0].split(self.separator)
        for end in (n + 1 for n, text in enumerate(lines) if n and self.quote in text):
            text = "\n".join(lines[:end])
            cells, closed = self.cells(text)
            if not closed:
                continue
            if count > 1 and all(t.count(self.separator) == count - 1 for t in lines[:end] if t):
                return Record(line, alone, lines[0], STRAY)
            if self._closes_cleanly(text) and count in (0, len(cells)):
                return Record(line, cells, text, lines=end)
            break
        return Record(line, alone, lines[0], UNCLOSED)

    def _closes_cleanly(self, text: str) -> bool:
        reader = csv.reader(
            [text],
            delimiter=self.separator,
            quotechar=self.quote,
            skipinitialspace=True,
            strict=True,
        )
        try:
            return bool(next(reader))
        except csv.Error:
            return False

    def record_end(self, data: bytes, limit: int, count: int) -> int:
        """A place at or before `limit`, which is a line's end, that is not inside quotes."""
        quote = self.quote.encode()
        if not quote or data.find(quote, 0, limit) < 0:
            return limit
        end = limit
        for _ in range(_QUOTED_LINES):
            start = data.rfind(b"\n", 0, end - 1) + 1
            cells, closed = self.cells(data[start : end - 1].decode())
            if closed and len(cells) == count and count > 1:
                return end
            if not (end := start):
                break
        # No line is a whole row, so all have line breaks: quotes come in pairs.
        end, quotes = limit, data.count(quote, 0, limit)
        while end and quotes % 2:
            start = data.rfind(b"\n", 0, end - 1) + 1
            end, quotes = start, quotes - data.count(quote, start, end)
        return end or limit
