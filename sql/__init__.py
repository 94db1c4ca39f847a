"""One .sql file per derived table.

A file opens with a comment in TOML that describes the table, and then holds one query:

    description   what the table is for
    grain         the columns that identify a row; audited to be unique and not null
    inputs        the tables that the query reads
    needs         what to load when the table is empty
    sharded       true if each account can be computed from its own rows alone
    date_column   optional: the column whose span is recorded for each file
    [columns]     name = ["TYPE", "meaning"], in the order of the table
    [audits]      "what must hold" = "a query for the rows that break it"

A query reads a setting or a store-wide value as `$name`.
"""

from __future__ import annotations

import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import Any

from ..store.schema import Column, Schema


@dataclass(frozen=True)
class Definition:
    schema: Schema
    inputs: tuple[str, ...]
    query: str
    audits: dict[str, str]


def parse_definition(name: str, text: str) -> Definition:
    comment, query = text.strip().removeprefix("/*").split("*/", 1)
    header: dict[str, Any] = tomllib.loads(comment)
    columns = tuple(Column(column, *about) for column, about in header.pop("columns").items())
    inputs, audits = tuple(header.pop("inputs")), header.pop("audits", {})
    schema = Schema(name=name, grain=tuple(header.pop("grain")), columns=columns, **header)
    return Definition(schema, inputs, query.strip().removesuffix(";"), audits)


def definitions() -> list[Definition]:
    """The built-in derived tables, by name."""
    files = sorted(resources.files(__name__).iterdir(), key=lambda file: file.name)
    return [
        parse_definition(file.name.removesuffix(".sql"), file.read_text(encoding="utf-8"))
        for file in files
        if file.name.endswith(".sql")
    ]
