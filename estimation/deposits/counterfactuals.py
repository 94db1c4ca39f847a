"""`counterfactual deposits`, from a store's last fit or from a fit on plain frames."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl

from ...store.errors import FitError, UsageError
from ...store.reader import Store
from ..options import read_scenario
from ..results.result import Result
from ..results.storage import finish, last_fit
from ..sample import require_columns
from .data.inputs import checked_cds
from .economics.markets import Markets
from .estimator.costs import Draw, Supply
from .estimator.stages import NEEDS_DEMAND, Report, one_blas_thread
from .estimator.study.stage import NO_BALANCES
from .fitting import read_table, study_alone
from .options import Options
from .scenarios.no_sleepiness import all_awake, default_risk
from .scenarios.options import SCENARIOS, DefaultRisk, NoSleepiness, OwnSpread, RateShock
from .scenarios.own_spread import own_spread
from .scenarios.rate_shock import rate_shock
from .tables import DEPOSIT_MARKUPS

__all__ = ["SCENARIOS", "counterfactual", "counterfactual_frames"]


def counterfactual(
    store: Store, scenario: str | None = None, *, save: bool = True, **options: Any
) -> Result:
    """Run a scenario on the last fit's own markets, whatever has been loaded since.

    `rate_shock` needs no fit. Where the last has no study, it makes one of the balances on hand.
    """
    store = store.built_in()
    if isinstance(read_scenario(SCENARIOS, scenario, options)[1], RateShock):
        fit = _last_study(store)
        return finish(store, counterfactual_frames(fit, scenario, **options), save, fit)
    fit = last_fit(store, "deposits")
    tables = {name: read_table(store, name) for name in (DEPOSIT_MARKUPS.name, "cds_spreads")}
    return finish(store, counterfactual_frames(fit, scenario, **tables, **options), save, fit)


def _last_study(store: Store) -> Result:
    with suppress(FitError):
        if "_study" in (fit := last_fit(store, "deposits")).diagnostics:
            return fit
    return study_alone(store)


@one_blas_thread()
def counterfactual_frames(
    fit: Result,
    scenario: str | None = None,
    *,
    deposit_markups: pl.DataFrame | None = None,
    cds_spreads: pl.DataFrame | None = None,
    **options: Any,
) -> Result:
    """Run a scenario on a fit. One that was read from a store needs its `deposit_markups` too."""
    name, given = read_scenario(SCENARIOS, scenario, options)
    if fit.model != "deposits" or fit.scenario:
        raise UsageError("This is not a fit of the deposits model. Pass the result of its fit.")
    report = Report()
    if isinstance(given, RateShock):
        if "_study" not in fit.diagnostics:
            raise FitError(f"This fit has no study, which rate_shock needs. {NO_BALANCES}")
        rate_shock(report, fit.diagnostics["_study"], given)
        report.warnings += fit.diagnostics["_study"]["warnings"]
        return report.result(given.model_dump(), name, fit)
    supply = _fitted(fit, deposit_markups)
    if isinstance(given, OwnSpread):
        own_spread(report, supply, given)
    elif isinstance(given, DefaultRisk):
        default_risk(report, supply, checked_cds(cds_spreads), given)
    else:
        all_awake(report, supply, name, isinstance(given, NoSleepiness) and given.zero_bound)
    report.rests_on["*"] = ("franchise_value",)
    if not isinstance(given, OwnSpread):
        report.borrowed["*"] = "No bank's data show a market in which every depositor shops."
    return report.result(given.model_dump(), name, fit)


def _fitted(fit: Result, rows: pl.DataFrame | None) -> Supply:
    if (state := fit.diagnostics.get("_supply")) is None:
        needs = fit.diagnostics.get("stages_not_run", {})
        why = needs.get("demand" if needs.get("costs") == NEEDS_DEMAND else "costs", "")
        raise FitError(
            f"The last fit did not reach banks' costs, which this scenario needs. {why} Then run "
            "`bankmicro fit deposits` again. The scenario rate_shock needs only the bank's own "
            "balances and rates, and the short rate."
        )
    rows = fit.tables.get(DEPOSIT_MARKUPS.name) if rows is None else rows
    if rows is not None:
        require_columns(rows, DEPOSIT_MARKUPS.names, DEPOSIT_MARKUPS.name)
    if rows is None or rows.height != fit.diagnostics["costs"]["rows"]:
        raise UsageError("Pass the whole of this fit's own table, as deposit_markups.")
    draws = [Draw(**draw) for draw in state["draws"]]
    return Supply(Markets(rows), Options(**fit.options), np.array(state["curves"]), draws)
