"""An analyst's own tables: one `.sql` file each, in the project folder's `sql/`.

A file holds one read-only query. It may open with a comment in TOML that gives a `description`, a
`grain`, notes under `[columns]` and `[audits]`. Its inputs are the tables that it names.
"""

from __future__ import annotations

import hashlib
import re
import tomllib
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
from pydantic import Field, ValidationError

from ..store.derivation import Definition
from ..store.errors import DataError, UsageError
from ..store.manifest import Manifest, Part, Table
from ..store.parts import ROW_GROUP_ROWS
from ..store.query import run_query
from ..store.schema import Column, Schema, sql_name
from ..store.section import Section, decoded
from ..store.writer import Draft

_NEEDS = "rows in the tables that its query reads"


class Header(Section):
    description: str = ""
    grain: list[str] = Field(default_factory=list)
    columns: dict[str, str] = Field(default_factory=dict)
    audits: dict[str, str] = Field(default_factory=dict)


def build_custom_tables(
    draft: Draft, folder: Path, ours: Sequence[Definition], rebuild: bool
) -> list[str]:
    """Build what is stale, drop what has lost its file, and return the names of those built."""
    built_in = {definition.schema.name for definition in ours}
    built_in |= {name for name, table in draft.tables.items() if not table.fingerprints}
    texts = _read_files(folder, built_in)
    for name in draft.tables.keys() - built_in - texts.keys():
        del draft.tables[name]
    known = built_in | texts.keys()
    inputs = {name: sorted(_tables_named(text) & known - {name}) for name, text in texts.items()}
    try:
        order = [name for name in TopologicalSorter(inputs).static_order() if name in texts]
    except CycleError as error:
        raise UsageError(
            f"These files in sql/ read each other in a circle: {', '.join(error.args[1][1:])}."
        ) from None
    built = []
    for name in order:
        tables = {used: draft.tables[used] for used in inputs[name]}
        files = sorted(part.path for table in tables.values() for part in table.parts)
        fingerprint = hashlib.sha256(repr((texts[name], files)).encode()).hexdigest()[:16]
        if rebuild or name not in draft.tables or draft.tables[name].fingerprints != (fingerprint,):
            try:
                table = _build(draft, name, texts[name], tables)
            except UsageError as error:
                raise UsageError(f"sql/{name}.sql: {error}") from None
            draft.put(table.schema, table.parts, [fingerprint])
            built.append(name)
    return built


def _read_files(folder: Path, built_in: set[str]) -> dict[str, str]:
    texts = {}
    for path in sorted(folder.iterdir()) if folder.is_dir() else ():
        name = path.stem.lower()
        if path.suffix.lower() != ".sql" or name.startswith("."):
            continue
        if name in built_in or name in texts or not re.fullmatch(r"[a-z_][a-z0-9_]*", name):
            raise UsageError(
                f"sql/{path.name} cannot name a table. Use letters, digits and underscores, and a "
                "name that no other table has."
            )
        texts[name] = decoded(path.read_bytes())
    return texts


def _tables_named(text: str) -> set[str]:
    """Every word that could be a table. One too many only costs a needless rebuild."""
    code = re.sub(r"'(?:[^']|'')*'|--[^\n]*|/\*.*?\*/", " ", text, flags=re.DOTALL)
    code = re.sub(r"(?i)\bAS\s+\"?\w+", " ", code)
    audits = " ".join(_header(text).audits.values())
    return set(re.findall(r"\w+", f"{code} {audits}".lower()))


def _header(text: str) -> Header:
    comment = re.match(r"\s*/\*(.*?)\*/", text, re.DOTALL)
    if not comment or not re.search(r"(?m)^\s*(\w+\s*=|\[\w+\])", comment[1]):
        return Header()
    try:
        return Header.model_validate(tomllib.loads(comment[1]))
    except (tomllib.TOMLDecodeError, ValidationError) as error:
        problem = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
        first = comment[1].strip().splitlines()[0]
        raise UsageError(
            f"The header that starts with {first} in sql/ is wrong: {problem}"
        ) from None


def _build(draft: Draft, name: str, text: str, inputs: dict[str, Table]) -> Table:
    space, header = draft.workspace, _header(text)
    path, rows = space.new_path(Schema(name, "", (), ()), 0), 0
    with run_query(space.root, Manifest(tables=draft.tables), text, only=inputs) as result:
        names = [column.lower() for column in result.columns]
        if len(set(names)) < len(names):
            raise UsageError("two of its columns have one name. Rename one with AS.")
        if unknown := [n for n in [*header.grain, *header.columns] if n.lower() not in names]:
            raise UsageError(f'its header names "{unknown[0]}", which the query does not give.')
        # Parquet has no 128-bit integer, which is the type of a sum of integers.
        wide = [n for n, t in zip(result.columns, result.types, strict=True) if t.id == "hugeint"]
        casts = ", ".join(f"{sql_name(n)}::BIGINT AS {sql_name(n)}" for n in wide)
        reader = (result.project(f"* REPLACE ({casts})") if wide else result).to_arrow_reader(
            ROW_GROUP_ROWS
        )
        with pq.ParquetWriter(path, reader.schema, compression="zstd") as writer:
            for batch in reader:
                writer.write_batch(batch)
                rows += batch.num_rows
    with duckdb.connect() as connection:
        stored = connection.from_arrow(reader.schema.empty_table())
        columns = tuple(
            Column(n, str(t), header.columns.get(n, ""))
            for n, t in zip(stored.columns, stored.types, strict=True)
        )
    schema = Schema(
        name,
        header.description or f"From sql/{name}.sql.",
        tuple(header.grain),
        columns,
        _NEEDS,
        personal=True,
    )
    parts: tuple[Part, ...] = (space.adopt(path, rows, 0, None, None),) if rows else ()
    _audit(space.root, Manifest(tables={**inputs, name: Table(schema, parts)}), name, header)
    return Table(schema, parts)


def _audit(root: Path, manifest: Manifest, name: str, header: Header) -> None:
    audits = dict(header.audits)
    if grain := [sql_name(column) for column in header.grain]:
        missing = " OR ".join(f"{column} IS NULL" for column in grain)
        audits[f"there is one row for each {', '.join(header.grain)}"] = (
            f"SELECT 1 FROM {sql_name(name)} GROUP BY {', '.join(grain)} HAVING count(*) > 1 "
            f"OR {missing}"
        )
    for claim, query in audits.items():
        with run_query(root, manifest, f"SELECT count(*) FROM (\n{query}\n)") as result:
            [(failures,)] = result.fetchall()
        if failures:
            raise DataError(
                f'it fails its audit "{claim}" in {failures:,} cases, so nothing was published. '
                "Correct the query, the audit or the data.",
                file=f"sql/{name}.sql",
            )
