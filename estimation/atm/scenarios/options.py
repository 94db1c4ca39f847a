"""The policy experiments, and the regimes that each one compares."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from ..economics.game import BAN, FIRST_BEST, FREE_TELLERS, SURCHARGES, TODAY, Regime
from ..options import Supplied

TaxRate = Annotated[
    float, Field(ge=0, lt=1, description="The fraction of surcharges that is taxed.")
]
Cap = Annotated[float, Field(ge=0, description="The highest surcharge allowed, in dollars.")]


class Scenario(Supplied):
    """Any parameter that is given takes the place of the fit's."""

    def regimes(self) -> dict[str, Regime]:
        """By name. The headline effects are those of going from the first to the second."""
        raise NotImplementedError


class Regimes(Scenario):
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


class Ban(Scenario):
    """Ban surcharges where they are allowed today."""

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "ban": BAN}


class Surcharges(Scenario):
    """Allow surcharges where they are banned today."""

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "surcharges": SURCHARGES}


class Tax(Scenario):
    """Tax surcharges, and hand the money back to consumers. Today's bans stay."""

    tax: TaxRate = 0.2

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "tax": Regime(tax=self.tax, keeps_bans=True)}


class Capped(Scenario):
    """Cap surcharges. Today's bans stay."""

    cap: Cap = 0.25

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "cap": Regime(cap=self.cap, keeps_bans=True)}


class FirstBest(Scenario):
    """A planner directs entry, makes machines free, and prices tellers at cost."""

    def regimes(self) -> dict[str, Regime]:
        return {"today": TODAY, "first_best": FIRST_BEST}


class FreeTellers(Scenario):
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
}
