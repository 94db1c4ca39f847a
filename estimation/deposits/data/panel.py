"""The bank-county-year panel, and the sample rules that shape it."""

from __future__ import annotations

from dataclasses import dataclass, field

import polars as pl

from ....store.errors import FitError
from .rates import COST_SHIFTERS

MARKET = ("county_fips", "year")
PAIR = ("bank_id", "county_fips")
# The paper keeps the bank-county pairs that it sees in this many years.
MIN_YEARS = 5
# A county whose deposits change by more than this factor in a year is not the same market.
MAX_MARKET_CHANGE = 2.0
# Rates or a cost shifter are used if they cover this much of the panel.
MIN_COVERAGE = 0.5
# The paper winsorises its cost shifters at this share in each tail.
_WINSORISED = 0.025

_MORE_BANKS = "Load the FDIC's Summary of Deposits, with every bank in each county."
_MORE_YEARS = "Load the FDIC's Summary of Deposits for the same counties in two years in a row."


@dataclass
class Panel:
    """The rows so far. `funnel` holds the count left after each rule."""

    rows: pl.DataFrame
    funnel: dict[str, int] = field(default_factory=dict)
    has_rates: bool = False
    posted_rates: bool = False
    shifters: list[str] = field(default_factory=list)

    def keep(self, rule: str, condition: pl.Expr, if_none_left: str = _MORE_BANKS) -> None:
        self.rows = self.rows.filter(condition)
        self.funnel[rule] = self.rows.height
        if self.rows.is_empty():
            raise FitError(f"Sleepiness cannot be estimated. {if_none_left} {self.counts()}")

    def covers(self, condition: pl.Expr) -> bool:
        return bool(self.rows.select(condition.mean()).item() >= MIN_COVERAGE)

    def counts(self) -> str:
        steps = ", ".join(f"{rule} {rows:,}" for rule, rows in self.funnel.items())
        return f"Rows left after each sample rule: {steps}."


def build_panel(
    shares: pl.DataFrame,
    bank_years: pl.DataFrame,
    posted: pl.DataFrame | None = None,
    transfers: pl.DataFrame | None = None,
) -> Panel:
    """Apply the sample rules. Shares stay those of the whole county, whatever rows are dropped.

    `posted` rates replace those of the call reports if they cover enough of the panel. The two
    are never mixed, since their levels differ. `transfers` are the deposits that changed owner.
    """
    rows = shares.join(bank_years, on=["bank_id", "year"], how="left")
    offered, posted_rates = rows.with_columns(promotional_rate=pl.lit(None, pl.Float64)), False
    if posted is not None and not posted.is_empty():
        given = _with_posted_rates(rows, posted)
        followed = given.filter(pl.col("year").n_unique().over("county_fips") > 1)
        if followed["deposit_rate"].count() >= MIN_COVERAGE * followed.height:
            offered, posted_rates = given, True
    panel = Panel(_with_last_year(offered, transfers), {"bank_county_years": shares.height})
    panel.posted_rates = posted_rates
    market, last_market = pl.col("market"), pl.col("last_market")
    panel.keep(
        "county_loaded_last_year",
        last_market.is_not_null(),
        f"No county is loaded for two years in a row. {_MORE_YEARS}",
    )
    panel.keep(
        "deposits_in_both_years",
        (pl.col("deposits") > 0) & (pl.col("last_deposits") > 0),
        "No bank holds deposits in one county two years in a row. Check that a bank has the same "
        "bank_id in every year.",
    )
    panel.keep(
        "market_comparable",
        (market / last_market).is_between(1 / MAX_MARKET_CHANGE, MAX_MARKET_CHANGE),
        "Every county's deposits more than doubled or halved in a year. Check that each year's "
        "file covers the same banks, in the same units.",
    )
    panel.keep(
        "pair_seen_long_enough",
        pl.col("pair_years") >= pl.col("county_years").clip(upper_bound=MIN_YEARS),
        f"No bank stays in a county for {MIN_YEARS} years, or for all its loaded years if they "
        "are fewer. Check that a bank has the same bank_id in every year.",
    )
    rated = pl.col("deposit_rate").is_not_null() & pl.col("last_rate").is_not_null()
    if panel.covers(rated):
        panel.has_rates = True
        panel.keep("rates_in_both_years", rated)
        for name in COST_SHIFTERS:
            if panel.covers(pl.col(name).is_not_null()):
                panel.shifters.append(name)
                panel.keep("cost_shifters_known", pl.col(name).is_not_null())
    panel.keep(
        "several_banks_in_market",
        pl.len().over(MARKET) > 1,
        f"No county has two banks to compare. {_MORE_BANKS}",
    )
    interest = pl.col("last_rate") if panel.has_rates else pl.lit(0.0)
    carried = (1 + interest) * pl.col("last_deposits")
    owned = (1 + interest) * (pl.col("last_deposits") + pl.col("bought")).clip(0)
    usual = (interest * pl.col("last_deposits")).sum() / pl.col("last_deposits").sum()
    panel.rows = panel.rows.with_columns(
        *(winsorised(pl.col(name)) for name in panel.shifters),
        share=pl.col("deposits") / market,
        lagged_share=carried / last_market,
        lagged_dollars=carried / market,
        lagged_owned=owned / last_market,
        carried_deposits=owned,
        carried_share=owned / last_market / (1 + usual.over(MARKET)),
    ).sort("year", *PAIR)
    return panel


def winsorised(values: pl.Expr) -> pl.Expr:
    return values.clip(values.quantile(_WINSORISED), values.quantile(1 - _WINSORISED))


def _with_posted_rates(rows: pl.DataFrame, posted: pl.DataFrame) -> pl.DataFrame:
    """A bank's rate in the county, or else its rate for no county in particular."""
    everywhere = posted.filter(pl.col("county_fips").is_null()).drop("county_fips")
    return (
        rows.join(posted, on=["year", *PAIR], how="left")
        .join(everywhere, on=["year", "bank_id"], how="left", suffix="_bank")
        .with_columns(
            deposit_rate=pl.coalesce("rate", "rate_bank"),
            promotional_rate=pl.coalesce("promotional_rate", "promotional_rate_bank"),
            from_all_interest=False,
        )
    )


def _with_last_year(shares: pl.DataFrame, transfers: pl.DataFrame | None) -> pl.DataFrame:
    """Each row beside its market and the calendar year before, so a gap is never bridged."""
    rows = shares.sort("year", *PAIR).with_columns(
        market=pl.col("deposits").sum().over(MARKET),
        pair_years=(pl.col("deposits") > 0).sum().over(PAIR),
        county_years=pl.col("year").n_unique().over("county_fips"),
        hhi=((100 * pl.col("deposits") / pl.col("deposits").sum()) ** 2).sum().over(MARKET),
    )
    if transfers is None:
        rows = rows.with_columns(bought=0.0)
    else:
        rows = rows.join(transfers, on=["year", *PAIR], how="left")
    last = rows.select(
        *PAIR,
        year=pl.col("year") + 1,
        last_deposits="deposits",
        last_market="market",
        last_rate="deposit_rate",
    )
    last_markets = (
        last.join(rows, on=[*PAIR, "year"], how="left")
        .group_by(MARKET)
        .agg(
            pl.col("last_market").first(),
            had_exit=((pl.col("last_deposits") > 0) & (pl.col("deposits").fill_null(0) == 0)).any(),
        )
    )
    return (
        rows.with_columns(pl.col("bought").fill_null(0))
        .join(last.drop("last_market"), on=[*PAIR, "year"], how="left")
        .join(last_markets, on=MARKET, how="left")
    )
