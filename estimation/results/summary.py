"""A result's numbers and diagnostics as text."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeGuard

_WIDTH = 96


def text(value: object) -> str:
    if value is None or value == []:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 or not value else f"{value:#.4g}"
    if isinstance(value, list):
        return ", ".join(map(text, value))
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {text(item)}" for key, item in value.items())
    return str(value)


def numbers(estimate: float, std_error: float | None, *ends: float | None) -> list[str]:
    """An estimate, its error and its interval, with the digits that it takes to tell them apart."""
    cells = [text(value) for value in (estimate, std_error, *ends)]
    if std_error and std_error < abs(estimate) / 1000 < 1:
        places = min(1 - math.floor(math.log10(std_error)), 8)
        first, *rest = ("-" if v is None else f"{v:.{places}f}" for v in (estimate, *ends))
        return [first, cells[1], *rest]
    return cells


def cell(name: str, value: object) -> str:
    """As `text`, but a year has no thousands separator."""
    return (
        str(value)
        if name.endswith("year") and isinstance(value, int) and 1900 < value < 2200
        else text(value)
    )


def is_table(value: object) -> TypeGuard[list[dict[str, Any]]]:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def tables_in(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Each list of rows among the diagnostics, under its path."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from tables_in(value, f"{prefix}{key}: ")
        elif is_table(value):
            yield prefix + key, value


def outline(values: Mapping[str, Any], depth: int = 0) -> Iterator[tuple[int, str, str]]:
    """The diagnostics that are not tables, each with its depth and name."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            if inner := list(outline(value, depth + 1)):
                yield depth, key, ""
                yield from inner
        elif not is_table(value):
            yield depth, key, cell(key, value)


def grid(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """A heading, then the rows' cells."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    return [names, *([cell(name, row.get(name)) for name in names] for row in rows)]


def aligned(rows: list[list[str]], indent: str = "") -> str:
    """The first column flush left, and the others flush right. A long sentence widens none."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[-1] = max((len(row[-1]) for row in rows if len(row[-1]) <= 24), default=0)
    return "\n".join(
        indent
        + "  ".join(
            [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:], strict=True)]
        ).rstrip()
        for row in rows
    )


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def few(words: Sequence[str], most: int = 4) -> str:
    """As `listed`, but a long list ends as in "and 7 more"."""
    rest = len(words) - most + 1
    return listed([*words[: most - 1], f"{rest} more"] if rest > 1 else words)


def bullets(title: str, sentences: Sequence[str]) -> str:
    items = (
        textwrap.fill(sentence, _WIDTH, initial_indent="  - ", subsequent_indent="    ")
        for sentence in sentences
    )
    return "\n".join([title, *items])
