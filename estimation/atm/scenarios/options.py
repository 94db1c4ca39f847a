"""The scenarios: changes to one owner's network, and policies with the regimes they compare."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..economics.game import BAN, FIRST_BEST, FREE_TELLERS, SURCHARGES, TODAY, Regime
from ..options import Counties, Supplied, Words

TaxRate = Annotated[
    float, Field(ge=0, lt=1, description="The fraction of surcharges that is taxed.")
]
Cap = Annotated[float, Field(ge=0, description="The highest surcharge allowed, in dollars.")]


class Scenario(Supplied):
    """Any parameter that is given takes the place of the fit's."""


class Network(Scenario):
    """Open and close several of one owner's machines or branches at once, or find the best few."""

    owner: Annotated[str, BeforeValidator(str)] | None = Field(
        default=None, description="The owner_id. By default, the one whose volumes are known."
    )
    open: Words = Field(default=[], description="The site_id of each machine to open.")
    close: Words = Field(default=[], description="The site_id of each machine to close.")
    open_branches: Words = Field(
        default=[], description="Sites that become branches, with tellers and a machine."
    )
    close_branches: Words = Field(
        default=[], description="Branches that lose their tellers and their machine."
    )
    branch_cost: float | None = Field(
        default=None, ge=0, description="What a branch costs in a week, besides its machine."
    )
    worst: int = Field(
        default=0,
        ge=0,
        le=200,
        description="Also close this many machines, each time the one that adds least.",
    )
    best: int | None = Field(
        default=None,
        ge=0,
        le=200,
        description="Then open this many, each time the candidate that adds most. By default 5, "
        "if nothing else is asked.",
    )
    only_gains: bool = Field(
        default=False,
        description="Let worst and best stop at the first step that would not add to profit. It "
        "needs a fit to volumes.",
    )
    grid_km: float | None = Field(
        default=None,
        ge=0.1,
        le=50,
        description="Add candidates this far apart, wherever people live in the owner's counties. "
        "By default there is a grid only if no candidate is listed.",
    )
    counties: Counties = Field(
        default=[], description="Codes of the states and counties that best and worst search."
    )

    @property
    def named(self) -> list[str]:
        return [*self.open, *self.close, *self.open_branches, *self.close_branches]

    @property
    def sites_to_find(self) -> int:
        if self.best is not None:
            return self.best
        return 5 if self.grid_km or not (self.named or self.worst) else 0

    @model_validator(mode="after")
    def _asks_something(self) -> Self:
        if twice := [name for name in self.named if self.named.count(name) > 1]:
            raise ValueError(f"site {twice[0]} is named twice. Name each site once")
        if not (self.named or self.worst or self.sites_to_find):
            raise ValueError("there is nothing to do. Set open, close, best or worst")
        return self


class Policy(Scenario):
    """A rule for all owners."""

    def regimes(self) -> dict[str, Regime]:
        """By name. The headline effects are those of going from the first to the second."""
        raise NotImplementedError


class AgainstToday(Policy):
    machines: Literal["respond", "fixed", "afresh"] = Field(
        default="respond",
        description="respond: start from today's machines, which owners may then change. fixed: "
        "keep them all. afresh: decide every listed site anew on both sides, as the paper does.",
    )


class Regimes(Policy):
    """Every regime in all counties, as in the paper's Table 5. The effects are those of a ban."""

    tax: TaxRate = 0.2
    cap: Cap = 0.25

    def regimes(self) -> dict[str, Regime]:
        return {
            "surcharges": SURCHARGES,
            "ban": BAN,
            "tax": Regime(tax=self.tax),
            "cap": Regime(cap=self.cap),
            "first_best": FIRST_BEST,
            "free_tellers": FREE_TELLERS,
        }


class Ban(AgainstToday):
    """Ban surcharges where they are allowed today."""

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "ban": BAN}


class Surcharges(AgainstToday):
    """Allow surcharges where they are banned today."""

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "surcharges": SURCHARGES}


class Tax(AgainstToday):
    """Tax surcharges, and hand the money back to consumers. Today's bans stay."""

    tax: TaxRate = 0.2

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "tax": Regime(tax=self.tax, keeps_bans=True)}


class Capped(AgainstToday):
    """Cap surcharges. Today's bans stay."""

    cap: Cap = 0.25

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "cap": Regime(cap=self.cap, keeps_bans=True)}


class FirstBest(AgainstToday):
    """A planner directs entry, makes machines free, and prices tellers at cost."""

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "first_best": FIRST_BEST}


class FreeTellers(AgainstToday):
    """The first best when tellers must stay free."""

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "free_tellers": FREE_TELLERS}


SCENARIOS: dict[str, type[Scenario]] = {
    "regimes": Regimes,
    "ban": Ban,
    "surcharges": Surcharges,
    "tax": Tax,
    "cap": Capped,
    "first_best": FirstBest,
    "free_tellers": FreeTellers,
    "network": Network,
}
