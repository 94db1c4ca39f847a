"""Structural models, and the regression, results and storage that they share."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import deposits
    from .regression import regress
    from .results import Estimate, Result
    from .storage import last_fit

__all__ = ["Estimate", "Result", "deposits", "last_fit", "regress"]

# Imported on first use, so that a refresh can declare `estimates` without loading SciPy.
_HOMES = {
    "Estimate": "results",
    "Result": "results",
    "deposits": "deposits",
    "last_fit": "storage",
    "regress": "regression",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = import_module(f".{_HOMES[name]}", __name__)
        return module if name == _HOMES[name] else getattr(module, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
