"""Everything new in a project's inbox, into a draft's input tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from ..store.shards import shard_count
from ..store.writer import Draft
from .config import Source
from .finding.departed_files import check_gone_files, older_rows
from .finding.load_history import Agenda, amend_loads, make_agenda, record_loads
from .finding.selection import Intake, Selection, select_files
from .inputs.books import ACCOUNT_HOLDERS, STATED_BALANCES
from .merge.job import Arrival, Job
from .merge.moves import follow_owners
from .merge.running import load_masters_balances, run_merge
from .merge.staging import Stage
from .merge.verdicts import apply_counts
from .night import LONG_TABLES, Night
from .report import LOADS, REJECTS, SKIPPED_LINES, WITHHELD_FILES, Load
from .tables import ACCOUNT_HISTORY, ACCOUNTS, INPUT_TABLES, TRANSACTIONS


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
    night = Night(draft, agenda, files, intake.privacy)
    masters: Job | None = None
    # Holders and accounts go first, because owners decide where the other rows are kept.
    for name in sorted(tables - {STATED_BALANCES.name}):
        job = _load_table(night, name, intake)
        masters = job if name == ACCOUNTS.name else masters
    if masters and not night.has_failed:
        load_masters_balances(draft, masters, new)
    if STATED_BALANCES.name in tables:
        _load_table(night, STATED_BALANCES.name, intake)
    night.raise_refusals()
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
    warnings += files.notes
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


def _load_table(night: Night, name: str, intake: Intake) -> Job | None:
    """After a refusal, files are still read so that their faults are named, but not merged."""
    draft, agenda = night.draft, night.agenda
    placement = draft.placement()
    intake.privacy.owned = placement.accounts
    stage = night.stage(name, placement)
    if night.has_failed:
        stage.discard()
        return None
    if name in LONG_TABLES:
        rows = sum(load.rows for _, load in agenda.loads if load.table_name == name)
        rows -= sum(r["loaded"] for r in agenda.known.values() if r["table_name"] == name)
        draft.reshard(shard_count(draft.tables[name].rows + rows, draft.workspace.shards))
    before = older_rows(draft, name, agenda)
    job = _job(draft, name, stage, agenda, intake.sources)
    with night.noting_refusal():
        for load_id, counts in run_merge(draft, name, job).items():
            with night.noting_refusal():
                apply_counts(job.arrivals[load_id], counts)
        gained = older_rows(draft, name, agenda) - before
        agenda.warnings += check_gone_files(agenda, name, gained, intake.force)
    if name in (ACCOUNT_HOLDERS.name, ACCOUNTS.name) and not night.has_failed:
        follow_owners(draft, placement)
    if name != ACCOUNTS.name:  # the masters' balances are still to be read
        stage.discard()
    return job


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
