"""How fresh the store is, and what its empty tables need."""

from __future__ import annotations

from typing import Any

from ..store.manifest import read_manifest
from ..store.reader import Store
from .output import text_table
from .project import Folder, Project
from .runs import last_run

_SOURCES = """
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
    return {
        "snapshot": manifest.snapshot or None,
        "created_at": manifest.created_at or None,
        "last_run": last_run(project),
        "sources": store.sql(_SOURCES).to_dicts() if store else [],
        "tables": [
            {"table": name, "rows": table.rows, "needs": None if table.rows else table.schema.needs}
            for name, table in manifest.tables.items()
        ],
    }


def describe_status(found: dict[str, Any]) -> str:
    lines = ["There is no store yet. Put extracts in inbox/ and run `bankmicro refresh`."]
    if found["snapshot"]:
        lines = [f"Snapshot {found['snapshot']}, published {found['created_at']}."]
    if run := found["last_run"]:
        place = f" at {run['place']}" if run["place"] else ""
        hint = " Run it again for the whole message." if run["outcome"] == "failed" else ""
        lines.append(f"Last refresh, {run['ended_at']}: {run['outcome']}{place}.{hint}")
    for rows in filter(None, (found["sources"], found["tables"])):
        numeric = [isinstance(value, int) for value in rows[0].values()]
        cells = [
            [f"{v:,}" if isinstance(v, int) else v or "" for v in row.values()] for row in rows
        ]
        lines += ["", text_table(list(rows[0]), cells, numeric)]
    return "\n".join(lines)
