"""The command line."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .. import __version__
from ..store.errors import BankmicroError
from .commands import loading, modelling, reading, upkeep
from .commands.options import Dir
from .commands.point_in_time import features_command
from .models import merchants
from .output.progress import showing_progress
from .output.text import printable

_JOBS: dict[str, tuple[Callable[..., None], ...]] = {
    "Getting data in": (loading.demo, loading.init, loading.refresh, reading.status),
    "Getting answers out": (
        *(modelling.analyse, reading.report),
        *(reading.sql, reading.query, features_command, reading.tables),
    ),
    "One model at a time": (modelling.fit, modelling.counterfactual, modelling.simulate),
    "Looking after the store": (
        *(upkeep.schedule, upkeep.verify, reading.history, upkeep.rollback),
        *(upkeep.vacuum, upkeep.forget, upkeep.pseudonym),
    ),
}


class _ByJob(TyperGroup):
    """Lists the commands under their jobs, each with the whole of its description."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for job in _JOBS:
            rows = [
                (name.ljust(width), command.help)
                for name, command in self.commands.items()
                if getattr(command, "rich_help_panel", None) == job
            ]
            with formatter.section(job):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_ByJob,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for _job, _commands in _JOBS.items():
    for _command in _commands:
        app.command(_command.__name__.removesuffix("_command"), rich_help_panel=_job)(_command)
app.add_typer(merchants.commands, name="classify", rich_help_panel="One model at a time")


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
