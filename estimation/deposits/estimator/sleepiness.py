"""Sleepiness from the persistence of banks' county shares: equations 9 and 10 of the paper."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from ...regression import inference
from ...regression.control_function import control_function
from ...regression.fixed_effects import Design, absorb
from ...regression.least_squares import Solution, least_squares
from ...regression.regress import within_r_squared
from ...results.result import Estimate
from ...sample import select_sample
from ..data.panel import MARKET


@dataclass(frozen=True)
class PanelFit:
    """`in_shares` puts last year's deposits over last year's market, `in_dollars` this year's.

    `with_mergers` is `in_shares` with the deposits of bought branches counted as the buyer's.
    """

    in_shares: Estimate
    in_dollars: Estimate
    with_mergers: Estimate
    observations: int
    banks: int
    markets: int
    within_r_squared: float
    first_stage_f: float | None
    warnings: list[str]


def panel_sleepiness(rows: pl.DataFrame, shifters: list[str]) -> PanelFit:
    """Bank and county-year effects, errors clustered by bank, and a control function if it can."""
    lags = ["lagged_share", "lagged_dollars", "lagged_owned"]
    design = _design(rows, lags, shifters)
    sample, fits = design.sample, [_regress(design, [lag], shifters) for lag in lags]
    strengths = inference.first_stage_f(design, [], ["spread"], shifters) if shifters else {}
    in_shares, in_dollars, with_mergers = (inference.estimates(*fit)[0] for fit in fits)
    banks, markets = map(inference.group_count, sample.effects.values())
    return PanelFit(
        in_shares=in_shares,
        in_dollars=in_dollars,
        with_mergers=with_mergers,
        observations=sample.rows,
        banks=banks,
        markets=markets,
        within_r_squared=within_r_squared(design, "share", fits[0][0]),
        first_stage_f=strengths.get("spread"),
        warnings=inference.weak_instrument_warnings(strengths)
        + inference.few_cluster_warnings(sample, "banks"),
    )


def panel_rate_effect(rows: pl.DataFrame, shifters: list[str]) -> Estimate:
    """How sleepiness moves with `last_short_rate`: column 4 of the paper's Table 3."""
    rate = pl.col("last_short_rate")
    rows = rows.with_columns(short_rate_effect=pl.col("lagged_share") * (rate - rate.mean()))
    lags = ["lagged_share", "short_rate_effect"]
    return inference.estimates(*_regress(_design(rows, lags, shifters), lags, shifters))[1]


def _design(rows: pl.DataFrame, lags: list[str], shifters: list[str]) -> Design:
    controls = ["spread", *shifters] if shifters else []
    # The spread is the short rate less the deposit rate, and county-year effects absorb the first.
    rows = rows.with_columns(spread=-pl.col("deposit_rate"))
    names = ["share", *lags, *controls]
    return absorb(select_sample(rows, names, ["bank_id", MARKET], None, "bank_id"))


def _regress(
    design: Design, lags: list[str], shifters: list[str]
) -> tuple[Solution, inference.Covariance]:
    if shifters:
        return control_function(design, "share", lags, "spread", shifters)
    solution = least_squares(design, design.columns["share"], lags)
    return solution, inference.covariance(design.sample, solution)
