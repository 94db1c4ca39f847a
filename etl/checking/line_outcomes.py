"""One batch: which of its lines are rows, which are skipped and which are rejected."""

from __future__ import annotations

import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from ...store.errors import DataError
from ..mapping.convert import Conversion, Fault
from ..mapping.counties import with_current_counties
from ..mapping.privacy import ID_FIELDS, Privacy
from ..mapping.spelling import Spellings
from ..readers.quoting import STRAY, UNCLOSED
from ..readers.records import HAS_NUL, Batch, Record
from ..report import Reject
from .row_totals import Totals
from .skip_rules import Furniture, rules_met
from .watched import Tally, Watched

_FORGOTTEN = "forgotten customer"
_ID_ROWS = 5000
_TOTAL = re.compile(r"(?i)\b(?:sub-?)?totals?\b")


@dataclass
class Outcome:
    """What became of some lines. `seen` totals every row, and `kept` those that no rule skipped.

    `written` counts the debits and the credits by the sign that they are written with. `ids` are
    some of the values of each ID field, as the file spells them.
    """

    lines: int = 0
    controls: list[Record] = field(default_factory=list)
    rows: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    rejects: list[Reject] = field(default_factory=list)
    seen: Totals = field(default_factory=Totals)
    kept: Totals = field(default_factory=Totals)
    styles: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    codes: Counter[str] = field(default_factory=Counter)
    days: Counter[date] = field(default_factory=Counter)
    tally: Tally = field(default_factory=Counter)
    written: Counter[tuple[str, int]] = field(default_factory=Counter)
    ids: dict[str, pl.Series] = field(default_factory=dict)
    first_rows: pl.DataFrame | None = None

    def add(self, other: Outcome) -> None:
        for name in ("lines", "controls", "rows", "rejects", "seen", "kept"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        for name in ("skipped", "codes", "days", "tally", "written"):
            getattr(self, name).update(getattr(other, name))
        for name, styles in other.styles.items():
            self.styles[name] |= styles
        if self.first_rows is None:
            self.first_rows, self.ids = other.first_rows, other.ids
        else:
            for name, ids in other.ids.items():
                self.ids[name] = pl.concat([self.ids[name], ids[: _ID_ROWS // 20]], rechunk=True)


class Triage:
    def __init__(
        self,
        spellings: Spellings,
        furniture: Furniture,
        privacy: Privacy,
        is_delimited: bool,
        watched: Watched,
        far_days: Collection[date],
    ) -> None:
        self.watched, self.far_days = watched, far_days
        self.spellings, self.furniture, self.privacy = spellings, furniture, privacy
        self.source, self.plan, self.is_delimited = spellings.source, spellings.plan, is_delimited

    def sort(self, batch: Batch) -> tuple[pl.DataFrame, Outcome]:
        """The rows to be stored. They are incomplete once there are more rejects than allowed."""
        source, fields = self.source, self.source.target.fields
        conversion = Conversion(batch, self.spellings, self.far_days)
        outcome = Outcome(batch.lines, styles=conversion.styles)
        outcome.skipped["line break in quotes"] = batch.continued
        rules = rules_met(batch.rows, source, self.plan)
        furniture, failed = self._judge_suspects(batch, conversion, rules, outcome)
        rows = conversion.rows
        if furniture:
            is_row = ~rows["line"].is_in(furniture)
            rows, rules = rows.filter(is_row), rules.filter(is_row)
        numeric = [name for name in self.plan.fields if fields[name].reads in ("money", "integer")]
        misshapen = Totals(sum(reject.cells is None for reject in outcome.rejects))
        outcome.seen = outcome.kept = Totals.of(rows, numeric) + misshapen
        if rules.count():
            outcome.skipped.update(dict(rules.drop_nulls().alias("rule").value_counts().rows()))
            rows = rows.filter(rules.is_null())
            outcome.kept = Totals.of(rows, numeric) + misshapen
        rows = rows.filter(~pl.col("line").is_in(failed)) if failed else rows
        stored = self.privacy.apply(
            with_current_counties(rows) if source.table == "branches" else rows, source.table
        )
        outcome.skipped[_FORGOTTEN] += rows.height - stored.height
        self._describe(stored, outcome)
        outcome.tally = self.watched.tally(batch.rows, stored)
        for side, amounts in conversion.sides.items():
            amounts = (
                amounts
                if rows.height == len(amounts)
                else amounts.filter(conversion.rows["line"].is_in(rows["line"].implode()))
            )
            outcome.written[side, -1] = int((amounts < 0).sum())
            outcome.written[side, 1] = int((amounts > 0).sum())
        some = rows.gather_every(rows.height // _ID_ROWS + 1)
        outcome.ids = {
            name: some[name].unique(maintain_order=True).drop_nulls()
            for name in (*ID_FIELDS, "transaction_id")
            if name in some.columns
        }
        return stored, outcome

    def _describe(self, rows: pl.DataFrame, outcome: Outcome) -> None:
        outcome.rows = rows.height
        dated = self.source.target.schema.date_column or "as_of_date"
        if dated in rows.columns:
            runs = rows[dated].rle().struct.unnest().drop_nulls()
            outcome.days.update(dict(runs.group_by("value").sum().rows()))
        if self.source.codes and "tran_code" in rows.columns:
            outcome.codes.update(dict(rows["tran_code"].drop_nulls().value_counts().rows()))
        if rows.height:  # copied, as a slice would keep the whole batch alive
            outcome.first_rows = pl.DataFrame(rows.head(5).to_dict(as_series=False), rows.schema)

    def _suspects(self, batch: Batch, conversion: Conversion) -> Iterator[pl.Series]:
        yield from (fault.rows for fault in conversion.faults)
        key, *others = self.source.target.required
        if not others and conversion.rows[key].dtype == pl.String:
            # Any text can pass for this table's key, so titles do not fail by themselves.
            keys = self.plan.positions_of(key)
            rest = [pl.col(str(at)).is_null() for at in self.plan.wanted if at not in keys]
            alone = batch.rows.with_columns(alone=pl.all_horizontal(True, *rest))["alone"]
            yield alone | conversion.rows[key].cast(pl.String).str.contains(r"^\D*$")

    def _judge_suspects(
        self, batch: Batch, conversion: Conversion, rules: pl.Series, outcome: Outcome
    ) -> tuple[list[int], list[int]]:
        """Skip or reject each line that is not a good row. Returns the lines of each sort."""
        entries: list[tuple[int, int, Record | None]] = [(r.line, -1, r) for r in batch.others]
        if suspects := list(self._suspects(batch, conversion)):
            named = (suspect.alias(str(n)) for n, suspect in enumerate(suspects))
            at = (pl.select(pl.any_horizontal(named)).to_series() & rules.is_null()).arg_true()
            entries += [
                (line, row, None) for line, row in zip(batch.rows["line"][at], at, strict=True)
            ]
        furniture, failed = [], []
        for line, row, other in sorted(entries, key=lambda entry: entry[0]):
            if rule := self.furniture.rule_for(other or batch.record(line)):
                outcome.skipped[rule] += 1
                furniture.append(line)
            elif other:
                outcome.rejects.append(Reject(line, self._misshapen(other, batch)))
            elif fault := next((fault for fault in conversion.faults if fault.rows[row]), None):
                failed.append(line)
                ids = {n: conversion.rows[n][row] for n in ID_FIELDS if n in self.plan.fields}
                if self.privacy.is_forgotten(ids):
                    outcome.skipped[_FORGOTTEN] += 1
                else:
                    outcome.rejects.append(self._reject(batch, row, fault, ids))
            if len(outcome.rejects) > self.source.max_rejects:
                break
        return furniture, failed

    def _reject(self, batch: Batch, row: int, fault: Fault, ids: dict[str, str | None]) -> Reject:
        plan, privacy = self.plan, self.privacy
        named = plan.fields.keys() & {*ids, "previous_account_id"}
        keys = {at for name in named for at in plan.positions_of(name)}
        balances = {at for n in plan.fields if n.endswith("balance") for at in plan.positions_of(n)}
        texts = {plan.header[at]: batch.rows[str(at)][row] for at in plan.stored if at not in keys}
        shown = fault.texts[row]
        if shown and (fault.position in balances or (privacy.key and fault.position in keys)):
            shown = f'"{re.sub("[0-9]", "9", shown[:60])}" (its digits shown as 9)'
        elif shown is not None:
            shown = f'"{privacy.masked(shown)[:60]}{"..." * (len(shown) > 60)}"'
        why = fault.why(fault.texts[row] or "") + self._if_subtotal(
            batch.record(batch.rows["line"][row])
        )
        return Reject(
            batch.rows["line"][row],
            why if shown is None else f"{shown} {why}",
            None if fault.position is None else plan.header[fault.position],
            json.dumps({name: text and privacy.masked(text) for name, text in texts.items()}),
            **{name: value and privacy.stored_id(value) for name, value in ids.items()},
        )

    def _if_subtotal(self, record: Record) -> str:
        """The rule that skips such lines, if it has a figure but no date or no account."""
        plan, cells = self.plan, [cell.strip() for cell in record.cells]
        fields = self.source.target.fields
        keys = [n for n in self.source.target.required if fields[n].reads in ("id", "date")]
        places = [at for name in keys for at in plan.positions_of(name) if at < len(cells)]
        empty = [at for at in places if not cells[at]]
        labelled = [at for at, cell in enumerate(cells[: len(plan.header)]) if _TOTAL.search(cell)]
        if record.fault == HAS_NUL or not re.search(r"\d", "".join(cells)):
            return ""
        if at_key := [at for at in labelled if at in places or record.fault]:
            at, test = at_key[0], 'matches = "total"'
        elif (
            empty
            and not record.fault
            and (labelled or 2 * len(record.filled) <= len(cells) or empty == places)
        ):
            at, test = empty[-1], 'equals = [""]'
        else:
            return ""
        column = at + 1 if plan.header[at] == str(at + 1) else f'"{plan.header[at]}"'
        rule = f"skip.subtotals = {{ column = {column}, {test} }}"
        return f". If it is a subtotal, leave such lines out with {rule} {self.spellings.where}"

    def _misshapen(self, record: Record, batch: Batch) -> str:
        no_quotes = 'If quotes mean nothing in this file, set quote = ""'
        if record.fault == STRAY:
            problem = f"{STRAY}. {no_quotes} {self.spellings.where}."
            raise DataError(problem, file=self.spellings.file, line=record.line)
        if batch.unended and record.line == max(
            [batch.others[-1].line, *batch.rows["line"].tail(1)]
        ):
            return f"the file is cut off in mid-line: {record.fault}"
        if record.fault == UNCLOSED:
            return f"{UNCLOSED}. {no_quotes}"
        if hint := self._if_subtotal(record):
            return f"{record.fault}{hint}"
        if not self.is_delimited or record.fault == HAS_NUL:
            return str(record.fault)
        if len(record.cells) < len(self.plan.header):
            return f"{record.fault}. If rows may leave out their last fields, set short_rows = true"
        return f"{record.fault}. A separator inside a value needs quotes around it"
