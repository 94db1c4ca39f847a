"""What `simulate deposits --set` takes."""

from __future__ import annotations

from pydantic import Field

from ...store.section import Section


class Parameters(Section):
    """The first four defaults are the paper's estimates."""

    sleepiness: float = Field(
        default=0.935,
        ge=0,
        le=0.98,
        description="The share of depositors who do not shop in a year.",
    )
    spread_sensitivity: float = Field(
        default=-388.7,
        ge=-1500,
        le=-50,
        description="Utility for each unit of spread, as a fraction.",
    )
    cost_intercept: float = Field(
        default=-0.008,
        ge=-0.03,
        le=0.01,
        description="The constant in the net cost of a dollar a year.",
    )
    cost_short_rate: float = Field(
        default=0.695, ge=0.3, le=1, description="How that cost moves with the short rate."
    )
    cost_gap: float = Field(
        default=0.003,
        ge=0,
        le=0.004,
        description="The dearest type of bank's cost less the cheapest's.",
    )
    cost_types: int = Field(default=2, ge=1, le=4, description="The number of levels of cost.")
    cost_change: float = Field(
        default=0.15,
        ge=0,
        le=1,
        description="The chance in a year that a bank's cost type is drawn anew.",
    )
    quality_gap: float = Field(
        default=0.5, ge=0, le=2, description="The best type of quality less the worst, in utility."
    )
    quality_types: int = Field(
        default=2, ge=1, le=3, description="The number of levels of quality."
    )
    demand_sd: float = Field(
        default=0.2,
        ge=0,
        le=1,
        description="The s.d. of passing shocks to quality, seen after pricing.",
    )
    shock_scale: float = Field(
        default=0.025,
        ge=0.015,
        le=0.2,
        description="Banks' private shocks to a rate's payoff, times |spread_sensitivity|.",
    )
    discount: float = Field(
        default=0.9, ge=0, le=0.95, description="Banks' yearly discount factor."
    )
    entry_share: float = Field(
        default=0.05,
        ge=0,
        le=1,
        description="The share of counties that a bank enters in the second year.",
    )
    growth: float = Field(
        default=0,
        ge=-0.1,
        le=0.2,
        description="The yearly growth in everyone's balance, past interest.",
    )
    noise: float = Field(
        default=0,
        ge=0,
        le=0.2,
        description="The s.d. of yearly shocks to a bank's deposits in a county.",
    )
    decay_rate: float = Field(
        default=0.15,
        ge=0,
        le=0.6,
        description="The yearly run-off of one bank's month-end balances.",
    )
    beta_up: float = Field(
        default=0.4, ge=0, le=1, description="The share of a rise that their rates follow."
    )
    beta_down: float = Field(default=0.6, ge=0, le=1, description="The share of a fall.")
    book_accounts: int = Field(
        default=500,
        ge=0,
        description="The most accounts that have those balances, over five years.",
    )
    years: int = Field(default=20, ge=5, le=50, description="The years of data, up to 2024.")
    accounts: int = Field(
        default=50_000, ge=0, le=5_000_000, description="The accounts open at a time, at 30 banks."
    )
