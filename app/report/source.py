"""The store as the report may see it: aggregates, less those of too few people."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl
import polars.selectors as cs

from ...estimation.results.units import dollars
from ...features.build import data_end
from ...store.reader import Store
from ..output.text import counted
from ..project.folder import Project, open_store
from ..project.settings import Settings, read_settings
from .page import Section, Table


@dataclass(frozen=True)
class Cells:
    """The groups that may be shown, and how many were withheld.

    Totals and shares are taken over these rows alone, so that no withheld one can be worked out.
    """

    rows: pl.DataFrame
    withheld: int
    least: int

    def __bool__(self) -> bool:
        return not self.rows.is_empty()

    def __getitem__(self, name: str) -> list[Any]:
        return self.rows[name].to_list()

    def note(self, text: str = "") -> str:
        if self.withheld:
            text += f" Left out: {counted(self.withheld, 'group')} of fewer than {self.least}."
        return text.strip()

    def table(self, title: str = "", /, **forms: Callable[[Any], str]) -> Table:
        """The named columns, each in its form. Labels are those in the form `words` or `str`."""
        rows = [
            ["-" if row[name] is None else form(row[name]) for name, form in forms.items()]
            for row in self.rows.iter_rows(named=True)
        ]
        labels = max(sum(form in (words, str) for form in forms.values()), 1)
        return Table(title, [words(name) for name in forms], rows, self.note(), labels)


@dataclass(frozen=True)
class Source:
    store: Store
    settings: Settings

    @classmethod
    def of(cls, project: Project, as_of: int | None = None) -> Source:
        return cls(open_store(project.root, as_of=as_of).built_in(), read_settings(project.config))

    @cached_property
    def end(self) -> date | None:
        """The last posting date."""
        return data_end(self.store.manifest.tables)

    @property
    def least(self) -> int:
        return self.settings.report.min_cell

    def rows(self, table: str) -> int:
        found = self.store.manifest.tables.get(table)
        return found.rows if found else 0

    def has(self, table: str, section: Section, subject: str) -> bool:
        """If the table is empty, the section says what to load."""
        if not self.rows(table):
            found = self.store.manifest.tables.get(table)
            needs = found.schema.needs if found else "`bankmicro refresh`"
            section.missing.append(f"No {subject} to show. That needs {needs}.")
        return bool(self.rows(table))

    def cells(
        self, query: str, section: Section, subject: str, values: Mapping[str, Any] | None = None
    ) -> Cells:
        """The query's column `n` counts the customers in each group, or else the accounts."""
        found = self.public(query, values).rows
        shown = found.filter(pl.col("n") >= self.least)
        if found.height and not shown.height:
            section.missing.append(
                f"Nothing is shown of {subject}, since every group has fewer than {self.least} "
                "members. That limit is `min_cell` under `[report]`."
            )
        return Cells(shown, found.height - shown.height, self.least)

    def public(self, query: str, values: Mapping[str, Any] | None = None) -> Cells:
        """Rows that describe no customer."""
        rows = self.store.sql(query, values).with_columns(cs.decimal().cast(pl.Float64))
        return Cells(rows, 0, self.least)

    def money(self, value: float) -> str:
        return dollars(value, self.settings.report.currency)


def words(name: str) -> str:
    return name.replace("_", " ")


def whole(value: float) -> str:
    return f"{value:,.0f}"


def percent(share: float) -> str:
    """With a decimal where rounding would hide a small share, or a small rest."""
    places = int(min(abs(share), abs(1 - share)) < 0.095)
    return f"{share:.{places}%}".replace(".0%", "%")


def month(day: date) -> str:
    return f"{day:%B %Y}"


def long_date(day: date) -> str:
    return f"{day.day} {month(day)}"
