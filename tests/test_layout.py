"""The shape of the source: which folder may import which, and what every model offers."""

import ast
import inspect
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

import bankmicro
from bankmicro.estimation.catalog import MODELS

ROOT = Path(__file__).resolve().parents[1]
MAY_IMPORT = {
    "store": set(),
    "sql": {"store"},
    "etl": {"store"},
    "features": {"store", "sql", "classify"},
    "classify": {"store"},
    "estimation": {"store"},
}


def imported_by(folder):
    """Our modules that the folder's files import, each as its dotted parts after `bankmicro`."""
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        package = ".".join(["bankmicro", *path.relative_to(ROOT).parent.parts])
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                found |= {f"{base}.{alias.name}" for alias in node.names}
    return {tuple(name.split(".")[1:]) for name in found if name.startswith("bankmicro.")}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    assert {parts[0] for parts in imported_by(folder)} - {folder} == MAY_IMPORT[folder]


@pytest.mark.parametrize("model", MODELS)
def test_the_models_have_one_shape_and_do_not_import_each_other(model):
    others = {parts[1] for parts in imported_by(f"estimation/{model}")} & set(MODELS)
    assert others == {model}
    module = getattr(bankmicro.estimation, model)
    assert list(inspect.signature(module.fit).parameters)[:2] == ["store", "save"]
    assert list(inspect.signature(module.counterfactual).parameters)[:2] == ["store", "scenario"]
    assert {"size", "seed"} <= set(inspect.signature(module.simulate).parameters)
    assert all(kind.__doc__ for kind in module.SCENARIOS.values())
    for kind in (module.Options, module.Parameters, *module.SCENARIOS.values()):
        assert [name for name, field in kind.model_fields.items() if not field.description] == []


@pytest.mark.parametrize("name", ["", ".estimation", *(f".estimation.{model}" for model in MODELS)])
def test_every_public_name_exists(name):
    module = import_module(f"bankmicro{name}")
    assert module.__all__ and all(getattr(module, public) for public in module.__all__)
