"""`counterfactual mortgages`: policy experiments on a fit. They need no data beyond it."""

from __future__ import annotations

from typing import Any

from ...store.errors import FitError
from ...store.reader import Store
from ..options import read_scenario
from ..results.result import Result
from ..results.storage import finish, last_fit
from .estimator.fitted import Fitted, OwnBook, restored
from .scenarios.ban import ban
from .scenarios.best_response import best_response
from .scenarios.options import SCENARIOS, Ban, BestResponse, OwnRate
from .scenarios.own_rate import own_book_rate, own_rate

__all__ = ["SCENARIOS", "counterfactual", "counterfactual_frames"]


def counterfactual(
    store: Store, scenario: str | None = None, *, save: bool = True, **options: Any
) -> Result:
    """Run an experiment on the store's last fit of mortgages, and add the result to the store."""
    read_scenario(SCENARIOS, scenario, options)
    fit = last_fit(store, "mortgages")
    return finish(store, counterfactual_frames(fit, scenario, **options), save, fit)


def counterfactual_frames(fit: Result, scenario: str | None = None, **options: Any) -> Result:
    """Run an experiment on a result of `fit` or `fit_frames`."""
    name, settings = read_scenario(SCENARIOS, scenario, options)
    model, lacking = restored(fit.diagnostics)
    match model, settings:
        case Fitted(), Ban():
            found = ban(model, settings, lacking)
        case Fitted(), OwnRate():
            found = own_rate(model, settings)
        case Fitted(), BestResponse():
            found = best_response(model, settings, lacking)
        case OwnBook(), OwnRate():
            found = own_book_rate(model, settings, fit.options.get("cost_spread") or 0.0, lacking)
        case _:
            instead = " The scenario own_rate does run on it." if model else ""
            raise FitError(f"The last fit cannot support the scenario {name}. {lacking}{instead}")
    return Result(
        model="mortgages",
        scenario=name,
        estimates=tuple(found.estimates),
        diagnostics=found.diagnostics,
        warnings=found.warnings,
        findings=found.findings,
        options=settings.model_dump(),
    )
