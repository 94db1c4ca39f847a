"""Tax withholding, after Gelman, Kariv, Shapiro and Silverman."""

lazy from .counterfactuals import counterfactual, counterfactual_frames
lazy from .economics.law import TaxLaw
lazy from .economics.payroll import gross_to_net, net_to_gross
lazy from .fitting import fit, fit_frames
lazy from .options import Options
lazy from .parameters import Parameters
lazy from .scenarios.options import SCENARIOS
lazy from .simulator.simulation import simulate

__all__ = [
    "SCENARIOS",
    "Options",
    "Parameters",
    "TaxLaw",
    "counterfactual",
    "counterfactual_frames",
    "fit",
    "fit_frames",
    "gross_to_net",
    "net_to_gross",
    "simulate",
]
