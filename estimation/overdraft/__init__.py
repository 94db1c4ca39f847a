"""Overdraft fees, after Liu, Montgomery and Srinivasan."""

lazy from .counterfactuals import counterfactual, counterfactual_frames
lazy from .fitting import fit, fit_frames
lazy from .options import Options
lazy from .parameters import Parameters
lazy from .scenarios.options import SCENARIOS
lazy from .simulator.simulation import simulate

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
