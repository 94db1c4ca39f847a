"""Finding the header among a file's first records, and the shape of the rows below it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from ...store.errors import DataError
from ..config import Source
from .records import HAS_NUL, Record, plain

HEAD_LINES = 200
_VALUE = re.compile(r"\W*\d[\d\W]*(CR|DR)?", re.IGNORECASE)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_FORMS = {
    "date": re.compile(
        rf"(?i)(?:\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|\d\d?\W?{_MONTH}\W?\d{{2,4}}"
        rf"|{_MONTH}\W+\d\d?\W+\d{{2,4}}|(?:19|20)\d\d[01]\d[0-3]\d)(?:[ T:].*)?"
    ),
    "number": _VALUE,
}
_SPLIT_NUMBER = re.compile(r"(^|,)[-($]*\d{1,3},\d{2,3}(\.\d+)?[-)]?(,|$)")


@dataclass(frozen=True)
class Shape:
    """`cells` is the count in a row, which exceeds the names where lines end in a separator."""

    names: list[str]
    cells: int
    above: list[Record]
    has_header: bool
    short_rows: bool = False

    @property
    def first_line(self) -> int:
        return self.above[-1].line + self.above[-1].lines if self.above else 1

    def fit(self, record: Record) -> Record:
        """The record, with a fault if it is not a row of this table."""
        count, named = len(record.cells), len(self.names)
        if record.fault:
            return record
        if "\0" in record.text:
            return replace(record, fault=HAS_NUL)
        if count < self.cells and self.short_rows:
            record, count = (
                replace(record, cells=[*record.cells, *[""] * named][:named]),
                self.cells,
            )
        if count < self.cells:
            fault = f"the line has {count} of the {self.cells} fields that a row has"
        elif count > self.cells:
            fault = f"the line has {count} fields, and a row has {self.cells}"
        elif named < count and any(cell.strip() for cell in record.cells[named:]):
            fault = "the line has a value beyond the last named column"
        else:
            return record
        return replace(record, fault=fault)


def usual_count(records: Sequence[Record]) -> tuple[int, int]:
    """The commonest number of cells in records that hold something, and how often it is met."""
    counts = Counter(len(record.cells) for record in records if len(record.filled) > 1)
    return max(counts.items(), key=lambda item: item[::-1], default=(0, 0))


def _form(cell: str) -> str:
    return next((name for name, form in _FORMS.items() if form.fullmatch(cell.strip())), "text")


def _is_data(records: Sequence[Record], at: int) -> bool:
    """Whether it has a date or an amount above others of the kind, which no name would be."""
    cells = records[at].cells
    forms = list(map(_form, cells))
    below = [r.cells for r in records[at + 1 : at + 11] if len(r.cells) == len(cells) and r.filled]
    if not below:
        return {"date", "number"} <= set(forms)
    usual = [
        Counter(_form(row[n]) for row in below).most_common(1)[0][0] for n in range(len(cells))
    ]
    pairs = [
        (form, other)
        for cell, form, other in zip(map(str.strip, cells), forms, usual, strict=True)
        if cell and (form == "date" or not cell.isdigit())
    ]
    # A header can have a number for a name, such as a tenor, but has words above numbers too.
    has_names = any(form == "text" != other for form, other in pairs)
    return ("date", "date") in pairs or (("number", "number") in pairs and not has_names)


def best_match(records: Sequence[Record], expected: Collection[str]) -> tuple[int, int]:
    """How many expected names the likeliest header has, and where it is."""
    names = set(expected)
    scores = [len(names.intersection(map(plain, r.cells))) for r in records[:HEAD_LINES]]
    ranked = sorted((at for at, score in enumerate(scores) if score), key=lambda at: -scores[at])
    return next(((scores[at], at) for at in ranked if not _is_data(records, at)), (0, 0))


def find_shape(
    records: Sequence[Record], source: Source, expected: Collection[str], file: str, where: str
) -> Shape:
    skipped = [record for record in records if record.line <= source.skip_lines]
    rest = records[len(skipped) :]
    if not any(record.filled for record in records):
        raise DataError(
            "it is empty, without even a header, so its transfer may have failed. Get a fresh "
            "copy, or take it out of the inbox.",
            file=file,
        )
    widest = max(records, key=lambda record: len(record.cells))
    if len(widest.cells) > source.limits.columns:
        raise DataError(
            f"it has more than {source.limits.columns:,} columns. If they are genuine, raise "
            f"limits.columns {where}.",
            file=file,
            line=widest.line,
        )
    at = _header_position(rest, source, expected)
    if at is None:
        given = source.header if isinstance(source.header, list) else []
        names = given or [f"{n + 1}" for n in range(usual_count(rest)[0] or len(widest.cells))]
        return Shape(names, _row_cells(names, len(names), rest), skipped, False, source.short_rows)
    names, below = [cell.strip() for cell in rest[at].cells], rest[at + 1 :]
    # A blank name at the end is a trailing separator, unless most rows have a value there.
    while names and not names[-1]:
        used = sum(bool("".join(r.cells[len(names) - 1 :][:1]).strip()) for r in below)
        if 2 * used > len(below):
            break
        names.pop()
    cells = _row_cells(names, len(rest[at].cells), below)
    return Shape(names, cells, [*skipped, *rest[: at + 1]], True, source.short_rows)


def _header_position(
    records: Sequence[Record], source: Source, expected: Collection[str]
) -> int | None:
    if source.header is False or isinstance(source.header, list):
        return None
    matches, at = best_match(records, expected)
    if matches > 1 or (matches and len(expected) == 1):
        return at
    count, head = usual_count(records)[0], records[:HEAD_LINES]
    wide = [
        n for n, r in enumerate(head) if len(r.cells) >= count - 1 and 2 * len(r.filled) > count
    ]
    if source.header:
        return wide[0] if wide else at if matches else None
    worded = [n for n in wide if all(_form(cell) == "text" for cell in head[n].filled)]
    rows = (n for n, r in enumerate(head) if len(r.cells) == count and _is_data(records, n))
    first_row = next((n for n in rows if n in wide), None)
    if first_row is None:
        found = wide[:1] if wide[:1] == worded[:1] else []
    else:  # titles can be as wide as the header, which is the last of them
        found = [n for n in worded if n < first_row and any(map(plain, head[n].cells))][-1:]
    if found:
        return found[0]
    return at if matches and (first_row is None or at < first_row) else None


def _row_cells(names: Sequence[str], default: int, records: Sequence[Record]) -> int:
    count = usual_count(records)[0]
    rows = [record for record in records if len(record.cells) == count]
    if count < len(names):
        return default
    ending_blank = sum(not "".join(row.cells[len(names) :]).strip() for row in rows)
    # One cell too many in every row is a trailing separator, or else a comma inside a number.
    split = count > default and all(_SPLIT_NUMBER.search(row.text) for row in rows)
    return count if 2 * ending_blank > len(rows) and not split else default
