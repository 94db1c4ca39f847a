"""Return to an earlier snapshot."""

from __future__ import annotations

from typing import Any

import polars as pl

from ...etl.loading import declare_inputs
from ...etl.report import LOADS, WITHHELD_FILES
from ...store.errors import UsageError
from ...store.manifest import check_files, read_manifest
from ..project.folder import Folder, Project, open_store
from ..project.settings import read_settings
from ..project.updating import locked


def rollback(snapshot: int, folder: Folder = ".") -> dict[str, Any]:
    """Publish the data of `snapshot` as a new one, so that the rollback can itself be undone.

    The files loaded since are held back, until `refresh(readmit=...)` names them.
    """
    project = Project.at(folder)
    open_store(project.root)
    with locked(project, read_settings(project.config)) as draft:
        target = read_manifest(project.store, snapshot)
        if target.snapshot == draft.base.snapshot:
            raise UsageError(
                f"Snapshot {snapshot} is the current one. `bankmicro history` lists them."
            )
        check_files(project.store, target)
        key = ["sha256", "table_name"]
        known = draft.read(LOADS).select(
            "file", *key, snapshot=pl.lit(draft.workspace.snapshot, pl.Int32)
        )
        known = pl.concat([draft.read(WITHHELD_FILES), known]).unique(key, maintain_order=True)
        draft.return_to(target)
        declare_inputs(draft)
        withheld = known.join(draft.read(LOADS), on=key, how="anti", maintain_order="left")
        draft.overwrite(WITHHELD_FILES, withheld)
        published = draft.publish(f"rollback {snapshot}")
    return {"snapshot": published, "returned_to": snapshot, "withheld": withheld["file"].to_list()}
