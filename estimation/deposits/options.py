"""The options of `fit deposits`."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ...store.section import Section


class Options(Section):
    """`[models.deposits]` in bankmicro.toml."""

    counties: tuple[Annotated[str, Field(pattern=r"^\d{1,5}$")], ...] = Field(
        default=(),
        description='Keep only the counties whose codes start with these, as in "55,17".',
    )
    bank_id: str | None = Field(
        default=None, description="The bank whose balances the study takes. By default all."
    )
    study_from: date | None = Field(
        default=None, description="The study's first day, to leave out years unlike today."
    )
    blank_rates_are_zero: bool = Field(
        default=False, description="An account that never states a rate bears no interest."
    )
    sleepiness: float | None = Field(
        default=None,
        ge=0,
        lt=1,
        description="Use this sleepiness in the later stages, not the estimate.",
    )
    spread_sensitivity: float | None = Field(
        default=None,
        le=-5,
        ge=-10_000,
        description="Use this coefficient on spreads as fractions. The paper's is -388.7.",
    )
    varying_sleepiness: bool = Field(
        default=False,
        description="Let the later stages' sleepiness follow the short rate and the county.",
    )
    market_share: float = Field(
        default=0,
        ge=0,
        lt=1,
        description="The local market share of a bank whose branches are not loaded.",
    )
    rate_gap: float = Field(
        default=0.02,
        gt=0,
        description="Leave out a bank whose call reports ever imply a rate this far over usual.",
    )
    quality: Literal["lasting", "current"] = Field(
        default="lasting",
        description="Value a bank at its mean quality in a county, or at this year's.",
    )
    inequalities: Literal["observed", "paper"] = Field(
        default="observed",
        description="Pooled one-year changes to observed rates, or the paper's lasting ones.",
    )
    deviations: int = Field(
        default=12,
        ge=2,
        le=1000,
        description="The most deviations in each market. The paper has 60.",
    )
    paths: int = Field(
        default=64,
        ge=1,
        le=100_000,
        description="The simulated paths for each. The paper has 1,000.",
    )
    horizon: int = Field(default=50, ge=2, le=200, description="The years in a path.")
    discount: float = Field(
        default=0.9, ge=0, le=0.95, description="Banks' yearly discount factor."
    )
    replications: int = Field(
        default=20,
        ge=0,
        le=2000,
        description="Bootstrap runs of the later stages. Under 2 gives no errors.",
    )
    ranges: bool = Field(
        default=True,
        description="With replications, value the banks under other assumptions too.",
    )
    promotions: bool = Field(
        default=False,
        description="Give new depositors their own rates and costs, from promotional_rate.",
    )
    rate_mean: float = Field(
        default=0.03,
        ge=0.001,
        le=0.15,
        description="The short rate's long-run mean, where no curve is loaded.",
    )
    rate_reversion: float = Field(
        default=0.11,
        ge=0.01,
        le=2,
        description="How fast the short rate returns to its mean, a year.",
    )
    rate_volatility: float = Field(
        default=0.08,
        ge=0.001,
        le=0.2,
        description="The short rate's volatility, over its square root.",
    )
    seed: int = Field(
        default=0, ge=0, description="Seeds the paths, the deviations and the bootstrap."
    )

    @field_validator("bank_id", mode="before")
    @classmethod
    def _as_text(cls, given: Any) -> Any:
        return str(given) if isinstance(given, int) else given

    @field_validator("study_from", mode="before")
    @classmethod
    def _as_day(cls, given: Any) -> Any:
        """A bare number would be read as seconds since 1970."""
        return date(given, 1, 1) if isinstance(given, int) else given

    @field_validator("counties", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        codes = given if isinstance(given, list | tuple) else str(given).split(",")
        return tuple(str(code).strip() for code in codes)
