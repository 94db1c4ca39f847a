"""Commands that simulate, fit and question the models."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...estimation.catalog import MODELS, model_named
from ...store.errors import FitError, UsageError
from ..output.text import counted, to_json
from .options import (
    Dir,
    Format,
    Output,
    Scheduler,
    Settings,
    Shown,
    Tasks,
    named_values,
    project_folder,
    say,
)

if TYPE_CHECKING:
    from ...estimation import Result
    from ...store.section import Section

Model = Annotated[str, typer.Argument(metavar="MODEL", help=", ".join(MODELS))]
Listing = Annotated[bool, typer.Option("--list", help="Show what can be set, and run nothing.")]
NoSave = Annotated[bool, typer.Option("--no-save", help="Leave the store as it is.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 if a check fails.")]
_FLAGS = ("model", "folder", "scenario", "save", "workers", "scheduler", "size", "store")


def analyse(
    context: typer.Context,
    output: Output = None,
    workers: Tasks = None,
    scheduler: Scheduler = None,
    folder: Dir = None,
) -> None:
    """Run every model that the data support, write the report, and say what the rest need."""
    from ...estimation.results.summary import bullets
    from ..models.analysis import analyse
    from ..report.decisions import overview

    project = project_folder(context, folder)
    done = analyse(project, output, workers=workers, scheduler=scheduler)
    say(page := overview(project, done.needs))
    said = " ".join(page.split())
    # A scenario that could not run only for want of its fit has nothing to add.
    rest = [
        f"{name}: {why}"
        for name, why in done.needs.items()
        if why not in said and (" " not in name or name.split()[0] not in done.needs)
    ]
    if rest:
        say("\n" + bullets("Not run", rest))
    say(f"\nThe report is {done.report}")


def simulate(
    context: typer.Context,
    model: Model,
    name: Annotated[Path | None, typer.Argument(metavar="DIR", help="A new folder.")] = None,
    size: Annotated[
        int | None,
        typer.Option(min=1, help="Counties, accounts, customers, households or markets."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same data.")] = 0,
    settings: Settings = None,
    listing: Listing = False,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
) -> None:
    """Write a project folder of extracts drawn from a model, with the true values."""
    from ..models.simulate import simulate

    if listing:
        return say(_described(model_named(model).Parameters))
    if name is None:
        raise UsageError(f"Name a new folder, as in `bankmicro simulate {model} trial`.")
    project = project_folder(context, folder) / name
    drawn = simulate(model, project, size=size, seed=seed, **_values(settings, "seed"))
    rows = {f"inbox/{file}": frame.height for file, frame in drawn.files.items()}
    if shown is Format.JSON:
        return say(to_json({"folder": project, "files": rows, "truth": dict(drawn.truth)}))
    say("\n".join(f"{file}: {counted(count, 'simulated row')}" for file, count in rows.items()))
    return say(
        f"The true values are in {project / 'truth.json'}. Next:\n"
        f'  bankmicro refresh -C "{project}"\n  bankmicro fit {model} -C "{project}"'
    )


def fit(
    context: typer.Context,
    model: Model,
    settings: Settings = None,
    listing: Listing = False,
    no_save: NoSave = False,
    workers: Tasks = None,
    scheduler: Scheduler = None,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
    strict: Strict = False,
) -> None:
    """Estimate a model from the store, and keep the result in the table estimates."""
    from ..models.fitting import fit

    if listing:
        return say(_described(model_named(model).Options))
    project, values = project_folder(context, folder), _values(settings)
    values |= {"save": not no_save, "workers": workers, "scheduler": scheduler}
    return _show(lambda: fit(model, project, **values), shown, strict)


def counterfactual(
    context: typer.Context,
    model: Model,
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="[default: the first in --list]")
    ] = None,
    settings: Settings = None,
    listing: Listing = False,
    no_save: NoSave = False,
    workers: Tasks = None,
    scheduler: Scheduler = None,
    shown: Shown = Format.TABLE,
    folder: Dir = None,
    strict: Strict = False,
) -> None:
    """Run a policy experiment, on the model's last fit if it needs one."""
    from ..models.fitting import counterfactual

    if listing:
        blocks = (
            f"{name}: {(kind.__doc__ or '').splitlines()[0]}\n{_described(kind, '  ')}".rstrip()
            for name, kind in model_named(model).SCENARIOS.items()
        )
        return say("\n\n".join(blocks))
    project, values = project_folder(context, folder), _values(settings)
    values |= {"save": not no_save, "workers": workers, "scheduler": scheduler}
    return _show(lambda: counterfactual(model, project, scenario, **values), shown, strict)


def _show(run: Callable[[], Result], shown: Format, strict: bool) -> None:
    """A result that could not be saved is still printed."""
    from ...estimation.results.storage import NotSavedError

    def show(result: Result) -> None:
        say(to_json(result.to_dict()) if shown is Format.JSON else result.summary())

    try:
        show(result := run())
    except NotSavedError as error:
        show(error.result)
        raise
    if strict and result.failures:
        raise FitError(f"Failed: {', '.join(result.failures)}. The findings say why.")


def _values(settings: list[str] | None, *flags: str) -> dict[str, Any]:
    """A value stays text for its option to read, unless it is a TOML list or table."""
    from ...store.section import parse_toml

    return {
        name: parse_toml(f"v = {value}", f"--set {name}")["v"] if value[0] in "[{" else value
        for name, value in named_values(settings, (*_FLAGS, *flags)).items()
    }


def _described(kind: type[Section], indent: str = "") -> str:
    lines = []
    for name, field in kind.model_fields.items():
        default = (
            "required" if field.is_required() else field.get_default(call_default_factory=True)
        )
        lines.append(f"{indent}{name} ({'not set' if default is None else default})")
        inner = indent + "    "
        lines += textwrap.wrap(
            field.description or "", 96, initial_indent=inner, subsequent_indent=inner
        )
    return "\n".join(lines)
