"""What an analyst must know before relying on the panel estimate of sleepiness."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from ...results.result import Estimate
from ..data.panel import MIN_COVERAGE, MIN_YEARS, Panel
from ..data.rates import COST_SHIFTERS
from .sleepiness import PanelFit

# Two estimates of sleepiness that are further apart than this would lead to different prices.
MATERIAL_GAP = 0.01
# A rule for unusable data that drops more than this share of the rows is named in a warning.
LARGE_LOSS = 0.1
# The paper follows banks over 22 years.
LONG_PANEL = 20

_LOSSES = {
    "market_comparable": "their county's deposits more than doubled or halved in a year. Check "
    "that each year's file covers the same banks, in the same units",
    "rates_in_both_years": "their bank has no deposit rate. Load its deposit_rates, or its "
    "financials for every June and December from two years before the row's year",
    "cost_shifters_known": "their bank has no cost shifters. Load its salaries, employees, "
    "premises expense and assets",
}


def about_estimate(fit: PanelFit, without_exits: Estimate | None, years: float) -> Iterator[str]:
    value, in_dollars = fit.in_shares.estimate, fit.in_dollars.estimate
    if years < LONG_PANEL and fit.first_stage_f is None:
        yield (
            f"The typical bank is followed over {years:.0f} of the panel's years. With few years "
            "and no control function, shocks that hit a whole bank bias the estimate downward."
        )
    if abs(value - in_dollars) > MATERIAL_GAP or (0 <= value <= 1 and not 0 <= in_dollars <= 1):
        outside = "" if 0 <= in_dollars <= 1 else ", outside 0 to 1"
        yield (
            f"The estimate depends on how market growth is read. It is {value:.3f} if sleeping "
            f"balances grow with their county, and {in_dollars:.3f} (sleepiness_panel_dollars"
            f"{outside}) if they grow by interest alone."
        )
    if without_exits and abs(value - without_exits.estimate) > MATERIAL_GAP:
        yield (
            "Mergers may move the estimate. Without the county-years in which a bank left, it is "
            f"{without_exits.estimate:.3f} (standard error {without_exits.std_error:.3f})."
        )


def about_data(
    panel: Panel, has_financials: bool, has_posted: bool, has_spreads: bool
) -> Iterator[str]:
    if has_posted and not panel.posted_rates:
        yield (
            f"deposit_rates covers under {MIN_COVERAGE:.0%} of the panel, and was not used. "
            "Offered rates are lower than those in call reports, so the two are never mixed. Load "
            "the rivals' rates too, or set counties to those that have them."
        )
    if not panel.has_rates:
        cause = (
            f"The loaded financials give deposit rates for under {MIN_COVERAGE:.0%} of the panel"
            if has_financials
            else "No bank financials are loaded"
        )
        yield (
            f"{cause}, so last year's deposits are not grossed up by interest. That raises the "
            "estimate by about the mean deposit rate. Load deposits and interest expense for every "
            "June and December, under the same bank_id as the branches, or deposit_rates."
        )
    elif (share := panel.rows.select(pl.col("from_all_interest").mean()).item()) > LARGE_LOSS:
        yield (
            f"Deposit rates come from all interest expense in {share:.0%} of rows, which "
            "overstates them for banks that borrow. Load interest expense on deposits."
        )
    if not panel.shifters:
        yield (
            "The fit ran without the control function, which needs deposit rates and cost shifters "
            f"for at least {MIN_COVERAGE:.0%} of the panel. Load financials with salaries and "
            "employees, or premises expense and assets."
        )
    elif absent := [name for name in COST_SHIFTERS if name not in panel.shifters]:
        yield f"The control function lacks the cost shifter {absent[0]}: too few banks report it."
    if panel.has_rates and not has_spreads:
        yield (
            "The short rate is not loaded for every month of the panel, so mean_spread is "
            "unknown. Sleepiness does not depend on it. Load FRED's FEDFUNDS to see the spread."
        )
    if short := panel.rows.filter(pl.col("county_years") < MIN_YEARS).height:
        yield (
            f"{short:,} of {panel.rows.height:,} rows are in counties loaded for under {MIN_YEARS} "
            f"years. There a bank must appear in every loaded year, in place of the paper's "
            f"{MIN_YEARS}."
        )
    counts = list(panel.funnel.values())
    for (rule, after), before in zip(list(panel.funnel.items())[1:], counts, strict=False):
        if rule in _LOSSES and after < (1 - LARGE_LOSS) * before:
            yield f"{before - after:,} of {before:,} rows were left out because {_LOSSES[rule]}."
