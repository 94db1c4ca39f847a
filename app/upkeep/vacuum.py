"""Drop old snapshots."""

from __future__ import annotations

from datetime import timedelta
from typing import Any

from ...store.errors import UsageError
from ...store.retention import Retired, expired, only_in
from ...store.writer import writing
from ..output.text import counted
from ..project.folder import Folder, Project, open_store
from ..project.settings import read_settings
from .verify import unlisted_warning


def vacuum(
    folder: Folder = ".", *, keep_days: float | None = None, dry_run: bool = False
) -> dict[str, Any]:
    """Drop the snapshots that were replaced more than `keep_days` ago, and what only they use.

    They are the way back from damage, so they stay while the current snapshot has any.
    """
    project = Project.at(folder)
    root = open_store(project.root).root
    days = read_settings(project.config).store.keep_days if keep_days is None else keep_days
    if not 0 <= days <= 36_500:
        raise UsageError(f"keep_days must be from 0 to 36,500, not {days}.")
    with writing(root) as draft:
        retired = Retired(root)
        manifests = retired.manifests()
        dropped = expired(manifests, timedelta(days=days))
        files = only_in(manifests, dropped)
        draft.workspace.check(draft.current.parts, thorough=False)
        sizes = [path.stat().st_size for name in files if (path := root / name).exists()]
        warnings = unlisted_warning(retired.unlisted(manifests))
        if dropped and not dry_run:
            # What took the place of those files must be sound before they go.
            first = manifests[dropped[0]]
            newer = set(draft.current.parts) - set(first.parts if first else ())
            loaded = (t for t in draft.current.tables.values() if not t.is_derived)
            draft.workspace.check(p for table in loaded for p in table.parts if p in newer)
            retired.drop(dropped, files)
        if retired.vacuumed:
            warnings.append(
                f"Another program has {counted(len(retired.vacuumed), 'file')} open, which a "
                "later run will delete."
            )
    return {
        "dropped": dropped,
        "kept": [number for number in manifests if number not in dropped],
        "files": len(sizes),
        "bytes": sum(sizes),
        "warnings": warnings + draft.warnings,
    }
