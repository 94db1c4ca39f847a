"""A snapshot's manifest: the list of files that make up each table.

`snapshots/NNNNNN.json` is changed by nothing but an erasure.
 The highest number is the current one.
"""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from .errors import StoreError, UsageError
from .schema import Column, Schema

FORMAT = 1


@dataclass(frozen=True)
class Part:
    """One immutable Parquet file. `path` is relative to the store, and dates are in ISO form."""

    path: str
    rows: int
    bytes: int
    shard: int = 0
    first_date: str | None = None
    last_date: str | None = None


@dataclass(frozen=True)
class Table:
    """A table in one snapshot. `fingerprints[shard]` identifies what a derived shard came from."""

    schema: Schema
    parts: tuple[Part, ...] = ()
    fingerprints: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    def shard(self, shard: int) -> tuple[Part, ...]:
        """The files that one shard's task reads: all of them if the table is not sharded."""
        return tuple(p for p in self.parts if p.shard == shard or not self.schema.sharded)


@dataclass(frozen=True)
class Manifest:
    """Snapshot 0 is the empty store, and is never written."""

    snapshot: int = 0
    created_at: str = ""
    command: str = ""
    shards: int = 1
    key_check: str = ""
    tables: dict[str, Table] = field(default_factory=dict)

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, separators=(",", ":"))


def manifest_path(root: Path, snapshot: int) -> Path:
    return root / "snapshots" / f"{snapshot:06d}.json"


def snapshot_numbers(root: Path) -> list[int]:
    """The published snapshots, oldest first."""
    try:
        names = [path.name for path in (root / "snapshots").iterdir()]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise StoreError(
            f"Cannot read the store {root}: {error.strerror}. Check its owner and permissions."
        ) from None
    return sorted(int(name[:-5]) for name in names if name[-5:] == ".json" and name[:-5].isdigit())


def read_manifest(root: Path, snapshot: int | None = None) -> Manifest:
    """The given snapshot, or else the current one."""
    numbers = snapshot_numbers(root)
    if snapshot is None:
        if not numbers:
            return Manifest()
        snapshot = numbers[-1]
    elif snapshot not in numbers:
        raise UsageError(f"There is no snapshot {snapshot}. `bankmicro history` lists them.")
    path = manifest_path(root, snapshot)
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        version = saved.pop("format")
        if version > FORMAT:
            raise StoreError(
                f"The store {root} has format version {version}, and this bankmicro reads up to "
                f"version {FORMAT}. Upgrade bankmicro."
            )
        tables = {name: _table(table) for name, table in saved.pop("tables").items()}
        return Manifest(**saved, tables=tables)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise StoreError(
            f"The manifest {path} is damaged ({error}). Restore the store from a backup."
        ) from None


def check_files(root: Path, manifest: Manifest) -> None:
    """Refuse a snapshot that has lost a file, or part of one."""
    for part in (part for table in manifest.tables.values() for part in table.parts):
        path = root / part.path
        if not path.is_file() or path.stat().st_size != part.bytes:
            raise StoreError(
                f"{path} is missing or damaged. Restore it from a backup, or roll back to a "
                "snapshot that does not use it."
            )


def _table(saved: dict[str, Any]) -> Table:
    schema = saved["schema"]
    columns = tuple(Column(**column) for column in schema["columns"])
    return Table(
        Schema(**{**schema, "grain": tuple(schema["grain"]), "columns": columns}),
        tuple(Part(**part) for part in saved["parts"]),
        tuple(saved["fingerprints"]),
    )
