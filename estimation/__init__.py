"""Structural models, and the regression, results and storage that they share."""

from types import ModuleType

from .catalog import MODELS, model_named
lazy from .regression.regress import regress
lazy from .results.checks import Check
lazy from .results.result import Estimate, Result
lazy from .results.storage import last_fit
lazy from .simulation import Simulation

__all__ = ["Check", "Estimate", "Result", "Simulation", "last_fit", "regress"]
__all__ += MODELS


def __getattr__(name: str) -> ModuleType:
    if name not in MODELS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return model_named(name)


def __dir__() -> list[str]:
    return sorted({*globals(), *MODELS})
