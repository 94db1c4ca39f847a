"""How an input table is declared, and a public file that loads into one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..store.schema import MONEY, Column, Schema

# How a field is read, and the type in which it is stored.
_TYPES = {
    "id": "VARCHAR",
    "text": "VARCHAR",
    "code": "VARCHAR",
    "word": "VARCHAR",
    "kind": "VARCHAR",
    "mcc": "VARCHAR",
    "county": "VARCHAR",
    "flag": "BOOLEAN",
    "money": MONEY,
    "integer": "INTEGER",
    "real": "DOUBLE",
    "date": "DATE",
    "time": "TIME",
}


@dataclass(frozen=True)
class Field:
    """A value that is read from a file. `bounds` limit a number, or the year of a date.

    A required field with a `default` takes it where a file has no such column.
    """

    name: str
    reads: str
    description: str
    required: bool = False
    bounds: tuple[float, float] | None = None
    default: str | None = None

    @property
    def column(self) -> Column:
        return Column(self.name, _TYPES[self.reads], self.description)


@dataclass(frozen=True)
class InputTable:
    schema: Schema
    fields: dict[str, Field]

    @property
    def name(self) -> str:
        return self.schema.name

    @property
    def required(self) -> list[str]:
        return [name for name, field in self.fields.items() if field.required]


IS_DELETED = Field("is_deleted", "flag", "True where a delta file withdraws the row.")
LINEAGE = (
    Column("load_id", "INTEGER", "The load that the row came from: see loads."),
    Column("line", "BIGINT", "Its line in that file."),
)


def input_table(
    name: str,
    description: str,
    grain: tuple[str, ...],
    needs: str,
    *entries: Field | Column,
    sharded: bool = False,
    date_column: str | None = None,
) -> InputTable:
    columns = [e.column if isinstance(e, Field) else e for e in entries if e != IS_DELETED]
    schema = Schema(name, description, grain, (*columns, *LINEAGE), needs, sharded, date_column)
    return InputTable(schema, {e.name: e for e in entries if isinstance(e, Field)})


@dataclass(frozen=True)
class Published:
    """A public file, known by having all the `marks` in its header, in lower case with no gaps.

    `settings` gives its source as bankmicro.toml would, from the header's names in that form.
    Columns that the file lacks are left out of the mapping.
    """

    name: str
    marks: frozenset[str]
    settings: Callable[[set[str]], dict[str, Any]]
