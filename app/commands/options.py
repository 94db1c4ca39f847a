"""What the commands share: their common options, and how they print."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...store.errors import UsageError
from ..output.text import printable, text_table, to_json

if TYPE_CHECKING:
    import polars as pl


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


class ResultFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"
    XLSX = "xlsx"


Dir = Annotated[
    Path | None, typer.Option("-C", metavar="DIR", help="The project folder. [default: .]")
]
Shown = Annotated[Format, typer.Option("--format", help="Text, or one JSON value.")]
ResultShown = Annotated[
    ResultFormat | None, typer.Option("--format", help="[default: by the file's name, else table]")
]
Output = Annotated[
    Path | None, typer.Option("--output", metavar="FILE", help="Write to this file.")
]
AsOf = Annotated[
    int | None, typer.Option("--as-of", metavar="SNAPSHOT", help="Read an earlier snapshot.")
]
Tasks = Annotated[
    int | None, typer.Option("--workers", min=1, help="Tasks at a time. [default: cores, up to 4]")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run the tasks on Dask.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set one value. May be repeated."),
]
ExactText = Annotated[
    bool, typer.Option("--exact-text", help="In CSV, put no apostrophe before text such as =1+1.")
]
MaxRows = Annotated[
    int, typer.Option("--max-rows", min=0, help="Rows in a printed table; 0 is all.")
]


def project_folder(context: typer.Context, given: Path | None) -> Path:
    """-C may stand before the command or after it."""
    return Path(context.obj or ".") / (given or ".")


def named_values(settings: list[str] | None, flags: Collection[str] = ()) -> dict[str, str]:
    """What was given with --set. `flags` are names that the command takes in another way."""
    values: dict[str, str] = {}
    for setting in settings or ():
        name, _, value = (part.strip() for part in setting.partition("="))
        name = name.replace("-", "_")
        if not name or not value:
            raise UsageError(f'--set takes NAME=VALUE, not "{setting}".')
        if name in flags:
            raise UsageError(f'"{name}" is not given with --set. See the command\'s --help.')
        if name in values:
            raise UsageError(f'"{name}" is set twice. Leave one out.')
        values[name] = value
    return values


def say(text: str) -> None:
    print(printable(text))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def show_frame(frame: pl.DataFrame, shown: Format) -> None:
    if shown is Format.JSON:
        print(to_json(frame.to_dicts()))
        return
    cells = [
        [f"{v:,}" if isinstance(v, int) else "" if v is None else str(v) for v in row]
        for row in frame.rows()
    ]
    say(text_table(frame.columns, cells, [dtype.is_numeric() for dtype in frame.dtypes]))
