"""What `simulate mortgages --set` takes."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from ...store.section import Section


class Parameters(Section):
    """Rates are in percentage points, and income in standard deviations from its mean."""

    log_rate_sensitivity: float = Field(
        default=-0.423,
        ge=-2,
        le=2,
        description="The log of what a point of interest costs in utility.",
    )
    log_rate_sensitivity_income: float = Field(
        default=-0.825, ge=-1.5, le=1.5, description="Its slope in income."
    )
    log_switching_cost: float = Field(
        default=0.807, ge=-3, le=2, description="The log of what changing lender costs in utility."
    )
    log_switching_cost_income: float = Field(
        default=0.008, ge=-1, le=1, description="Its slope in income."
    )
    renewal_premium: float = Field(
        default=0.32, ge=-2, le=5, description="What renewing customers paid extra before the ban."
    )
    new_rate_gap: float = Field(
        default=0.1, ge=-2, le=2, description="What new ones paid then, over the one-price rate."
    )
    ban: bool = Field(
        default=True, description="If false, lenders set two rates, in equilibrium, throughout."
    )
    lenders: int = Field(default=6, ge=2, le=10, description="Lenders in the market.")
    reporting_lenders: int | None = Field(
        default=None, ge=1, description="How many of them supply snapshots. By default, all."
    )
    products: int = Field(default=6, ge=1, le=6, description="Ways to repay, at each lender.")
    fixed_periods: int = Field(default=4, ge=1, le=4, description="Fixed periods of each product.")
    months: int = Field(
        default=36, ge=12, le=60, multiple_of=12, description="Months between the snapshots."
    )
    months_before_ban: int = Field(
        default=24, ge=0, le=48, description="Months of earlier sales in the first snapshot."
    )
    attention: Literal["mixed", "own", "rival", "own_and_rival", "funding"] = Field(
        default="mixed",
        description="The shares that lenders attend to beside funding. If mixed, two thirds "
        "attend to their own and the rest to none.",
    )
    typical_months: bool = Field(
        default=True,
        description="Shares average, over `months`, what inattentive lenders assume. If false, "
        "they differ from that by chance.",
    )
    rate_shock_sd: float = Field(
        default=0.1, ge=0, le=1, description="How far an offer's rate strays from plan in a month."
    )
    quality_response: float = Field(
        default=2,
        ge=-10,
        le=10,
        description="The unobserved quality that comes with a point of that.",
    )
    record_noise: float = Field(
        default=1, ge=0, le=4, description="Scales how far a switcher's two records disagree."
    )
    survey_share: float = Field(
        default=0.2, ge=0, le=1, description="The share of households without a loan surveyed."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.ban and self.months + self.months_before_ban > 60:
            raise ValueError(
                "months and months_before_ban can add up to 60 at most, so that no household "
                "chooses twice. Lower one of them"
            )
        if (self.reporting_lenders or 0) > self.lenders:
            raise ValueError(f"reporting_lenders cannot be more than lenders, {self.lenders}")
        return self
