"""DuckDB connections and views over a snapshot's files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import duckdb

from .manifest import Part
from .schema import Schema, sql_name, sql_text


def connect(
    spill_folder: Path, threads: int | None = None, memory_bytes: int | None = None
) -> duckdb.DuckDBPyConnection:
    """An in-memory database that downloads nothing and cannot see Python's variables."""
    connection = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "enable_external_file_cache": False,
            "temp_directory": str(spill_folder),
            **({"threads": threads} if threads else {}),
            **({"memory_limit": f"{memory_bytes}B"} if memory_bytes else {}),
        }
    )
    connection.execute("SET enable_progress_bar = false; SET parquet_metadata_cache = true")
    return connection


@dataclass
class Engine:
    """A connection that is opened when it is first needed, which takes as long as a few queries."""

    spill_folder: Path
    threads: int | None = None
    memory_bytes: int | None = None

    @cached_property
    def connection(self) -> duckdb.DuckDBPyConnection:
        return connect(self.spill_folder, self.threads, self.memory_bytes)

    def close(self) -> None:
        if connection := vars(self).pop("connection", None):
            connection.close()


def literal_path(path: Path) -> str:
    """A path that DuckDB will not take for a pattern, whatever the folders are called."""
    return re.sub(r"[\[*?]", r"[\g<0>]", path.as_posix())


def table_sql(schema: Schema, parts: Sequence[Part], root: Path) -> str:
    """The query for a table's rows."""
    return rows_sql(schema, parts, sql_text(literal_path(root)))


def rows_sql(schema: Schema, parts: Sequence[Part], folder: str) -> str:
    """The same, where the store's path is the value of the SQL expression `folder`."""
    if not parts:
        nulls = ", ".join(f"NULL::{c.type} AS {sql_name(c.name)}" for c in schema.columns)
        return f"SELECT {nulls} WHERE false"
    # A list comprehension would be plainer, but views.duckdb would keep it in a deprecated form.
    names = sql_text(" ".join(part.path for part in parts))
    joined = f"{folder} || '/' || replace({names}, ' ', chr(31) || {folder} || '/')"
    # The files keep times in nanoseconds, which DuckDB would show as a type of its own.
    times = [sql_name(column.name) for column in schema.columns if column.type == "TIME"]
    casts = f" REPLACE ({', '.join(f'{name}::TIME AS {name}' for name in times)})" if times else ""
    files = f"string_split({joined}, chr(31))"
    return f"SELECT *{casts} FROM read_parquet({files}, hive_partitioning = false)"


def view_sql(name: str, query: str) -> str:
    return f"CREATE OR REPLACE TEMP VIEW {sql_name(name)} AS {query};"
