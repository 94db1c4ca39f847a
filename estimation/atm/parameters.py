"""The model's parameters, and what else `simulate atm` takes."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...store.section import Section

Distance = Annotated[float, Field(ge=-5, lt=0, description="Utility of a kilometre.")]
Price = Annotated[float, Field(ge=-50, le=-0.01, description="Utility of a dollar of surcharge.")]
Benefit = Annotated[float, Field(ge=-10, le=4, description="Utility of a withdrawal.")]
FixedCost = Annotated[float, Field(description="Mean cost of a machine, in dollars a week.")]
FixedCostSd = Annotated[
    float, Field(gt=0, description="Scale of a site's logistic cost shock, in dollars a week.")
]
TellerCost = Annotated[float, Field(description="Cost of a withdrawal at a teller, in dollars.")]
DepositCost = Annotated[
    float, Field(description="What a branch's machine saves on deposits, a depositor a week.")
]
Interchange = Annotated[
    float, Field(ge=0.01, le=10, description="What a bank pays a machine's owner, a withdrawal.")
]

# Model 1 of Gowrisankaran and Krainer's Table 4.
PAPER = {
    "distance": -0.153,
    "price": -1.213,
    "benefit": -1.209,
    "fixed_cost": 98.0,
    "fixed_cost_sd": 291.2,
    "teller_cost": 0.54,
    "deposit_cost": 0.057,
}
INTERCHANGE = 0.35
# What a fit to volumes adds to demand, at the values that leave it as the paper has it.
PLAIN = {
    "visits": 1.0,
    "distance_curve": 1.0,
    "own_bank": 0.0,
    "off_premises": 0.0,
    "local_customers": 0.0,
    "from_centres": 0.0,
}


class Parameters(Section):
    """The paper's Model 1, in the design of its Monte Carlo."""

    distance: Distance = PAPER["distance"]
    price: Price = PAPER["price"]
    benefit: Benefit = PAPER["benefit"]
    fixed_cost: FixedCost = PAPER["fixed_cost"]
    fixed_cost_sd: FixedCostSd = PAPER["fixed_cost_sd"]
    teller_cost: TellerCost = PAPER["teller_cost"]
    deposit_cost: DepositCost = PAPER["deposit_cost"]
    interchange: Interchange = INTERCHANGE
    ban_share: float = Field(0.5, ge=0, le=1, description="Markets that ban surcharges.")
    bank_share: float = Field(0.5, ge=0, le=1, description="Sites that are banks' branches.")
    min_sites: int = Field(1, ge=1, description="The fewest sites in a market.")
    max_sites: int = Field(10, ge=1, le=2000, description="The most sites in a market.")
    min_points: int = Field(1, ge=1, description="The fewest population points in a market.")
    max_points: int = Field(50, ge=1, le=20_000, description="The most points in a market.")
    people: int = Field(2000, ge=1, le=10**6, description="Residents at each point.")
    degrees: float = Field(0.4, gt=0, le=1, description="A market's height and width.")
    branches_per_bank: int = Field(
        1, ge=1, le=6, description="The most branches that a bank has. Above 1, Model 3 is played."
    )
    cost_groups: int = Field(
        1, ge=1, le=100, description="Groups of markets, each with its own mean fixed cost."
    )
    cost_range: float = Field(
        200.0, ge=0, description="Dollars a week between the cheapest group and the dearest."
    )
    machines: int = Field(
        0,
        ge=0,
        le=5000,
        description="Above 0, no entry game is played: one bank has this many machines in towns "
        "across the markets, and knows their withdrawals.",
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for name in ("sites", "points"):
            if getattr(self, f"min_{name}") > getattr(self, f"max_{name}"):
                raise ValueError(f"min_{name} is above max_{name}. Set both")
        return self
