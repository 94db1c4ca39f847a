"""What `simulate overdraft` takes."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from .economics.schedule import Schedule


class Parameters(Schedule):
    """The population's means and spreads, from the paper's Table 13, and the bank's fees."""

    discount_factor: float = Field(
        default=0.9997,
        ge=0.5,
        le=0.99995,
        description="For a day. Its logit is the mean of the logits.",
    )
    shock_sd: float = Field(
        default=0.258,
        ge=0.03,
        le=1,
        description="Of the daily shock to the logarithm of risk aversion.",
    )
    monitoring_cost: float = Field(
        default=4.605, ge=-3, le=20, description="Of a check, in utility."
    )
    inattention: float = Field(
        default=7.86,
        ge=0,
        le=200,
        description="Dollars of perception error for each day since a check.",
    )
    dissatisfaction: float = Field(
        default=5.446,
        ge=0,
        le=50,
        description="Utility lost for a fee that equals the amount overdrawn.",
    )
    outside_option: float = Field(
        default=-8.6, ge=-30, le=-3, description="The daily log-odds of closing, with no grievance."
    )
    discount_factor_spread: float = Field(
        default=0.363, ge=0, le=2, description="On the logit scale."
    )
    shock_sd_spread: float = Field(
        default=0.03, ge=0, le=0.5, description="Its s.d. among accounts."
    )
    monitoring_cost_spread: float = Field(
        default=0.259, ge=0, le=3, description="Its s.d. among accounts."
    )
    inattention_spread: float = Field(
        default=0.652, ge=0, le=100, description="Its s.d. among accounts."
    )
    dissatisfaction_spread: float = Field(
        default=1.278, ge=0, le=25, description="Its s.d. among accounts."
    )
    outside_option_spread: float = Field(
        default=0.3, ge=0, le=3, description="Its s.d. among accounts."
    )
    days: int = Field(default=450, ge=90, le=1825, description="The length of the history.")
    daily_pay: float = Field(
        default=75.0, ge=20, le=1000, description="The median pay, for each day."
    )
    pay_cycle: Literal["mixed", "weekly", "biweekly", "semimonthly", "monthly"] = Field(
        default="mixed", description="How often pay comes."
    )
    types: int = Field(
        default=250,
        ge=1,
        description="The most kinds of holder. Each is solved once for all its accounts.",
    )
    record_checks: bool = Field(
        default=True, description="Whether the extracts hold balance inquiries."
    )
    record_closures: bool = Field(
        default=True, description="Whether they say which accounts closed."
    )
