"""One file, from its bytes to typed rows, with every line accounted for."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

import polars as pl

from ..store.errors import DataError
from ..store.workers import run_tasks
from .checking import cautions
from .checking.control_records import check_control, is_control
from .checking.control_totals import Footing
from .checking.footers import is_marked, looks_like_data, peel_footer, stated_count
from .checking.line_outcomes import Outcome, Triage
from .checking.skip_rules import Furniture
from .checking.watched import Watched
from .finding.inbox import Claim
from .mapping.columns import expected_names, make_plan
from .mapping.convert import field_texts
from .mapping.privacy import Privacy
from .mapping.spelling import Spellings
from .readers import open_reader
from .readers.records import SAMPLE_ROWS, Batch, Chunk, Record
from .report import Load, Reject

log = logging.getLogger("bankmicro")


class Extraction:
    """Rows dated on one of the `far_days` are bad lines."""

    def __init__(
        self, claim: Claim, scratch: Path, privacy: Privacy, far_days: Collection[date] = ()
    ) -> None:
        self.source, self.where, self.file = claim.source, claim.where, claim.extract.name
        self.reader = open_reader(
            claim.extract, self.source, expected_names(self.source), self.where, scratch
        )
        self.plan = make_plan(self.source, self.reader, self.file, self.where)
        settings = self.reader.settings
        self.titles = self.reader.above[: -1 if settings.get("header") else None]
        # A comma cannot well be both the separator and the decimal mark.
        mark = "." if settings.get("separator") == "," or settings["format"] == "fixed" else None
        self.spellings = Spellings(
            self.source, self.plan, self._survey, mark, self.file, self.where
        )
        self._marked_header: Record | None = None
        self.totals_tie = False  # until a total line with a sum in it has been checked
        self.watched = Watched.of(self.source, self.plan, [])
        self._start()
        batch = self._first[0]
        sample = [batch.record(line) for line in batch.rows["line"].head(SAMPLE_ROWS)]
        self.watched = Watched.of(self.source, self.plan, sample)
        if not self.watched.positions <= set(self._wanted):
            self._start()
        self.furniture = Furniture(self.source, self.plan, self.titles)
        is_delimited = settings["format"] == "delimited"
        self.triage = Triage(
            self.spellings, self.furniture, privacy, is_delimited, self.watched, far_days
        )

    def _start(self) -> None:
        self._wanted = sorted({*self.plan.wanted, *self.watched.positions})
        self._chunks = self.reader.chunks(self._wanted)
        self._first = self._without_controls(next(self._chunks), is_first=True)

    def run(self, load: Load, sink: Callable[[pl.DataFrame], None], whole: bool = True) -> Outcome:
        """Pass the rows to `sink`, from several threads, and fill in `load`.

        Without `whole`, only the file's start is read, and its totals are not checked.
        """
        chunks = self._chunks if whole else iter(())
        total = Outcome(sum(record.lines for record in self.reader.above))
        total.skipped.update(self._above())
        for outcome in run_tasks(partial(self._process, sink), self._prepared(chunks)):
            total.add(outcome)
            log.debug(
                "Reading %s: %s lines", self.file, f"{total.lines:,}", extra={"progress": (1, None)}
            )
            if len(total.rejects) > self.source.max_rejects:
                raise self._refusal(total.rejects)
        load.lines, load.rows, load.rejects = total.lines, total.rows, total.rejects
        load.skipped_by_rule = +total.skipped
        if load.lines != load.rows + load.skipped + load.rejected:
            problem = "its lines do not add up, which is a fault in bankmicro. Please report it."
            raise DataError(problem, file=self.file)
        load.first_date = min(total.days, default=None)
        load.last_date = max(total.days, default=None)
        if "amount" in self.plan.fields:
            load.net, load.credit_rows = total.kept.net, total.kept.credit_rows
        load.first_rows = total.first_rows
        load.fields = list(self.plan.fields)
        load.not_stored = [name for at in self.plan.unused if (name := self.plan.header[at])]
        load.read_as = {**self.reader.settings, "dates": dict(sorted(self.spellings.dates.items()))}
        guards = cautions.Cautions(
            self.source, self.plan, self.watched, total, self.file, self.where
        )
        load.warnings = [
            *self.reader.notes,
            *(self._check_controls(total) if whole else ()),
            *guards,
        ]
        if len(guards.currencies) == 1:
            load.read_as["currency"] = guards.currencies[0]
        return total

    def _prepared(
        self, chunks: Iterator[Chunk]
    ) -> Iterator[Callable[[], tuple[Batch, list[Record]]]]:
        """The first batch, which is at hand, and then `chunks`."""
        yield lambda: self._first
        for chunk in chunks:
            yield partial(self._without_controls, chunk)

    def _survey(self, name: str, part: int) -> Iterator[pl.DataFrame]:
        def again() -> Iterator[Chunk]:
            chunks = self.reader.chunks(self.plan.wanted)
            next(chunks)
            yield from chunks

        field = self.source.target.fields[name]
        for prepared in self._prepared(iter(()) if self._first[0].is_last else again()):
            rows = prepared()[0].rows
            texts = field_texts(rows, field, part, self.plan, self.source, self.file)
            yield pl.DataFrame({"text": texts, "line": rows["line"]})

    def _without_controls(self, chunk: Chunk, is_first: bool = False) -> tuple[Batch, list[Record]]:
        batch = chunk()
        controls = []
        if is_first and self.source.control_header and not self._control_header(self.titles):
            lines = [*batch.others[:1], *map(batch.record, batch.rows["line"].head(1))]
            controls += self._control_header(sorted(lines, key=lambda record: record.line)[:1])
        elif is_first and not self.source.control_header:
            top = list(map(batch.record, batch.rows["line"].head(2)))
            if top and is_marked(top[0], top[1:], self.source, "header"):
                self._marked_header = top[0]
                controls.append(top[0])
        if batch.is_last:
            controls += [r for r in peel_footer(batch, self.source, self.plan) if r not in controls]
        taken = [record.line for record in controls]
        rows = batch.rows.filter(~pl.col("line").is_in(taken)) if taken else batch.rows
        others = [record for record in batch.others if record.line not in taken]
        last = [batch.record(line) for line in rows["line"].tail(20 * batch.unended)]
        if last and not controls and not others and cautions.cut_in_last_cell(last, self.plan):
            rows, others = rows[:-1], [replace(last[-1], fault="its last number lacks its cents")]
        return replace(batch, rows=rows, others=others), controls

    def _control_header(self, records: list[Record]) -> list[Record]:
        return [record for record in records if is_control(record, self.source.control_header)][:1]

    def _above(self) -> Counter[str]:
        rules = Counter({"header": sum(r.lines for r in self.reader.above[len(self.titles) :])})
        for record in self.titles:
            named = record.line <= self.source.skip_lines or self._control_header([record])
            if (
                not named
                and len(self.source.target.required) > 1
                and looks_like_data(record, self.source, self.plan)
            ):
                raise DataError(
                    "this line is above the header, and looks like data. Move it below the header, "
                    f"or pass over it with skip_lines = {record.line} {self.where}.",
                    file=self.file,
                    line=record.line,
                )
            rules["title" if record.filled else "blank line"] += record.lines
        return rules

    def _process(
        self,
        sink: Callable[[pl.DataFrame], None],
        prepared: Callable[[], tuple[Batch, list[Record]]],
    ) -> Outcome:
        batch, controls = prepared()
        rows, outcome = self.triage.sort(batch)
        outcome.controls, outcome.skipped["control record"] = controls, len(controls)
        if rows.height and len(outcome.rejects) <= self.source.max_rejects:
            sink(rows)
        return outcome

    def _refusal(self, rejects: list[Reject]) -> DataError:
        allowed = self.source.max_rejects
        reject = rejects[allowed]
        over = f" That makes more bad lines than max_rejects = {allowed}." if allowed else ""
        return DataError(
            f"{reject.reason}.{over} Correct the file or get a fresh copy, or set bad lines aside "
            f"with {'a higher max_rejects' if allowed else 'max_rejects = 1'} {self.where}.",
            file=self.file,
            line=reject.line,
            column=reject.column_name,
        )

    def _is_subtotal(self, record: Record, total: Outcome) -> bool:
        """Whether a line at the foot is only the last of those that a rule skips all along."""
        label = re.search("(?i)grand|report|final|overall|file", " ".join(record.filled))
        is_final = label or is_control(record, self.source.control_trailer)
        return not is_final and total.skipped[self.furniture.own_rule(record) or ""] > 0

    def _check_controls(self, total: Outcome) -> list[str]:
        counted = [total.seen, total.kept]
        footer = [record for record in total.controls if record is not self._marked_header]
        footer = [record for record in footer if not self._is_subtotal(record, total)]
        money = [name for name in total.seen.sums if self.plan.positions_of(name)]
        described = {"header": self.source.control_header, "trailer": self.source.control_trailer}
        needs_mark = money and (footer or any(described.values()))
        mark = (
            self.spellings.decimal_mark(money[0], 0) if needs_mark else self.source.decimal or "."
        )
        for end, control in described.items():
            if control is None:
                continue
            places = [*self.titles, *footer[:1]] if end == "header" else footer[-1:]
            record = next((record for record in places if is_control(record, control)), None)
            if record is None:
                raise DataError(
                    f'it has no {end} record that starts with "{control.starts_with}", so it may '
                    "be "
                    f"incomplete. Get a fresh copy, or correct control_{end} {self.where}.",
                    file=self.file,
                )
            check_control(record, control, counted, total.lines, mark, self.file)
            footer = [other for other in footer if other is not record]
        for title in self.titles[self.source.skip_lines :]:
            if (count := stated_count(title)) not in (None, total.seen.rows, total.kept.rows):
                raise DataError(
                    f"the title claims {count:,} rows, and the file has {total.seen.rows:,}. Get "
                    f"a fresh copy, or pass over the line with skip_lines {self.where}.",
                    file=self.file,
                    line=title.line,
                )
        for record in footer if self.source.layout else ():
            if re.match(r"[A-Z]+\d", record.text):
                raise DataError(
                    "the last record looks like a trailer, and its totals cannot be read without "
                    f"their places. Describe it with control_trailer {self.where}.",
                    file=self.file,
                    line=record.line,
                )
        last_date = max(total.days, default=None)
        footing = Footing(self.source, self.plan, mark, last_date, bool(total.rejects))
        notes = footing.check(footer, counted, self.file)
        self.totals_tie = not notes and any(
            re.search(r"\d[.,]\d\d", "|".join(r.cells)) for r in footer
        )
        return notes
