"""How fresh the store is, and what its empty tables need."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

from ...store.errors import StoreError
from ...store.forgotten import Forgotten
from ...store.manifest import check_files, read_manifest
from ...store.reader import Store
from ...store.writer import is_being_written
from ..output.text import text_table
from ..project.folder import Folder, Project
from ..project.settings import read_settings
from .last_run import STARTED, last_run
from .late_files import stale_sources

SOURCES = """
    SELECT source, table_name AS "table", count(*) AS files, sum(loaded)::BIGINT AS loaded,
        sum(rejected)::BIGINT AS rejected, max(last_date)::VARCHAR AS data_to,
        strftime(max(loaded_at), '%Y-%m-%dT%H:%M:%SZ') AS last_loaded_at
    FROM loads GROUP BY ALL ORDER BY ALL
"""


def status(folder: Folder = ".") -> dict[str, Any]:
    """The current snapshot, the last refresh, each source's freshness and each table's size."""
    project = Project.at(folder)
    manifest = read_manifest(project.store)
    store = Store(project.store, manifest.snapshot) if manifest.snapshot else None
    run = last_run(project)
    if run and run["outcome"] == STARTED:
        run["outcome"] = "running" if is_being_written(project.store) else "interrupted"
    return {
        "snapshot": manifest.snapshot or None,
        "created_at": manifest.created_at or None,
        "last_run": run,
        "problems": list(_problems(project, store, run)),
        "sources": store.sql(SOURCES).to_dicts() if store else [],
        "tables": [
            {"table": name, "rows": table.rows, "needs": None if table.rows else table.schema.needs}
            for name, table in manifest.tables.items()
        ],
    }


def _problems(project: Project, store: Store | None, run: dict[str, Any] | None) -> Iterator[str]:
    settings, now = read_settings(project.config), datetime.now(UTC)
    if run and run["outcome"] in ("failed", "interrupted"):
        place = f" at {run['place']}" if run["place"] else ""
        how = "failed" if run["outcome"] == "failed" else "was interrupted"
        yield f"The last refresh {how}{place}. Run it again, and read what it says."
    if store is None:
        yield "There is no store yet. Put extracts in inbox/ and run `bankmicro refresh`."
        return
    try:
        check_files(store.root, store.manifest)
    except StoreError as error:
        yield str(error)
    age = now - datetime.fromisoformat(run["at"] if run else store.manifest.created_at)
    if age > timedelta(hours=settings.refresh.max_age_hours):
        yield f"No refresh has ended for {age / timedelta(hours=1):,.0f} hours. Check its schedule."
    yield from stale_sources(store.sql("FROM loads"), settings.sources, now.replace(tzinfo=None))
    report = (run or {}).get("report") or {}
    if report.get("snapshot") == store.snapshot:
        withheld = report["withheld"]
    else:
        withheld = [
            n for n in store.sql("FROM withheld_files")["file"] if (project.root / n).exists()
        ]
    for name in withheld:
        yield f"{name} was rolled back and is still in the inbox. Take it out, or readmit it."
    if Forgotten(project.store).pending:
        yield "An erasure was interrupted. The next refresh finishes it."


def describe_status(found: dict[str, Any]) -> str:
    lines = []
    if found["snapshot"]:
        lines.append(f"Snapshot {found['snapshot']}, published {found['created_at']}.")
    if run := found["last_run"]:
        lines.append(f"Last refresh, {run['at']}: {run['outcome']}.")
    lines += found["problems"]
    for rows in filter(None, (found["sources"], found["tables"])):
        numeric = [isinstance(value, int) for value in rows[0].values()]
        cells = [
            [f"{v:,}" if isinstance(v, int) else v or "" for v in row.values()] for row in rows
        ]
        lines += ["", text_table(list(rows[0]), cells, numeric)]
    return "\n".join(lines)
