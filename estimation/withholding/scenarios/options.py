"""The experiments that `counterfactual withholding` offers, and their options."""

from __future__ import annotations

from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from ....store.section import Section


class InterestRate(Section):
    """Savings earn more, or less."""

    change: float = Field(default=0.0025, ge=-0.3, le=0.1, description="0.01 is one point more.")


class Penalty(Section):
    """Tax that is paid late costs more, or less."""

    change: float = Field(default=0.02, ge=-1, le=1, description="0.01 is one point more.")


class IncomeRisk(Section):
    """Incomes vary more, or less, around the same means."""

    other_income: float = Field(
        default=1.25, ge=0, le=5, description="Times its standard deviation."
    )
    paycheck: float = Field(default=1, ge=0, le=5, description="The same for pay.")


class Grid(Section):
    """The mean refund for each risk scale and discount factor, as in the paper's Table I.1."""

    risk_scales: tuple[float, ...] = Field(
        default=(0.3, 0.4, 0.5, 0.57, 0.6, 0.7, 0.8), min_length=1, description="The rows."
    )
    discount_factors: tuple[float, ...] = Field(
        default=(0.975, 0.98, 0.985, 0.99, 0.995), min_length=1, description="The columns."
    )
    interest_rate: float | None = Field(
        default=None,
        gt=0,
        le=0.3,
        description="For all cells. By default the fit's, lowered until the last column settles.",
    )

    @field_validator("risk_scales", "discount_factors", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if isinstance(given, str):
            return given.strip("[]").split(",")
        return [given] if isinstance(given, int | float) else given

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        if not all(0 <= scale <= 1 for scale in self.risk_scales):
            raise ValueError("risk_scales must be from 0 to 1.")
        if not all(0.7 <= factor <= 0.998 for factor in self.discount_factors):
            raise ValueError("discount_factors must be from 0.7 to 0.998.")
        return self


SCENARIOS: dict[str, type[Section]] = {
    "interest_rate": InterestRate,
    "penalty": Penalty,
    "income_risk": IncomeRisk,
    "grid": Grid,
}
