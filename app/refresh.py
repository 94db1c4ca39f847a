"""Load what is new, rebuild what it touches, audit, and publish one snapshot."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any

from ..classify.tables import TABLES
from ..estimation.storage import ESTIMATES
from ..etl.loading import load_inbox
from ..etl.memory import FileMemory
from ..etl.report import Load
from ..features.build import build_tables, definitions
from ..store.errors import BankmicroError, StoreBusyError, UsageError
from ..store.writer import writing
from .health import health_warnings
from .output import counted, text_table
from .project import Folder, Project
from .runs import note_run
from .settings import read_settings

_FILES_SHOWN = 20


@dataclass(frozen=True)
class RefreshReport:
    """`snapshot` is the current one afterwards, and `published` says whether it is new."""

    snapshot: int
    published: bool
    dry_run: bool
    loads: list[Load]
    unchanged: list[str]
    unclaimed: list[str]
    built: list[str]
    warnings: list[str]
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "loads": [load.to_dict() for load in self.loads]}

    def summary(self) -> str:
        lines = [line for load in self.loads for line in _describe(load, self.dry_run)]
        if self.unchanged:
            lines.append(f"{counted(len(self.unchanged), 'file')} had been loaded before.")
        lines += [
            f"{name} was not loaded: no source claims it. `bankmicro init` drafts one."
            for name in self.unclaimed[:_FILES_SHOWN]
        ]
        if more := self.unclaimed[_FILES_SHOWN:]:
            lines.append(f"Nor were {len(more):,} more. `refresh --format json` lists them.")
        if self.built:
            lines.append(f"Built {', '.join(self.built)}.")
        if self.dry_run:
            lines.append("This was a dry run, so nothing was published.")
        elif self.published:
            lines.append(f"Published snapshot {self.snapshot} in {self.seconds:.1f} s.")
        else:
            stands = f": snapshot {self.snapshot} stands" if self.snapshot else ""
            lines.append(f"Nothing is new{stands}.")
        return "\n".join(lines)


def _describe(load: Load, dry_run: bool) -> list[str]:
    counts = {"duplicates": load.duplicates, "skipped": load.skipped, "rejected": load.rejected}
    text = f"{load.file} -> {load.table_name}: {load.loaded:,} loaded"
    text += "".join(f", {count:,} {name}" for name, count in counts.items() if count)
    changes = {"corrected": load.corrected, "removed": load.removed}
    text += "".join(f"; {counted(n, 'earlier row')} {name}" for name, n in changes.items() if n)
    lines = [text]
    rules = {rule: count for rule, count in load.skipped_by_rule.items() if rule != "header"}
    if rules:
        lines.append(
            "  skipped: " + ", ".join(f"{rule} {n:,}" for rule, n in load.skipped_by_rule.items())
        )
    if load.not_stored:
        more = f" and {len(load.not_stored) - 8} more" if len(load.not_stored) > 8 else ""
        lines.append(f"  columns not stored: {', '.join(load.not_stored[:8])}{more}")
    if dry_run and load.first_rows is not None:
        rows = load.first_rows
        numeric = [dtype.is_numeric() for dtype in rows.dtypes]
        cells = [[None if cell is None else str(cell) for cell in row] for row in rows.iter_rows()]
        lines += [f"  {line}" for line in text_table(rows.columns, cells, numeric).splitlines()]
    return lines


def refresh(
    folder: Folder = ".", *, dry_run: bool = False, rebuild: bool = False, reload: bool = False
) -> RefreshReport:
    """Bring a project's store up to date with its inbox, wholly or not at all.

    A `dry_run` reads and checks the new files and publishes nothing. `rebuild` computes every
    derived table afresh, and `reload` reads the inbox's files again.
    """
    project = Project.at(folder)
    if not (project.inbox.is_dir() or project.config.exists() or project.store.is_dir()):
        raise UsageError(
            f"{project.root} has no inbox/ folder. Make one and put the extracts in it, or name "
            "the project folder with -C."
        )
    try:
        report = _refresh(project, dry_run, rebuild, reload)
    except BankmicroError as error:
        if not dry_run and not isinstance(error, StoreBusyError):
            note_run(project, "failed", error)
        raise
    if not dry_run:
        note_run(project, "published" if report.published else "nothing new")
    return report


def _refresh(project: Project, dry_run: bool, rebuild: bool, reload: bool) -> RefreshReport:
    started = time.monotonic()
    settings = read_settings(project.config)
    memory = FileMemory(project.state / "files.json")
    with writing(project.store) as draft:
        loaded = load_inbox(draft, project.root, settings.sources, memory, reload)
        warnings = [f"{load.file}: {text}" for load in loaded.loads for text in load.warnings]
        warnings += loaded.warnings
        snapshot, built = draft.base.snapshot, []
        if not dry_run and (loaded.loads or snapshot):
            draft.declare(ESTIMATES)
            built = build_tables(draft, [*definitions(), *TABLES], settings.query_values, rebuild)
            if draft.changed:
                warnings += health_warnings(draft)
                snapshot = draft.publish("refresh")
        memory.save()
    return RefreshReport(
        snapshot,
        snapshot != draft.base.snapshot,
        dry_run,
        loaded.loads,
        loaded.unchanged,
        loaded.unclaimed,
        built,
        warnings,
        round(time.monotonic() - started, 3),
    )
