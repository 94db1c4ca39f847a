"""The rows of a web page's tables, which many reporting tools save under the name .xls."""

from __future__ import annotations

import re
from collections.abc import Iterator
from html.parser import HTMLParser

from ...store.errors import DataError
from .text import TextFile

_WIDEST_CELL = 1000


def is_html(start: str) -> bool:
    pattern = r"<(?:!doctype html|!--|\?xml|(?:html|head|meta|style|body|table|div|h\d|p)[\s>])"
    return bool(re.match(pattern, start, re.IGNORECASE))


class _Rows(HTMLParser):
    """End tags may be left out, so a cell or a row also ends where the next begins."""

    def __init__(self) -> None:
        super().__init__()
        self.done: list[list[str]] = []
        self.tables = self.open_tables = 0
        self._row: list[str] = []
        self._cell: list[str] | None = None
        self._span = 1

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("table", "tr"):
            self._end_row()
            self.tables += tag == "table"
            self.open_tables += tag == "table"
        elif tag in ("td", "th"):
            self._end_cell()
            span = dict(attrs).get("colspan") or ""
            self._cell, self._span = [], min(int(span), _WIDEST_CELL) if span.isdecimal() else 1
        elif tag in ("br", "p", "div"):
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("table", "tr"):
            self._end_row()
            self.open_tables -= tag == "table"
        elif tag in ("td", "th"):
            self._end_cell()

    def handle_data(self, data: str) -> None:
        if self._cell is not None:
            self._cell.append(data)

    def _end_cell(self) -> None:
        if self._cell is not None:
            self._row += [" ".join("".join(self._cell).split()), *[""] * (self._span - 1)]
        self._cell = None

    def _end_row(self) -> None:
        self._end_cell()
        if self._row:
            self.done.append(self._row)
        self._row = []


def html_rows(text: TextFile) -> Iterator[list[str]]:
    """Every table's rows in turn, since titles and each page often have a table of their own."""
    parser = _Rows()
    for piece in text.pieces():
        parser.feed(piece)
        yield from parser.done
        parser.done.clear()
    if not parser.tables:
        raise DataError(
            "it is a web page with no table, perhaps a log-in or an error page saved in place of "
            "the download. Get a fresh copy, or save it from Excel as .xlsx or CSV.",
            file=text.extract.name,
        )
    if parser.open_tables > 0:
        raise DataError(
            "it is HTML, and is damaged or cut short: a table never ends. Get a fresh copy.",
            file=text.extract.name,
        )
