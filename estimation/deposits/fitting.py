"""`fit deposits`, from a store or from plain frames."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from ...store.errors import FitError
from ...store.reader import Store
from ..results import Estimate, Result
from ..storage import save_fit
from . import cautions
from .inputs import checked_financials, checked_shares, checked_short_rate
from .panel import Panel, build_panel
from .rates import bank_years, yearly_short_rate
from .sleepiness import PanelFit, panel_sleepiness


def fit(store: Store, *, save: bool = True) -> Result:
    """Fit the deposits model on the store's snapshot, and add the result to `estimates`."""
    shares, financials, short_rate = (
        store.sql(f"SELECT * FROM {name}")
        for name in ("bank_county_shares", "bank_financials", "short_rate")
    )
    result = fit_frames(shares, bank_financials=financials, short_rate=short_rate)
    result = replace(result, snapshot=store.snapshot)
    if save:
        save_fit(store, result)
    return result


def fit_frames(
    bank_county_shares: pl.DataFrame,
    *,
    bank_financials: pl.DataFrame | None = None,
    short_rate: pl.DataFrame | None = None,
) -> Result:
    """Fit the deposits model on frames that have the columns of the store's tables.

    Shares are computed from `deposits`, so the first frame must hold every bank in its counties.
    """
    shares, financials = checked_shares(bank_county_shares), checked_financials(bank_financials)
    short_rates = yearly_short_rate(checked_short_rate(short_rate))
    panel = build_panel(shares, bank_years(financials))
    found = _sleepiness(panel)
    without_exits = _without_exits(panel)

    rows = panel.rows.join(short_rates, on="year", how="left", maintain_order="left")
    spreads = rows["short_rate"] - rows["deposit_rate"]
    has_spreads = panel.has_rates and not spreads.has_nulls()
    years = rows.select(pl.col("year").n_unique().over("bank_id").median()).item()
    return Result(
        model="deposits",
        estimates=(
            replace(found.in_shares, name="sleepiness"),
            replace(found.in_shares, name="sleepiness_panel"),
            replace(found.in_dollars, name="sleepiness_panel_dollars"),
        ),
        diagnostics={
            "observations": found.observations,
            "banks": found.banks,
            "county_years": found.markets,
            "years": f"{rows['year'][0]} to {rows['year'][-1]}",
            "within_r_squared": found.within_r_squared,
            "control_function": bool(panel.shifters),
            "first_stage_f": found.first_stage_f,
            "mean_deposit_rate": rows["deposit_rate"].mean() if panel.has_rates else None,
            "mean_spread": spreads.mean() if has_spreads else None,
            "sleepiness_without_exits": without_exits.estimate if without_exits else None,
            "funnel": {**panel.funnel, "not_singleton": found.observations},
        },
        warnings=[
            *cautions.about_estimate(found, without_exits, years),
            *found.warnings,
            *cautions.about_data(panel, not financials.is_empty(), has_spreads),
        ],
    )


def _sleepiness(panel: Panel) -> PanelFit:
    """Cost shifters that cannot be used are set aside, since the estimate exists without them."""
    try:
        return panel_sleepiness(panel.rows, panel.shifters)
    except FitError as error:
        if not panel.shifters:
            raise FitError(
                "The panel is too thin to estimate sleepiness. Load the FDIC's Summary of Deposits "
                f"for more years or more counties. {panel.counts()} The cause: {error}"
            ) from None
        panel.shifters = []
        found = _sleepiness(panel)
        failure = f"The cost shifters could not be used. The cause: {error}"
        return replace(found, warnings=[failure, *found.warnings])


def _without_exits(panel: Panel) -> Estimate | None:
    """The estimate from the county-years that no bank left, and so that saw no local merger."""
    try:
        return panel_sleepiness(panel.rows.filter(~pl.col("had_exit")), panel.shifters).in_shares
    except FitError:
        return None
