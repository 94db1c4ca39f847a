"""Commands that put data into a project."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ...store.errors import BankmicroError
from ..output.text import to_json
from .options import Dir, Format, Scheduler, Shown, Tasks, project_folder, say, warn


def demo(
    context: typer.Context,
    name: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="[default: bankmicro-demo]")
    ] = None,
    accounts: Annotated[int, typer.Option(min=1, help="How many accounts the bank has.")] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same bank.")] = 0,
    no_fit: Annotated[bool, typer.Option("--no-fit", help="Leave the models unfitted.")] = False,
    folder: Dir = None,
) -> None:
    """Write a simulated bank's extracts, load them, fit the models and write the report."""
    from ..demo import demo, overview

    named = folder or context.obj
    project = project_folder(context, folder) / (name or ("." if named else "bankmicro-demo"))
    report = demo(project, accounts=accounts, seed=seed, fit=not no_fit)
    say(f"{report.summary()}\n\n{overview(project)}")
    warn(report.warnings)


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
    """Read the inbox, draft bankmicro.toml, and show the first rows as they would load."""
    from ..project.init import drafted, next_steps

    draft, sections = drafted(project_folder(context, folder), force=force, write=not show)
    say(draft if show else next_steps(draft, sections))


def refresh(
    context: typer.Context,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the new files and show their first rows.")
    ] = False,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Compute every derived table afresh.")
    ] = False,
    reload: Annotated[bool, typer.Option("--reload", help="Read the inbox's files again.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Apply a new mapping though old files have gone.")
    ] = False,
    readmit: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Load a file that was rolled back. Takes patterns."),
    ] = None,
    workers: Tasks = None,
    memory_limit: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Memory to stay within, such as 4GB.")
    ] = None,
    scheduler: Scheduler = None,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Load what is new, rebuild what it touches, audit, and publish one snapshot."""
    from ..refresh import refresh

    try:
        report = refresh(
            project_folder(context, folder),
            dry_run=dry_run,
            rebuild=rebuild,
            reload=reload,
            force=force,
            readmit=readmit or (),
            workers=workers,
            memory_limit=memory_limit,
            scheduler=scheduler,
        )
    except BankmicroError as error:
        if shown is Format.JSON:
            say(
                to_json({"published": False, "exit_status": error.exit_status, "error": str(error)})
            )
        raise
    say(to_json(report.to_dict()) if shown is Format.JSON else report.summary())
    warn(report.warnings)
