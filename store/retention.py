"""Dropping old snapshots."""

from __future__ import annotations

import contextlib
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

from .manifest import read_manifest, snapshot_numbers


def expired(root: Path, keep: timedelta) -> list[int]:
    """Snapshots that were replaced longer ago than `keep`, so that no reader should be on them."""
    limit = datetime.now(UTC) - keep
    return [
        number
        for number, successor in pairwise(snapshot_numbers(root))
        if datetime.fromisoformat(read_manifest(root, successor).created_at) <= limit
    ]


def unused_files(root: Path, without: Collection[int] = ()) -> list[Path]:
    manifests = (read_manifest(root, n) for n in snapshot_numbers(root) if n not in without)
    used = {
        root / part.path for m in manifests for table in m.tables.values() for part in table.parts
    }
    return [path for path in (root / "data").glob("*/*") if path not in used]


def remove_unused_files(root: Path) -> None:
    for path in unused_files(root):
        path.unlink()
    for folder in (root / "data").glob("*"):
        with contextlib.suppress(OSError):  # it still has files
            folder.rmdir()
