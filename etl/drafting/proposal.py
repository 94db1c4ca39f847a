"""A drafted source: each setting with the reason for it, as TOML or ready to be tried."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ..config import Source

TO_FILL = "FILL IN"


@dataclass(frozen=True)
class Entry:
    """One that is to be filled in can still be tried, if it has a `stand_in`."""

    value: Any
    note: str = "guess"
    stand_in: Any = None

    @property
    def is_open(self) -> bool:
        return TO_FILL in self.note


def blank(what: str, stand_in: Any = None) -> Entry:
    return Entry("", f"{TO_FILL} {what}", stand_in)


def toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(key)} = {toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", key) else toml(key)


def comment(text: str) -> str:
    """Values from the file may have line breaks, which would end a comment."""
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", text)


@dataclass
class Proposal:
    """With a `doubt`, the source is written as a comment.

    `findings` say what the data showed, and `hints` are settings that the user may want. `used`
    has the columns that are spoken for, each with the field that it feeds, if any.
    """

    table: str
    doubt: str | None = None
    settings: dict[str, Entry] = field(default_factory=dict)
    columns: dict[str, Entry] = field(default_factory=dict)
    skip: dict[str, Entry] = field(default_factory=dict)
    other_names: dict[str, Entry] = field(default_factory=dict)
    codes: dict[str, int] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    hints: list[str] = field(default_factory=list)
    used: dict[str, str] = field(default_factory=dict)

    def allow(self, what: str, because: str) -> None:
        before = self.settings.get("allow", Entry([], "guess"))
        if what not in before.value:
            self.settings["allow"] = Entry([*before.value, what], f"{before.note}; {because}")

    def on_trial(self) -> Source | None:
        """The source with its stand-ins, unless a gap has none."""
        parts = (self.settings, self.columns, self.skip)
        if any(e.is_open and e.stand_in is None for part in parts for e in part.values()):
            return None
        settings, columns, skip = (
            {key: e.stand_in if e.is_open else e.value for key, e in part.items()} for part in parts
        )
        given = {**settings, "columns": columns, "skip": skip, "max_rejects": 100}
        return Source.model_validate({**given, "table": self.table, "files": []})

    def lines(self, name: str, patterns: list[str], unused: list[str]) -> Iterator[str]:
        def written(entries: dict[str, Entry]) -> Iterator[str]:
            return (f"{_key(k)} = {toml(e.value)}  {comment(e.note)}" for k, e in entries.items())

        yield f"[sources.{name}]"
        yield f"files = {toml(patterns[0] if len(patterns) == 1 else patterns)}"
        yield from written({"table": Entry(self.table), **self.settings})
        yield from map(comment, self.hints)
        yield "max_rejects = 0  # bad lines to tolerate in each file; they go to the table rejects"
        yield from ["", f"[sources.{name}.columns]", *written(self.columns)]
        if unused:
            yield comment(f"not mapped, and so never stored: {', '.join(unused)}")
        for title, entries in (("other_names", self.other_names), ("skip", self.skip)):
            yield from ["", f"[sources.{name}.{title}]", *written(entries)] if entries else ()
        if self.codes:
            yield from ["", f"[sources.{name}.codes]"]
            yield "# The codes seen. A kind is income, bill, spending, fee, transfer, interest,"
            yield "# inquiry or other. Rules give the kind of a code that is not listed."
        for code, rows in sorted(self.codes.items()):
            yield f'# {toml(code)} = {{ kind = "", channel = "" }}  # {rows:,} seen'
