from __future__ import annotations

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ...store.section import Section

Reason = Literal[
    "inactivity",
    "moved",
    "died",
    "better_terms",
    "no_longer_needed",
    "charged_off",
    "closed_by_bank",
    "internal_transfer",
    "other",
    "unknown",
]


def reason_key(code: str) -> str:
    """Codes match whatever their letter case and leading zeros."""
    return code.strip().upper().lstrip("0") or "0"


class Turnover(Section):
    """`reasons` maps the bank's closure codes, and `transfer_days` is how near to a closure a new
    account must open to replace it. The master lists every opening and closure from
    `observed_from` to `observed_to`; by default these dates are found from the master itself.
    """

    reasons: dict[str, Reason] = Field(default_factory=dict)
    transfer_days: Annotated[int, Field(ge=0, le=366)] = 30
    large_balance: Annotated[Decimal, Field(ge=0, lt=10**15)] = Decimal(50_000)
    observed_from: Annotated[date, Field(strict=True)] | None = None
    observed_to: Annotated[date, Field(strict=True)] | None = None

    @field_validator("reasons")
    @classmethod
    def _one_reason_for_each_code(cls, given: dict[str, Reason]) -> dict[str, Reason]:
        reasons: dict[str, Reason] = {}
        for code, reason in given.items():
            if reasons.setdefault(reason_key(code), reason) != reason:
                raise ValueError(
                    f'"{code}" has two reasons, since letter case and leading zeros are ignored. '
                    "Keep one"
                )
        return reasons

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        if self.observed_from and self.observed_to and self.observed_from > self.observed_to:
            raise ValueError(
                f"observed_from ({self.observed_from}) is after observed_to ({self.observed_to}). "
                "Swap them"
            )
        return self
