"""What `simulate withholding --set` takes."""

from __future__ import annotations

from typing import Self

from pydantic import Field, model_validator

from .options import Preferences

# The most that a year's income may vary, as a standard deviation over its mean.
MOST_VARIATION = {"paycheck": 0.75, "other_income": 2.5}


class Parameters(Preferences):
    """Money is in dollars a year. The standard deviations are root mean squares over customers."""

    paycheck_mean: float = Field(default=60_000, ge=10_000, le=1e6, description="Gross pay.")
    paycheck_sd: float = Field(default=5_000, ge=0, description="Its yearly shock.")
    other_income_mean: float = Field(default=20_000, ge=0, le=1e6, description="Other income.")
    other_income_sd: float = Field(default=8_000, ge=0, description="Its yearly shock.")
    risk_scale: float = Field(
        default=0.57, ge=0, le=1, description="The share of other income that is taxed."
    )
    paycheck_spread: float = Field(
        default=0.25, ge=0, le=0.8, description="How customers differ: the s.d. of log mean pay."
    )
    other_income_spread: float = Field(
        default=0.4, ge=0, le=1.5, description="The same for other income."
    )
    paycheck_swing: float = Field(
        default=0.05, ge=0, le=0.3, description="The s.d. of log paychecks within a year."
    )
    nondurable_share: float = Field(
        default=0.4, gt=0, le=1, description="Of the spending that no refund causes."
    )
    years: int = Field(default=4, ge=1, le=14, description="Calendar years of history.")
    last_year: int = Field(default=2024, description="The last of them.")

    @model_validator(mode="after")
    def _has_a_usable_distribution(self) -> Self:
        for name, most in MOST_VARIATION.items():
            if getattr(self, f"{name}_sd") > most * getattr(self, f"{name}_mean"):
                raise ValueError(f"{name}_sd can be at most {most:g} times {name}_mean.")
        return self
