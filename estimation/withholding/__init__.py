"""Tax withholding, after Gelman, Kariv, Shapiro and Silverman."""

from typing import TYPE_CHECKING

from ...store.lazy import export_lazily

if TYPE_CHECKING:
    from .counterfactuals import counterfactual, counterfactual_frames
    from .fitting import fit, fit_frames
    from .law import TaxLaw
    from .options import Options
    from .parameters import Parameters
    from .payroll import gross_to_net, net_to_gross
    from .scenarios import SCENARIOS
    from .simulation import simulate
else:
    export_lazily(
        __name__,
        {
            "SCENARIOS": "scenarios",
            "Options": "options",
            "Parameters": "parameters",
            "TaxLaw": "law",
            "counterfactual": "counterfactuals",
            "counterfactual_frames": "counterfactuals",
            "fit": "fitting",
            "fit_frames": "fitting",
            "gross_to_net": "payroll",
            "net_to_gross": "payroll",
            "simulate": "simulation",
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
