"""`counterfactual deposits`, from a store's last fit or from a fit on plain frames."""

from __future__ import annotations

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
from .estimator.stages import NEEDS_DEMAND, Report
from .fitting import read_table
from .options import Options
from .scenarios.no_sleepiness import all_awake, default_risk
from .scenarios.options import SCENARIOS, DefaultRisk, NoSleepiness, OwnSpread
from .scenarios.own_spread import own_spread
from .tables import DEPOSIT_MARKUPS

__all__ = ["SCENARIOS", "counterfactual", "counterfactual_frames"]


def counterfactual(
    store: Store, scenario: str | None = None, *, save: bool = True, **options: Any
) -> Result:
    """Run a scenario on the last fit's own markets, whatever has been loaded since."""
    read_scenario(SCENARIOS, scenario, options)
    fit = last_fit(store, "deposits")
    tables = {name: read_table(store, name) for name in (DEPOSIT_MARKUPS.name, "cds_spreads")}
    return finish(store, counterfactual_frames(fit, scenario, **tables, **options), save, fit)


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
    supply, report = _fitted(fit, deposit_markups), Report()
    if isinstance(given, OwnSpread):
        own_spread(report, supply, given)
    elif isinstance(given, DefaultRisk):
        default_risk(report, supply, checked_cds(cds_spreads), given)
    else:
        all_awake(report, supply, name, isinstance(given, NoSleepiness) and given.zero_bound)
    if fit.warnings:
        report.warnings.append("The fit has warnings, which hold here too. Read them before use.")
    return Result(
        model="deposits",
        scenario=name,
        estimates=tuple(report.estimates.values()),
        diagnostics=report.diagnostics,
        warnings=report.warnings,
        findings=report.findings,
        options=given.model_dump(),
        tables=report.tables,
    )


def _fitted(fit: Result, rows: pl.DataFrame | None) -> Supply:
    if fit.model != "deposits" or fit.scenario:
        raise UsageError("This is not a fit of the deposits model. Pass the result of its fit.")
    if (state := fit.diagnostics.get("_supply")) is None:
        needs = fit.diagnostics.get("stages_not_run", {})
        why = needs.get("demand" if needs.get("costs") == NEEDS_DEMAND else "costs", "")
        raise FitError(
            f"The last fit did not reach banks' costs, which every scenario needs. {why} Then run "
            "`bankmicro fit deposits` again."
        )
    rows = fit.tables.get(DEPOSIT_MARKUPS.name) if rows is None else rows
    if rows is not None:
        require_columns(rows, DEPOSIT_MARKUPS.names, DEPOSIT_MARKUPS.name)
    if rows is None or rows.height != fit.diagnostics["costs"]["rows"]:
        raise UsageError("Pass the whole of this fit's own table, as deposit_markups.")
    draws = [Draw(**draw) for draw in state["draws"]]
    return Supply(Markets(rows), Options(**fit.options), np.array(state["curves"]), draws)
