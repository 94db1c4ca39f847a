"""A query's result as an Excel workbook, in which text stays text and no digit is lost."""

from __future__ import annotations

import math
import re
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyRelation
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from ...store.errors import UsageError
from .text import is_number, looks_like_formula

MAX_ROWS, MAX_TEXT, MAX_DIGITS = 1_048_575, 32_767, 15
_AS_THEY_ARE = ("boolean", "date", "time", "timestamp")
# XML cannot hold these, so a workbook spells them _xHHHH_. Text of that form is spelled out too.
_SPELLED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ELSEWHERE = "Write it as .csv or .parquet."


def write_workbook(result: DuckDBPyRelation, path: Path) -> None:
    columns = (
        f"#{n}{'' if is_number(dtype.id) or dtype.id in _AS_THEY_ARE else '::VARCHAR'} AS c{n}"
        for n, dtype in enumerate(result.types, 1)
    )
    rows = result.limit(MAX_ROWS + 1).project(", ".join(columns)).fetchall()
    if len(rows) > MAX_ROWS:
        raise UsageError(f"A worksheet holds {MAX_ROWS:,} rows, and this has more. {_ELSEWHERE}")
    if any(isinstance(value, str) and len(value) > MAX_TEXT for row in rows for value in row):
        raise UsageError(f"A cell holds {MAX_TEXT:,} characters, and one has more. {_ELSEWHERE}")
    with path.open("wb") as file:
        book = Workbook(write_only=True)
        sheet = book.create_sheet("result")
        sheet.freeze_panes = "A2"
        for number, values in enumerate(zip(result.columns, *rows[:200], strict=True), 1):
            width = min(max(len(str(value)) for value in values), 60) + 2
            sheet.column_dimensions[get_column_letter(number)].width = width
        heading = [_text(sheet, name) for name in result.columns]
        for cell in heading:
            cell.font = Font(bold=True)
        sheet.append(heading)
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
        book.save(file)


def _cell(sheet: Any, value: object) -> object:
    if isinstance(value, str) or not _fits(value):
        return _text(sheet, str(value))
    if isinstance(value, Decimal) and (places := len(str(value).partition(".")[2])):
        cell = WriteOnlyCell(sheet)
        cell.value, cell.number_format = value, "#,##0." + "0" * places
        return cell
    return value


def _fits(value: object) -> bool:
    """Excel would round a longer number, and has no infinity or date before March 1900."""
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, int | Decimal):
        return len("".join(map(str, Decimal(value).as_tuple().digits)).strip("0")) <= MAX_DIGITS
    return not isinstance(value, date) or (value.year, value.month) >= (1900, 3)


def _text(sheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(sheet, _SPELLED.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    cell.data_type = "s"
    if looks_like_formula(text):
        cell.quotePrefix = True  # so that it stays text when the cell is edited
    return cell
