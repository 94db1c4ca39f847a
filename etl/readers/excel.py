"""Excel workbooks, as the text that each cell stands for. A line is a row of the sheet."""

from __future__ import annotations

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path

from ...store.errors import BankmicroError, DataError, did_you_mean
from ..config import Source
from .header import HEAD_LINES, Shape, best_match, find_shape
from .html import html_rows
from .records import Chunk, Record, batch_of
from .streams import Extract, check_expansion
from .text import TextFile

_BATCH_ROWS = 50_000
Sheets = dict[str, Callable[[], Iterator[list[str]]]]


class ExcelReader:
    """With no `path`, the file is HTML, and its tables count as one sheet."""

    def __init__(
        self,
        extract: Extract,
        path: Path | None,
        source: Source,
        expected: Collection[str],
        where: str,
    ) -> None:
        self.name, self.path, self.expansion = extract.name, path, source.limits.expansion
        self._html = partial(TextFile, extract, source, where)
        with self._sheets() as sheets:
            rows = source.skip_lines + 2 * HEAD_LINES
            heads = {name: list(islice(_records(read()), rows)) for name, read in sheets.items()}
        self.sheet, self.notes = self._choose(heads, source, expected, where)
        head = heads[self.sheet]
        width = max((len(record.cells) for record in head), default=0)
        padded = [Record(r.line, [*r.cells, *[""] * (width - len(r.cells))]) for r in head]
        found = find_shape(padded, source, expected, self.name, where)
        self.shape = Shape(found.names, len(found.names), found.above, found.has_header, True)
        self.header, self.above = found.names, found.above

    @property
    def settings(self) -> dict[str, object]:
        return {"format": "excel", "sheet": self.sheet, "header": self.shape.has_header}

    def chunks(self, wanted: Sequence[int]) -> Iterator[Chunk]:
        with self._sheets() as sheets:
            held: list[Record] = []
            for record in islice(_records(sheets[self.sheet]()), self.shape.first_line - 1, None):
                held.append(self.shape.fit(record))
                if len(held) > _BATCH_ROWS + HEAD_LINES and record.cells:
                    yield partial(batch_of, held[:-HEAD_LINES], wanted, False)
                    held = held[-HEAD_LINES:]
            yield partial(batch_of, held, wanted, True)

    def _choose(
        self, heads: dict[str, list[Record]], source: Source, expected: Collection[str], where: str
    ) -> tuple[str, list[str]]:
        if source.sheet is not None:
            for position, name in enumerate(heads, 1):
                if source.sheet == position or str(source.sheet).casefold() == name.casefold():
                    return name, []
            raise DataError(
                f'it has no sheet "{source.sheet}". {did_you_mean(str(source.sheet), heads)}',
                file=self.name,
            )
        used = [name for name, head in heads.items() if any(r.filled for r in head)] or list(heads)
        scores = {name: best_match(heads[name], expected)[0] for name in used}
        enough = min(max(scores.values()), len(source.target.required))
        likely = [name for name in used if scores[name] >= enough]
        if len(likely) > 1:
            raise DataError(
                f"the sheets {', '.join(likely)} could each hold the data. Name one with "
                f'sheet = "{likely[0]}" {where}, and give any other a source of its own.',
                file=self.name,
            )
        rest = [name for name in used if name not in likely]
        note = f"only the sheet {likely[0]} was read, not {', '.join(rest)}."
        return likely[0], [note] if rest else []

    @contextmanager
    def _sheets(self) -> Iterator[Sheets]:
        if self.path is None:
            yield {"HTML": lambda: html_rows(self._html())}
            return
        try:
            with self.path.open("rb") as file, warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")
                if file.read(2) == b"PK":
                    size = sum(info.file_size for info in zipfile.ZipFile(file).infolist())
                    allowed = self.expansion * self.path.stat().st_size
                    check_expansion(self.name, size, allowed, self.expansion)
                    yield _xlsx_sheets(file)
                else:
                    yield _xls_sheets(self.path)
        except BankmicroError:
            raise
        except Exception as error:  # the two libraries raise all sorts on a bad workbook
            raise DataError(
                f"it is damaged, has a password, or is not an Excel workbook ({error}). Save it "
                "again as .xlsx or CSV.",
                file=self.name,
            ) from None


def _records(rows: Iterator[list[str]]) -> Iterator[Record]:
    for line, cells in enumerate(rows, 1):
        while cells and not cells[-1].strip():
            cells.pop()
        yield Record(line, cells)


def _xlsx_sheets(file: io.BufferedReader) -> Sheets:
    import openpyxl

    book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)

    def rows(name: str) -> Iterator[list[str]]:
        sheet = book[name]
        sheet.reset_dimensions()  # some writers understate them
        for row in sheet.iter_rows():
            yield [_text(cell.value, cell.number_format) for cell in row]

    return {sheet.title: partial(rows, sheet.title) for sheet in book.worksheets}


def _xls_sheets(path: Path) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=path.read_bytes(), formatting_info=True, logfile=io.StringIO()
    )

    def text(cell: xlrd.sheet.Cell) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return _text(moment.time() if cell.value < 1 else moment, None)
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _text(value, shown and shown.format_str)

    def rows(name: str) -> Iterator[list[str]]:
        return ([text(cell) for cell in row] for row in book.sheet_by_name(name).get_rows())

    return {name: partial(rows, name) for name in book.sheet_names()}


def _text(value: object, number_format: str | None) -> str:
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value)
    if isinstance(value, dt.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if not isinstance(value, int | float):
        return str(value)
    # Excel keeps 15 digits: any more are binary noise, or have been lost.
    number = Decimal(f"{value:.15g}")
    if abs(number) >= 10**15:
        return f"{number:E}"
    text = f"{number:f}"
    if text.isdigit() and re.fullmatch("0+", number_format or ""):
        return text.zfill(len(number_format or ""))
    # A fourth decimal shows that the point in 1.234 does not separate thousands.
    return text + "0" if re.search(r"\.\d{3}$", text) else text
