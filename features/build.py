"""Bring every derived table up to date, a shard at a time where the table allows it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from datetime import date
from functools import partial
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
from .shard import Built, ShardTask, State, build_shard, engine_for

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
    workers, space, phases = current_workers(), draft.workspace, list(_phases(wanted))
    inputs = {name: Table(table.schema) for name, table in draft.tables.items()}
    values = _values(space, draft.tables, settings)
    base = State(draft.base.tables, _values(space, inputs | draft.base.tables, settings))
    with closing(engine_for(space, workers.count)) as engine:
        # A small bank's tasks come one after another, so they need only one connection.
        shared = engine if space.shards == 1 and not workers.remote else None
        for phase in phases:
            tasks = list(_tasks(draft, phase, State(draft.tables, values), base, rebuild))
            _run(draft, tasks, partial(build_shard, shared=shared))
    before = {name: table.parts for name, table in draft.base.tables.items()}
    ordered = [definition.schema.name for phase in phases for definition in phase]
    return [name for name in ordered if draft.tables[name].parts != before.get(name, ())]


def _tasks(
    draft: Draft, phase: Sequence[Definition], now: State, base: State, rebuild: bool
) -> Iterator[ShardTask]:
    workers, sharded = current_workers(), phase[0].schema.sharded
    shards = draft.workspace.shards if sharded else 1
    threads = 1 if shards > 1 or workers.remote else workers.count
    names = {name for d in phase for name in (d.schema.name, *d.inputs)}
    marks = {d.schema.name: draft.table(d.schema).fingerprints for d in phase}

    def own(whole: State, shard: int) -> State:
        tables = {
            name: Table(table.schema, table.shard(shard) if sharded else table.parts)
            for name, table in whole.tables.items()
            if name in names
        }
        return State(tables, whole.values)

    for shard in range(shards):
        known = {name: m[shard] for name, m in marks.items() if len(m) == shards and not rebuild}
        states = own(now, shard), own(base, shard)
        yield ShardTask(draft.workspace, shard, phase, *states, known, threads)


def _run(
    draft: Draft, tasks: Sequence[ShardTask], build: Callable[[ShardTask], dict[str, Built]]
) -> None:
    phase = tasks[0].definitions
    if all(
        t.state.fingerprint(d) == t.fingerprints.get(d.schema.name) for t in tasks for d in phase
    ):
        for definition in phase:
            draft.declare(definition.schema)
        return
    results = list(run_shards(build, tasks, "Building tables" if phase[0].schema.sharded else None))
    for schema in (definition.schema for definition in phase):
        built = [result[schema.name] for result in results]
        draft.put(schema, (p for b in built for p in b.parts), (b.fingerprint for b in built))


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
