"""One shard's derived tables: what is stale, from which date, and its new rows."""

from __future__ import annotations

import hashlib
import uuid
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import duckdb
import polars as pl

from ..store.derivation import BEGINNING, Definition, parameters_in
from ..store.engine import Engine, table_sql
from ..store.errors import DataError
from ..store.manifest import Part, Table
from ..store.parts import Workspace, conform
from ..store.schema import sql_name
from .audits import audit
from .slices import replace_since

_LOOK_BACK = timedelta(days=62)


@dataclass(frozen=True)
class State:
    """The tables of one shard, with that shard's files only, and the values that queries read."""

    tables: dict[str, Table]
    values: Mapping[str, object]

    def fingerprint(self, definition: Definition) -> str:
        """Files never change, so their names stand for their content."""
        tables = [self.tables[name] for name in definition.inputs if name in self.tables]
        files = sorted(part.path for table in tables for part in table.parts)
        values = [self.values[name] for name in definition.value_names]
        return hashlib.sha256(repr((definition.logic, values, files)).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class ShardTask:
    """Plain data, so that it can go to a worker. `base` is the snapshot that is being replaced."""

    workspace: Workspace
    shard: int
    definitions: Sequence[Definition]
    state: State
    base: State
    fingerprints: dict[str, str]
    threads: int | None


@dataclass(frozen=True)
class Built:
    parts: tuple[Part, ...]
    fingerprint: str


def engine_for(space: Workspace, threads: int | None) -> Engine:
    return Engine(space.scratch / uuid.uuid4().hex, threads, space.task_bytes)


def build_shard(task: ShardTask, shared: Engine | None = None) -> dict[str, Built]:
    with closing(engine_for(task.workspace, task.threads)) as own:
        builder = _Builder(task, shared or own)
        return {
            definition.schema.name: builder.update(definition) for definition in task.definitions
        }


class _Builder:
    """It is also the `Inputs` of the table in hand."""

    def __init__(self, task: ShardTask, engine: Engine) -> None:
        self.task, self.space, self._engine = task, task.workspace, engine
        self.state = State(dict(task.state.tables), task.state.values)
        self.since = BEGINNING
        self.values: dict[str, Any] = {}
        self._follows_base = False
        self.notes: dict[str, Any] = {}
        self._first_changes: dict[tuple[str, str | None], date | None] = {}

    def update(self, definition: Definition) -> Built:
        schema, tables = definition.schema, self.state.tables
        fingerprint = self.state.fingerprint(definition)
        stored = tables.get(schema.name, Table(schema))
        parts = stored.parts
        if not any(tables[name].parts for name in definition.inputs):
            parts = ()
        elif fingerprint != self.task.fingerprints.get(schema.name):
            try:
                parts = self._build(definition, stored)
            except duckdb.IOException as error:
                raise OSError(str(error)) from None
            except duckdb.Error as error:
                raise DataError(
                    f"The table {schema.name} could not be built, so nothing was published.\n"
                    f"{error}"
                ) from None
        tables[schema.name] = Table(schema, parts)
        return Built(parts, fingerprint)

    def _build(self, definition: Definition, stored: Table) -> tuple[Part, ...]:
        schema = definition.schema
        self._readable = {name: self.state.tables[name] for name in definition.inputs}
        self.values = {name: self.state.values[name] for name in definition.value_names}
        known = self.task.fingerprints.get(schema.name)
        self._follows_base = known == self.task.base.fingerprint(definition)
        since = self._stale_from(definition)
        if since is None:
            return stored.parts
        self.since = since
        self._check_files(stored)
        earlier = tuple(part for part in stored.parts if (part.first_date or "9") < str(since))
        self._readable |= {"stored": stored, "previous": Table(schema, earlier)}
        if definition.compute is None:
            columns = (
                f"{sql_name(c.name)}::{c.type} AS {sql_name(c.name)}" for c in schema.columns
            )
            rows = self.sql(f"SELECT {', '.join(columns)} FROM (\n{definition.query}\n)")
        elif (computed := definition.compute(self)) is None:
            return stored.parts
        else:
            rows = conform(schema, computed.select(schema.names) if computed.width else computed)
        if definition.reach is None:
            parts = self.space.write(schema, rows, self.task.shard)
        else:
            rows = (
                rows.filter(pl.col(schema.date_column or "") >= since)
                if since > BEGINNING
                else rows
            )
            parts = replace_since(self.space, schema, self.task.shard, earlier, since, rows)
        self._readable[schema.name] = Table(schema, parts)
        audit(definition, rows, self._value)
        return parts

    def _check_files(self, stored: Table) -> None:
        """No damage may reach a new file. Stretches of time long before `since` get a glance."""
        parts = [part for table in (*self._readable.values(), stored) for part in table.parts]
        recent = str(self.since - _LOOK_BACK)
        self.space.check(part for part in parts if (part.last_date or "9") >= recent)
        self.space.check(parts, thorough=False)

    def _stale_from(self, definition: Definition) -> date | None:
        base = self.task.base
        if definition.reach is None or not self._follows_base:
            return BEGINNING
        dates = [
            self._changed_from(name, definition.watches.get(name)) for name in definition.inputs
        ]
        for name, now in self.values.items():
            if (was := base.values[name]) != now:
                if name.endswith("_end") and isinstance(was, date) and isinstance(now, date):
                    dates.append(min(was, now) + timedelta(1))
                else:
                    dates.append(BEGINNING)
        first = min(filter(None, dates), default=None)
        return first and max(first - timedelta(definition.reach), BEGINNING)

    def _changed_from(self, name: str, watch: str | None) -> date | None:
        if (name, watch) not in self._first_changes:
            self._first_changes[name, watch] = self._compare(name, watch)
        return self._first_changes[name, watch]

    def _compare(self, name: str, watch: str | None) -> date | None:
        """The earliest date on which the rows of an input's old and new files differ."""
        new = self.state.tables[name]
        old = self.task.base.tables.get(name, Table(new.schema))
        removed, added = set(old.parts) - set(new.parts), set(new.parts) - set(old.parts)
        if not removed and not added:
            return None
        if old.schema.names != new.schema.names or not (watch or new.schema.date_column):
            return BEGINNING
        if not watch and not removed:
            firsts = [date.fromisoformat(part.first_date) for part in added if part.first_date]
            return min(firsts, default=None)
        self.space.check(removed | added)
        day = "date" if watch else sql_name(new.schema.date_column or "")
        sides = [
            f"(WITH {name} AS ({table_sql(new.schema, list(parts), self.space.root)}) "
            f"SELECT {day}::DATE AS day, {sign} * hash(watched)::HUGEINT AS mark "
            f"FROM (\n{watch or f'FROM {name}'}\n) AS watched)"
            for sign, parts in ((-1, removed), (1, added))
        ]
        differing = (
            f"SELECT day FROM ({' UNION ALL '.join(sides)}) GROUP BY day HAVING sum(mark) <> 0"
        )
        first: date | None = self._value(f"SELECT min(day) FROM ({differing})")
        return first

    def changes(self, name: str) -> pl.DataFrame | None:
        if not self._follows_base:
            return None
        new = self.state.tables[name]
        old = self.task.base.tables.get(name, Table(new.schema))
        before, after = (
            self.space.read(new.schema, [part for part in one.parts if part not in other.parts])
            for one, other in ((old, new), (new, old))
        )
        was, now = before.hash_rows(), after.hash_rows()
        return pl.concat(
            [before.filter(~was.is_in(now.implode())), after.filter(~now.is_in(was.implode()))]
        )

    def scan(self, name: str) -> pl.LazyFrame:
        table = self._readable[name]
        rows = self.space.scan(table.schema, table.parts)
        if name == "previous" and table.parts:
            return rows.filter(pl.col(table.schema.date_column or "") < self.since)
        return rows

    def sql(self, query: str, **frames: pl.DataFrame) -> pl.DataFrame:
        connection, (query, parameters) = self._engine.connection, self._complete(query)
        for name, frame in frames.items():
            connection.register(name, frame)
        try:
            return pl.DataFrame(connection.sql(query, params=parameters).to_arrow_table())
        finally:
            for name in frames:
                connection.unregister(name)

    def _value(self, query: str) -> Any:
        [[value]] = self._engine.connection.execute(*self._complete(query)).fetchall()
        return value

    def _complete(self, query: str) -> tuple[str, dict[str, Any] | None]:
        """The query with the tables and the values that it reads. Views would each be bound too."""
        values = {**self.values, "since": self.since}
        parameters = {name: values[name] for name in parameters_in(query)} or None
        tables = ", ".join(
            f"{sql_name(name)} AS NOT MATERIALIZED ({self._rows_sql(name, table)})"
            for name, table in self._readable.items()
            if name != "stored" and name in query
        )
        return f"WITH {tables}\nFROM (\n{query}\n)" if tables else query, parameters

    def _rows_sql(self, name: str, table: Table) -> str:
        query = table_sql(table.schema, table.parts, self.space.root)
        if name == "previous" and table.parts:
            query += f" WHERE {sql_name(table.schema.date_column or '')} < DATE '{self.since}'"
        return query
