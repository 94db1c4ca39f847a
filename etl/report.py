"""What became of every line of a file, and the tables that keep that record."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal

import polars as pl

from ..store.schema import Column, Schema

LOADS = Schema(
    "loads",
    "Each file that was loaded. For each, lines = loaded + duplicates + skipped + rejected.",
    ("load_id",),
    (
        Column("load_id", "INTEGER", "Loads apply in this order."),
        Column("file", "VARCHAR", "Its name when it was loaded."),
        Column("source", "VARCHAR", "The source that claimed it."),
        Column("table_name", "VARCHAR", "The table that it went to."),
        Column("lines", "BIGINT", "Lines in the file; rows, for Excel and Parquet."),
        Column("loaded", "BIGINT", "Lines that added, corrected or deleted a row."),
        Column("duplicates", "BIGINT", "Lines that the store already had."),
        Column("skipped", "BIGINT", "Lines skipped by a rule: see skipped_lines."),
        Column("rejected", "BIGINT", "Lines that could not be read: see rejects."),
        Column("corrected", "BIGINT", "Earlier rows that it changed."),
        Column("removed", "BIGINT", "Earlier rows that it deleted, or left out of a full file."),
        Column("first_date", "DATE", "Its earliest date."),
        Column("last_date", "DATE", "Its latest date."),
        Column("fields", "VARCHAR", "The fields that it gave, separated by commas."),
        Column("read_as", "VARCHAR", "Its format, encoding and date spelling, in JSON."),
        Column("warnings", "VARCHAR", "What the load warned of, one to a line."),
        Column("sha256", "VARCHAR", "The digest of its unpacked content."),
        Column("mapping", "VARCHAR", "Identifies the settings with which it was read."),
        Column("snapshot", "INTEGER", "The snapshot that first held it under those settings."),
        Column("loaded_at", "TIMESTAMP", "When it was first loaded, in UTC."),
    ),
    "files in the inbox",
)
SKIPPED_LINES = Schema(
    "skipped_lines",
    "How many lines each rule skipped in each file.",
    ("load_id", "rule"),
    (
        Column("load_id", "INTEGER", "The load."),
        Column("rule", "VARCHAR", "A built-in rule, such as header, or one of the source's."),
        Column("lines", "BIGINT", "Lines skipped."),
    ),
    "files in the inbox",
)
REJECTS = Schema(
    "rejects",
    "Lines that were set aside under max_rejects.",
    ("load_id", "line"),
    (
        Column("load_id", "INTEGER", "The load."),
        Column("file", "VARCHAR", "The file."),
        Column("line", "BIGINT", "The line."),
        Column("account_id", "VARCHAR", "The account, if it could be read."),
        Column("customer_id", "VARCHAR", "The customer, likewise."),
        Column("column_name", "VARCHAR", "The column at fault, if it is one column."),
        Column("reason", "VARCHAR", "Why."),
        Column("cells", "VARCHAR", "Its other mapped cells, in JSON. Null if out of place."),
    ),
    "nothing: it stays empty while every line can be read",
)
WITHHELD_FILES = Schema(
    "withheld_files",
    "Files that were rolled back. They load again only with refresh --readmit.",
    ("sha256", "table_name"),
    (
        Column("file", "VARCHAR", "Its name when it was loaded."),
        Column("sha256", "VARCHAR", "The digest of its unpacked content."),
        Column("table_name", "VARCHAR", "The table that it went to."),
        Column("snapshot", "INTEGER", "The snapshot of the rollback."),
    ),
    "nothing: it stays empty until a rollback",
)


@dataclass(frozen=True)
class Reject:
    line: int
    reason: str
    column_name: str | None = None
    cells: str | None = None
    account_id: str | None = None
    customer_id: str | None = None


@dataclass
class Load:
    """One file in one refresh. `rows` are the lines that were read as rows of the table.

    For transactions, `net` is the sum of those rows, and `credit_rows` counts the credits.
    """

    load_id: int
    file: str
    source: str
    table_name: str
    sha256: str
    mapping: str
    lines: int = 0
    rows: int = 0
    duplicates: int = 0
    corrected: int = 0
    removed: int = 0
    skipped_by_rule: Counter[str] = field(default_factory=Counter)
    rejects: list[Reject] = field(default_factory=list)
    first_date: date | None = None
    last_date: date | None = None
    fields: list[str] = field(default_factory=list)
    not_stored: list[str] = field(default_factory=list)
    read_as: dict[str, object] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    first_rows: pl.DataFrame | None = field(default=None, repr=False, compare=False)
    net: Decimal | None = None
    credit_rows: int = 0

    @property
    def loaded(self) -> int:
        return self.rows - self.duplicates

    @property
    def skipped(self) -> int:
        return self.skipped_by_rule.total()

    @property
    def rejected(self) -> int:
        return len(self.rejects)

    @property
    def net_and_credits(self) -> str | None:
        """The two figures that show at a glance whether the signs are right."""
        if self.net is None or not self.rows:
            return None
        share = f"{self.credit_rows:,} of {self.rows:,} rows ({self.credit_rows / self.rows:.0%})"
        return f"net {self.net:+,.2f}; credits are {share}"

    def to_dict(self) -> dict[str, object]:
        names = [name for name in LOADS.names if hasattr(self, name)]
        return {
            **{name: getattr(self, name) for name in names},
            "skipped_by_rule": dict(self.skipped_by_rule),
            "not_stored": self.not_stored,
        }
