"""How a model tells the report what to show. The rest of a result is folded away under it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Plot:
    """The `series` of a table in the diagnostics: lines over the years, or else bars."""

    title: str
    table: str
    by: str
    series: Mapping[str, str]


@dataclass(frozen=True)
class Outline:
    """`meanings` are those of the main estimates, and `tables` the diagnostics to show."""

    title: str
    question: str
    needs: str
    meanings: Mapping[str, str]
    tables: Sequence[str]
    plots: Sequence[Plot] = ()
