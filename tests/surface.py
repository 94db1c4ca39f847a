"""What a program may rely on, as one line for each name, argument, flag, setting and column.

`python tests/surface.py > tests/releases/COMMIT.txt` records a release.
"""

import dataclasses
import enum
import inspect
import tempfile
import typing
from importlib import import_module
from pathlib import Path

import pydantic
import typer

import bankmicro
from bankmicro.app.cli import app

POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def modules():
    root = Path(bankmicro.__file__).parent
    folders = [path.parent for path in root.glob("*/__init__.py")]
    for path in [root / "__init__.py", *(p for folder in folders for p in folder.rglob("*.py"))]:
        if "\n__all__ = " in path.read_text("utf-8"):
            parts = path.relative_to(root).with_suffix("").parts
            yield import_module(".".join(["bankmicro", *parts]).removesuffix(".__init__"))


def arguments(name, function):
    for place, (key, given) in enumerate(inspect.signature(function).parameters.items()):
        if given.kind in (given.VAR_POSITIONAL, given.VAR_KEYWORD):
            yield f"{name} takes any {given.kind.description}"
            continue
        yield f"{name} takes {key}" + (f" at {place}" if given.kind in POSITIONAL else "")
        if given.default is given.empty:
            yield f"{name} requires {key}"


def options(name, kind):
    """The keys of a settings class and of those inside it, with the words that each allows."""
    if typing.get_origin(kind) is typing.Literal:
        yield from (f"{name} allows {word}" for word in typing.get_args(kind))
    elif isinstance(kind, enum.EnumType):
        yield from (f"{name} allows {member.value}" for member in kind)
    elif inspect.isclass(kind) and issubclass(kind, pydantic.BaseModel):
        for key, field in kind.model_fields.items():
            yield f"{name} takes {field.alias or key}"
            if field.is_required():
                yield f"{name} requires {field.alias or key}"
            yield from options(f"{name}.{field.alias or key}", field.annotation)
    else:
        for inner in typing.get_args(kind):
            yield from options(name, inner)


def members(name, kind):
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
        yield from arguments(name, kind)
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:-1])
    for key, member in inspect.getmembers(kind):
        if not key.startswith("_") and not hasattr(Exception, key):
            yield f"{name}.{key}"
            if inspect.isroutine(member):
                yield from arguments(f"{name}.{key}", member)


def described(name, value):
    yield name
    if inspect.isclass(value):
        yield from (options if issubclass(value, pydantic.BaseModel) else members)(name, value)
    elif inspect.isfunction(value):
        yield from arguments(name, value)
    elif name.endswith(".SCENARIOS"):
        yield f"{name} starts with {next(iter(value))}"
        for scenario, kind in value.items():
            yield from described(f"{name}.{scenario}", kind)


def commands(name, command):
    yield name
    positional = [given for given in command.params if given.param_type_name == "argument"]
    for given in command.params:
        flags = [f"argument {positional.index(given)}"] if given in positional else given.opts
        for flag in [*flags, *given.secondary_opts]:
            yield f"{name} takes {flag}"
            yield from options(f"{name} {flag}", given.type_descriptor.annotation)
        if given.required:
            yield f"{name} requires {flags[0]}"
    for key, inner in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {key}", inner)


def surface(store):
    from bankmicro.app.project.settings import Settings
    from bankmicro.app.queries import ready_queries

    lines = {*commands("$ bankmicro", typer.main.get_command(app)), *options("settings", Settings)}
    for module in modules():
        for name in module.__all__:
            lines.update(described(f"{module.__name__}.{name}", getattr(module, name)))
    for name, query in ready_queries().items():
        lines.update([f"query {name}", *(f"query {name} requires {k}" for k in query.required)])
        lines.update(f"query {name} takes {key}" for key in [*query.required, *query.defaults])
    for name, table in store.manifest.tables.items():
        lines.update(f"table {name}.{c.name} {c.type}" for c in table.schema.columns)
    return lines


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        import_module("bankmicro.app.demo").write_bank(Path(folder), accounts=80)
        bankmicro.refresh(folder)
        print("\n".join(sorted(surface(bankmicro.open(folder)))))
