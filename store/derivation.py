"""How a derived table is declared: by a query, or by a Python function."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from .schema import Schema

if TYPE_CHECKING:
    import polars as pl

# The value of `since` when every row is to be computed.
BEGINNING = date(1800, 1, 1)


class Inputs(Protocol):
    """What a Python table is computed from. For a sharded table, it is one shard's rows."""

    @property
    def since(self) -> date:
        """Only rows from this date on are needed. It is BEGINNING for a table with no `reach`."""

    @property
    def values(self) -> Mapping[str, Any]:
        """The settings and store-wide values that the table `uses`."""

    @property
    def notes(self) -> dict[str, Any]:
        """What one table leaves in memory for the next ones of the same task."""

    def scan(self, name: str) -> pl.LazyFrame:
        """An input; `previous`, the table's own rows before `since`; or `stored`, all of them."""

    def changes(self, name: str) -> pl.DataFrame | None:
        """An input's rows that have come or gone since `stored` was computed. None if unknown."""

    def sql(self, query: str, **frames: pl.DataFrame) -> pl.DataFrame:
        """A DuckDB query on the inputs and `previous`, which may read `$since` and `values`."""


@dataclass(frozen=True)
class Definition:
    """A derived table. It has a `query`, or else a function to `compute` it.

    A sharded table is computed from one shard at a time, and a shard holds whole customers.
    `compute` may return None to keep the stored rows. `audits` map a claim to a query for the rows
    that break it. Settings are named `section_key`, and `data_end` is the last posting date.

    A table with a `reach` is incremental in time. It promises that a change in an input on some
    date alters none of its rows dated more than `reach` days earlier. Only its rows from `$since`
    on are then computed, and it may read its earlier ones as `previous`. An input's changes are
    dated by its `date_column`, unless `watches` has a query that picks what matters in it, with a
    column `date` that says from when (null for never).
    """

    schema: Schema
    inputs: tuple[str, ...]
    query: str = ""
    compute: Callable[[Inputs], pl.DataFrame | None] | None = None
    uses: tuple[str, ...] = ()
    audits: Mapping[str, str] = field(default_factory=dict)
    reach: int | None = None
    watches: Mapping[str, str] = field(default_factory=dict)

    @property
    def value_names(self) -> list[str]:
        texts = [self.query, *self.audits.values(), *self.watches.values()]
        return sorted({*self.uses, *parameters_in("\n".join(texts))} - {"since"})

    @property
    def logic(self) -> str:
        """Changes whenever the same inputs could give other rows."""
        steps = self.compute.__module__.split(".") if self.compute else []
        packages = ["/".join(steps[1 : 3 if "estimation" in steps else 2])] if steps else []
        # The features read descriptions with the classifier's code and vocabulary.
        packages += ["classify"] * (packages == ["features"])
        types = [(column.name, column.type) for column in self.schema.columns]
        return repr((self.query, [*map(_source_digest, packages)], types, self.reach))


def parameters_in(query: str) -> set[str]:
    code = re.sub(r"'(?:[^']|'')*'|--.*", "", query)
    return set(re.findall(r"\$([a-z_]\w*)", code))


@cache
def _source_digest(package: str) -> str:
    digest = hashlib.sha256()
    folder = Path(__file__).parents[1] / package
    for path in sorted(p for end in ("py", "csv", "toml") for p in folder.rglob(f"*.{end}")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
