"""Running a table's merge over its shards, and the second one that a master needs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import partial

from ...store.shards import shard_count
from ...store.workers import run_shards
from ...store.writer import Draft
from ..inputs.books import STATED_BALANCES
from ..report import LOADS, Load
from ..tables import ACCOUNTS, TRANSACTIONS
from .accounts import merge_accounts
from .balances import merge_balances, stage_masters
from .job import Job
from .reference import merge_reference
from .transactions import merge_transactions

_BY_SHARD = {TRANSACTIONS.name: merge_transactions, STATED_BALANCES.name: merge_balances}
_STATED = {"current_balance", "interest_rate"}


def run_merge(draft: Draft, table: str, job: Job) -> dict[int, Counter[str]]:
    """Put the merged tables in the draft, and return what was counted of each load."""
    merge = _BY_SHARD.get(table, merge_accounts if table == ACCOUNTS.name else merge_reference)
    shards = range(draft.workspace.shards if table in _BY_SHARD else 1)
    results = list(run_shards(partial(merge, job), shards, f"Merging {table}"))
    for name in results[0].parts:
        parts = (part for result in results for part in result.parts[name])
        draft.put(draft.tables[name].schema, parts)
    counts: dict[int, Counter[str]] = {load_id: Counter() for load_id in job.arrivals}
    for result in results:
        for (load_id, what), count in result.counts.items():
            counts.get(load_id, Counter())[what] += count
    return counts


def load_masters_balances(draft: Draft, masters: Job, loads: Sequence[Load]) -> None:
    """Keep each master's balances and rates in stated_balances. It follows the transactions."""
    masters, name = _dated(draft, masters, loads), STATED_BALANCES.name
    giving = [a.load for a in masters.arrivals.values() if _STATED & set(a.load.fields)]
    if giving or (masters.reloaded and draft.tables[name].parts):
        rows = sum(load.rows for load in giving if load.load_id not in masters.reloaded)
        draft.reshard(shard_count(draft.tables[name].rows + rows, draft.workspace.shards))
        job = replace(masters, workspace=draft.workspace, tables={name: draft.tables[name]})
        stage, given = stage_masters(job, draft.placement())
        counts = run_merge(draft, name, replace(job, stage=stage))
        stage.discard()
        for load in giving:
            # A row that repeats its account's state is still news if its balance is.
            own = counts[load.load_id]
            news = given[load.load_id] - own["duplicates"]
            load.duplicates = min(load.duplicates, load.rows - news)
            if own["restated"]:
                load.warnings.append(
                    f"{own['restated']:,} of its balances replace others that were stated for the "
                    "same day. If it is another day's master, correct its as_of_date."
                )
    masters.stage.discard()


def _dated(draft: Draft, masters: Job, loads: Sequence[Load]) -> Job:
    """A master with balances and no date is as of the last posting that had come when it did.

    That is known only once the transactions are read, so the accounts are then merged again.
    """
    earlier, arrivals = draft.read(LOADS), dict(masters.arrivals)
    came = dict(earlier.select("load_id", "loaded_at").rows())
    posted = earlier.filter(table_name=TRANSACTIONS.name).select("load_id", "last_date").rows()
    ends: dict[int, date | None] = dict(posted)
    ends |= {load.load_id: load.last_date for load in loads if load.table_name == TRANSACTIONS.name}
    for load_id, arrival in masters.arrivals.items():
        if not _STATED & set(arrival.load.fields) or arrival.load.last_date:
            continue
        then = came.get(load_id, datetime.max)
        known = [end for n, end in ends.items() if end and came.get(n, datetime.max) <= then]
        day = min(max(known, default=arrival.loaded_on), arrival.loaded_on)
        arrivals[load_id] = replace(arrival, loaded_on=day)
        arrival.load.warnings.append(
            f"it has no as_of_date, so its balances and rates are taken as those at the end of "
            f"{day}, {'the last posting date' if known else 'the day it was loaded'}. To date "
            f"them, map as_of_date from a column, a value or the file's name, {arrival.where}."
        )
    if all(arrivals[n].loaded_on == first.loaded_on for n, first in masters.arrivals.items()):
        return masters
    masters = replace(masters, workspace=draft.workspace, arrivals=arrivals)
    run_merge(draft, ACCOUNTS.name, masters)
    return masters
