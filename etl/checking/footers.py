"""Header and total lines that are recognised with no setting."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..config import Source
from ..mapping.columns import Plan
from ..mapping.spelling import window_of
from ..readers.records import Batch, Record
from ..values.dates import believable, parse_date
from ..values.numbers import parse_number
from .control_records import is_control
from .skip_rules import is_note

_WHAT = (
    r"(?:(?:amount|debit|credit|record|row|line|item|transaction|account|customer|member|balance)s?"
    r"|count|net)"
)
_LABEL = re.compile(
    rf"""\W*(?:
        (?:(?:grand|report|file|final|net)\W*)?(?:totals?|sum|summe|gesamt|celkem)(?:\W*(?:of\W*)?{_WHAT})*
        | (?:{_WHAT}\W*)+totals? | (?:record|row|line|item)\W*count | count | records | rows
        | (?:number|no\.?)\ of\ {_WHAT} | trailer | footer | trl | tlr | eof | end(?:\ of\ \w+)?
    )(?:\W+-?[\d.,]+\W*(?:{_WHAT}\W*)?)*\W*
    | \W*\d[\d,]*\ {_WHAT}(?:\(s\))?(?:\ (?:affected|selected|returned|exported|processed))?\W*""",
    re.IGNORECASE | re.VERBOSE,
)
_STATED_COUNT = re.compile(
    r"(?i)(?:^|\W)(?:(?:record|row)\W?count|records|rows)\s*[:=]?\s+(\d[\d,]*)\s*$"
)
_FOOT_LINES = 8


def looks_like_data(record: Record, source: Source, plan: Plan) -> bool:
    """Whether it has the table's shape, its keys, and a date where one is required."""
    if record.fault or len(record.cells) < len(plan.header):
        return False
    for name in source.target.required:
        field, mapping = source.target.fields[name], plan.fields[name]
        if field.reads == "money":
            continue
        for at in plan.positions_of(name):
            text = record.cells[at].strip()
            if source.layout and source.layout[at].is_bytes:
                continue
            if not text or _LABEL.fullmatch(text):
                return False
            day = re.split(r"[ T]+\d\d?[:.]\d\d", text)[0]
            if field.reads == "date" and len(text) < 12:
                window = window_of(field)
                if not believable(day, window) and not parse_date(
                    day, mapping.format or "excel", window
                ):
                    return False
    return True


def cells_of(record: Record, source: Source) -> Sequence[str]:
    return re.split(r"\s{2,}", record.text.strip()) if source.layout else record.cells


def _is_footer(record: Record, source: Source, plan: Plan) -> bool:
    cells = [cell.strip() for cell in cells_of(record, source)]
    filled = [cell for cell in cells if cell]
    if looks_like_data(record, source, plan):
        return False
    if any(map(_LABEL.fullmatch, [*filled, " ".join(filled)])):
        return True
    numbers = [
        cell
        for cell in filled
        if parse_number(cell, ".") is not None or parse_number(cell, ",") is not None
    ]
    if filled[0] == "T":
        return bool(numbers)
    # A sum with no label stands under its column, with nothing that identifies a row beside it.
    fields = source.target.fields
    money = [name for name in plan.fields if fields[name].reads == "money"]
    summed = {*plan.unused, *(at for name in money for at in plan.positions_of(name))}
    under = {at for at, cell in enumerate(cells) if cell}
    return not record.fault and numbers == filled and under <= summed


def is_marked(record: Record, neighbours: Sequence[Record], source: Source, end: str) -> bool:
    """Whether a "header" or "trailer" mark sets it apart from the rows beside it."""
    marks = "H|HDR|HEADER" if end == "header" else "T|TR|TRL|TLR|TRAILER"
    first = record.text if source.layout else "".join(record.cells[:1]).strip()
    pattern = f"({marks})(?![A-Za-z]).*" if source.layout else marks
    labelled = end == "trailer" and re.match("9{5}", first) and "TRAILER" in record.filled
    starts = ("".join(neighbour.cells[:1]).strip() for neighbour in neighbours)
    usual = r"\d.*|D(?![A-Za-z]).*" if source.layout else r".*\d.*|D|DTL|DETAIL"
    apart = bool(neighbours) and all(re.fullmatch(usual, start) for start in starts)
    return bool(labelled or (apart and re.fullmatch(pattern, first)))


def peel_footer(batch: Batch, source: Source, plan: Plan) -> list[Record]:
    """The control records at the end of a file's last batch, from the top down."""
    others = {record.line: record for record in batch.others if record.filled}
    found: list[Record] = []
    passed = 0
    lines = sorted([*others, *batch.rows["line"]], reverse=True)
    for line in lines:
        record = others.get(line) or batch.record(line)
        if not re.search(r"\w", "".join(record.cells) + record.text) or is_note(record):
            continue
        before = batch.rows["line"].filter(batch.rows["line"] < line).tail(0 if passed else 5)
        described = not found and is_control(record, source.control_trailer)
        marked = is_marked(record, list(map(batch.record, before)), source, "trailer")
        if described or marked or _is_footer(record, source, plan):
            found.insert(0, record)
        elif looks_like_data(record, source, plan):
            break
        if (passed := passed + 1) == _FOOT_LINES:
            break
    return found


def stated_count(record: Record) -> int | None:
    """The number in a title such as "Record count: 120"."""
    found = _STATED_COUNT.search(" ".join(record.filled))
    return int(found[1].replace(",", "")) if found else None
