"""Structural models, and the regression, results and storage that they share."""

from typing import TYPE_CHECKING

from ..store.lazy import export_lazily
from .catalog import MODELS

if TYPE_CHECKING:
    from . import atm, deposits, mortgages, overdraft, withholding
    from .regression import regress
    from .results import Estimate, Result
    from .simulation import Simulation
    from .storage import last_fit
else:
    export_lazily(
        __name__,
        {
            "Estimate": "results",
            "Result": "results",
            "Simulation": "simulation",
            "last_fit": "storage",
            "regress": "regression",
            **{model: f"{model}:" for model in MODELS},
        },
    )

__all__ = [
    "Estimate",
    "Result",
    "Simulation",
    "atm",
    "deposits",
    "last_fit",
    "mortgages",
    "overdraft",
    "regress",
    "withholding",
]
