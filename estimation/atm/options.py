"""The options of `fit atm`."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from ...store.section import Section
from .parameters import (
    INTERCHANGE,
    PAPER,
    Benefit,
    DepositCost,
    Distance,
    FixedCost,
    FixedCostSd,
    Interchange,
    Price,
    TellerCost,
)

MOST_JOINT_SITES = 8


def _words(given: Any) -> list[str]:
    parts = given if isinstance(given, list | tuple) else str(given).split(",")
    return [str(part).strip() for part in parts]


def _codes(given: Any) -> list[str]:
    codes = _words(given)
    for code in codes:
        if not re.fullmatch(r"[0-9]{1,2}|[0-9]{4,5}", code):
            raise ValueError(f"\"{code}\" is neither a state's two digits nor a county's five")
    return [code.zfill(2 if len(code) <= 2 else 5) for code in codes]


Words = Annotated[list[str], BeforeValidator(_words)]
Counties = Annotated[list[str], BeforeValidator(_codes)]


def _held(what: str) -> Any:
    return Field(default=None, description=f"Use this for {what}, and do not estimate it.")


class Supplied(Section):
    """Values that the analyst gives to parameters."""

    distance: Distance | None = _held("the utility of a kilometre")
    price: Price | None = _held("the utility of a dollar")
    benefit: Benefit | None = _held("the utility of a withdrawal")
    fixed_cost: FixedCost | None = _held("a machine's mean cost, in dollars a week")
    fixed_cost_sd: FixedCostSd | None = _held("the cost shock's scale, in dollars a week")
    teller_cost: TellerCost | None = _held("the dollar cost of a withdrawal at a teller")
    deposit_cost: DepositCost | None = _held("the saving on deposits, a depositor a week")

    @property
    def supplied(self) -> dict[str, float]:
        return {name: value for name in PAPER if (value := getattr(self, name)) is not None}


class Options(Supplied):
    """`[models.atm]` in bankmicro.toml."""

    specification: int = Field(
        default=1,
        ge=1,
        le=3,
        description="1: each branch is its own bank. 2: and fixed costs vary by cost_group. "
        "3: and banks run their real branches together.",
    )
    method: Literal["auto", "volumes", "two_step", "likelihood", "supplied"] = Field(
        default="auto",
        description="volumes fits demand to machines' withdrawals. two_step and likelihood fit the "
        "entry game to which sites have machines. supplied estimates nothing. auto is volumes if "
        "any are known, and otherwise two_step, which it also prefers to under ten volumes.",
    )
    demand: Literal["shared", "paper"] = Field(
        default="shared",
        description="shared: machines at one spot share their demand, and people cross county "
        "lines. paper: a plain logit within each county.",
    )
    spot_km: float = Field(
        default=0.25,
        ge=0.01,
        le=2,
        description="Machines much nearer each other than this are at one spot.",
    )
    foreign_share: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="The share of withdrawals at the measured machines that other banks' "
        "customers make, for a fit to volumes.",
    )
    penalty: bool = Field(
        default=True,
        description="Keep the estimate of benefit finite by a mild penalty, which intervals "
        "ignore. The paper has none.",
    )
    interchange: Interchange = INTERCHANGE
    counties: Counties = Field(
        default=[],
        description="Codes of the states and counties to use. By default, all that have sites.",
    )
    year: int | None = Field(
        default=None,
        description="The year of branches and deposits. By default, each county's latest.",
    )
    unlisted_branches: Literal["unknown", "atm", "no_atm"] = Field(
        default="unknown", description="Whether a branch that is not in atm_sites has a machine."
    )
    joint_sites: int = Field(
        default=6,
        ge=1,
        le=MOST_JOINT_SITES,
        description="In specification 3, the most sites whose entry a firm chooses at once.",
    )
    bootstrap: int = Field(
        default=0, ge=0, le=10_000, description="Parametric bootstrap draws. The paper takes 40."
    )
    draws: int = Field(
        default=40,
        ge=0,
        le=10_000,
        description="Parameter draws behind the intervals of site values and counterfactuals.",
    )
    seed: int = Field(default=0, ge=0, description="The seed of all draws.")

    @field_validator("draws")
    @classmethod
    def _enough(cls, draws: int) -> int:
        if 0 < draws < 20:
            raise ValueError(f"{draws} draws cannot give a 95% interval. Set 0, or at least 20")
        return draws

    @property
    def starting_values(self) -> dict[str, float]:
        """The parameters before anything is estimated."""
        return {**PAPER, **self.supplied, "interchange": self.interchange}

    @property
    def blocks(self) -> int | None:
        """`Markets`' joint_sites under this specification."""
        return self.joint_sites if self.specification == 3 else None
