"""Drop old snapshots."""

from __future__ import annotations

from datetime import timedelta
from typing import Any

from ...store.errors import UsageError
from ...store.files import sync
from ...store.manifest import manifest_path, snapshot_numbers
from ...store.retention import expired, remove_unused_files, unused_files
from ...store.writer import writing
from ..project.folder import Folder, Project, open_store
from ..project.settings import read_settings


def vacuum(
    folder: Folder = ".", *, keep_days: float | None = None, dry_run: bool = False
) -> dict[str, Any]:
    """Drop the snapshots that were replaced more than `keep_days` ago, and what only they use."""
    project = Project.at(folder)
    root = open_store(project.root).root
    days = read_settings(project.config).store.keep_days if keep_days is None else keep_days
    if not 0 <= days <= 36_500:
        raise UsageError(f"keep_days must be from 0 to 36,500, not {days}.")
    with writing(root):
        dropped = expired(root, timedelta(days=days))
        files = unused_files(root, dropped)
        done = {
            "dropped": dropped,
            "kept": [number for number in snapshot_numbers(root) if number not in dropped],
            "files": len(files),
            "bytes": sum(path.stat().st_size for path in files),
        }
        if not dry_run:
            for number in dropped:
                manifest_path(root, number).unlink()
            sync(root / "snapshots")
            remove_unused_files(root)
    return done
