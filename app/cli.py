"""The command line."""

from __future__ import annotations

import io
import os
import sys
from typing import Annotated

import typer

from .. import __version__
from ..store.errors import BankmicroError
from .commands import loading, modelling, reading, upkeep
from .commands.options import Dir
from .commands.point_in_time import features_command
from .models import merchants
from .output.progress import showing_progress
from .output.text import printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for _command in (
    *(loading.demo, loading.init, loading.refresh),
    *(reading.sql, reading.query, reading.report, reading.tables, reading.status, reading.history),
    *(modelling.simulate, modelling.fit, modelling.counterfactual),
    *(upkeep.verify, upkeep.rollback, upkeep.vacuum),
    *(upkeep.forget, upkeep.pseudonym, upkeep.schedule),
):
    app.command()(_command)
app.command("features")(features_command)
app.add_typer(merchants.commands, name="classify")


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


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        with showing_progress():
            # On Windows, the * of a query or a pattern would become the names of files.
            app(arguments, prog_name="bankmicro", windows_expand_args=False)
    except BankmicroError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(error.exit_status)
    except PermissionError as error:
        print(f"Error: {printable(str(error))}. Check its owner and permissions.", file=sys.stderr)
        sys.exit(1)
    except BrokenPipeError:  # as when piped into head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
