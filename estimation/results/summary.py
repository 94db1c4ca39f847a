"""A result's numbers and diagnostics as text."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import call
from typing import Any, TypeGuard

from .units import after, figure

type Units = Callable[[str, str | None], str | None]
_WIDTH = 96
_MEASURES = ("years", "months", "weeks", "days", "km", "points", "bp")


def no_units(name: str, scope: str | None) -> None:
    """For a table whose rows carry their own."""


def text(value: object) -> str:
    if value is None or value == []:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return figure(value, None)
    if isinstance(value, list):
        return ", ".join(map(text, value))
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {text(item)}" for key, item in value.items())
    return str(value)


def cell(value: object, unit: str | None, currency: str = "$") -> str:
    """As `text`, but a number is written as its unit asks."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return figure(value, unit, currency)
    return text(value)


def is_table(value: object) -> TypeGuard[list[dict[str, Any]]]:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def tables_in(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Each list of rows among the diagnostics, under its path."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from tables_in(value, f"{prefix}{key}: ")
        elif is_table(value):
            yield prefix + key, value


def outline(
    values: Mapping[str, Any], unit: Units, scope: str | None = None, depth: int = 0
) -> Iterator[tuple[int, str, str]]:
    """The diagnostics that are not tables, each with its depth and name."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            if inner := list(outline(value, unit, key, depth + 1)):
                yield depth, key, ""
                yield from inner
        elif not is_table(value):
            yield depth, key, cell(value, unit(key, scope))


def grid(
    rows: Sequence[Mapping[str, Any]], unit: Units, table: str, currency: str = "$"
) -> list[list[str]]:
    """A heading, then the rows' cells. A row's own `unit` serves the columns that have none."""
    units = {name: unit(name, table) for row in rows for name in row}

    def shown(row: Mapping[str, Any], name: str) -> str:
        if name == "unit":
            return after(row.get(name))
        return cell(row.get(name), units[name] or row.get("unit"), currency)

    heading = [
        f"{name} ({of})" if of in _MEASURES and of not in name else name
        for name, of in units.items()
    ]
    return [heading, *([shown(row, name) for name in units] for row in rows)]


def aligned(rows: list[list[str]], indent: str = "") -> str:
    """The first column and the units flush left, and the others flush right.

    A long sentence widens none.
    """
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[-1] = max((len(row[-1]) for row in rows if len(row[-1]) <= 24), default=0)
    pads = [str.ljust, *(str.ljust if name == "unit" else str.rjust for name in rows[0][1:])]
    padded = (map(call, pads, row, widths, strict=True) for row in rows)
    return "\n".join(indent + "  ".join(row).rstrip() for row in padded)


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
