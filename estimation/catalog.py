"""The five models, and the tables that they bring to a store. Nothing heavy is imported."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from ..store.derivation import Definition
from ..store.errors import UsageError, did_you_mean
from ..store.schema import Schema

MODELS = ("deposits", "overdraft", "withholding", "mortgages", "atm")


def model_named(model: str) -> ModuleType:
    if model not in MODELS:
        raise UsageError(f'There is no model "{model}". {did_you_mean(model, MODELS)}')
    return import_module(f".{model}", __package__)


def outputs(model: str) -> list[Schema]:
    """The tables that the model's fits and counterfactuals write."""
    return list(_tables(model).OUTPUTS)


def derived_tables() -> list[Definition]:
    """The models' tables that a refresh builds."""
    return [definition for model in MODELS for definition in _tables(model).TABLES]


def _tables(model: str) -> ModuleType:
    return import_module(".tables", model_named(model).__name__)
