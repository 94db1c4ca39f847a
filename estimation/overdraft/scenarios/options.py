"""The fee schedules that can be put to a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ....store.section import Section
from ..economics.schedule import Schedule, Terms


@dataclass(frozen=True)
class Plan:
    """With an `allowance`, `first` holds for that many items a year, and `schedule` after them.

    `cut` is the share taken off each fee for an item, if that is how `schedule` came about.
    """

    schedule: Schedule
    first: Schedule | None = None
    allowance: int = 0
    cut: float | None = None


def _cut() -> Any:
    description = "The share taken off today's fee for an item, whatever that is. 0.5 halves it."
    return Field(default=None, ge=0, le=1, description=description)


def prices_after(cut: float, per_item: float, percentage: float) -> dict[str, float]:
    """Those of the two prices that are charged today, less the `cut`."""
    today = {"per_item": per_item, "percentage": percentage}
    return {name: round(price * (1 - cut), 6) for name, price in today.items() if price}


class Experiment(Section):
    """What all scenarios take."""

    accounts: int = Field(
        default=150, ge=12, description="Accounts that are solved again, sampled within segments."
    )
    paths: int = Field(
        default=60, ge=10, le=10_000, description="Years simulated for each of them."
    )
    interest_rate: float = Field(
        default=0.02,
        ge=0,
        le=0.5,
        description="What the bank earns in a year on a dollar of balances.",
    )
    other_revenue: float = Field(
        default=0.0,
        ge=-10_000,
        le=10_000,
        description="Yearly dollars from an open account, net of costs.",
    )
    discount_rate: float = Field(
        default=0.1, ge=0.01, le=1, description="The bank's yearly rate, for lifetime value."
    )
    rivals_follow: bool = Field(
        default=False,
        description="Whether other banks make the same change, so that only a grievance makes a "
        "holder leave. By default they keep today's fees.",
    )
    seed: int = Field(default=0, ge=0, description="For the sample and its simulated years.")

    def plan(self, today: Schedule, level: float | None = None) -> Plan:
        """The new fees. An optimiser passes the `level` that it is trying."""
        raise NotImplementedError

    def levels(self, today: Schedule) -> tuple[str, float] | None:
        """The name of what is optimised, if anything is, and the highest value to try."""
        return None


class _Family(Experiment):
    optimise: bool = Field(
        default=False,
        description="Find the level that maximises total_value: a year's revenue, plus lifetime "
        "value if a change of fee in the ledger has tested the response of closures.",
    )

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if self.optimise and (stated := self.model_fields_set & {"fee", "rate"}):
            raise ValueError(f"optimise finds the {stated.pop()}. Set one or the other")
        return self


class Flat(_Family):
    """Another flat fee for each item."""

    fee: float | None = Field(
        default=None,
        ge=0,
        le=10_000,
        description="Dollars an item. By default a fifth less than today.",
    )
    cut: float | None = _cut()

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if self.cut is not None and (self.optimise or self.fee is not None):
            raise ValueError("cut sets the fee. Leave out fee and optimise, or else cut")
        return self

    def plan(self, today: Schedule, level: float | None = None) -> Plan:
        if self.cut is not None:
            prices = prices_after(self.cut, today.per_item, today.percentage)
            return Plan(today.model_copy(update=prices), cut=self.cut)
        fee = next(x for x in (level, self.fee, 0.8 * today.per_item) if x is not None)
        return Plan(today.model_copy(update={"per_item": fee, "percentage": 0.0}))

    def levels(self, today: Schedule) -> tuple[str, float] | None:
        return ("best_fee", 2 * max(today.per_item, 25.0)) if self.optimise else None


class Percentage(_Family):
    """A share of the amount overdrawn, in place of the fee for each item."""

    rate: float = Field(default=0.158, ge=0, le=1, description="The share, as a fraction.")

    def plan(self, today: Schedule, level: float | None = None) -> Plan:
        rate = self.rate if level is None else level
        return Plan(today.model_copy(update={"per_item": 0.0, "percentage": rate}))

    def levels(self, today: Schedule) -> tuple[str, float] | None:
        return ("best_rate", 0.8) if self.optimise else None


class QuantityPremium(Percentage):
    """A share of the amount for a year's first overdrafts, and today's fee for the rest."""

    rate: float = Field(default=0.085, ge=0, le=1, description="The share, as a fraction.")
    overdrafts: int = Field(default=10, ge=1, description="The items in a year that pay the share.")

    def plan(self, today: Schedule, level: float | None = None) -> Plan:
        return Plan(today, super().plan(today, level).schedule, self.overdrafts)


class Written(Experiment, Terms):
    """Any schedule, such as per_item=5 or cushion=50. What is not set stays as it is."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.stated():
            raise ValueError(f"set at least one of {', '.join(Terms.model_fields)}")
        return self

    def plan(self, today: Schedule, level: float | None = None) -> Plan:
        return Plan(today.model_copy(update=self.stated()))


class Replay(Terms):
    """Last year's ledger under another schedule, such as per_item=10. It needs no fit."""

    cut: float | None = _cut()
    least_item: float | None = Field(
        default=None, ge=0, le=10_000, description="No fee on an item under this many dollars."
    )
    grace_days: int | None = Field(
        default=None,
        ge=0,
        le=30,
        description="No fee if the overdraft is made good within this many weekdays.",
    )
    free_items: int | None = Field(
        default=None, ge=0, description="No fee on this many of each account's first items."
    )
    nsf_fee: float | None = Field(
        default=None, ge=0, le=10_000, description="Dollars for each item returned unpaid."
    )
    sweep_fee: float | None = Field(
        default=None,
        ge=0,
        le=10_000,
        description="Dollars for each overdraft protection transfer that draws a fee today.",
    )
    posting_order: Literal["largest_first", "smallest_first", "chronological"] | None = Field(
        default=None, description="The order of a day's debits, which post after its credits."
    )
    fees: list[Annotated[float, Field(ge=0, le=10_000)]] | None = Field(
        default=None,
        max_length=200,
        description="The fees for an item on the revenue curve, as in [0, 10, 20]. By default "
        "from 0 to above today's.",
    )
    elasticity: float | None = Field(
        default=None,
        ge=-5,
        le=0,
        description="Your own figure for holders' response. At -0.2, a fee that is halved brings "
        "a tenth more overdrafts.",
    )
    bank_id: str | None = Field(
        default=None,
        description="Replay only this bank's accounts. By default that of [models.overdraft].",
    )

    @model_validator(mode="after")
    def _one_price(self) -> Self:
        if self.cut is not None and self.stated().keys() & {"per_item", "percentage"}:
            raise ValueError("cut sets the fee. Leave out per_item and percentage, or else cut")
        return self

    def changes(self) -> dict[str, Any]:
        """The terms that are set. A ledger has its own items, so `item_size` is not one."""
        others = {"fees", "elasticity", "bank_id", "item_size"}
        return self.model_dump(exclude=others, exclude_none=True)


SCENARIOS: dict[str, type[Section]] = {
    "flat": Flat,
    "percentage": Percentage,
    "quantity_premium": QuantityPremium,
    "schedule": Written,
    "replay": Replay,
}
