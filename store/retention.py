"""Deleting files. One goes only if it is on record as retired, and no snapshot lists it."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path

from .errors import DamageError
from .files import sync, write_atomically
from .integrity.seals import read_if_sound, sealed, spare_of
from .manifest import Manifest, drafts, manifest_path, read_all

RETIRED = "retired.json"


class Retired:
    """`retired.json`, which has paths relative to the store. Without it, files are only kept.

    The `vacuumed` and the `erased` are yet to be deleted, because a run was cut short or a reader
    holds them. The `given_up` are damaged, and a repair or a rollback has gone on without them.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        saved = read_if_sound(root, root / RETIRED) or {}
        self.vacuumed: set[str] = set(saved.get("vacuumed", ()))
        self.erased: set[str] = set(saved.get("erased", ()))
        self.given_up: set[str] = set(saved.get("given_up", ()))

    def save(self) -> None:
        lists = {name: sorted(getattr(self, name)) for name in ("vacuumed", "erased", "given_up")}
        if not any(lists.values()):
            (self.root / RETIRED).unlink(missing_ok=True)
        elif lists != read_if_sound(self.root, self.root / RETIRED):
            write_atomically(self.root / RETIRED, sealed(lists), self.root)

    def has_given_up(self, snapshot: int) -> bool:
        return manifest_name(snapshot) in self.given_up

    def manifests(self) -> dict[int, Manifest | None]:
        """Every snapshot, with None for those given up. Any other that is damaged is an error."""
        manifests = read_all(self.root)
        for number, manifest in manifests.items():
            if manifest is None and not self.has_given_up(number):
                raise DamageError.of(self.root, manifest_path(self.root, number))
        return manifests

    def sweep(self) -> None:
        """Delete what can be deleted now. Windows keeps a file while a reader has it open."""
        if not (self.vacuumed or self.erased):
            return
        manifests = self.manifests()
        used = listed(manifests.values())
        for paths in (self.vacuumed, self.erased):
            for path in paths.copy():
                with contextlib.suppress(PermissionError):
                    if path not in used:
                        (self.root / path).unlink(missing_ok=True)
                    paths.remove(path)
        self.given_up &= used | set(map(manifest_name, manifests))
        for folder in (self.root / "data").glob("*"):
            with contextlib.suppress(OSError):  # it still has files
                folder.rmdir()
        self.save()

    def drop(self, snapshots: Iterable[int], files: Iterable[str]) -> None:
        """Drop the oldest snapshots, and the files that only they list."""
        self.vacuumed.update(files)
        with contextlib.suppress(OSError):  # a full disk must not bar the way to emptying it
            self.save()
        with contextlib.suppress(PermissionError):  # a reader holds it, so it waits for next time
            for number in sorted(snapshots):
                path = manifest_path(self.root, number)
                spare_of(self.root, path).unlink(missing_ok=True)
                path.unlink(missing_ok=True)
        sync(self.root / "snapshots")
        self.sweep()

    def unlisted(self, manifests: Mapping[int, Manifest | None]) -> list[str]:
        """Files of which there is no record. They may be the only copy of rows, so they stay."""
        known = listed(manifests.values()) | self.vacuumed | self.erased
        begun = {f"{number:06d}" for number in drafts(self.root).values()}
        files = (p for p in self.root.glob("data/*/*.parquet") if p.parent.name not in begun)
        return sorted({path.relative_to(self.root).as_posix() for path in files} - known)


def manifest_name(snapshot: int) -> str:
    return manifest_path(Path(), snapshot).as_posix()


def listed(manifests: Iterable[Manifest | None]) -> set[str]:
    return {part.path for manifest in manifests if manifest for part in manifest.parts}


def expired(manifests: Mapping[int, Manifest | None], keep: timedelta) -> list[int]:
    """Snapshots that were replaced longer ago than `keep`, so that no reader should be on them."""
    limit = datetime.now(UTC) - keep
    old = (n for n, m in manifests.items() if m and datetime.fromisoformat(m.created_at) <= limit)
    first_kept = max(old, default=0)
    return [number for number in manifests if number < first_kept]


def only_in(manifests: Mapping[int, Manifest | None], snapshots: Collection[int]) -> set[str]:
    """The files that these snapshots list, and no other."""
    others = listed(manifest for number, manifest in manifests.items() if number not in snapshots)
    return listed(manifests[number] for number in snapshots) - others
