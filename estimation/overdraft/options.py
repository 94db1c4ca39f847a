"""The options of `fit overdraft`."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from ...store.section import Section
from .economics.schedule import Terms


class Start(Section):
    """Where the search for the population's means begins. The answer does not depend on it."""

    discount_factor: float = Field(default=0.99, ge=0.5, le=0.99998)
    shock_sd: float = Field(default=0.9, ge=0.05, le=1.2)
    monitoring_cost: float = Field(default=2.0, ge=-3, le=10)
    inattention: float = Field(default=25.0, ge=0.1, le=500)
    dissatisfaction: float = Field(default=1.5, ge=0.05, le=50)
    outside_option: float = Field(default=-5.5, ge=-14, le=-3)


class Options(Terms):
    """`[models.overdraft]` in bankmicro.toml. Fees that are not set are read from the data."""

    specification: Literal["bank", "paper"] = Field(
        default="bank",
        description="bank adds declines, cover, lapses, a cost of overdrawing besides the fee and "
        "closures that ignore fees, as far as the ledger shows them. paper has none of these.",
    )
    method: Literal["emulated", "full", "ijc"] = Field(
        default="emulated",
        description="emulated shares solutions among similar accounts. full solves for each, "
        "and ijc is the paper's sampler: both are for small samples.",
    )
    combine: Literal["pooled", "gaussian", "nonparametric"] | None = Field(
        default=None,
        description="pooled samples from all shards' likelihoods at once, and is the default "
        "except for ijc. The others sample each shard alone, and multiply the posteriors.",
    )
    bank_id: str | None = Field(default=None, description="Fit only this bank's accounts.")
    max_accounts: int | None = Field(
        default=None, ge=1, description="Fit a random sample of this size."
    )
    shard_accounts: int = Field(
        default=10_000, ge=10, description="The most accounts in one shard."
    )
    groups: int = Field(
        default=24,
        ge=1,
        le=1000,
        description="The most groups of similar accounts that share solutions in a shard. More are "
        "slower and more exact. Each pay cycle has at least one.",
    )
    checked_accounts: int = Field(
        default=140,
        ge=12,
        description="Accounts that are simulated to estimate frictions and check the forecasts. "
        "More are slower and make the checks sharper.",
    )
    chains: int = Field(default=4, ge=2, le=64, description="Markov chains, from scattered starts.")
    draws: int | None = Field(
        default=None,
        ge=20,
        description="Draws kept from each chain. By default they run until they converge, or for "
        "ijc 750, after a third as many of warm-up.",
    )
    start: Start = Field(default=Start(), description="The means at which the search begins.")
    compare: bool = Field(
        default=False,
        description="Also fit the paper's four simpler models, and score all on later days.",
    )
    holdout_days: int = Field(
        default=90, ge=7, description="The last days, on which compare scores."
    )
    evidence: bool = Field(default=True, description="Report the descriptive evidence too.")
    checkpoint: str | None = Field(
        default=None,
        description="A folder that keeps finished work, from which the same fit resumes.",
    )
    seed: int = Field(default=0, ge=0, description="For sampling accounts and for the chains.")

    @model_validator(mode="after")
    def _can_combine(self) -> Self:
        if self.method == "ijc" and self.combine == "pooled":
            raise ValueError(
                'ijc samples each shard alone. Set combine to "gaussian" or "nonparametric"'
            )
        return self
