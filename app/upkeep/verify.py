"""Check every stored file against its digest, and mend what can be mended."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

from ...store.errors import DamageError, StoreBusyError, StoreError, UsageError
from ...store.forgotten import FORGOTTEN, Forgotten
from ...store.integrity.digests import Checker
from ...store.integrity.records import without_spare
from ...store.integrity.survey import Survey, survey
from ...store.manifest import published_numbers
from ...store.retention import Retired, manifest_name
from ...store.views import outdated_views
from ...store.writer import writing
from ..output.text import counted
from ..project.folder import Folder, Project, open_store


def verify(folder: Folder = ".", *, share: float = 1.0, repair: bool = False) -> dict[str, Any]:
    """Read the store's files, and list the `damage`, each with its `path` and its `way_back`.

    A `share` below 1 reads that much of the store, starting with what has waited longest, and any
    file that has changed. `repair` restores records from their spare copies, builds damaged derived
    tables again, and gives up what only earlier snapshots need. It deletes nothing.
    """
    project = Project.at(folder)
    root, checker = project.store.resolve(), Checker()
    if not 0 <= share <= 1:
        raise UsageError(f"share must be from 0 to 1, not {share}.")
    if not published_numbers(root):
        open_store(project.root)  # says that there is no store yet
    if without_spare(root):  # an older store gains its digests, unless it cannot be written now
        with contextlib.suppress(StoreError, StoreBusyError), writing(root):
            pass
    found = survey(root, checker, share)
    read, repaired = found.read, _repair(project, root, found) if repair else []
    if repair:
        found = survey(root, checker, 0)
    checker.save(root)
    return {
        "snapshots": len(found.manifests),
        "files": found.files,
        "files_read": len(read),
        "bytes_read": sum(part.bytes for part in read),
        "damage": [
            {"path": one.path, "what": one.what, "way_back": one.way_back, "message": str(one)}
            for one in found.damage
        ],
        "repaired": repaired,
        "warnings": _warnings(root, found),
    }


def _repair(project: Project, root: Path, before: Survey) -> list[str]:
    from ..project.settings import read_settings
    from ..project.updating import derive, locked

    with writing(root, mending=True) as draft:
        done = [f"store/{path} was restored from its spare copy." for path in draft.restored]
        try:
            Forgotten(root).check(draft.current.forgotten)
        except DamageError:
            Forgotten(root, {"revision": draft.current.forgotten}).save(always=True)
            done.append(f"store/{FORGOTTEN} is a new, empty list: forget its customers again.")
        Retired(root).save()
    found = survey(root, Checker(), 0)
    if found.current is None:
        return done
    in_use = {part.path for part in found.current.parts}
    damaged = {one.path for one in (*before.damage, *found.damage)} & in_use
    if damaged:
        settings = read_settings(project.config)
        with contextlib.suppress(DamageError), locked(project, settings, thorough=True) as draft:
            derive(draft, project, settings)
            draft.publish("verify --repair")
            done += draft.warnings
    with writing(root) as draft:
        lost = {manifest_name(n) for n, manifest in found.manifests.items() if manifest is None}
        old = {one.path for one in found.damage if one.path.startswith("data/")} - in_use
        if set(draft.current.parts).isdisjoint(p for p in found.current.parts if p.path in damaged):
            draft.given_up = lost | old
            draft.give_up()
            done += [f"store/{path} was given up." for path in sorted(lost | old)]
    return done


def _warnings(root: Path, found: Survey) -> list[str]:
    warnings = []
    if found.given_up:
        warnings.append(
            f"Earlier snapshots lack {counted(len(found.given_up), 'file')} that a repair or a "
            f"rollback went on without, such as store/{found.given_up[0]}. `vacuum` drops them "
            "in time."
        )
    warnings += unlisted_warning(found.unlisted)
    if bare := sum(not part.sha256 for part in found.read):
        warnings.append(
            f"{counted(bare, 'file')} of an older format had no digest, and could only be decoded."
        )
    if found.current and (views := outdated_views(root, found.current)):
        warnings.append(
            f"store/{' and store/'.join(views)} will be written again by the next refresh, being "
            "missing, changed, or made for another snapshot or path."
        )
    return warnings


def unlisted_warning(paths: list[str]) -> list[str]:
    text = (
        f"No snapshot lists {counted(len(paths), 'file')} in store/data, such as "
        f"store/{min(paths, default='')}. Such a file may be the only copy of its rows, so no "
        "command changes it. Delete it yourself once you are sure."
    )
    return [text] if paths else []
