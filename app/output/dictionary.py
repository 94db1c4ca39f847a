"""A store's data dictionary as a Markdown page."""

from __future__ import annotations

from ...store.reader import Store
from ...store.schema import Schema

_OPENING = """# Data dictionary

`bankmicro tables --markdown` writes this page from the tables' own definitions. Identifiers are
text. Money is an exact decimal, with credits positive and debits negative. Rates and shares are
fractions. A table whose inputs are missing is empty.
"""


def as_markdown(store: Store) -> str:
    schemas = [table.schema for _, table in sorted(store.manifest.tables.items())]
    index = ", ".join(f"[{schema.name}](#{schema.name})" for schema in schemas)
    return "\n".join([_OPENING, index, *map(_entry, schemas)])


def _entry(schema: Schema) -> str:
    grain = ", ".join(f"`{name}`" for name in schema.grain)
    about = [schema.description, grain and f"One row for each {grain}."]
    about.append(schema.needs and f"Needs {_cell(schema.needs)}.")
    rows = (f"| `{c.name}` | {c.type} | {_cell(c.description)} |" for c in schema.columns)
    heading = ["| Column | Type | Meaning |", "| --- | --- | --- |"]
    return "\n".join([f"\n## {schema.name}\n", " ".join(filter(None, about)), "", *heading, *rows])


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|").replace("*", r"\*").replace("<", "&lt;")
