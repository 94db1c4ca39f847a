"""An open store."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import UsageError, did_you_mean
from .manifest import Table, read_all, read_manifest
from .query import Parameters, run_query

if TYPE_CHECKING:
    import polars as pl


class Store:
    """One snapshot of a store. It holds no file open, and later refreshes do not change it."""

    def __init__(self, root: Path, snapshot: int | None = None) -> None:
        self.root = root.resolve()
        self.manifest = read_manifest(self.root, snapshot)
        if not self.manifest.snapshot:
            raise UsageError(
                f"There is no store in {self.root.parent} yet. Put extracts in its inbox/ and run "
                "`bankmicro refresh`, or name another project folder with -C."
            )

    def __repr__(self) -> str:
        return f"<bankmicro store {self.root}, snapshot {self.snapshot}>"

    @property
    def snapshot(self) -> int:
        return self.manifest.snapshot

    def sql(self, query: str, parameters: Parameters = None, **frames: object) -> pl.DataFrame:
        """Run a read-only query.

        `parameters` fill its `?` or `$name` marks. Each keyword makes a Polars, pandas or Arrow
        frame available as a table of that name.
        """
        import polars as pl

        with run_query(self.root, self.manifest, query, parameters, frames) as result:
            return pl.DataFrame(result.to_arrow_table())

    def table(self, name: str) -> Table:
        """A table's description and files."""
        if name not in self.manifest.tables:
            raise UsageError(
                f'There is no table "{name}". {did_you_mean(name, self.manifest.tables)}'
            )
        return self.manifest.tables[name]

    def tables(self, name: str | None = None) -> pl.DataFrame:
        """The data dictionary: every table, or the columns of one."""
        import polars as pl

        if name is not None:
            columns = self.table(name).schema.columns
            return pl.DataFrame(
                {"column": c.name, "type": c.type, "description": c.description} for c in columns
            )
        return pl.DataFrame(
            {
                "table": table.schema.name,
                "rows": table.rows,
                "grain": ", ".join(table.schema.grain),
                "description": table.schema.description,
            }
            for table in self.manifest.tables.values()
        )

    def history(self) -> pl.DataFrame:
        """Every published snapshot, oldest first."""
        return history(self.root)

    def built_in(self) -> Store:
        """The same snapshot without the project's own tables, which may have the names of ours."""
        store = copy.copy(self)
        store.manifest = self.manifest.built_in()
        return store


def history(root: Path) -> pl.DataFrame:
    """It needs no manifest to be whole. One that is not says so in place of its command."""
    import polars as pl

    if not (manifests := read_all(root)):
        Store(root)  # says that there is no store yet
    rows = [
        (number, found.created_at, found.command, sum(part.rows for part in found.parts))
        if found
        else (number, None, "(its manifest is missing or damaged: run `bankmicro verify`)", None)
        for number, found in manifests.items()
    ]
    types = {"snapshot": int, "created_at": str, "command": str, "rows": int}
    return pl.DataFrame(rows, types, orient="row")
