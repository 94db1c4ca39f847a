"""Commands that read the store."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from ...store.errors import UsageError
from ..output.text import to_json
from .options import (
    AsOf,
    Dir,
    ExactText,
    Format,
    MaxRows,
    Output,
    ResultShown,
    Settings,
    Shown,
    named_values,
    project_folder,
    say,
    show_frame,
    warn,
)


def sql(
    context: typer.Context,
    query: Annotated[str, typer.Argument(help="One query, or - to read it from standard input.")],
    shown: ResultShown = None,
    output: Output = None,
    as_of: AsOf = None,
    max_rows: MaxRows = 100,
    exact_text: ExactText = False,
    folder: Dir = None,
) -> None:
    """Run a read-only SQL query."""
    from ...store.query import run_query
    from ..output.export import deliver
    from ..project.folder import Project, open_store

    project = Project.at(project_folder(context, folder))
    store = open_store(project.root, as_of=as_of)
    text = _standard_input() if query == "-" else query
    with run_query(store.root, store.manifest, text) as result:
        deliver(result, project, shown, output, max_rows, exact_text)


def _standard_input() -> str:
    """Windows would decode it in the machine's code page, whatever was piped in."""
    from ...store.section import decoded

    if sys.stdin.isatty() or not hasattr(sys.stdin, "buffer"):
        return sys.stdin.read().removeprefix("\ufeff")
    return decoded(sys.stdin.buffer.read())


def query(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(help="Leave it out to list them.")] = None,
    settings: Settings = None,
    show_sql: Annotated[
        bool, typer.Option("--sql", help="Print its SQL, and run nothing.")
    ] = False,
    shown: ResultShown = None,
    output: Output = None,
    as_of: AsOf = None,
    max_rows: MaxRows = 100,
    exact_text: ExactText = False,
    folder: Dir = None,
) -> None:
    """List the ready queries, or run one."""
    from ...store.query import run_query
    from ..output.export import deliver
    from ..project.folder import Project, open_store
    from ..queries import describe_queries, ready_queries, ready_query

    if name is None:
        if output or shown not in (None, "table", "json"):
            raise UsageError("The list is printed as a table or as JSON. Name a query to export.")
        as_json = [found.to_dict() for found in ready_queries().values()]
        return say(to_json(as_json) if shown == "json" else describe_queries())
    ready = ready_query(name)
    if show_sql:
        return say(ready.sql)
    project = Project.at(project_folder(context, folder))
    store = open_store(project.root, as_of=as_of).built_in()
    values = ready.values(named_values(settings))
    with run_query(store.root, store.manifest, ready.sql, values) as result:
        deliver(result, project, shown, output, max_rows, exact_text)
    return warn(ready.lacks(store))


def report(
    context: typer.Context,
    output: Output = None,
    as_of: AsOf = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write that model's page for a validator.")
    ] = None,
    folder: Dir = None,
) -> None:
    """Write one HTML page from the saved results: answers, pictures, checks and data health."""
    from ..report import report

    say(str(report(project_folder(context, folder), output, as_of=as_of, model=model)))


def tables(
    context: typer.Context,
    name: Annotated[str | None, typer.Argument(help="A table, to see its columns.")] = None,
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print every table's columns as one page.")
    ] = False,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Show the data dictionary."""
    from ..project.folder import open_store

    store = open_store(project_folder(context, folder))
    if markdown:
        from ..output.dictionary import as_markdown

        say(as_markdown(store))
        return
    if name and shown is Format.TABLE:
        table = store.table(name)
        grain = f", one for each {', '.join(table.schema.grain)}" if table.schema.grain else ""
        say(f"{name}: {table.schema.description}\n{table.rows:,} rows{grain}.\n")
    show_frame(store.tables(name), shown)


def status(
    context: typer.Context,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if something needs attention.")
    ] = False,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Show how fresh the store is, and how the last refresh ended."""
    from ..monitoring.status import describe_status, status

    found = status(project_folder(context, folder))
    if shown is Format.JSON:
        say(to_json(found))
    else:
        say("\n".join(found["problems"]) or "OK" if check else describe_status(found))
    if check and shown is Format.TABLE:
        warn(found["warnings"])
    if check and found["problems"]:
        raise typer.Exit(1)


def history(context: typer.Context, shown: Shown = Format.TABLE, folder: Dir = None) -> None:
    """List the snapshots."""
    from ...store.reader import history
    from ..project.folder import Project

    show_frame(history(Project.at(project_folder(context, folder)).store), shown)
