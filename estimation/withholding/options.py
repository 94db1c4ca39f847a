"""The options of `fit withholding`, and what is assumed about the filer and the household."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from ...store.section import Section

# Wealth has no stationary distribution once discount_factor * (1 + interest_rate) reaches 1, and
# just under 1 it outgrows any grid.
MOST_PATIENCE = 0.999

Status = Literal["single", "married", "married_separately", "head_of_household"]


class Filer(Section):
    """What every customer is taken to have told the employer and the IRS."""

    filing_status: Status = Field(default="single", description="married means filing jointly.")
    exemptions: int = Field(
        default=2, ge=0, le=20, description="Personal exemptions, which were worth 0 from 2018."
    )
    allowances: int = Field(default=2, ge=0, le=20, description="Allowances on an old W-4.")
    old_w4: bool = Field(
        default=False,
        description="Keep the old W-4 in 2020 and later. Earlier years always use it.",
    )
    two_jobs: bool = Field(default=False, description="The box in step 2 of the 2020 W-4.")
    w4_credits: float = Field(
        default=0, ge=0, le=1e5, description="Step 3 of the 2020 W-4: a year's tax credits."
    )
    w4_other_income: float = Field(
        default=0, ge=0, le=1e6, description="Step 4(a): a year's other income to withhold for."
    )
    w4_deductions: float = Field(
        default=0, ge=0, le=1e6, description="Step 4(b): a year's deductions beyond the standard."
    )
    w4_extra: float = Field(
        default=0, ge=0, le=1e4, description="Dollars more to withhold from each paycheck."
    )
    state_rate: float | None = Field(
        default=None,
        ge=0,
        le=0.15,
        description="State and local tax on pay. By default about 0.05.",
    )


class Preferences(Section):
    """What the appendix leaves open about the household. These defaults are assumptions."""

    discount_factor: float = Field(
        default=0.985, ge=0.7, lt=1, description="What next year is worth against this one."
    )
    risk_aversion: float = Field(default=4, ge=0.01, le=20, description="Relative risk aversion.")
    interest_rate: float = Field(default=0.01, gt=0, le=0.3, description="On savings, for a year.")
    penalty_rate: float = Field(
        default=0.04, gt=0, le=1, description="On tax that is still owed at filing."
    )

    @model_validator(mode="after")
    def _has_a_steady_state(self) -> Self:
        if self.penalty_rate <= self.interest_rate:
            raise ValueError(
                f"penalty_rate ({self.penalty_rate:g}) must be above interest_rate "
                f"({self.interest_rate:g}), or nobody would pay tax early."
            )
        if (patience := self.discount_factor * (1 + self.interest_rate)) > MOST_PATIENCE:
            raise ValueError(
                f"discount_factor times 1 + interest_rate is {patience:.5g}. Above {MOST_PATIENCE} "
                "wealth does not settle, so lower one of them."
            )
        return self


class Options(Filer, Preferences):
    """`[models.withholding]` in bankmicro.toml."""

    bank_id: str | None = Field(default=None, description="Fit only those paid into this bank.")
    fit_discount_factor: bool = Field(
        default=False,
        description="Also fit discount_factor, to the mean balance at the year's end.",
    )
    tax_function: Literal["exact", "polynomial"] = Field(
        default="exact", description="The household's tax: the brackets, or the paper's polynomial."
    )
    income_groups: int = Field(
        default=4,
        ge=1,
        le=10,
        description="Groups by pay to solve for, and the most by other income within each.",
    )
    min_years: int = Field(
        default=3, ge=2, description="Whole calendar years that a customer needs."
    )
    frequency: Literal["any", "weekly", "biweekly", "semimonthly", "monthly"] = Field(
        default="any", description="Whose regular pay counts. The paper takes biweekly alone."
    )
    max_income: float = Field(
        default=500_000, gt=0, description="Leave out customers who ever receive more in a year."
    )
    detrend: bool = Field(
        default=True, description="Do not count as risk the growth that all incomes share."
    )
    event_weeks: int = Field(
        default=13, ge=9, le=26, description="Weeks of spending that a refund is credited with."
    )
    bootstrap_draws: int = Field(default=400, ge=50, le=100_000, description="Of customers.")
    seed: int = Field(default=0, ge=0, description="The bootstrap's seed.")
