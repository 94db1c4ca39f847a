"""The record of the last refresh, whether or not it published."""

from __future__ import annotations

import contextlib
import json
from datetime import UTC, datetime
from typing import Any

from ..store.errors import BankmicroError, DataError
from ..store.files import write_atomically
from .project import Project


def note_run(project: Project, outcome: str, error: BankmicroError | None = None) -> None:
    """Only the place of a fault is kept, since its message can quote customers' data."""
    run = {
        "ended_at": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "outcome": outcome,
        "place": (error.place or None) if isinstance(error, DataError) else None,
    }
    with contextlib.suppress(OSError):
        write_atomically(project.state / "last_run.json", json.dumps(run))


def last_run(project: Project) -> dict[str, Any] | None:
    try:
        return dict(json.loads((project.state / "last_run.json").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return None
