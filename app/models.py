"""The models, by the names that the command line knows."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from ..store.errors import UsageError, did_you_mean
from .project import Folder, open_store

if TYPE_CHECKING:
    from ..estimation import Result

MODELS = ("deposits",)


def fit(model: str, folder: Folder = ".", *, save: bool = True) -> Result:
    """Fit a model on the project's current snapshot, and keep the result in `estimates`."""
    if model not in MODELS:
        raise UsageError(f'There is no model "{model}". {did_you_mean(model, MODELS)}')
    module = import_module(f"..estimation.{model}", __package__)
    result: Result = module.fit(open_store(folder), save=save)
    return result
