"""Load what is new, rebuild what it touches, audit, and publish one snapshot."""

from __future__ import annotations

import time
from collections.abc import Collection
from dataclasses import replace

from ...etl.finding.digest_cache import FileMemory
from ...etl.finding.growing_files import StillGrowing
from ...etl.finding.selection import Intake
from ...etl.loading import load_inbox
from ...etl.mapping.privacy import Privacy
from ...etl.report import LOADS
from ...features.sizing import make_room
from ...store.errors import DamageError, StoreBusyError, UsageError
from ...store.forgotten import Forgotten
from ...store.integrity.digests import distrust
from ..monitoring.health import health_warnings
from ..monitoring.last_run import STARTED, note_run
from ..monitoring.late_files import stale_sources
from ..project.folder import Folder, Project
from ..project.resources import plan_workers, working
from ..project.settings import Settings, read_settings
from ..project.updating import derive, locked, updating
from .report import RefreshReport

__all__ = ["RefreshReport", "refresh"]


def refresh(
    folder: Folder = ".",
    *,
    dry_run: bool = False,
    rebuild: bool = False,
    reload: bool = False,
    force: bool = False,
    readmit: Collection[str] = (),
    workers: int | None = None,
    memory_limit: str | int | None = None,
    scheduler: str | None = None,
) -> RefreshReport:
    """Bring a project's store up to date with its inbox, wholly or not at all.

    A `dry_run` reads and checks the new files and publishes nothing. `rebuild` computes every
    derived table afresh, `reload` reads the inbox's files again, and `readmit` names files that
    were rolled back. `force` applies a changed mapping that files which have gone cannot follow.
    `scheduler` is the address of a Dask scheduler.
    """
    project, started = Project.at(folder), time.monotonic()
    if not (project.inbox.is_dir() or project.config.exists() or project.store.is_dir()):
        raise UsageError(
            f"{project.root} has no inbox/ folder. Make one and put the extracts in it, or name "
            "the project folder with -C."
        )
    try:
        settings = read_settings(project.config)
        intake = Intake(
            project.root,
            settings.sources,
            FileMemory(project.state / "files.json"),
            Privacy.of(settings.privacy, Forgotten(project.store)),
            settings.refresh.settle_seconds,
            reload,
            [readmit] if isinstance(readmit, str) else readmit,
            force,
        )
        planned = plan_workers(workers, memory_limit, settings.store.shard_rows)
        with working(planned, scheduler, project.root):
            thorough = rebuild
            while True:
                try:
                    return _refresh(project, settings, intake, dry_run, rebuild, thorough, started)
                except StillGrowing as found:
                    intake.growing.add(found.path)
                except DamageError as damage:
                    if not damage.path.startswith("data/"):
                        raise
                    distrust(project.store, [damage.path])  # a worker may not have been able to
                    if thorough:
                        raise
                    thorough = True  # if all of it is in derived tables, they are built again
    except BaseException as error:
        if not dry_run and not isinstance(error, StoreBusyError):
            note_run(project, "failed", error)
        raise


def _refresh(
    project: Project,
    settings: Settings,
    intake: Intake,
    dry_run: bool,
    rebuild: bool,
    thorough: bool,
    started: float,
) -> RefreshReport:
    with locked(project, settings, thorough) as draft:
        if not dry_run:
            note_run(project, STARTED)
        privacy = intake.privacy
        privacy.start(Forgotten(project.store))  # as it is now that no one else can change it
        privacy.check(draft.base)
        draft.key_check = privacy.key_check
        loaded = load_inbox(draft, intake)
        warnings = [f"{load.file}: {text}" for load in loaded.loads for text in load.warnings]
        warnings += [
            *loaded.warnings,
            *privacy.warnings(),
            *stale_sources(draft.read(LOADS), settings.sources, draft.started_at),
        ]
        snapshot, built = draft.base.snapshot, []
        if not dry_run and (loaded.loads or snapshot):
            if loaded.loads or rebuild:
                make_room(draft, settings.balances.max_carried_days)
            built = derive(draft, project, settings, rebuild)
            if draft.changed:
                warnings += health_warnings(draft, settings)
                privacy.forgotten.save()  # a master may have named another of their accounts
                snapshot = draft.publish("refresh")
        draft.show()
        warnings += draft.warnings
        report = RefreshReport(
            snapshot=snapshot,
            published=snapshot != draft.base.snapshot,
            dry_run=dry_run,
            loads=loaded.loads,
            unchanged=loaded.unchanged,
            unclaimed=loaded.files.unclaimed,
            waiting=loaded.files.waiting,
            withheld=loaded.files.withheld,
            built=built,
            warnings=warnings,
            seconds=round(time.monotonic() - started, 3),
        )
        if not dry_run:
            note_run(
                project, "published" if report.published else "nothing new", report=report.to_dict()
            )
            intake.memory.save()
    if report.published and Forgotten(project.store).pending:
        with updating(project, "forget") as draft:
            return replace(report, snapshot=draft.workspace.snapshot)
    return report
