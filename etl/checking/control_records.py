"""Header and trailer records that a source describes, and the totals that they must tie to."""

from __future__ import annotations

from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import polars as pl

from ...store.errors import DataError
from ..config import ControlRecord, ControlTotal
from ..readers.mainframe import numbers_in, unpunch
from ..readers.records import Record
from ..values.numbers import parse_number
from .row_totals import Totals


def is_control(record: Record, control: ControlRecord | None) -> bool:
    text = (record.text or " ".join(record.filled)).lstrip(' "')
    return control is not None and text.upper().startswith(control.starts_with.upper())


def _claimed(record: Record, place: ControlTotal, mark: str) -> Decimal | None:
    if place.field:
        text = "".join(record.cells[place.field - 1 : place.field])
    else:
        span = slice((place.start or 1) - 1, (place.start or 1) - 1 + (place.width or 0))
        text = record.text[span]
        if place.type != "zoned" and record.raw[span]:
            field = np.frombuffer(record.raw[span], np.uint8)[None, :]
            text = (
                numbers_in(field if place.type == "packed" else field[:, -8:], place.type)[0] or ""
            )
    text = unpunch(pl.Series([text.strip()]))[0]
    number = parse_number(text, mark)
    return number if number is None or mark in text else number.scaleb(-place.decimals)


def check_control(
    record: Record,
    control: ControlRecord,
    counted: Sequence[Totals],
    lines: int,
    mark: str,
    file: str,
) -> None:
    """`counted` are the totals with and without the rows that rules skip: either may tie."""
    misses = []
    for totals in counted:
        found = {
            "lines": lines,
            **{n: getattr(totals, n) for n in ("rows", "net", "credits", "debits", "gross")},
        }
        for name, actual in found.items():
            if (place := getattr(control, name)) is None:
                continue
            claimed = _claimed(record, place, mark)
            if claimed is None:
                problem = f"the control record has no number where {name} is set to be. Check that"
                raise DataError(f"{problem} setting.", file=file, line=record.line)
            if (claimed if name == "net" else abs(claimed)) != actual:
                misses.append(f"claims {name} = {claimed:,}, and the file has {actual:,}")
                break
        else:
            return
    raise DataError(
        f"the control record {misses[0]}. The file is incomplete or was changed: get a fresh copy.",
        file=file,
        line=record.line,
    )
