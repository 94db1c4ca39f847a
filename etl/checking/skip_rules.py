"""Lines that are not data. Each is skipped by a rule with a name, and counted under it."""

from __future__ import annotations

import re
from collections.abc import Sequence

import polars as pl

from ..config import SkipRule, Source
from ..mapping.columns import Plan
from ..readers.records import HAS_NUL, Record, plain

_PAGE = re.compile(r"(.*\W)?page:? *\d+( *(of|/) *\d+)?\W*", re.IGNORECASE)
_RULE_LINE = re.compile(r"[-=_*+|~\s]+")
_MONEY = re.compile(r"\d[.,]\d\d(?![\d.,/])")
_NOTE = re.compile(
    r"\W*(report|generated|printed|run (on|at|by|date)|created|exported|extracted|completion time"
    r"|source|note|confidential)\b\W+\w",
    re.IGNORECASE,
)


def is_note(record: Record) -> bool:
    """Such as "Report generated 03/13/2024", with no amount in it."""
    text = " ".join(record.filled)
    return len(record.filled) == 1 and bool(_NOTE.match(text)) and not _MONEY.search(text)


def matches(rule: SkipRule, cells: pl.Series) -> pl.Series:
    cells = cells.fill_null("").str.strip_chars()
    if rule.matches:
        return cells.str.contains(f"(?i){rule.matches}")
    words = rule.equals or rule.not_equals or rule.starts_with or []
    pattern = "|".join(pl.escape_regex(word.strip()) for word in words)
    found = cells.str.contains(f"(?i)^(?:{pattern}){'' if rule.starts_with else '$'}")
    return ~found if rule.not_equals else found


def rules_met(rows: pl.DataFrame, source: Source, plan: Plan) -> pl.Series:
    """The name of the first of the source's rules that each row meets, or null."""
    met = [
        pl.when(matches(rule, rows[str(plan.positions[rule.column])])).then(pl.lit(name))
        for name, rule in source.skip.items()
    ]
    return (
        pl.select(pl.coalesce(met)).to_series()
        if met
        else pl.Series(dtype=pl.String).clear(rows.height)
    )


def _outline(record: Record) -> str:
    return re.sub(r"\d+", "9", plain("".join(record.filled)))


class Furniture:
    """Recognises the lines that reports and spreadsheets put among their rows."""

    def __init__(self, source: Source, plan: Plan, above: Sequence[Record]) -> None:
        self.source, self.plan = source, plan
        self.header = plain("".join(plan.header))
        self.titles = {outline for record in above if (outline := _outline(record)).strip("9")}

    def own_rule(self, record: Record) -> str | None:
        """The source's rule for a line that is no row. "Not equal" says nothing about one."""
        for name, rule in self.source.skip.items():
            cell = record.cells[self.plan.positions[rule.column] :][:1]
            if cell and not rule.not_equals and matches(rule, pl.Series(cell))[0]:
                return name
        return None

    def rule_for(self, record: Record) -> str | None:
        """Only for a line that has failed as a row, or that may be one of these."""
        filled = record.filled
        text = " ".join(filled)
        if record.fault == HAS_NUL:
            return None
        if not filled:
            return "blank line"
        if plain(text) == self.header:
            return "repeated header"
        if _RULE_LINE.fullmatch(text):
            return "ruled line"
        if record.fault and (name := self.own_rule(record)):
            return name
        if _MONEY.search(text):
            return None
        if _outline(record) in self.titles:
            return "repeated title"
        if len(filled) <= 3 and any(map(_PAGE.fullmatch, [*filled, record.text])):
            return "page line"
        if is_note(record):
            return "note"
        return "comment" if re.match(r"#(\s|#|$)", text) else None
