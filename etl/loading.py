"""Everything new in a project's inbox, into a draft's input tables."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from ..store.shards import Placement, shard_count
from ..store.writer import Draft
from .config import Source
from .extraction import Extraction
from .finding.departed_files import check_gone_files, older_rows
from .finding.growing_files import StillGrowing
from .finding.load_history import Agenda, amend_loads, check_fields, make_agenda, record_loads
from .finding.selection import Intake, Selection, select_files
from .inputs.books import ACCOUNT_HOLDERS, STATED_BALANCES
from .mapping.privacy import Privacy
from .merge.job import Arrival, Job
from .merge.moves import follow_owners
from .merge.running import load_masters_balances, run_merge
from .merge.staging import Stage
from .merge.verdicts import apply_counts
from .readers.streams import Extract
from .report import LOADS, REJECTS, SKIPPED_LINES, WITHHELD_FILES, Load
from .tables import ACCOUNT_HISTORY, ACCOUNTS, INPUT_TABLES, TRANSACTIONS

log = logging.getLogger("bankmicro")

_LONG = (TRANSACTIONS.name, STATED_BALANCES.name)
# For a first guess at the number of shards. A wrong guess only costs time.
_BYTES_PER_ROW = 60


@dataclass
class Loaded:
    loads: list[Load]
    unchanged: list[str]
    files: Selection
    warnings: list[str]


def declare_inputs(draft: Draft) -> None:
    for table in INPUT_TABLES.values():
        draft.declare(table.schema)
    for schema in (ACCOUNT_HISTORY, LOADS, SKIPPED_LINES, REJECTS, WITHHELD_FILES):
        draft.declare(schema)


def load_inbox(draft: Draft, intake: Intake) -> Loaded:
    files, sources, earlier = select_files(draft, intake), intake.sources, draft.read(LOADS)
    masks = intake.privacy.settings.mask_cards
    agenda = make_agenda(files.claims, sources, earlier, intake.reload, masks)
    new = [load for _, load in agenda.loads]
    amend_loads(draft, agenda)
    tables = {load.table_name for load in new} | ({TRANSACTIONS.name} if agenda.recoded else set())
    masters: Job | None = None
    # Holders and accounts go first, because owners decide where the other rows are kept.
    for name in sorted(tables - {STATED_BALANCES.name}):
        job = _load_table(draft, name, agenda, files, intake)
        masters = job if name == ACCOUNTS.name else masters
    if masters:
        load_masters_balances(draft, masters, new)
    if STATED_BALANCES.name in tables:
        _load_table(draft, STATED_BALANCES.name, agenda, files, intake)
    record_loads(draft, new, agenda)
    idle = files.idle_sources - set(earlier["source"])
    warnings = agenda.warnings + [
        f"No file matches [sources.{name}], whose files are {', '.join(sources[name].files)}."
        for name in sorted(idle)
    ]
    warnings += [
        f"{name} is still being written, so it waits for the next run." for name in files.waiting
    ]
    warnings += [
        (
            f"{name} was rolled back, so it is not loaded. Take it out of the inbox, or load it "
            f"with `refresh --readmit {name}`."
        )
        for name in files.withheld
    ]
    held = set(draft.read(WITHHELD_FILES)["file"])
    warnings += [
        (
            f"{load.file} has the name of a file that was rolled back. Its content differs, so it "
            "was loaded."
        )
        for load in new
        if load.file in held and load.file not in earlier["file"]
    ]
    return Loaded(new, agenda.unchanged, files, warnings + _order_warnings(agenda))


def _load_table(draft: Draft, name: str, agenda: Agenda, files: Selection, intake: Intake) -> Job:
    placement = draft.placement()
    intake.privacy.owned = placement.accounts
    stage = _stage(draft, name, agenda, files.stamps, placement, intake.privacy)
    if name in _LONG:
        rows = sum(load.rows for _, load in agenda.loads if load.table_name == name)
        rows -= sum(r["loaded"] for r in agenda.known.values() if r["table_name"] == name)
        draft.reshard(shard_count(draft.tables[name].rows + rows, draft.workspace.shards))
    before = older_rows(draft, name, agenda)
    job = _job(draft, name, stage, agenda, intake.sources)
    for load_id, counts in run_merge(draft, name, job).items():
        apply_counts(job.arrivals[load_id], counts)
    gained = older_rows(draft, name, agenda) - before
    agenda.warnings += check_gone_files(agenda, name, gained, intake.force)
    if name in (ACCOUNT_HOLDERS.name, ACCOUNTS.name):
        follow_owners(draft, placement)
    if name != ACCOUNTS.name:  # the masters' balances are still to be read
        stage.discard()
    return job


def _stage(
    draft: Draft,
    table: str,
    agenda: Agenda,
    stamps: Mapping[Extract, list[int]],
    placement: Placement,
    privacy: Privacy,
) -> Stage:
    space, buckets = draft.workspace, 1
    loads = [(claim, load) for claim, load in agenda.loads if load.table_name == table]
    if table in _LONG:
        size = sum(claim.extract.size_guess() for claim, _ in loads)
        buckets = shard_count(size // _BYTES_PER_ROW, space.shards)
    stage = Stage(space.scratch, buckets, placement)
    before = draft.read(LOADS).select("file", "source", "fields").rows()
    for claim, load in loads:
        log.info("Reading %s", load.file, extra={"progress": (0, None)})
        try:
            Extraction(claim, space.scratch, privacy).run(load, partial(stage.put, load.load_id))
        finally:
            if claim.extract.stamp() != stamps[claim.extract]:
                raise StillGrowing(claim.extract.path)
        if load.load_id not in agenda.known:
            check_fields(claim, load, before)
            before.append((load.file, load.source, ",".join(load.fields)))
    return stage


def _job(
    draft: Draft, table: str, stage: Stage, agenda: Agenda, sources: Mapping[str, Source]
) -> Job:
    arrivals = {
        load.load_id: Arrival(
            load,
            claim.source,
            claim.where,
            agenda.known.get(load.load_id, {}).get("loaded_at", draft.started_at).date(),
        )
        for claim, load in agenda.loads
        if load.table_name == table
    }
    reloaded = frozenset(arrivals.keys() & agenda.known.keys())
    recoded = [(sources[n], ids) for n, ids in agenda.recoded.items() if table == TRANSACTIONS.name]
    names = [
        table,
        *((ACCOUNT_HISTORY.name, ACCOUNT_HOLDERS.name) if table == ACCOUNTS.name else ()),
    ]
    tables = {name: draft.tables[name] for name in names}
    earlier = draft.read(LOADS).filter(table_name=table)
    return Job(draft.workspace, tables, stage, arrivals, earlier, reloaded, recoded)


def _order_warnings(agenda: Agenda) -> list[str]:
    """Files apply in the order of their names, which for DDHIST_1231 and DDHIST_0101 is wrong."""
    newest: dict[str, Load] = {}
    warnings = []
    for _, load in agenda.loads:
        if load.last_date is None or load.load_id in agenda.known:
            continue
        other = newest.setdefault(load.table_name, load)
        if other.last_date and other.last_date <= load.last_date:
            newest[load.table_name] = load
        elif load.corrected or load.removed:
            warnings.append(
                f"{load.file}: it changed earlier rows, and was applied after {other.file}, which "
                "has later dates. Files that arrive together apply in the order of their names."
            )
    return warnings
