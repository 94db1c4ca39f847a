"""The shape of the source: which folder may import which, and the folders that every model has."""

import ast
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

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
TOP = {"__init__", "options", "parameters", "tables", "outline", "fitting", "counterfactuals"}
STAGES = ("data", "economics", "estimator", "scenarios", "simulator")


def imports_of(path):
    """Our modules that a file imports, each as its dotted parts after `bankmicro`."""
    found, package = set(), ".".join(["bankmicro", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            found |= {f"{base}.{alias.name}" for alias in node.names}
    found -= {"bankmicro.__version__"}
    return {tuple(name.split(".")[1:]) for name in found if name.startswith("bankmicro.")}


def imported_by(folder):
    return {parts for path in (ROOT / folder).rglob("*.py") for parts in imports_of(path)}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    assert {parts[0] for parts in imported_by(folder)} - {folder} == MAY_IMPORT[folder]


@pytest.mark.parametrize("model", MODELS)
def test_the_models_have_one_shape_and_do_not_import_each_other(model):
    others = {parts[1] for parts in imported_by(f"estimation/{model}")} & set(MODELS)
    assert others == {model}
    folder = ROOT / "estimation" / model
    assert {path.stem for path in folder.glob("*.py")} == TOP
    assert {path.parent.name for path in folder.glob("*/__init__.py")} == set(STAGES)


@pytest.mark.parametrize("model", MODELS)
def test_no_fit_or_scenario_imports_a_simulator(model):
    folder = ROOT / "estimation" / model
    for path in folder.rglob("*.py"):
        if path != folder / "__init__.py" and "simulator" not in path.relative_to(folder).parts:
            names = {name for parts in imports_of(path) for name in parts}
            assert not names & {"simulator", "simulation", "simulate"}, path


def test_a_model_is_named_in_one_place():
    """The rest of the source finds the models through the catalog."""
    importers = {
        path.relative_to(ROOT).as_posix()
        for folder in ("app", "estimation")
        for path in (ROOT / folder).rglob("*.py")
        if len({parts[1] for parts in imports_of(path) if parts[0] == "estimation"} & set(MODELS))
        > 1
    }
    assert importers == set()


@pytest.mark.parametrize("name", ["", ".estimation", *(f".estimation.{model}" for model in MODELS)])
def test_every_public_name_exists(name):
    module = import_module(f"bankmicro{name}")
    assert module.__all__ and all(getattr(module, public) for public in module.__all__)
