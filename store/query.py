"""Read-only SQL on one snapshot."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from .engine import connect, literal_path, table_sql, view_sql
from .errors import DamageError, StoreError, UsageError, did_you_mean
from .integrity.digests import Checker
from .manifest import Manifest, Table, manifest_path, read_manifest

if TYPE_CHECKING:
    from .parts import Workspace

Parameters = Sequence[object] | Mapping[str, object] | None

# MULTI is how DuckDB reports a PIVOT whose columns it must first look up.
_READING = {duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN, duckdb.StatementType.MULTI}
# A SELECT can hold a COPY in a WITH clause, and EXPLAIN ANALYZE runs what follows it.
_WRITING_WORD = re.compile(rb'(copy|"?json_execute_serialized_sql)\b', re.IGNORECASE)
_READ_ONLY = (
    "The store is read-only here: only SELECT, DESCRIBE, SUMMARIZE, PIVOT and EXPLAIN run. "
    "To save a result, use --output FILE."
)


@contextmanager
def run_query(
    root: Path,
    manifest: Manifest,
    query: str,
    parameters: Parameters = None,
    frames: Mapping[str, object] | None = None,
    only: dict[str, Table] | None = None,
    space: Workspace | None = None,
) -> Iterator[duckdb.DuckDBPyRelation]:
    """Yield one query's result, to be fetched within the block. It sees `only` these tables.

    As part of a refresh, it keeps to the memory and the scratch folder of that `space`.
    """
    scratch, memory = (space.scratch, space.task_bytes) if space else (None, None)
    with (
        tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as spill,
        connect(Path(spill), memory_bytes=memory) as connection,
    ):
        try:
            _refuse_writes(connection, query)
            tables = _named(query, manifest) if only is None else only
            parts = [part for table in tables.values() for part in table.parts]
            (space.checker if space else Checker()).check(root, parts)
            for name, table in tables.items():
                connection.execute(view_sql(name, table_sql(table.schema, table.parts, root)))
            for name, frame in (frames or {}).items():
                connection.register(name, frame)
            _confine(connection, root, tables.values())
            yield connection.sql(query, params=parameters or None)
        except DamageError as error:
            raise _replaced(root, manifest) or error from None
        except duckdb.Error as error:
            raise _explained(error, root, manifest) from None


def _named(query: str, manifest: Manifest) -> dict[str, Table]:
    """The tables that a query can mean. Each view takes time to define."""
    text = query.lower()
    if re.search(r"\b(show|describe|pragma|query|query_table)\b|duckdb_|_schema|pg_|sqlite_", text):
        return manifest.tables
    words = set(re.findall(r"\w+", text))
    return {name: table for name, table in manifest.tables.items() if name in words}


def _refuse_writes(connection: duckdb.DuckDBPyConnection, query: str) -> None:
    statements = connection.extract_statements(query)
    if any(statement.type not in _READING for statement in statements):
        raise UsageError(_READ_ONLY)
    if len(statements) != 1:
        raise UsageError(f"Give one query. This text holds {len(statements)}.")
    encoded = query.encode()
    if any(_WRITING_WORD.match(encoded, offset) for offset, _ in duckdb.tokenize(query)):
        raise UsageError(f'{_READ_ONLY} If copy is a name of yours, write it as "copy".')


def _confine(connection: duckdb.DuckDBPyConnection, root: Path, tables: Iterable[Table]) -> None:
    """Leave the query no file but the snapshot's own, and no way to undo that."""
    paths = [root / part.path for table in tables for part in table.parts]
    allowed = {spelling for path in paths for spelling in (path.as_posix(), literal_path(path))}
    connection.execute("SET allowed_paths = ?", [sorted(allowed)])
    connection.execute("SET enable_external_access = false")
    connection.execute("SET lock_configuration = true")


def _replaced(root: Path, manifest: Manifest) -> StoreError | None:
    """Snapshot 0 stands for a draft here."""
    if manifest.snapshot and (
        not manifest_path(root, manifest.snapshot).exists()
        or not set(read_manifest(root, manifest.snapshot).parts) >= set(manifest.parts)
    ):
        return StoreError(
            f"Snapshot {manifest.snapshot} has been vacuumed, or a customer erased from it, "
            "since it was opened. Open the store again."
        )
    return None


def _explained(error: duckdb.Error, root: Path, manifest: Manifest) -> Exception:
    message = str(error)
    if isinstance(error, duckdb.PermissionException):
        return UsageError(
            "A query reads the store's tables and no other file. To join your own data, pass a "
            "frame to sql() in Python, or run store/views.sql in your own DuckDB client."
        )
    if isinstance(error, duckdb.IOException) or f"{root.as_posix()}/data/" in message:
        return _replaced(root, manifest) or StoreError(
            f"The store could not be read. `bankmicro verify` looks for damage.\n{message}"
        )
    if isinstance(error, duckdb.OutOfMemoryException):
        return UsageError(f"The query needs more memory than it may use.\n{message}")
    if missing := re.search(r'Table with name "?(\w+)"? does not exist', message):
        name = missing.group(1)
        return UsageError(f'There is no table "{name}". {did_you_mean(name, manifest.tables)}')
    return UsageError(message)
