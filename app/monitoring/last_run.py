"""The record of the last refresh, whether or not it published."""

from __future__ import annotations

import contextlib
import json
from datetime import UTC, datetime
from typing import Any

from ...store.errors import DataError
from ...store.files import write_atomically
from ..project.folder import Project

STARTED = "started"


def note_run(
    project: Project,
    outcome: str,
    error: BaseException | None = None,
    report: dict[str, Any] | None = None,
) -> None:
    """Only the place of a fault is kept, since its message can quote customers' data."""
    run = {
        "at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "outcome": outcome,
        "place": (error.place or None) if isinstance(error, DataError) else None,
        "report": report,
    }
    with contextlib.suppress(OSError):
        project.state.mkdir(
            mode=project.store.stat().st_mode & 0o777 if project.store.exists() else 0o700,
            exist_ok=True,
        )
        write_atomically(project.state / "last_run.json", json.dumps(run, default=str, indent=2))


def last_run(project: Project) -> dict[str, Any] | None:
    try:
        return dict(json.loads((project.state / "last_run.json").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None


def drop_last_report(project: Project) -> None:
    if run := last_run(project):
        write_atomically(project.state / "last_run.json", json.dumps({**run, "report": None}))
