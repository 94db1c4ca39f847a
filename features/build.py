"""Build each shard of each derived table whose query, settings or input files changed."""

from __future__ import annotations

import hashlib
import logging
import re
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import duckdb

from ..sql import Definition, definitions
from ..store.engine import connect, view_sql
from ..store.errors import DataError
from ..store.manifest import Part, Table
from ..store.parts import ROW_GROUP_ROWS, Workspace
from ..store.schema import sql_name, sql_text
from ..store.shards import run_tasks
from ..store.writer import Draft

log = logging.getLogger("bankmicro")


@dataclass(frozen=True)
class ShardTask:
    workspace: Workspace
    definition: Definition
    shard: int
    inputs: tuple[Table, ...]
    values: dict[str, object]
    threads: int | None

    @property
    def fingerprint(self) -> str:
        """Files never change, so their names stand for their content."""
        types = [(column.name, column.type) for column in self.definition.schema.columns]
        files = [part.path for table in self.inputs for part in table.parts]
        described = repr((self.definition.query, types, sorted(self.values.items()), files))
        return hashlib.sha256(described.encode()).hexdigest()[:16]


def build_tables(draft: Draft, settings: Mapping[str, object]) -> list[str]:
    """Bring the derived tables up to date, and return the names of those that were built."""
    ends = [part.last_date for part in draft.tables["transactions"].parts if part.last_date]
    values = {**settings, "data_end": max(ends, default=None)}
    return [d.schema.name for d in in_order(definitions()) if _update(draft, d, values)]


def in_order(tables: Sequence[Definition]) -> list[Definition]:
    by_name = {definition.schema.name: definition for definition in tables}
    order = TopologicalSorter({name: d.inputs for name, d in by_name.items()}).static_order()
    return [by_name[name] for name in order if name in by_name]


def _update(draft: Draft, definition: Definition, values: Mapping[str, object]) -> bool:
    schema, before = definition.schema, draft.table(definition.schema)
    used = {name: values[name] for name in re.findall(r"\$(\w+)", definition.query)}
    shards = draft.workspace.shards if schema.sharded else 1
    tasks = []
    for shard in range(shards):
        inputs = tuple(
            Table(table.schema, table.shard(shard) if schema.sharded else table.parts)
            for table in map(draft.tables.__getitem__, definition.inputs)
        )
        threads = 1 if shards > 1 else None
        tasks.append(ShardTask(draft.workspace, definition, shard, inputs, used, threads))
    fingerprints = [task.fingerprint for task in tasks]
    stale = [task for task in tasks if fingerprints[task.shard] not in before.fingerprints]
    with_rows = [task for task in stale if any(table.parts for table in task.inputs)]
    if with_rows:
        log.info("Building %s", schema.name)
    replaced = {task.shard for task in stale}
    parts = [part for part in before.parts if part.shard not in replaced]
    parts += [part for built in run_tasks(build_shard, with_rows) for part in built]
    draft.put(schema, sorted(parts, key=lambda part: part.shard), fingerprints)
    return bool(with_rows)


def build_shard(task: ShardTask) -> tuple[Part, ...]:
    """Run the table's query on one shard, write the result, and audit it."""
    space, schema = task.workspace, task.definition.schema
    path = space.new_path(schema, task.shard)
    columns = ", ".join(
        f"{sql_name(c.name)}::{c.type} AS {sql_name(c.name)}" for c in schema.columns
    )
    with connect(space.scratch / uuid.uuid4().hex, task.threads) as connection:
        try:
            for table in task.inputs:
                connection.execute(view_sql(table.schema, table.parts, space.root))
            [(rows,)] = connection.execute(
                f"COPY (SELECT {columns} FROM (\n{task.definition.query}\n)) TO {sql_text(path)} "
                f"(COMPRESSION zstd, COMPRESSION_LEVEL 1, ROW_GROUP_SIZE {ROW_GROUP_ROWS})",
                task.values,
            ).fetchall()
            written = space.adopt(path, rows, task.shard, None, None)
            connection.execute(view_sql(schema, [written], space.root))
            _audit(connection, task.definition)
            if rows and schema.date_column:
                date = sql_name(schema.date_column)
                [(first, last)] = connection.execute(
                    f"SELECT min({date}), max({date}) FROM {sql_name(schema.name)}"
                ).fetchall()
                written = space.adopt(path, rows, task.shard, str(first), str(last))
        except duckdb.IOException as error:
            raise OSError(str(error)) from None
        except duckdb.Error as error:
            raise DataError(
                f"The table {schema.name} could not be built, so nothing was published. Its query "
                f"is in {schema.name}.sql.\n{error}"
            ) from None
    return (written,) if rows else ()


def _audit(connection: duckdb.DuckDBPyConnection, definition: Definition) -> None:
    schema = definition.schema
    grain = [sql_name(name) for name in schema.grain]
    missing = " OR ".join(f"{name} IS NULL" for name in grain)
    audits = {
        f"there is one row per {', '.join(schema.grain)}": (
            f"SELECT 1 FROM {sql_name(schema.name)} GROUP BY {', '.join(grain)} "
            f"HAVING count(*) > 1 OR {missing}"
        ),
        **definition.audits,
    }
    for claim, query in audits.items():
        [(failures,)] = connection.execute(f"SELECT count(*) FROM (\n{query}\n)").fetchall()
        if failures:
            raise DataError(
                f'The table {schema.name} fails its audit "{claim}" in {failures:,} cases, so '
                "nothing was published. Please report this with the message."
            )
