"""What a report is made of, and how it becomes HTML."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import resources

import jinja2
from markupsafe import Markup

from ..output.text import printable


@dataclass(frozen=True)
class Table:
    """Cells are text. The first `labels` columns are set flush left, and the rest are numbers."""

    title: str
    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1

    def without_empty_columns(self) -> Table:
        kept = [at for at in range(len(self.heading)) if any(row[at] for row in self.rows)]
        heading, *rows = ([row[at] for at in kept] for row in (self.heading, *self.rows))
        labels = sum(at < self.labels for at in kept)
        return replace(self, heading=heading, rows=rows, labels=labels)


@dataclass(frozen=True)
class Figure:
    """A chart, with its numbers in a `table` for those who cannot see it or want them exact."""

    title: str
    svg: Markup
    note: str = ""
    table: Table | None = None
    wide: bool = False


@dataclass
class Section:
    """`findings` are a paragraph and `points` a list. `missing` says what to load or run.

    `folded` tables and the `facts` open on a click, and are not printed.
    """

    key: str
    title: str
    about: str = ""
    findings: list[str] = field(default_factory=list)
    points: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    facts: list[tuple[str, str]] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    folded: list[Table] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    parts: list[Section] = field(default_factory=list)
    code: str = ""


@dataclass(frozen=True)
class Line:
    """An answer, which leads to the section `key`. With no `standing` it says what is needed."""

    key: str
    topic: str
    text: str
    standing: str = ""
    basis: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    lines: Sequence[Line]
    sections: Sequence[Section]


def render(page: Page, *, subtitle: str, simulated: bool, footer: str, currency: str) -> str:
    """Everything is escaped but `Markup`, which only the charts and the style sheet are."""
    files = resources.files(__package__)
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    environment.filters["code"] = partial(_with_code, currency=currency)
    template = environment.from_string((files / "page.html").read_text("utf-8"))
    return template.render(
        vars(page),
        subtitle=subtitle,
        simulated=simulated,
        footer=footer,
        style=Markup((files / "page.css").read_text("utf-8")),
    )


def _shown(value: object) -> object:
    return printable(value) if type(value) is str else value


def _with_code(sentence: str, currency: str) -> Markup:
    """What stands between backticks is set as code, and a model's dollars take the bank's sign."""
    if "$" not in currency:
        sentence = re.sub(r"\$(?=[0-9])", lambda _: currency, sentence)
    pieces = printable(sentence).split("`")
    if len(pieces) % 2 == 0:
        pieces = ["`".join(pieces)]
    return Markup().join(
        Markup("<code>%s</code>") % piece if place % 2 else piece
        for place, piece in enumerate(pieces)
    )
