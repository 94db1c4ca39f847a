"""The one writer: build a snapshot aside, then publish it in one step or not at all."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import filelock
import polars as pl

from .access import Access, set_access, spread_access
from .engine import views_script
from .errors import StoreBusyError, StoreError
from .files import sync, write_atomically
from .manifest import Manifest, Part, Table, manifest_path, read_manifest
from .parts import Workspace, conform
from .schema import Schema
from .shards import Placement
from .workers import current_workers, run_tasks

log = logging.getLogger("bankmicro")

# `is_being_written` takes the lock for an instant, which must not turn a writer away.
_GLANCE_SECONDS = 0.2


class Draft:
    """The next snapshot. It starts as the current one, and shares the files that it keeps."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.started_at = datetime.now(UTC).replace(microsecond=0, tzinfo=None)
        self.restart()

    def restart(self) -> None:
        """Start again from the current snapshot as it is on disk."""
        self.base = read_manifest(self.root)
        self.return_to(self.base)
        if self.base.snapshot:
            _write_views(self.root, self.base)

    def return_to(self, manifest: Manifest) -> None:
        self.tables: dict[str, Table] = dict(manifest.tables)
        self.key_check = manifest.key_check
        task_bytes = current_workers().task_bytes
        self.workspace = Workspace(self.root, self.base.snapshot + 1, manifest.shards, task_bytes)

    def table(self, schema: Schema) -> Table:
        return self.tables.get(schema.name, Table(schema))

    def read(self, schema: Schema) -> pl.DataFrame:
        return self.workspace.read(schema, self.table(schema).parts)

    def put(self, schema: Schema, parts: Iterable[Part], fingerprints: Iterable[str] = ()) -> None:
        self.tables[schema.name] = Table(schema, tuple(parts), tuple(fingerprints))

    def declare(self, schema: Schema) -> None:
        """Make sure that a table exists as now described. New columns are added as null."""
        table = self.table(schema)
        if table.schema.names != schema.names:
            space = self.workspace
            again = (
                space.write(schema, space.read(table.schema, [p]), p.shard) for p in table.parts
            )
            table = replace(table, parts=tuple(part for parts in again for part in parts))
        self.tables[schema.name] = replace(table, schema=schema)

    def overwrite(self, schema: Schema, frame: pl.DataFrame) -> None:
        """Replace the whole of a table that is not sharded."""
        self.put(schema, self.workspace.write(schema, frame))

    def append(self, schema: Schema, frame: pl.DataFrame) -> None:
        """Add rows to a small table that is not sharded."""
        self.overwrite(schema, pl.concat([self.read(schema), conform(schema, frame)]))

    def placement(self) -> Placement:
        accounts = self.tables["accounts"]
        owners = self.workspace.scan(accounts.schema, accounts.parts)
        return Placement(owners.select("account_id", "customer_id").collect())

    def reshard(self, shards: int) -> None:
        """Split the shards. Derived tables are emptied instead, to be built again."""
        if shards == self.workspace.shards:
            return
        self.workspace, placement = replace(self.workspace, shards=shards), self.placement()
        for table in list(self.tables.values()):
            if table.schema.sharded:
                parts = () if table.fingerprints else table.parts
                pieces = run_tasks(partial(_split, self.workspace, placement, table.schema), parts)
                split = sorted((part for piece in pieces for part in piece), key=lambda p: p.shard)
                self.put(table.schema, split, table.fingerprints and ("",) * shards)

    @property
    def changed(self) -> bool:
        return self.tables != self.base.tables

    def publish(self, command: str) -> int:
        """Make the draft current. The rename of its manifest is the moment of publication."""
        space = self.workspace
        if manifest_path(space.root, space.snapshot).exists():
            raise StoreError(f"Snapshot {space.snapshot} is published already, and cannot change.")
        kept = {part.path for table in self.tables.values() for part in table.parts}
        if space.folder.exists():
            for path in space.folder.iterdir():
                if path.relative_to(space.root).as_posix() not in kept:
                    path.unlink()
            sync(space.folder)
            sync(space.folder.parent)
        spread_access(space.root)
        created_at = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        manifest = Manifest(
            space.snapshot, created_at, command, space.shards, self.key_check, self.tables
        )
        write_atomically(manifest_path(space.root, space.snapshot), manifest.to_json())
        _write_views(space.root, manifest)
        return space.snapshot


@contextmanager
def writing(root: Path, wait_seconds: float = 0, access: Access | None = None) -> Iterator[Draft]:
    """Hold the store's lock and yield a draft. What is not published is removed.

    The lock belongs to the operating system, so it ends with its process, however that ends.
    `access` says who may read the store from now on.
    """
    root = root.resolve()
    try:
        root.mkdir(mode=0o700, exist_ok=True)
        with filelock.FileLock(root / "writer.lock", timeout=max(wait_seconds, _GLANCE_SECONDS)):
            if access:
                set_access(root, access)
            draft = Draft(root)
            _discard_unpublished(draft.workspace)
            draft.workspace.scratch.mkdir()
            try:
                yield draft
            finally:
                _discard_unpublished(draft.workspace)
                spread_access(root)
    except filelock.Timeout:
        raise StoreBusyError(
            f"Another bankmicro process is writing to {root}. Try again when it has finished."
        ) from None
    except OSError as error:
        raise StoreError(
            f"Could not update the store {root}: {error}. Check the free space and the "
            "permissions, then run the command again. The published snapshots are whole."
        ) from None


def is_being_written(root: Path) -> bool:
    """Whether a writer is at work. One that was killed has left its scratch folder, but no lock."""
    if not (root / "scratch").exists():
        return False
    try:
        with filelock.FileLock(root / "writer.lock", timeout=0):
            return False
    except (filelock.Timeout, OSError):
        return True


def _discard_unpublished(space: Workspace) -> None:
    shutil.rmtree(space.scratch, ignore_errors=True)
    for path in [*space.root.glob(".*.partial"), *space.root.glob("snapshots/.*.partial")]:
        path.unlink()
    if not manifest_path(space.root, space.snapshot).exists():
        shutil.rmtree(space.folder, ignore_errors=True)


def _write_views(root: Path, manifest: Manifest) -> None:
    """Bring views.sql up to date. It only follows the manifest, so a failure undoes nothing."""
    path, script = root / "views.sql", views_script(manifest, root)
    try:
        if not path.exists() or path.read_bytes().splitlines() != script.encode().splitlines():
            write_atomically(path, script)
    except OSError as error:
        log.warning("%s still shows an older snapshot: %s. Run refresh again.", path, error)


def _split(space: Workspace, placement: Placement, schema: Schema, part: Part) -> list[Part]:
    frame = space.read(schema, [part])
    frame = frame.with_columns(_shard=placement.shard_of(frame["account_id"], space.shards))
    return [
        piece
        for (shard,), rows in sorted(frame.partition_by("_shard", as_dict=True).items())
        for piece in space.write(schema, rows, shard)
    ]
