"""A snapshot's manifest: the list of files that make up each table.

`snapshots/NNNNNN.json` is changed by nothing but an erasure. The highest number is the current one.
While a snapshot is in the making, an empty `snapshots/.NNNNNN.json.*.draft` stands for it, and it
is this file that becomes the manifest. So files with neither have lost their manifest.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from .errors import DamageError, StoreError, UsageError
from .files import write_atomically
from .integrity.seals import Record, read_bytes, sealed, spare_of, unreadable, unsealed
from .schema import Column, Schema

FORMAT = 2
# Goes before the name of one of our tables, if a table from the project's sql/ has that name.
SHADOWED = "bankmicro_"


@dataclass(frozen=True)
class Part:
    """One immutable Parquet file. `path` is relative to the store, and dates are in ISO form."""

    path: str
    rows: int
    bytes: int
    shard: int = 0
    first_date: str | None = None
    last_date: str | None = None
    sha256: str = field(default="", compare=False)


@dataclass(frozen=True)
class Table:
    """A table in one snapshot. `fingerprints[shard]` identifies what a derived shard came from."""

    schema: Schema
    parts: tuple[Part, ...] = ()
    fingerprints: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def is_derived(self) -> bool:
        return bool(self.fingerprints)

    def shard(self, shard: int) -> tuple[Part, ...]:
        """The files that one shard's task reads: all of them if the table is not sharded."""
        return tuple(p for p in self.parts if p.shard == shard or not self.schema.sharded)

    def outdated(self, shards: set[int]) -> Table:
        """The same, with these shards of a derived table marked to be built again."""
        marks = ("" if n in shards else mark for n, mark in enumerate(self.fingerprints))
        return replace(self, fingerprints=tuple(marks))


@dataclass(frozen=True)
class Manifest:
    """Snapshot 0 is the empty store, and is never written.

    `forgotten` is the revision of the list of forgotten customers when this was published.
    """

    snapshot: int = 0
    created_at: str = ""
    command: str = ""
    shards: int = 1
    key_check: str = ""
    tables: dict[str, Table] = field(default_factory=dict)
    forgotten: int = 0

    @property
    def parts(self) -> list[Part]:
        return [part for table in self.tables.values() for part in table.parts]

    def to_json(self) -> str:
        tables = {
            name: {**vars(t), "schema": _plain(t.schema), "parts": [vars(p) for p in t.parts]}
            for name, t in self.tables.items()
        }
        return sealed({"format": FORMAT, **vars(self), "tables": tables})

    def custom_tables(self) -> dict[str, Table]:
        return {name: table for name, table in self.tables.items() if table.schema.is_custom}

    def built_in(self) -> Manifest:
        """Without the project's own tables, and with each of ours under its own name."""
        ours = (table for table in self.tables.values() if not table.schema.is_custom)
        named = (_named(table, table.schema.name.removeprefix(SHADOWED)) for table in ours)
        return replace(self, tables={table.schema.name: table for table in named})


def with_custom(ours: Mapping[str, Table], custom: Mapping[str, Table]) -> dict[str, Table]:
    """All the tables under the names by which a query knows them."""
    named = (_named(t, SHADOWED * (name in custom) + name) for name, t in ours.items())
    return {**{table.schema.name: table for table in named}, **custom}


def _named(table: Table, name: str) -> Table:
    same = name == table.schema.name
    return table if same else replace(table, schema=replace(table.schema, name=name))


def manifest_path(root: Path, snapshot: int) -> Path:
    return root / "snapshots" / f"{snapshot:06d}.json"


def _numbered(folder: Path, pattern: str) -> dict[Path, int]:
    try:
        matches = {path: re.fullmatch(pattern, path.name) for path in folder.iterdir()}
    except FileNotFoundError, NotADirectoryError:
        return {}
    except OSError as error:
        raise unreadable(folder, error) from None
    return {path: int(match[1]) for path, match in matches.items() if match}


def snapshot_numbers(root: Path) -> list[int]:
    """The snapshots whose manifests are there, oldest first."""
    return sorted(_numbered(root / "snapshots", r"(\d{6,})\.json").values())


def drafts(root: Path) -> dict[Path, int]:
    """The marks of snapshots that were begun and not published, with their numbers."""
    return _numbered(root / "snapshots", r"\.(\d+)\.json\.\w+\.draft")


def was_interrupted_in_format_1(root: Path) -> bool:
    """Format 1 did not mark its drafts, but a writer that is killed leaves its scratch folder."""
    return (root / "scratch").exists() and not (root / "spare").exists() and not drafts(root)


def published_numbers(root: Path) -> list[int]:
    """Every snapshot that was published and not vacuumed, whether or not its manifest is there."""
    numbers = _traces(root)
    if numbers and not manifest_path(root, numbers[-1]).exists():
        return _traces(root)  # a writer may have been clearing its draft away
    return numbers


def _traces(root: Path) -> list[int]:
    """Manifests are listed last, so that one which is published meanwhile does not seem lost."""
    spares = set(_numbered(root / "spare", r"(\d{6,})\.json").values())
    shown, folders = _shown_in_views(root), _numbered(root / "data", r"(\d{6})")
    begun = set(drafts(root).values())
    recorded = spares | set(snapshot_numbers(root))
    newest = max([shown, *recorded])
    for folder, number in folders.items():
        unmarked = number > newest and number not in begun
        if unmarked and any(folder.glob("*.parquet")) and not was_interrupted_in_format_1(root):
            newest = number
    return list(range(min(recorded, default=newest), newest + 1)) if newest else []


def _shown_in_views(root: Path) -> int:
    """The number is there twice from format 2 on, so that a damaged one is not believed."""
    with contextlib.suppress(OSError), (root / "views.sql").open("rb") as file:
        first = rb"-- bankmicro snapshot (\d+)(\. Run this|, from snapshots/0*\1\.json)"
        if found := re.match(first, file.readline(200)):
            return int(found[1])
    return 0


def read_manifest(root: Path, snapshot: int | None = None) -> Manifest:
    """The given snapshot, or else the current one."""
    if snapshot is None or not manifest_path(root, snapshot).is_file():
        numbers = published_numbers(root)
        if snapshot is None and not numbers:
            return Manifest()
        snapshot = numbers[-1] if snapshot is None else snapshot
        if snapshot not in numbers:
            raise UsageError(f"There is no snapshot {snapshot}. `bankmicro history` lists them.")
    path = manifest_path(root, snapshot)
    version, manifest = _decoded(read_bytes(root, path), snapshot)
    if version > FORMAT:
        raise StoreError(
            f"The store {root} has format version {version}, and this bankmicro reads up to "
            f"version {FORMAT}. Upgrade bankmicro."
        )
    if version == 1 and (spare := read_spare(root, snapshot)):
        # A manifest of format 1 stays as it was written, and its spare copy has the digests.
        # If the spare's files have gone, an earlier release has erased a customer since.
        if spare == manifest:
            return spare
        if all((root / part.path).exists() for part in spare.parts):
            manifest = None
    if manifest is None:
        raise DamageError.of(root, path)
    return manifest


def read_spare(root: Path, snapshot: int) -> Manifest | None:
    try:
        raw = read_bytes(root, spare_of(root, manifest_path(root, snapshot)))
    except StoreError:
        return None
    version, manifest = _decoded(raw, snapshot)
    return manifest if version == FORMAT else None


def read_all(root: Path) -> dict[int, Manifest | None]:
    """Every published snapshot, oldest first. It is None if its manifest is lost or damaged."""
    manifests: dict[int, Manifest | None] = dict.fromkeys(published_numbers(root))
    for number in manifests:
        with contextlib.suppress(DamageError, UsageError):
            manifests[number] = read_manifest(root, number)
    return manifests


def write_spare(root: Path, manifest: Manifest) -> None:
    path = spare_of(root, manifest_path(root, manifest.snapshot))
    write_atomically(path, manifest.to_json(), root)


def rewrite_manifest(root: Path, manifest: Manifest) -> None:
    """The spare copy goes first, so that no repair can bring back what this one leaves out."""
    path = manifest_path(root, manifest.snapshot)
    with contextlib.suppress(FileNotFoundError, PermissionError):
        spare_of(root, path).unlink()
    write_atomically(path, manifest.to_json(), root)
    write_spare(root, manifest)


@lru_cache(maxsize=16)
def _decoded(raw: bytes, snapshot: int) -> tuple[int, Manifest | None]:
    """The format's version, and the manifest unless it is damaged or of a later format."""
    saved, is_sealed = unsealed(raw) or ({}, False)
    version = saved.pop("format", None)
    if not isinstance(version, int):
        return 0, None
    try:
        tables = {name: _table(table) for name, table in saved.pop("tables").items()}
        manifest = Manifest(**saved, tables=tables)
    except KeyError, TypeError, AttributeError:
        return version, None
    is_whole = manifest.snapshot == snapshot and (is_sealed or version == 1)
    return version, manifest if is_whole else None


def _table(saved: dict[str, Any]) -> Table:
    schema = saved["schema"]
    columns = tuple(Column(**column) for column in schema["columns"])
    return Table(
        Schema(**{**schema, "grain": tuple(schema["grain"]), "columns": columns}),
        tuple(Part(**part) for part in saved["parts"]),
        tuple(saved["fingerprints"]),
    )


def _plain(schema: Schema) -> Record:
    return {**vars(schema), "columns": [vars(column) for column in schema.columns]}
