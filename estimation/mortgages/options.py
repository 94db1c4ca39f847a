"""The options of `fit mortgages`."""

from __future__ import annotations

import re
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ...store.section import Section


class Options(Section):
    """`[models.mortgages]` in bankmicro.toml."""

    ban_date: date | None = Field(
        default=None, description="From this day, new and renewing customers must pay one rate."
    )
    restricted_products: tuple[str, ...] = Field(
        default=(), description="Products open only to households that already hold one of them."
    )
    restricted_from: date | None = Field(
        default=None, description="The day that rule began. By default it always held."
    )
    fixed_years: tuple[Annotated[int, Field(ge=1, le=60)], ...] = Field(
        default=(),
        description="The fixed periods to model, each give or take six months. By default, "
        "those with at least 1% of sales.",
    )
    window_months: int = Field(
        default=3,
        ge=1,
        le=12,
        description="A household that leaves within this many months after its fixed period ends "
        "is lost. One that goes later had first lapsed to the variable rate.",
    )
    insured_only: bool = Field(
        default=False, description="Use only insured loans, whose rates carry no price of risk."
    )
    history_months: int = Field(
        default=36, ge=0, le=120, description="How far before the first snapshot to use its loans."
    )
    max_lenders: int = Field(
        default=10, ge=2, le=20, description='Beyond this many, the smallest are pooled as "other".'
    )
    control_function: bool = Field(
        default=True, description="Correct demand for rates that respond to unobserved quality."
    )
    attend_own_share: bool = Field(
        default=False, description="Put each lender's own share among its states, chosen or not."
    )
    cost_anchor: Literal["value", "static"] = Field(
        default="value",
        description="What sets the costs that the data leave open: the discounted value of "
        "customers won, or the assumption that they have none.",
    )
    cost_spread: float | None = Field(
        default=None,
        ge=-5,
        le=10,
        description="Or anchor them at the funding rate plus this many percentage points.",
    )
    discount_factor: float = Field(default=0.98, gt=0, lt=1, description="A lender's, by the year.")
    loan_size: float | None = Field(
        default=None,
        gt=0,
        le=1e12,
        description="The loan for money figures. By default, the mean balance that a "
        "household has falling due.",
    )
    tax_rate: float = Field(
        default=0, ge=0, lt=1, description="The rate at which borrowers deduct interest from tax."
    )
    attention_test: bool = Field(
        default=False, description="Run the bootstrap that gives the attention test's p-values."
    )
    seed: int = Field(default=0, ge=0, description="The seed of the attention test's bootstrap.")

    @field_validator("restricted_products", "fixed_years", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        if isinstance(given, str):
            return [item.strip() for item in given.split(",") if item.strip()]
        return [given] if isinstance(given, int) else given

    @field_validator("restricted_products")
    @classmethod
    def _as_loaded(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(re.sub(r"[\s-]+", "_", name.strip().lower()) for name in names)

    @field_validator("ban_date", "restricted_from", mode="before")
    @classmethod
    def _not_a_number(cls, given: Any) -> Any:
        if isinstance(given, int | float) or (isinstance(given, str) and given.isdigit()):
            raise ValueError(f"it should be a date such as 2013-01-01, not {given}")
        return given
