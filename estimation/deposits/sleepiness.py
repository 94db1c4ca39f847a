"""Sleepiness from the persistence of banks' county shares: equations 9 and 10 of the paper."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from .. import inference
from ..absorb import absorb
from ..control_function import control_function
from ..linear import least_squares
from ..regression import within_r_squared
from ..results import Estimate
from ..sample import select_sample
from .panel import MARKET


@dataclass(frozen=True)
class PanelFit:
    """`in_shares` puts last year's deposits over last year's market, `in_dollars` this year's."""

    in_shares: Estimate
    in_dollars: Estimate
    observations: int
    banks: int
    markets: int
    within_r_squared: float
    first_stage_f: float | None
    warnings: list[str]


def panel_sleepiness(rows: pl.DataFrame, shifters: list[str]) -> PanelFit:
    """Bank and county-year effects, errors clustered by bank, and a control function if it can."""
    lags = ["lagged_share", "lagged_dollars"]
    controls = ["spread", *shifters] if shifters else []
    # The spread is the short rate less the deposit rate, and county-year effects absorb the first.
    rows = rows.with_columns(spread=-pl.col("deposit_rate"))
    sample = select_sample(rows, ["share", *lags, *controls], ["bank_id", MARKET], None, "bank_id")
    design = absorb(sample)
    if shifters:
        strengths = inference.first_stage_f(design, [], ["spread"], shifters)
        fits = [control_function(design, "share", [lag], "spread", shifters) for lag in lags]
    else:
        strengths = {}
        solutions = [least_squares(design, design.columns["share"], [lag]) for lag in lags]
        fits = [(solution, inference.covariance(sample, solution)) for solution in solutions]
    in_shares, in_dollars = (inference.estimates(*fit)[0] for fit in fits)
    banks, markets = map(inference.group_count, sample.effects.values())
    return PanelFit(
        in_shares=in_shares,
        in_dollars=in_dollars,
        observations=sample.rows,
        banks=banks,
        markets=markets,
        within_r_squared=within_r_squared(design, "share", fits[0][0]),
        first_stage_f=strengths.get("spread"),
        warnings=inference.weak_instrument_warnings(strengths)
        + inference.few_cluster_warnings(sample, "banks"),
    )
