"""The policy experiments of `counterfactual deposits`, and their options."""

from __future__ import annotations

from typing import Any

from pydantic import Field, field_validator

from ....store.section import Section


class _OfBank(Section):
    @field_validator("bank", mode="before", check_fields=False)
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given


class NoSleepiness(Section):
    """Every depositor shops every year, so banks compete afresh each year."""

    zero_bound: bool = Field(default=True, description="Keep deposit rates from going below zero.")


class FullPassThrough(Section):
    """Each bank must fix one spread for good, and every depositor shops once when it does."""


class OwnSpread(_OfBank):
    """One bank changes its spread in all its counties from next year, and its rivals react."""

    bank: str | None = Field(default=None, description="Its bank_id. By default the largest bank.")
    change: float = Field(
        default=-0.001,
        ge=-0.02,
        le=0.02,
        description="Added to its spread: -0.001 pays 10 bp more.",
    )
    years: int | None = Field(
        default=None, ge=1, description="How long it lasts. By default for good."
    )


class DefaultRisk(_OfBank):
    """Banks' chances of default, implied by CDS spreads, if no depositor slept."""

    bank: str | None = Field(
        default=None, description="One bank_id. By default all in cds_spreads."
    )
    cds_spread: float | None = Field(
        default=None,
        gt=0,
        le=0.5,
        description="That bank's spread in the last year, as a fraction.",
    )
    recovery: float = Field(
        default=0.4, ge=0, lt=1, description="The share of debt recovered in default."
    )
    zero_bound: bool = Field(default=True, description="Keep deposit rates from going below zero.")


class RateShock(Section):
    """All rates move by 100 to 400 bp, up and down. What are today's balances then worth?"""

    short_rate: float | None = Field(
        default=None,
        ge=-0.05,
        le=0.25,
        description="The rate to start from. By default the latest.",
    )
    funding_spread: float = Field(
        default=0, ge=-0.05, le=0.1, description="What other funding costs over the short rate."
    )
    servicing_cost: float = Field(
        default=0,
        ge=-0.05,
        le=0.1,
        description="The yearly cost of a dollar of deposits, net of fees.",
    )
    runoff_shift: float = Field(
        default=0, ge=0, le=0.2, description="The further share that leaves a year for each 100 bp."
    )
    cut: float = Field(
        default=0.0025,
        gt=0,
        le=0.05,
        description="The cut in the rate paid whose break-even is given.",
    )
    rate: float | None = Field(
        default=None, ge=0, le=0.25, description="The rate paid on a product that has none loaded."
    )
    beta: float | None = Field(
        default=None, ge=0, le=1.25, description="The beta of a product whose history gives none."
    )
    decay_rate: float | None = Field(
        default=None, ge=0, le=1, description="The same for its yearly run-off."
    )


SCENARIOS: dict[str, type[Section]] = {
    "no_sleepiness": NoSleepiness,
    "full_pass_through": FullPassThrough,
    "own_spread": OwnSpread,
    "default_risk": DefaultRisk,
    "rate_shock": RateShock,
}
