"""How fresh the store is, and what its empty tables need."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from typing import Any

from ...store.errors import DamageError
from ...store.forgotten import Forgotten
from ...store.integrity.digests import Checker
from ...store.integrity.survey import survey
from ...store.manifest import Manifest
from ...store.parts import Workspace
from ...store.reader import Store
from ...store.retention import Retired
from ...store.writer import is_being_written
from ..output.text import counted, text_table
from ..project.folder import Folder, Project
from ..project.settings import Settings, read_settings
from .books import tie_out_problems
from .last_run import STARTED, UNKNOWN, last_run
from .late_files import stale_sources
from .tax_tables import missing_tax_tables

# Less than this would not hold one small snapshot.
_FULL_BYTES = 500_000
_FILES_SHOWN = 10
SOURCES = """
    SELECT source, table_name AS "table", count(*) AS files, sum(loaded)::BIGINT AS loaded,
        sum(rejected)::BIGINT AS rejected, max(last_date)::VARCHAR AS data_to,
        strftime(max(loaded_at), '%Y-%m-%dT%H:%M:%SZ') AS last_loaded_at
    FROM loads GROUP BY ALL ORDER BY ALL
"""


def status(folder: Folder = ".") -> dict[str, Any]:
    """The current snapshot, the last refresh, each source's freshness and each table's size."""
    project = Project.at(folder)
    settings, found = read_settings(project.config), survey(project.store.resolve(), Checker(), 0)
    manifest, run, sources = found.current or Manifest(), last_run(project), []
    if run and run["outcome"] == STARTED:
        run["outcome"] = "running" if is_being_written(project.store) else "interrupted"
    problems = [*_of_the_run(project, settings, run, manifest), *map(str, found.damage)]
    warnings: list[str] = []
    if not found.manifests:
        problems.append(
            "There is no store yet. Put extracts in inbox/ and run `bankmicro refresh`."
        )
    elif found.current:
        store = Store(project.store, manifest.snapshot).built_in()
        with contextlib.suppress(DamageError):  # the survey has named it
            sources = store.sql(SOURCES).to_dicts()
            problems.extend(_of_the_store(project, settings, run, store))
            space = Workspace(store.root, store.snapshot, manifest.shards)
            missing = missing_tax_tables(space, store.manifest.tables)
            problems += missing.coming
            warnings += missing.past
    return {
        "snapshot": max(found.manifests, default=None),
        "created_at": manifest.created_at or None,
        "last_run": run,
        "problems": problems,
        "warnings": warnings,
        "sources": sources,
        "tables": [
            {"table": name, "rows": table.rows, "needs": None if table.rows else table.schema.needs}
            for name, table in manifest.tables.items()
        ],
    }


def _of_the_run(
    project: Project, settings: Settings, run: dict[str, Any] | None, manifest: Manifest
) -> Iterator[str]:
    if run and run["outcome"] in ("failed", "interrupted"):
        place = f" at {run['place']}" if run["place"] else ""
        how = "failed" if run["outcome"] == "failed" else "was interrupted"
        yield f"The last refresh {how}{place}. Run it again, and read what it says."
    elif run and run["outcome"] == UNKNOWN:
        yield "The record of the last refresh is empty or damaged, as by a full disk. Run it again."
    if shutil.disk_usage(project.store if manifest.snapshot else project.root).free < _FULL_BYTES:
        yield f"The disk of {project.store} is full. Free some space, as with `bankmicro vacuum`."
    if manifest.snapshot:
        age = datetime.now(UTC) - datetime.fromisoformat((run and run["at"]) or manifest.created_at)
        if (hours := age / timedelta(hours=1)) > settings.refresh.max_age_hours:
            yield f"No refresh has ended for {hours:,.0f} hours. Check its schedule."
    ignored = [pattern.replace("\\", "/").casefold() for pattern in settings.refresh.ignore]
    unclaimed = [
        name
        for name in (run or {}).get("newly_unclaimed", [])
        if not any(fnmatchcase(name.casefold(), p) for q in ignored for p in (q, f"*/{q}"))
    ]
    if unclaimed:
        more = ", ..." if len(unclaimed) > _FILES_SHOWN else ""
        yield (
            f"No source claims {', '.join(unclaimed[:_FILES_SHOWN])}{more}, so it was not loaded. "
            "If a feed's name has changed, change its source's files. If it is no extract, take it "
            "out of the inbox or add it to ignore under [refresh]. Then refresh."
        )


def _of_the_store(
    project: Project, settings: Settings, run: dict[str, Any] | None, store: Store
) -> Iterator[str]:
    now = datetime.now(UTC)
    yield from tie_out_problems(store.root, store.manifest, settings)
    yield from stale_sources(store.sql("FROM loads"), settings.sources, now.replace(tzinfo=None))
    report = (run or {}).get("report") or {}
    if report.get("snapshot") == store.snapshot:
        withheld = report.get("withheld", [])
    else:
        withheld = [
            n for n in store.sql("FROM withheld_files")["file"] if (project.root / n).exists()
        ]
    for name in withheld:
        yield f"{name} was rolled back and is still in the inbox. Take it out, or readmit it."
    if Forgotten(project.store).pending:
        yield "An erasure was interrupted. The next refresh finishes it."
    elif held := Retired(store.root).erased:
        yield (
            f"Another program held {counted(len(held), 'file')} with a forgotten customer's rows. "
            "Close it, and the next refresh deletes them."
        )


def describe_status(found: dict[str, Any]) -> str:
    lines = []
    if found["created_at"]:
        lines.append(f"Snapshot {found['snapshot']}, published {found['created_at']}.")
    if run := found["last_run"]:
        lines.append(f"Last refresh, {run['at'] or 'undated'}: {run['outcome']}.")
    lines += [*found["problems"], *found["warnings"]]
    for rows in filter(None, (found["sources"], found["tables"])):
        numeric = [isinstance(value, int) for value in rows[0].values()]
        cells = [
            [f"{v:,}" if isinstance(v, int) else v or "" for v in row.values()] for row in rows
        ]
        lines += ["", text_table(list(rows[0]), cells, numeric)]
    return "\n".join(lines)
