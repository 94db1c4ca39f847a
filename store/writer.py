"""The one writer: build a snapshot aside, then publish it in one step or not at all."""

from __future__ import annotations

import contextlib
import errno
import shutil
import sys
import traceback
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import filelock
import polars as pl

from .access import Access, hand_over, make_folder, match_access, set_access, spread_access
from .errors import DamageError, StoreBusyError, StoreError
from .files import rename, sync
from .forgotten import Forgotten
from .integrity.digests import Checker
from .integrity.records import add_spares, restore_records, without_spare
from .manifest import (
    Manifest,
    Part,
    Table,
    drafts,
    manifest_path,
    published_numbers,
    read_all,
    read_manifest,
    was_interrupted_in_format_1,
    with_custom,
    write_spare,
)
from .parts import Workspace, conform
from .retention import Retired, manifest_name
from .schema import Schema
from .shards import Placement, owners_of
from .views import update_views
from .workers import current_workers, run_tasks

# `is_being_written` takes the lock for an instant, which must not turn a writer away.
_GLANCE_SECONDS = 0.2
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


class Draft:
    """The next snapshot. It starts as the current one, and shares the files that it keeps.

    `tables` and `base` have our tables, and `custom` the project's own, whose names may be the
    same. `given_up` are the damaged files that it goes on without, and `erased` the digests of the
    IDs that it has been cleaned of. If it is `mending`, it starts from the last snapshot whose
    manifest can be read.
    """

    def __init__(self, root: Path, checker: Checker, mending: bool = False) -> None:
        self.root, self._checker, self._mending = root, checker, mending
        self.started_at = datetime.now(UTC).replace(microsecond=0, tzinfo=None)
        self._number = max(published_numbers(root), default=0) + 1
        name = f".{self._number:06d}.json.{uuid.uuid4().hex[:12]}.draft"
        self.mark = root / "snapshots" / name
        self.warnings: list[str] = []
        self.restored: list[str] = []
        self.given_up: set[str] = set()
        self.erased: set[str] = set()
        self._shown: Manifest | None = None
        self.restart()

    def restart(self) -> None:
        """Start again from the current snapshot as it is on disk."""
        manifests = read_all(self.root) if self._mending else {}
        self.given_up |= {manifest_name(n) for n, found in manifests.items() if not found}
        readable = [number for number, found in manifests.items() if found]
        self.current = read_manifest(self.root, max(readable, default=None))
        self.base = self.current.built_in()
        self.return_to(self.current)

    def return_to(self, manifest: Manifest) -> None:
        self.tables, self.custom = manifest.built_in().tables, manifest.custom_tables()
        self.key_check = manifest.key_check
        task_bytes = current_workers().task_bytes
        self.workspace = Workspace(
            self.root, self._number, manifest.shards, task_bytes, self._checker
        )

    def drop_damaged(self, thorough: bool = False) -> None:
        """Empty each damaged shard of a derived table, to be built again. Refuse other damage."""
        for tables in (self.tables, self.custom):
            for name, table in tables.items():
                if not table.is_derived:
                    self.workspace.check(table.parts, thorough)
                elif damaged := self._checker.damaged(self.root, table.parts, thorough):
                    shards = {part.shard for part in damaged}
                    parts = tuple(part for part in table.parts if part.shard not in shards)
                    tables[name] = replace(table, parts=parts).outdated(shards)
                    if tables is self.tables:
                        self.base.tables[name] = tables[name]
                    self.given_up.update(part.path for part in damaged)
                    warning = (
                        f"store/{damaged[0].path} was missing or damaged, so the table {name} is "
                        "built again."
                    )
                    self.warnings += [warning] * (warning not in self.warnings)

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
        tables = (self.tables[name] for name in ("accounts", "account_holders"))
        accounts, holders = (self.workspace.scan(t.schema, t.parts) for t in tables)
        return Placement(owners_of(accounts, holders).collect())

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
        return with_custom(self.tables, self.custom) != self.current.tables

    def publish(self, command: str) -> int:
        """Make the draft current. The rename of its manifest is the moment of publication."""
        root, space = self.root, self.workspace
        manifest = Manifest(
            space.snapshot,
            datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
            command,
            space.shards,
            self.key_check,
            with_custom(self.tables, self.custom),
            max(Forgotten(root).revision, self.current.forgotten),
        )
        manifest = self._checker.with_digests(root, manifest, {})
        self._check_alone()
        space.check(set(manifest.parts) - set(self.current.parts), thorough=False)
        if space.folder.exists():
            kept = {root / part.path for part in manifest.parts}
            for path in set(space.folder.iterdir()) - kept:
                path.unlink()
            sync(space.folder, drive_too=False)
            sync(space.folder.parent, drive_too=False)
        spread_access(root)
        with self.mark.open("r+b") as file:
            file.write(manifest.to_json().encode())
        sync(self.mark)
        rename(self.mark, manifest_path(root, space.snapshot))
        sync(self.mark.parent)
        self.current = manifest
        with _or_warn(self):
            write_spare(root, manifest)
            self.give_up()
        self.show()
        return space.snapshot

    def show(self) -> None:
        """Bring the views for outside clients up to date."""
        if self.current.snapshot and self.current is not self._shown:
            self._shown = self.current
            self.warnings += update_views(self.root, self.current)

    def give_up(self) -> None:
        if self.given_up:
            retired = Retired(self.root)
            retired.given_up |= self.given_up
            retired.save()

    def _check_alone(self) -> None:
        """Where locks do not work, a second writer takes this draft for a dead one's."""
        if self.current.snapshot == self._number:
            raise StoreError(f"Snapshot {self._number} is published already, and cannot change.")
        if not self.mark.exists() or manifest_path(self.root, self._number).exists():
            raise StoreBusyError(
                f"Another bankmicro process began to write to {self.root} during this run, so "
                "nothing was published. Its file system does not honour locks: write to the "
                "store from one machine only."
            )


@contextmanager
def writing(
    root: Path, wait_seconds: float = 0, access: Access | None = None, mending: bool = False
) -> Iterator[Draft]:
    """Hold the store's lock and yield a draft. What is not published is removed.

    The lock belongs to the operating system, so it ends with its process, however that ends.
    `access` says who may read the store from now on. A writer that is `mending` first restores
    lost records from their spare copies, and any other is refused without the newest manifest.
    """
    root = root.resolve()
    try:
        root.mkdir(mode=0o700, exist_ok=True)
        if not any(root.iterdir()):
            hand_over(root, root.parent)
        with filelock.FileLock(root / "writer.lock", timeout=max(wait_seconds, _GLANCE_SECONDS)):
            if access:
                set_access(root, access)
            match_access(root / "writer.lock", root)
            with _drafting(root, mending) as draft:
                yield draft
    except filelock.Timeout:
        raise StoreBusyError(
            f"Another bankmicro process is writing to {root}. Try again when it has finished."
        ) from None
    except OSError as error:
        remedy = "Check the free space and the permissions, then run the command again"
        if error.errno in _NO_LOCKS:
            remedy = "Its file system must offer locks: mount it with them, or use a local disk"
        raise StoreError(
            f"Could not update the store {root}: {error}. {remedy}. The published snapshots are "
            "whole."
        ) from None


@contextmanager
def _drafting(root: Path, mending: bool) -> Iterator[Draft]:
    checker = Checker()
    _clear_up(root)
    restored = restore_records(root, checker) if mending else []
    draft = Draft(root, checker, mending)
    draft.restored = restored
    if lacking := without_spare(root):
        with _or_warn(draft):
            add_spares(root, checker, lacking)
        draft.restart()
    try:
        make_folder(draft.mark.parent, root)
        draft.mark.touch()
        sync(draft.mark.parent, drive_too=False)
        make_folder(draft.workspace.scratch, root)
        with _or_warn(draft), contextlib.suppress(DamageError):
            Retired(root).sweep()
        yield draft
    except Exception as error:
        if sys.platform == "win32":  # a failed task's variables would keep its scratch files mapped
            traceback.clear_frames(error.__traceback__)
        raise
    finally:
        if draft.current.snapshot >= draft.workspace.snapshot - 1:
            draft.show()
        # Where locks do not work, the folders may be another writer's by now.
        if draft.mark.exists() or not drafts(root):
            _clear_up(root)
        spread_access(root)
    checker.save(root)


@contextmanager
def _or_warn(draft: Draft) -> Iterator[None]:
    """For housekeeping that the next writer takes up again."""
    try:
        yield
    except OSError as error:
        draft.warnings.append(f"The store's records could not all be updated: {error}.")


def is_being_written(root: Path) -> bool:
    """Whether a writer is at work. One that was killed has left its scratch folder, but no lock."""
    try:
        if not (root / "scratch").exists():
            return False
        with filelock.FileLock(root / "writer.lock", timeout=0):
            return False
    except filelock.Timeout, OSError:
        return True


def _clear_up(root: Path) -> None:
    """Remove what a writer has left unpublished: only a folder that is marked as a draft."""
    published = published_numbers(root)
    folder = root / "data" / f"{max(published, default=0) + 1:06d}"
    if folder.exists() and was_interrupted_in_format_1(root):  # most likely, so it is kept
        folder.rename(folder.with_name(f"{folder.name}-{uuid.uuid4().hex[:8]}"))
    for mark, number in drafts(root).items():
        folder = root / "data" / f"{number:06d}"
        if number > max(published, default=0):
            shutil.rmtree(folder, ignore_errors=True)
            if folder.exists():  # something holds a file open
                continue
        mark.unlink(missing_ok=True)
    shutil.rmtree(root / "scratch", ignore_errors=True)
    for path in [*root.glob(".*.partial*"), *root.glob("s*/.*.partial")]:
        with contextlib.suppress(OSError):
            path.unlink()


def _split(space: Workspace, placement: Placement, schema: Schema, part: Part) -> list[Part]:
    frame = space.read(schema, [part])
    frame = frame.with_columns(_shard=placement.shard_of(frame["account_id"], space.shards))
    return [
        piece
        for (shard,), rows in sorted(frame.partition_by("_shard", as_dict=True).items())
        for piece in space.write(schema, rows, shard)
    ]
