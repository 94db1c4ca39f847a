"""Return to an earlier snapshot."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import polars as pl

from ...etl.merge.moves import rehome
from ...etl.report import LOADS, WITHHELD_FILES
from ...store.errors import UsageError
from ...store.forgotten import Forgotten
from ...store.manifest import published_numbers, read_all, read_manifest
from ...store.schema import Schema
from ...store.writer import Draft, writing
from ..project.folder import Folder, Project, open_store
from ..project.settings import read_settings
from ..project.updating import declare, derive


def rollback(snapshot: int, folder: Folder = ".") -> dict[str, Any]:
    """Publish the data of `snapshot` as a new one, so that the rollback can itself be undone.

    The files loaded since are held back, until `refresh(readmit=...)` names them. Damage to later
    snapshots is no obstacle.
    """
    project = Project.at(folder)
    if not published_numbers(project.store):
        open_store(project.root)  # says that there is no store yet
    settings = read_settings(project.config)
    with writing(project.store, access=settings.store.access, mending=True) as draft:
        target, space = read_manifest(draft.root, snapshot), draft.workspace
        if target.snapshot == space.snapshot - 1:
            mended = "Its manifest was restored from its spare copy. " * bool(draft.restored)
            raise UsageError(
                f"Snapshot {snapshot} is the current one. {mended}`bankmicro history` lists them."
            )
        key = ["sha256", "table_name"]
        known = _last_sound(draft, LOADS).select(
            "file", *key, snapshot=pl.lit(space.snapshot, pl.Int32)
        )
        known = pl.concat([_last_sound(draft, WITHHELD_FILES), known])
        later = {p for n, m in read_all(draft.root).items() if m and n > snapshot for p in m.parts}
        draft.given_up.update(part.path for part in space.checker.damaged(draft.root, later))

        draft.return_to(target)
        draft.base = replace(target.built_in(), snapshot=draft.base.snapshot)
        draft.drop_damaged(thorough=True)
        declare(draft)
        withheld = known.unique(key, keep="first", maintain_order=True).join(
            draft.read(LOADS), on=key, how="anti", maintain_order="left"
        )
        draft.overwrite(WITHHELD_FILES, withheld)
        # An erasure leaves the totals of earlier snapshots as they were.
        if Forgotten(draft.root).digests or draft.given_up & {p.path for p in target.parts}:
            rehome(draft)
            derive(draft, project, settings)
        published = draft.publish(f"rollback {snapshot}")
    return {
        "snapshot": published,
        "returned_to": snapshot,
        "withheld": withheld["file"].to_list(),
        "warnings": draft.warnings,
    }


def _last_sound(draft: Draft, schema: Schema) -> pl.DataFrame:
    """A small table, from the latest snapshot in which it is not damaged."""
    space = draft.workspace
    for manifest in filter(None, reversed(read_all(draft.root).values())):
        table = manifest.tables.get(schema.name)
        if table and not space.checker.damaged(draft.root, table.parts, thorough=True):
            return space.read(table.schema, table.parts)
    return space.read(schema, [])
