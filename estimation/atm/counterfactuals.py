"""`counterfactual atm`: other machines or other rules, from a fit or from supplied parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import polars as pl

from ...store.errors import FitError, UsageError
from ...store.reader import Store
from ..options import read_options, read_scenario
from ..results.result import Result
from ..results.storage import finish, last_fit
from .data.inputs import Inputs, read_inputs, stored_frames
from .estimator.identification import calls_for_volumes, gather
from .options import Options
from .scenarios.network import run_network
from .scenarios.options import SCENARIOS, Network, Policy, Scenario
from .scenarios.policies import run_policy


def counterfactual(
    store: Store, scenario: str | None = None, *, save: bool = True, **options: Any
) -> Result:
    """Run one of `SCENARIOS` on the last fit. A store with nothing to estimate needs no fit."""
    store = store.built_in()
    name, chosen = read_scenario(SCENARIOS, scenario, options)
    try:
        fit = last_fit(store, "atm")
    except FitError:
        settings = read_options(Options, store, "atm", {})
        inputs = read_inputs(settings, **stored_frames(store))
        settings = settings.model_copy(update=chosen.supplied)
        if calls_for_volumes(inputs.region, settings) or gather(inputs.region, settings, []):
            raise
        return finish(store, _run(None, inputs, name, chosen), save)
    settings = Options.model_validate(fit.options)
    inputs = read_inputs(settings, **stored_frames(store))
    return finish(store, _run(fit, inputs, name, chosen), save, fit)


def counterfactual_frames(
    fit: Result | None,
    atm_sites: pl.DataFrame | None,
    population_points: pl.DataFrame,
    atm_markets: pl.DataFrame | None = None,
    branches: pl.DataFrame | None = None,
    scenario: str | None = None,
    **options: Any,
) -> Result:
    """As `counterfactual`, on any counties' frames. With `fit` None, parameters are supplied."""
    name, chosen = read_scenario(SCENARIOS, scenario, options)
    if fit is not None and not (isinstance(fit, Result) and "_values" in fit.diagnostics):
        raise UsageError("The first argument must be the result of an atm fit, or None.")
    settings = Options.model_validate(fit.options if fit else {"method": "supplied"})
    inputs = read_inputs(settings, atm_sites, population_points, atm_markets, branches)
    return _run(fit, inputs, name, chosen)


def _run(fit: Result | None, inputs: Inputs, name: str, chosen: Scenario) -> Result:
    if chosen.fixed_cost is not None:  # so that sites without their own cost take this one
        options = inputs.options.model_copy(update={"fixed_cost": chosen.fixed_cost})
        inputs = replace(inputs, options=options)
    if isinstance(chosen, Network):
        return run_network(fit, inputs, chosen)
    assert isinstance(chosen, Policy)
    return run_policy(fit, inputs, name, chosen)
