"""Total lines at the foot of a file, recognised with no setting. Their numbers must tie."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal

from ..store.errors import DataError
from .config import Source
from .controls import is_control
from .plan import Plan
from .readers.records import Batch, Record
from .spelling import window_of
from .totals import Totals
from .values.dates import Window, believable, parse_date
from .values.numbers import parse_number

_WHAT = (
    r"(?:amounts?|debits?|credits?|records?|rows?|lines?|items?|transactions?|accounts?|count|net)"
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
_NUMBER = re.compile(r"(?<![\w/:.-])\d(?:[\d.,]*\d)?(?![\w/:-])")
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
            if source.layout and source.layout[at].type == "packed":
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


def _cells(record: Record, source: Source) -> Sequence[str]:
    return re.split(r"\s{2,}", record.text.strip()) if source.layout else record.cells


def _is_footer(record: Record, source: Source, plan: Plan) -> bool:
    cells = [cell.strip() for cell in _cells(record, source)]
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
    money = {
        at
        for name in plan.fields
        if fields[name].reads == "money"
        for at in plan.positions_of(name)
    }
    return (
        not record.fault and numbers == filled and {at for at, c in enumerate(cells) if c} <= money
    )


def peel_footer(batch: Batch, source: Source, plan: Plan) -> list[Record]:
    """The control records at the end of a file's last batch, from the top down."""
    others = {record.line: record for record in batch.others if record.filled}
    found: list[Record] = []
    passed = 0
    for line in sorted([*others, *batch.rows["line"]], reverse=True):
        record = others.get(line) or batch.record(line)
        if not re.search(r"\w", "".join(record.cells) + record.text):
            continue
        if (not found and is_control(record, source.control_trailer)) or _is_footer(
            record, source, plan
        ):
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


def _claims(record: Record, source: Source, mark: str) -> Iterator[tuple[int, str, set[Decimal]]]:
    """Each number's position, its text, and the sizes that it can stand for."""
    for at, cell in enumerate(_cells(record, source)):
        cell = cell.strip()
        whole = any(parse_number(cell, either) is not None for either in ".,")
        for text in [cell] if whole else _NUMBER.findall(cell):
            number = parse_number(text, mark)
            other = parse_number(text, "," if mark == "." else ".")
            if (number := other if number is None else number) is not None:
                yield (
                    at,
                    text,
                    {abs(number), *([abs(number) / 100] if text.lstrip("+-").isdigit() else [])},
                )


def check_footer(
    records: Sequence[Record],
    counted: Sequence[Totals],
    source: Source,
    plan: Plan,
    mark: str,
    file: str,
) -> list[str]:
    """Refuse the file unless each number ties. Returns notes on those that could not be checked."""
    outcomes = [_tie(records, totals, source, plan, mark) for totals in counted]
    misses, unchecked = min(outcomes, key=lambda outcome: len(outcome[0]))
    if misses:
        line, text = misses[0]
        raise DataError(
            f"the total line claims {text}, and the file has {counted[0]}. It is incomplete or was "
            "changed: get a fresh copy. If that number means something else, describe the line "
            "with control_trailer in the source.",
            file=file,
            line=line,
        )
    return [
        (
            f"the total {text} on line {line} is under a column that is not loaded, so it was not "
            "checked."
        )
        for line, text in unchecked
    ]


def _tie(
    records: Sequence[Record], totals: Totals, source: Source, plan: Plan, mark: str
) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    claims = [(record, *claim) for record in records for claim in _claims(record, source, mark)]
    claimed = {size for *_, sizes in claims for size in sizes}
    sums = {abs(totals.gross)} if "amount" in totals.sums else set()
    for name, total in totals.sums.items():
        sums.add(abs(total / plan.fields[name].scale))
    # One side alone proves nothing, unless the line says that it is one side.
    sides = [
        {totals.credits, totals.debits},
        {Decimal(totals.credit_rows), Decimal(totals.debit_rows)},
    ]
    in_columns = "amount" in plan.fields and plan.fields["amount"].debit_from is not None
    misses, unchecked, tied = [], [], False
    for record, at, text, sizes in claims:
        sided = in_columns or re.search(
            "debit|credit|deposit|withdraw", " ".join(record.cells), re.I
        )
        allowed = sums.union(*(side for side in sides if sided or side <= claimed))
        if sizes & allowed or (max(sizes) == totals.rows and mark not in text):
            tied = True
        elif (
            len(text) in (6, 8)
            and believable(text, Window(1990, 2099, 2099))
            and at not in _money_places(record, plan)
        ):
            continue
        elif not record.fault and at in plan.unused:
            unchecked.append((record.line, text))
        else:
            misses.append((record.line, text))
    counts = [claim for claim in unchecked if claim[1].isdigit() and not tied]
    return misses + counts, unchecked


def _money_places(record: Record, plan: Plan) -> list[int]:
    return plan.positions_of("amount") if "amount" in plan.fields and not record.fault else []
