"""How a file spells its dates and numbers, settled from as much of it as that takes."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import date

import polars as pl

from ...store.errors import DataError
from ..config import Source
from ..fields import Field
from ..values.dates import ORDERS, Vote, Window
from ..values.numbers import mark_evidence
from ..values.times import read_times, split_stamps
from .columns import Plan

# Each batch of one column from the file's start, as `text` and `line`.
Survey = Callable[[str, int], Iterator[pl.DataFrame]]


def window_of(field: Field) -> Window:
    first, last = field.bounds or (1900, 2099)
    this_year = date.today().year
    latest = int(last) if last > 2099 else min(int(last), this_year + 10)  # as for a maturity
    return Window(int(first), latest, this_year + 1)


class Spellings:
    """Answers are kept, and are the same whichever thread asks first."""

    def __init__(
        self,
        source: Source,
        plan: Plan,
        survey: Survey,
        default_mark: str | None,
        file: str,
        where: str,
    ) -> None:
        self.source, self.plan, self.survey = source, plan, survey
        self.default_mark, self.file, self.where = default_mark, file, where
        self.dates: dict[str, str] = {}
        self._marks: dict[int, Counter[str]] = {}
        self._answers: dict[str, bool] = {}
        self._lock = threading.Lock()

    def _fields(self, *reads: str) -> list[str]:
        fields = self.source.target.fields
        return [name for name in self.plan.fields if fields[name].reads in reads]

    def of_dates(self, field: str) -> str:
        with self._lock:
            if field not in self.dates:
                self.dates[field] = self.plan.fields[field].format or self._elect(field)
            return self.dates[field]

    def _vote(self, field: str, order: str | None) -> Vote:
        vote = Vote(window_of(self.source.target.fields[field]), order)
        for rows in self.survey(field, 0):
            counted = [pl.col("rows").sum(), pl.col("line").min()]
            rows = rows.drop_nulls().with_columns(rows=1).group_by("text").agg(counted)
            rows = (
                rows.with_columns(text=split_stamps(rows["text"])[0]).group_by("text").agg(counted)
            )
            for text, count, line in rows.iter_rows():
                vote.add(text, count, line)
            if len(vote.leaders()) == 1:
                break
        return vote

    def _elect(self, field: str) -> str:
        vote = self._vote(field, self.source.date_order)
        if (doubt := vote.doubt()) and len(vote.leaders()) > 1:
            # Another date column that is spelled the same way may show the order.
            others = [self._vote(name, None) for name in self._fields("date") if name != field]
            shown = {v.leaders()[0] for v in others if len(v.leaders()) == 1 and not v.doubt()}
            if len(shown := shown & set(vote.leaders())) == 1 and "opposite" not in doubt[1]:
                return shown.pop()
        if doubt:
            orders = [f'"{ORDERS[name]}"' for name in vote.leaders() if name in ORDERS]
            named = [f'"{name}"' for name in vote.leaders() if name not in ORDERS]
            orders = orders if len(orders) > 1 or named else ['"mdy"', '"dmy"']
            remedies = [f"date_order = {' or '.join(orders)}"] if orders else []
            remedies += [f"the column's format = {' or '.join(named)}"] if named else []
            places = self.plan.positions_of(field)
            raise DataError(
                f"{doubt[1]}. Set {', or '.join(remedies)} {self.where}.",
                file=self.file,
                line=doubt[0],
                column=self.plan.header[places[0]] if places else None,
            )
        return next(iter(vote.leaders()), "YYYY-MM-DD")

    def _answer(self, field: str, answers: Callable[[pl.Series], bool | None]) -> bool:
        """The first answer that a batch of the field's texts gives, or else no."""
        with self._lock:
            if field not in self._answers:
                given = (answers(rows["text"]) for rows in self.survey(field, 0))
                self._answers[field] = next((a for a in given if a is not None), False)
            return self._answers[field]

    def has_seconds(self, field: str) -> bool:
        """Whether any time written as bare digits is too long for HHMM."""
        return self._answer(field, lambda texts: texts.str.contains("^[0-9]{5,6}$").any() or None)

    def has_clock(self, field: str) -> bool:
        """Whether any stamp is not at midnight. If none is, they are dates and have no zone."""

        def any_clock(texts: pl.Series) -> bool | None:
            times = read_times(split_stamps(texts.unique())[1])
            return (times.to_physical() > 0).any() or None

        return self._answer(field, any_clock)

    def is_negative(self, field: str) -> bool:
        """Whether at least half of the amounts in the field's first column are negative."""

        def mostly(texts: pl.Series) -> bool | None:
            amounts = texts.filter(texts.str.contains("[1-9]"))
            negative = int(amounts.str.contains("[-(<\u2212\u2013]").sum())
            return 2 * negative >= len(amounts) if len(amounts) else None

        return self._answer(field, mostly)

    def _mark_votes(self, field: str, part: int) -> Counter[str]:
        at = self.plan.positions_of(field)[part]
        if at not in self._marks:
            votes: Counter[str] = Counter()
            for rows in self.survey(field, part):
                votes += mark_evidence(rows["text"])
                if votes["."] != votes[","]:
                    break
            self._marks[at] = votes
        return self._marks[at]

    def decimal_mark(self, field: str, part: int) -> str:
        """What the column's values show, else the other numbers', else what the format implies."""
        if self.source.decimal or not self.plan.positions_of(field):
            return self.source.decimal or "."
        with self._lock:
            own = self._mark_votes(field, part)
            if own["."] or own[","] or not own["?"]:
                return "," if own[","] > own["."] else "."
            if self.default_mark:
                return self.default_mark
            for name in self._fields("money"):
                mapping = self.plan.fields[name]
                for other in range(2 if mapping.debit_from else len(mapping.columns)):
                    if (votes := self._mark_votes(name, other))["."] != votes[","]:
                        return "," if votes[","] > votes["."] else "."
            unclear = pl.col("text").str.contains(r"[0-9][.,][0-9]{3}")
            found = (rows.filter(unclear) for rows in self.survey(field, part))
            text, line = next(rows for rows in found if rows.height).select("text", "line").row(0)
        raise DataError(
            f'"{text}" may have a thousands separator or three decimals, and no other value shows '
            f'which. Set decimal = "." or "," {self.where}.',
            file=self.file,
            line=line,
            column=self.plan.header[self.plan.positions_of(field)[part]],
        )
