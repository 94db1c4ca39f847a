"""The command line. Each command imports what it needs when it runs, so that all start quickly."""

from __future__ import annotations

import contextlib
import io
import logging
import os
import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .. import __version__
from ..store.errors import BankmicroError, UsageError
from .output import printable, text_table, to_json

if TYPE_CHECKING:
    import polars as pl

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


class ResultFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


Dir = Annotated[
    Path | None, typer.Option("-C", metavar="DIR", help="The project folder. [default: .]")
]
Shown = Annotated[Format, typer.Option("--format", help="Text, or one JSON value.")]


def _folder(context: typer.Context, given: Path | None) -> Path:
    """-C may stand before the command or after it."""
    return Path(context.obj or ".") / (given or ".")


def _say(text: str) -> None:
    print(printable(text))


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def _show_frame(frame: pl.DataFrame, shown: Format) -> None:
    if shown is Format.JSON:
        print(to_json(frame.to_dicts()))
        return
    cells = [[f"{v:,}" if isinstance(v, int) else str(v) for v in row] for row in frame.rows()]
    _say(text_table(frame.columns, cells, [dtype.is_numeric() for dtype in frame.dtypes]))


def _version(asked: bool) -> None:
    if asked:
        print(f"bankmicro {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    folder: Dir = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A feature store and structural models for bank transaction microdata."""
    context.obj = folder


@app.command()
def demo(
    context: typer.Context,
    name: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="[default: bankmicro-demo]")
    ] = None,
    accounts: Annotated[int, typer.Option(min=1, help="How many accounts the bank has.")] = 500,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same bank.")] = 0,
    folder: Dir = None,
) -> None:
    """Write a simulated bank's extracts, load them, and fit a model."""
    from .demo import demo, suggestions
    from .models import fit

    named = name or folder or context.obj
    project = _folder(context, folder) / (name or ("." if named else "bankmicro-demo"))
    report = demo(project, accounts=accounts, seed=seed)
    _say(report.summary())
    _warn(report.warnings)
    _say(f"\n{fit('deposits', project).summary()}\n\n{suggestions(project)}")


@app.command()
def init(
    context: typer.Context,
    force: Annotated[
        bool, typer.Option("--force", help="Replace bankmicro.toml, keeping a copy.")
    ] = False,
    show: Annotated[
        bool, typer.Option("--print", help="Print the draft, and write nothing.")
    ] = False,
    folder: Dir = None,
) -> None:
    """Read the inbox and draft bankmicro.toml."""
    from .init import init, next_steps

    draft = init(_folder(context, folder), force=force, write=not show)
    _say(draft if show else next_steps(draft))


@app.command()
def refresh(
    context: typer.Context,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the new files and show their first rows.")
    ] = False,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Compute every derived table afresh.")
    ] = False,
    reload: Annotated[bool, typer.Option("--reload", help="Read the inbox's files again.")] = False,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Load what is new, rebuild what it touches, audit, and publish one snapshot."""
    from .refresh import refresh

    report = refresh(_folder(context, folder), dry_run=dry_run, rebuild=rebuild, reload=reload)
    _say(to_json(report.to_dict()) if shown is Format.JSON else report.summary())
    _warn(report.warnings)


@app.command()
def sql(
    context: typer.Context,
    query: Annotated[str, typer.Argument(help="One query, or - to read it from standard input.")],
    shown: Annotated[
        ResultFormat | None,
        typer.Option("--format", help="[default: by the file's name, else table]"),
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to this file.")] = None,
    as_of: Annotated[
        int | None, typer.Option(metavar="SNAPSHOT", help="Read an earlier snapshot.")
    ] = None,
    max_rows: Annotated[int, typer.Option(min=0, help="Rows in a printed table; 0 is all.")] = 100,
    folder: Dir = None,
) -> None:
    """Run a read-only SQL query."""
    from ..store.query import run_query
    from . import export
    from .project import Project, open_store

    project = Project.at(_folder(context, folder))
    store = open_store(project.root, as_of=as_of)
    if shown is None:
        by_suffix = {f".{form}": form for form in ResultFormat} | {".txt": ResultFormat.TABLE}
        shown = (
            by_suffix.get(output.suffix.lower(), ResultFormat.CSV) if output else ResultFormat.TABLE
        )
    if output and output.suffix.lower() in (".xlsx", ".xls"):
        raise UsageError("Results are not written as Excel workbooks. Name a .csv file.")
    if shown is ResultFormat.PARQUET and not output:
        raise UsageError("Parquet cannot be printed. Add --output FILE.")
    with contextlib.ExitStack() as stack:
        path = stack.enter_context(export.output_file(output, project)) if output else None
        text = sys.stdin.read().removeprefix("\ufeff") if query == "-" else query
        result = stack.enter_context(run_query(store.root, store.manifest, text))
        if path and shown is ResultFormat.PARQUET:
            export.write_parquet(result, path)
            return
        out = (
            stack.enter_context(path.open("w", encoding="utf-8", newline=""))
            if path
            else sys.stdout
        )
        if shown is ResultFormat.TABLE:
            export.write_table(result, out, 0 if path else max_rows)
        else:
            (export.write_csv if shown is ResultFormat.CSV else export.write_json)(result, out)


@app.command()
def tables(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(help="A table, to see its columns.")] = None,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Show the data dictionary."""
    from .project import open_store

    store = open_store(_folder(context, folder))
    if name and shown is Format.TABLE:
        table = store.table(name)
        _say(f"{name}: {table.schema.description}")
        _say(f"{table.rows:,} rows, one for each {', '.join(table.schema.grain)}.\n")
    _show_frame(store.tables(name), shown)


@app.command()
def status(context: typer.Context, shown: Shown = Format.TABLE, folder: Dir = None) -> None:
    """Show how fresh the store is, and how the last refresh ended."""
    from .status import describe_status, status

    found = status(_folder(context, folder))
    _say(to_json(found) if shown is Format.JSON else describe_status(found))


@app.command()
def history(context: typer.Context, shown: Shown = Format.TABLE, folder: Dir = None) -> None:
    """List the snapshots."""
    from .project import open_store

    _show_frame(open_store(_folder(context, folder)).history(), shown)


@app.command()
def fit(
    context: typer.Context,
    model: Annotated[str, typer.Argument(help="deposits")],
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Estimate a model from the store, and keep the result in the table estimates."""
    from .models import fit

    result = fit(model, _folder(context, folder))
    _say(to_json(result.to_dict()) if shown is Format.JSON else result.summary())


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    log, handler = logging.getLogger("bankmicro"), logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="bankmicro")
    except BankmicroError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
    except BrokenPipeError:  # as when piped into head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        log.removeHandler(handler)
