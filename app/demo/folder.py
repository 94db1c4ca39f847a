"""Putting a demo in a folder without harm to anything that the demo did not write."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...store.errors import UsageError
from ...store.manifest import read_manifest
from ...store.reader import Store
from ...store.writer import writing
from ..project.folder import Project

_RECORD = ".bankmicro-demo.json"
_STAGING = ".bankmicro-demo.partial"
_WRITTEN = ("bankmicro.toml", "inbox", "later", "truth")
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_REMEDY = "Name a new or empty folder, as in `bankmicro demo my-demo`."


def install(root: Path, settings: dict[str, object], write: Callable[[Path], None]) -> None:
    """The same demo again is left as it stands. Another replaces it, if that loses nothing."""
    record, found = _record(root), _stamps(root)
    if record["settings"] == settings and record["files"].keys() <= found.keys():
        return
    project = Project(root)
    theirs = [name for name, stamp in found.items() if record["files"].get(name) != stamp]
    theirs += sorted(_loaded(project) - record["files"].keys())
    if theirs:
        raise UsageError(
            f"{root} holds another demo, and replacing it would lose {theirs[0]}, which was added "
            f"or changed since. {_REMEDY}"
        )
    staging = root / _STAGING
    root.mkdir(parents=True, exist_ok=True)
    _note(root, record)
    shutil.rmtree(staging, ignore_errors=True)
    try:
        write(staging)
        if project.store.is_dir():
            with writing(project.store):
                pass  # refused while a refresh is running
        for folder in (project.store, project.state):
            if folder.is_dir():
                shutil.rmtree(folder)
        for name in found:
            (root / name).unlink()
        files = _stamps(staging)
        _note(root, {"settings": settings, "files": files})
        for name in files:
            (root / name).parent.mkdir(exist_ok=True)
            (staging / name).rename(root / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _record(root: Path) -> dict[str, Any]:
    """What an earlier demo noted: its settings, and each file's size and time."""
    try:
        match json.loads((root / _RECORD).read_bytes()):
            case {"settings": settings, "files": dict(files)}:
                return {"settings": settings, "files": files}
    except OSError, ValueError:
        pass
    if root.exists() and not root.is_dir():
        raise UsageError(f"{root} is a file. {_REMEDY}")
    if root.exists() and any(path.name not in _LITTER for path in root.iterdir()):
        raise UsageError(f"{root} is not empty, and is not an earlier demo. {_REMEDY}")
    return {"settings": None, "files": {}}


def _note(root: Path, record: dict[str, Any]) -> None:
    (root / _RECORD).write_text(json.dumps(record), encoding="utf-8")


def _stamps(root: Path) -> dict[str, list[int]]:
    paths = (path for name in _WRITTEN for path in (root / name, *(root / name).rglob("*")))
    return {
        path.relative_to(root).as_posix(): [path.stat().st_size, path.stat().st_mtime_ns]
        for path in paths
        if path.is_file() and path.name not in _LITTER
    }


def _loaded(project: Project) -> set[str]:
    """A file that has left the inbox may live on in the store alone."""
    if not project.store.is_dir() or not read_manifest(project.store).snapshot:
        return set()
    return set(Store(project.store).sql("SELECT file FROM loads")["file"])
