"""Overdraft fees, after Liu, Montgomery and Srinivasan."""

from typing import TYPE_CHECKING

from ...store.lazy import export_lazily

if TYPE_CHECKING:
    from .counterfactuals import counterfactual, counterfactual_frames
    from .fitting import fit, fit_frames
    from .options import Options
    from .parameters import Parameters
    from .scenarios.options import SCENARIOS
    from .simulator.simulation import simulate
else:
    export_lazily(
        __name__,
        {
            "SCENARIOS": "scenarios.options",
            "Options": "options",
            "Parameters": "parameters",
            "counterfactual": "counterfactuals",
            "counterfactual_frames": "counterfactuals",
            "fit": "fitting",
            "fit_frames": "fitting",
            "simulate": "simulator.simulation",
        },
    )

__all__ = [
    "SCENARIOS",
    "Options",
    "Parameters",
    "counterfactual",
    "counterfactual_frames",
    "fit",
    "fit_frames",
    "simulate",
]
