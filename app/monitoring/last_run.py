"""The record of the last refresh, whether or not it published."""

from __future__ import annotations

import contextlib
import json
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ...store.access import hand_over, make_folder, match_access
from ...store.errors import DataError
from ...store.files import write_atomically
from ..project.folder import Project

STARTED, UNKNOWN = "started", "unknown"
_OUTCOMES = (STARTED, "failed", "published", "nothing new")
# Checksums, signals and notes, which come with extracts and are none themselves.
_COMPANION = re.compile(r"(?i)\.(md5|sha\d*|sha\d+sum|sig|done|ok|ctl|pdf|docx?|md|log|bak)$")


def _path(project: Project) -> Path:
    return project.state / "last_run.json"


def note_run(
    project: Project,
    outcome: str,
    error: BaseException | None = None,
    report: dict[str, Any] | None = None,
) -> None:
    """Only the place of a fault is kept, since its message can quote customers' data.

    `never_claimed` are the kinds of file that were unclaimed when the store was first published,
    and `newly_unclaimed` the files of any other kind that this run left.
    """
    usual = (last_run(project) or {}).get("never_claimed", [])
    left = [name for name in report["unclaimed"] if not _COMPANION.search(name)] if report else []
    if report and report["snapshot"] == 1 and report["published"]:
        usual = sorted(set(map(_family, left)))
    run = {
        "at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "outcome": outcome,
        "place": (error.place or None) if isinstance(error, DataError) else None,
        "report": report,
        "never_claimed": usual,
        "newly_unclaimed": [name for name in left if _family(name) not in usual],
    }
    _write(project, run)


def _write(project: Project, run: dict[str, Any]) -> None:
    path, text = _path(project), json.dumps(run, default=str, indent=2)
    try:
        make_folder(project.state, project.store)
        for known in (project.state, *project.state.iterdir()):
            match_access(known, project.store)
        hand_over(project.state, project.root)
        write_atomically(path, text, project.store)
    except OSError:
        # A full disk has no room for a new file, but emptying the old one needs none. What is
        # left then is this run's record or an unreadable one, and never an earlier success.
        with contextlib.suppress(OSError):
            path.write_text(text, encoding="utf-8")


def last_run(project: Project) -> dict[str, Any] | None:
    """A record that is there but cannot be read has the outcome "unknown"."""
    try:
        run = dict(json.loads(_path(project).read_bytes()))
        is_dated = datetime.fromisoformat(run["at"]).tzinfo
        if is_dated and run["outcome"] in _OUTCOMES and {"place", "report"} <= run.keys():
            return run
    except FileNotFoundError, NotADirectoryError, PermissionError:
        return None
    except OSError, ValueError, TypeError, KeyError:
        pass
    return {"at": None, "outcome": UNKNOWN, "place": None, "report": None}


def _family(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def drop_last_report(project: Project) -> None:
    """Its warnings may name an account."""
    if (run := last_run(project)) and run["report"]:
        _write(project, {**run, "report": None})
