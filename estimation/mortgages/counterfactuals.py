"""`counterfactual mortgages`: policy experiments on a fit. They need no data beyond it."""

from __future__ import annotations

from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any

from ...store.errors import FitError
from ...store.reader import Store
from ...store.section import Section
from ..options import read_scenario
from ..results.checks import graded
from ..results.gathering import Report
from ..results.result import Result
from ..results.storage import finish, last_fit
from .economics.renewals import OwnBook
from .estimator.saved import restored
from .scenarios.options import SCENARIOS, Ban, BestResponse, OwnRate
from .scenarios.renewal_rate import renewal_rate

if TYPE_CHECKING:
    from .estimator.fitted import Fitted

__all__ = ["SCENARIOS", "counterfactual", "counterfactual_frames"]

_DEMAND = ["log_rate_sensitivity", "log_switching_cost"]
_ON_COSTS = ("*profit*", "welfare*", "*_rate_gap")


def counterfactual(
    store: Store, scenario: str | None = None, *, save: bool = True, **options: Any
) -> Result:
    """Run an experiment on the store's last fit of mortgages, and add the result to the store."""
    read_scenario(SCENARIOS, scenario, options)
    store = store.built_in()
    fit = last_fit(store, "mortgages")
    return finish(store, counterfactual_frames(fit, scenario, **options), save, fit)


def counterfactual_frames(fit: Result, scenario: str | None = None, **options: Any) -> Result:
    """Run an experiment on a result of `fit` or `fit_frames`."""
    name, settings = read_scenario(SCENARIOS, scenario, options)
    model, lacking = restored(fit.diagnostics)
    if isinstance(model, OwnBook) and isinstance(settings, OwnRate):
        spread = fit.options.get("cost_spread") or 0.0
        found = renewal_rate(model, settings, spread, lacking)
        rests_on = {"*": ["retention_rate_sensitivity"]}
        borrowed = {
            "*profit": f"Cost is taken to be the funding rate plus {spread:g} points (the fit's "
            "cost_spread), and later years are discounted by its discount_factor."
        }
    elif model is None or isinstance(model, OwnBook):
        instead = " The scenario own_rate does run on it." if model else ""
        raise FitError(f"The last fit cannot support the scenario {name}. {lacking}{instead}")
    else:
        found, rests_on, borrowed = _in_market(fit, model, settings, lacking)
    result = Result(
        model="mortgages",
        scenario=name,
        estimates=tuple(found.estimates),
        diagnostics=found.diagnostics,
        warnings=found.warnings,
        findings=found.findings,
        options=settings.model_dump(),
    )
    return graded(result, borrowed=borrowed, rests_on=rests_on, fit=fit)


def _in_market(
    fit: Result, model: Fitted, settings: Section, lacking: str
) -> tuple[Report, dict[str, list[str]], dict[str, str]]:
    """The effects, the estimates that they rest on, and what they take as given."""
    from .scenarios.ban import ban
    from .scenarios.best_response import best_response
    from .scenarios.own_rate import own_rate

    on_costs: tuple[str, ...] = _ON_COSTS
    borrowed = {}
    if isinstance(settings, Ban):
        found = ban(model, settings, lacking)
        if found.diagnostics["method"] == "equilibrium":
            on_costs = ("*",)
            borrowed["*"] = "No ban is observed, so lenders' response to one is solved for."
    elif isinstance(settings, OwnRate):
        found = own_rate(model, settings)
    else:
        assert isinstance(settings, BestResponse)
        found = best_response(model, settings, lacking)
    # The costs rest on demand in their turn. A fit from an earlier release has no such estimate.
    costs = ["marginal_cost"] if "marginal_cost" in fit else _DEMAND
    rests_on = {
        name: costs if any(fnmatchcase(name, pattern) for pattern in on_costs) else _DEMAND
        for name in (effect.name for effect in found.estimates)
    }
    if isinstance(settings, BestResponse) and any(fit[n].standing == "failed" for n in costs):
        advice = dict.fromkeys(("best_new", "best_renewal", "value_gain"))
        found.diagnostics["responses"] = [row | advice for row in found.diagnostics["responses"]]
    return found, rests_on, borrowed
