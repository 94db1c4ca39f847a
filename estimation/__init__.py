"""Structural models, and the regression, results and storage that they share."""

from typing import TYPE_CHECKING

from ..store.lazy import export_lazily
from .catalog import MODELS

if TYPE_CHECKING:
    from .regression.regress import regress
    from .results.checks import Check
    from .results.result import Estimate, Result
    from .results.storage import last_fit
    from .simulation import Simulation
else:
    export_lazily(
        __name__,
        {
            "Check": "results.checks",
            "Estimate": "results.result",
            "Result": "results.result",
            "Simulation": "simulation",
            "last_fit": "results.storage",
            "regress": "regression.regress",
            **{model: f"{model}:" for model in MODELS},
        },
    )

__all__ = ["Check", "Estimate", "Result", "Simulation", "last_fit", "regress"]
__all__ += MODELS
