"""A night's files, read table by table. One bad file does not hide the next."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import partial

import polars as pl

from ..store.errors import DataError
from ..store.shards import Placement, shard_count
from ..store.writer import Draft
from .checking.across_files import Reading, check_currencies, check_ids, far_days
from .extraction import Extraction
from .finding.growing_files import StillGrowing
from .finding.inbox import Claim
from .finding.load_history import Agenda, check_fields
from .finding.selection import Selection
from .inputs.books import STATED_BALANCES
from .inputs.mortgages import LOANS
from .mapping.privacy import Privacy
from .merge.staging import Stage
from .report import LOADS, Load
from .tables import TRANSACTIONS

log = logging.getLogger("bankmicro")

LONG_TABLES = (TRANSACTIONS.name, STATED_BALANCES.name)
# For a first guess at the number of shards. A wrong guess only costs time.
_BYTES_PER_ROW = 60
_FILES_NAMED = 50


@dataclass
class Night:
    draft: Draft
    agenda: Agenda
    files: Selection
    privacy: Privacy

    @property
    def has_failed(self) -> bool:
        return bool(self.files.refused)

    @contextmanager
    def noting_refusal(self) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            self.files.refused.append(error)

    def raise_refusals(self) -> None:
        """As one error, whose place is the first's."""
        if not self.has_failed:
            return
        first, *rest = self.files.refused
        if not rest:
            raise first
        lines = [first.problem, "Also refused:", *map(str, rest[:_FILES_NAMED])]
        if unnamed := rest[_FILES_NAMED:]:
            lines.append(f"And {len(unnamed):,} more.")
        raise DataError("\n".join(lines), file=first.file, line=first.line, column=first.column)

    def stage(self, table: str, placement: Placement) -> Stage:
        """Read the table's files. What is staged is whole unless the night has failed."""
        draft, agenda, buckets = self.draft, self.agenda, 1
        loads = [(claim, load) for claim, load in agenda.loads if load.table_name == table]
        if table in LONG_TABLES:
            size = sum(claim.extract.size_guess() for claim, _ in loads)
            buckets = shard_count(size // _BYTES_PER_ROW, draft.workspace.shards)
        stage, readings = Stage(draft.workspace.scratch, buckets, placement), []
        before = draft.read(LOADS).select("file", "source", "fields").rows()
        for claim, load in loads:
            with self.noting_refusal():
                readings.append(self._read(claim, load, stage, []))
                if load.load_id not in agenda.known:
                    check_fields(claim, load, before)
                    before.append((load.file, load.source, ",".join(load.fields)))
        earlier = draft.read(LOADS).filter(
            ~pl.col("load_id").is_in(list(agenda.known)), table_name=table
        )
        if table == TRANSACTIONS.name:
            self._set_far_days_aside(readings, earlier, stage)
        self.files.refused += check_currencies(readings, earlier)
        # A reload may mean to respell the IDs, and lenders have IDs of their own.
        is_afresh = bool(agenda.known) or table == LOANS.name
        self.files.refused += check_ids(readings, draft, self.privacy, is_afresh)
        return stage

    def _read(self, claim: Claim, load: Load, stage: Stage, far: list[date]) -> Reading:
        log.info("Reading %s", load.file, extra={"progress": (0, None)})
        sink = (lambda _: None) if self.has_failed else partial(stage.put, load.load_id)
        try:
            outcome = Extraction(claim, stage.folder, self.privacy, far).run(load, sink)
        finally:
            if claim.extract.stamp() != self.files.stamps[claim.extract]:
                raise StillGrowing(claim.extract.path)
        return Reading(claim, load, outcome)

    def _set_far_days_aside(
        self, readings: list[Reading], earlier: pl.DataFrame, stage: Stage
    ) -> None:
        """A file that has any is read again, with those rows as bad lines."""
        stored = earlier.select("first_date", "last_date").drop_nulls().rows()
        for reading, far in zip(readings, far_days(readings, stored), strict=True):
            if far:
                stage.pieces = [p for p in stage.pieces if p.load_id != reading.load.load_id]
                with self.noting_refusal():
                    self._read(reading.claim, reading.load, stage, far)
