"""What a table is: its columns, their types and meanings, and its grain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

MONEY = "DECIMAL(18,2)"
# What a table from the project's own sql/ folder needs. Every format knows such a table by this.
CUSTOM_NEEDS = "rows in the tables that its query reads"


@dataclass(frozen=True)
class Column:
    """One column. `type` is spelled as DuckDB spells it."""

    name: str
    type: str
    description: str


@dataclass(frozen=True)
class Schema:
    """A table's entry in the data dictionary.

    `grain` says what one row is, and `needs` what to load when the table is empty. A `sharded`
    table is split by customer. Each file of a table with a `date_column` records its span.
    A `personal` table may hold customers' data with no ID beside it, so an erasure empties it.
    """

    name: str
    description: str
    grain: tuple[str, ...]
    columns: tuple[Column, ...]
    needs: str = ""
    sharded: bool = False
    date_column: str | None = None
    personal: bool = False

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def is_custom(self) -> bool:
        return self.needs == CUSTOM_NEEDS

    def polars(self) -> dict[str, pl.DataType]:
        import polars as pl  # deferred: `bankmicro sql` starts faster without it

        types: dict[str, pl.DataType] = {
            "VARCHAR": pl.String(),
            "BOOLEAN": pl.Boolean(),
            "INTEGER": pl.Int32(),
            "BIGINT": pl.Int64(),
            "DOUBLE": pl.Float64(),
            "DATE": pl.Date(),
            "TIME": pl.Time(),
            "TIMESTAMP": pl.Datetime("us"),
            "BLOB": pl.Binary(),
            MONEY: pl.Decimal(18, 2),
        }
        return {column.name: types[column.type] for column in self.columns}


def sql_text(value: object) -> str:
    """A SQL string literal."""
    return "'" + str(value).replace("'", "''") + "'"


def sql_name(name: str) -> str:
    """A quoted SQL identifier."""
    return '"' + name.replace('"', '""') + '"'
