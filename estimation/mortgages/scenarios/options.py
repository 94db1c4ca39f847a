"""The policy experiments, and their options."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ....store.errors import UsageError, did_you_mean
from ....store.section import Section


def lender_named(name: str, lenders: list[str]) -> int:
    if name not in lenders:
        raise UsageError(f'The fit has no lender "{name}". {did_you_mean(name, lenders)}')
    return lenders.index(name)


class Ban(Section):
    """One rate for new and renewing customers: who gains, and who loses."""

    method: Literal["observed", "equilibrium", "average"] | None = Field(
        default=None,
        description="Where the one rate comes from: lenders' policies after an observed ban, a "
        "solved equilibrium, or each offer's mean rate today. By default, the first that applies.",
    )


class _ForLender(Section):
    @field_validator("lender", mode="before", check_fields=False)
    @classmethod
    def _as_text(cls, given: object) -> object:
        return str(given) if isinstance(given, int) else given


class OwnRate(_ForLender):
    """One lender changes its rate for renewing or for new customers, and its rivals do not."""

    lender: str | None = Field(default=None, description="By default, the largest.")
    renewal_change: float = Field(default=0, ge=-3, le=3, description="In percentage points.")
    new_change: float = Field(default=0, ge=-3, le=3, description="In percentage points.")

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.renewal_change and not self.new_change:
            raise ValueError("set renewal_change or new_change, such as renewal_change=-0.1")
        return self


class BestResponse(_ForLender):
    """The rates that would be best for a lender, given its rivals' policy functions."""

    lender: str | None = Field(default=None, description="By default, each in turn.")
    period: Literal["current", "before_ban"] = Field(
        default="current", description="The fitted months, or those of two prices before the ban."
    )
    own_share: bool = Field(
        default=False, description="Let it attend to its own share, and so value customers won."
    )


SCENARIOS: dict[str, type[Section]] = {
    "ban": Ban,
    "own_rate": OwnRate,
    "best_response": BestResponse,
}
