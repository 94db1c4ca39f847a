"""What a table's merge is given, and what it gives back."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from ...store.manifest import Part, Table
from ...store.parts import Workspace
from ..config import Source
from ..report import Load
from .staging import Stage


@dataclass(frozen=True)
class Arrival:
    """A file that is being loaded, for the first time or again."""

    load: Load
    source: Source
    where: str
    loaded_on: date

    @property
    def is_full(self) -> bool:
        """A file with rejects cannot show what it leaves out."""
        return self.source.mode == "full" and not self.load.rejects


@dataclass(frozen=True)
class Job:
    """The merge of one input table.

    `earlier` is the table's part of `loads`. Rows of the `reloaded` are replaced by those staged.
    `recoded` are loads whose files have gone, and whose source has a new code map.
    """

    workspace: Workspace
    tables: dict[str, Table]
    stage: Stage
    arrivals: dict[int, Arrival]
    earlier: pl.DataFrame
    reloaded: frozenset[int] = frozenset()
    recoded: list[tuple[Source, list[int]]] = field(default_factory=list)

    def loads_of(self, source: str) -> list[int]:
        known = self.earlier.filter(source=source)["load_id"].to_list()
        return [*known, *(n for n, a in self.arrivals.items() if a.load.source == source)]


@dataclass
class Merged:
    """One shard's files, by table. `counts` is keyed by a load and what was counted."""

    parts: dict[str, list[Part]] = field(default_factory=dict)
    counts: Counter[tuple[int, str]] = field(default_factory=Counter)

    def count(self, what: str, load_ids: pl.Series) -> None:
        for load_id, rows in load_ids.drop_nulls().alias("load").value_counts().iter_rows():
            self.counts[load_id, what] += rows
