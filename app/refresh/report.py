"""What a refresh did, for a person or a program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ...etl.report import Load
from ..output.text import counted, text_table

_FILES_SHOWN = 20


@dataclass(frozen=True)
class RefreshReport:
    """`snapshot` is the current one afterwards, and `published` says whether it is new.

    Files that were not loaded are `unchanged`, `unclaimed`, `waiting` until they stop growing, or
    `withheld` since a rollback.
    """

    snapshot: int
    published: bool
    dry_run: bool
    loads: list[Load]
    unchanged: list[str]
    unclaimed: list[str]
    waiting: list[str]
    withheld: list[str]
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
            lines.append(f"Updated {counted(len(self.built), 'derived table')}.")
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
    return lines + first_rows(load) if dry_run else lines


def first_rows(load: Load) -> list[str]:
    """The first rows as they would load, and what all of them come to."""
    if (rows := load.first_rows) is None:
        return []
    numeric = [dtype.is_numeric() for dtype in rows.dtypes]
    cells = [[None if cell is None else str(cell) for cell in row] for row in rows.iter_rows()]
    lines = [*text_table(rows.columns, cells, numeric).splitlines(), load.net_and_credits]
    return [f"  {line}" for line in lines if line]
