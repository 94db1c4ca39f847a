"""One .sql file per derived table.

A file opens with a comment in TOML that describes the table, and then holds one query:

    description   what the table is for
    grain         the columns that identify a row; audited to be unique and not null
    inputs        the tables that the query reads
    needs         what to load when the table is empty
    sharded       true if each customer can be computed from that customer's rows alone
    date_column   optional: the column that dates a row
    reach         optional: makes the table incremental in time
    [columns]     name = ["TYPE", "meaning"], in the order of the table
    [watches]     optional: input = "a query for what matters in it, and from which date"
    [audits]      "what must hold" = "a query for the rows that break it"

`store.derivation.Definition` explains the last four, and the values that a query reads as `$name`.
"""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from importlib import resources
from typing import Any

from ..store.derivation import Definition
from ..store.schema import Column, Schema


def read_files(package: str) -> Iterator[tuple[str, dict[str, Any], str]]:
    """The name, the header and the query of each .sql file in a package, by name."""
    for file in sorted(resources.files(package).iterdir(), key=lambda file: file.name):
        if file.name.endswith(".sql"):
            comment, query = file.read_text("utf-8").strip().removeprefix("/*").split("*/", 1)
            yield file.name.removesuffix(".sql"), tomllib.loads(comment), query.strip()


def _definition(name: str, header: dict[str, Any], query: str) -> Definition:
    columns = tuple(Column(column, *about) for column, about in header.pop("columns").items())
    inputs, grain = tuple(header.pop("inputs")), tuple(header.pop("grain"))
    how = {key: header.pop(key) for key in ("audits", "reach", "watches") if key in header}
    schema = Schema(name=name, grain=grain, columns=columns, **header)
    return Definition(schema, inputs, query.removesuffix(";"), **how)


def definitions() -> list[Definition]:
    """The built-in tables that are written in SQL, by name."""
    return [_definition(*file) for file in read_files(__name__)]
