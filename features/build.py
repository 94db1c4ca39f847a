"""Bring every derived table up to date, a shard at a time where the table allows it."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from graphlib import TopologicalSorter
from typing import Any

from .. import sql
from ..store.derivation import Definition
from ..store.manifest import Table
from ..store.parts import Workspace
from ..store.workers import current_workers, run_shards
from ..store.writer import Draft
from . import tables
from .books.calendar import book_values, span_of
from .shard import ShardTask, State, build_shard

log = logging.getLogger("bankmicro")


def definitions() -> list[Definition]:
    return [*sql.definitions(), *tables.definitions()]


def data_end(tables: Mapping[str, Table]) -> date | None:
    span = span_of(tables, "transactions")
    return span[1] if span else None


def _values(
    space: Workspace, tables: Mapping[str, Table], settings: Mapping[str, Any]
) -> dict[str, object]:
    books = book_values(space, tables, settings["balances_max_carried_days"])
    return {**settings, **books, "data_end": data_end(tables)}


def build_tables(
    draft: Draft,
    wanted: Sequence[Definition],
    settings: Mapping[str, object],
    rebuild: bool = False,
) -> list[str]:
    """Returns the names of the tables whose files changed."""
    workers = current_workers()
    inputs = {name: Table(table.schema) for name, table in draft.tables.items()}
    values = _values(draft.workspace, draft.tables, settings)
    base_values = _values(draft.workspace, inputs | draft.base.tables, settings)
    for phase in _phases(wanted):
        sharded = phase[0].schema.sharded
        shards = draft.workspace.shards if sharded else 1
        names = {name for d in phase for name in (d.schema.name, *d.inputs)}

        def state(
            source: Mapping[str, Table],
            values: Mapping[str, object],
            shard: int,
            names: set[str] = names,
            sharded: bool = sharded,
        ) -> State:
            own = {
                name: Table(table.schema, table.shard(shard) if sharded else table.parts)
                for name, table in source.items()
                if name in names
            }
            return State(own, values)

        tasks = []
        for shard in range(shards):
            known = {d.schema.name: draft.table(d.schema).fingerprints for d in phase}
            known_here = {
                n: marks[shard]
                for n, marks in known.items()
                if len(marks) == shards and not rebuild
            }
            threads = 1 if shards > 1 or workers.remote else workers.count
            now = state(draft.tables, values, shard)
            base = state(draft.base.tables, base_values, shard)
            tasks.append(ShardTask(draft.workspace, shard, phase, now, base, known_here, threads))
        if all(
            t.state.fingerprint(d) == t.fingerprints.get(d.schema.name)
            for t in tasks
            for d in phase
        ):
            results = None
        else:
            results = list(run_shards(build_shard, tasks, "Building tables" if sharded else None))
        for schema in (definition.schema for definition in phase):
            if results is None:
                draft.declare(schema)
            else:
                built = [result[schema.name] for result in results]
                draft.put(
                    schema, (p for b in built for p in b.parts), (b.fingerprint for b in built)
                )
    before = {name: table.parts for name, table in draft.base.tables.items()}
    ordered = [definition.schema.name for phase in _phases(wanted) for definition in phase]
    return [name for name in ordered if draft.tables[name].parts != before.get(name, ())]


def _phases(wanted: Sequence[Definition]) -> Iterator[list[Definition]]:
    """Runs of tables that are all sharded or all whole, each after its inputs."""
    by_name = {definition.schema.name: definition for definition in wanted}
    order = TopologicalSorter({name: d.inputs for name, d in by_name.items()}).static_order()
    waiting = {name: by_name[name] for name in order if name in by_name}
    sharded = True
    while waiting:
        phase = [
            waiting.pop(name)
            for name, definition in list(waiting.items())
            if definition.schema.sharded == sharded and waiting.keys().isdisjoint(definition.inputs)
        ]
        if phase:
            yield phase
        sharded = not sharded
