"""The models, and what each brings to the settings, the store and the report. It is light."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from ..store.derivation import Definition
from ..store.errors import UsageError, did_you_mean
from ..store.schema import Schema
from ..store.section import Section
from .results.outline import Outline

# A model is named here and nowhere else.
MODELS = ("deposits", "overdraft", "withholding", "mortgages", "atm")


def model_named(model: str) -> ModuleType:
    if model not in MODELS:
        raise UsageError(f'There is no model "{model}". {did_you_mean(model, MODELS)}')
    return import_module(f".{model}", __package__)


def options_of(model: str) -> type[Section]:
    """What `[models.<model>]` takes."""
    options: type[Section] = model_named(model).Options
    return options


def outline_of(model: str) -> Outline:
    outline: Outline = _part(model, "outline").OUTLINE
    return outline


def outputs(model: str) -> list[Schema]:
    """The tables that the model's fits and counterfactuals write."""
    return list(_part(model, "tables").OUTPUTS)


def derived_tables() -> list[Definition]:
    """The models' tables that a refresh builds."""
    return [definition for model in MODELS for definition in _part(model, "tables").TABLES]


def _part(model: str, name: str) -> ModuleType:
    return import_module(f".{name}", model_named(model).__name__)
