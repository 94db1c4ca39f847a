"""Tax withholding, after Gelman, Kariv, Shapiro and Silverman."""

from typing import TYPE_CHECKING

from ...store.lazy import export_lazily

if TYPE_CHECKING:
    from .counterfactuals import counterfactual, counterfactual_frames
    from .economics.law import TaxLaw
    from .economics.payroll import gross_to_net, net_to_gross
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
            "TaxLaw": "economics.law",
            "counterfactual": "counterfactuals",
            "counterfactual_frames": "counterfactuals",
            "fit": "fitting",
            "fit_frames": "fitting",
            "gross_to_net": "economics.payroll",
            "net_to_gross": "economics.payroll",
            "simulate": "simulator.simulation",
        },
    )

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
