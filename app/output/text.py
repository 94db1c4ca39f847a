"""Text for a terminal, and JSON for a program."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20](?![\d.,]*\Z)|\s*[=\uff1d]")
_NUMBERS = ("int", "integer", "decimal", "double", "float", "bignum")


def is_number(type_id: str) -> bool:
    """Whether the DuckDB type is numeric."""
    return type_id.endswith(_NUMBERS)


def looks_like_formula(text: str) -> bool:
    """Whether a spreadsheet would compute this text. A signed number is harmless."""
    return bool(_FORMULA.match(text))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str) -> str:
    """Text from a file, with the codes that would command a terminal spelled out."""
    return _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)


def printable_json(text: str) -> str:
    """The same JSON value, with those codes escaped as JSON escapes them."""
    return _CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def text_table(
    names: Sequence[str], rows: Sequence[Sequence[str | None]], numeric: Sequence[bool]
) -> str:
    """No value is shortened, however narrow the terminal."""
    cells = [
        ["NULL" if cell is None else printable(cell).replace("\n", "\\n") for cell in row]
        for row in [names, *rows]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in cells
    )


def to_json(value: object) -> str:
    return json.dumps(value, default=str, indent=2)
