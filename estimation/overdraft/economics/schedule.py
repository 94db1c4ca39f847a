"""What a bank charges for overdrafts."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from ....store.section import Section


class Schedule(Section):
    """A fee schedule. The defaults are those of the paper's bank."""

    per_item: float = Field(
        default=31.0, ge=0, le=10_000, description="Dollars for each item overdrawn."
    )
    percentage: float = Field(
        default=0.0, ge=0, le=1, description="The fraction of the amount overdrawn that is charged."
    )
    daily_cap: int = Field(
        default=4, ge=1, le=50, description="The most items charged for in a day."
    )
    cushion: float = Field(
        default=0.0,
        ge=0,
        le=10_000,
        description="No fee while the balance is within this many dollars of 0.",
    )
    continuous_fee: float = Field(
        default=6.0,
        ge=0,
        le=10_000,
        description="Dollars for each day that an overdraft lasts too long.",
    )
    continuous_after: int = Field(
        default=5, ge=1, le=365, description="The first day of an overdraft with a continuous fee."
    )
    continuous_cap: float = Field(
        default=84.0,
        ge=0,
        le=100_000,
        description="The most that continuous fees reach in one overdraft.",
    )
    item_size: float = Field(
        default=44.0,
        ge=1,
        le=100_000,
        description="Dollars of overdrawn spending that make one item.",
    )

    def terms(self) -> tuple[float, ...]:
        """The fields in their order, for the kernels."""
        return tuple(float(getattr(self, name)) for name in Schedule.model_fields)


def _like(name: str) -> Any:
    field = Schedule.model_fields[name]
    bounds = {
        key: getattr(bound, key)
        for bound in field.metadata
        for key in ("ge", "le")
        if hasattr(bound, key)
    }
    return Field(default=None, description=field.description, **bounds)


class Terms(Section):
    """Some terms of a schedule. Those that are not set are the bank's present ones."""

    per_item: float | None = _like("per_item")
    percentage: float | None = _like("percentage")
    daily_cap: int | None = _like("daily_cap")
    cushion: float | None = _like("cushion")
    continuous_fee: float | None = _like("continuous_fee")
    continuous_after: int | None = _like("continuous_after")
    continuous_cap: float | None = _like("continuous_cap")
    item_size: float | None = _like("item_size")

    def stated(self) -> dict[str, Any]:
        return self.model_dump(include=set(Terms.model_fields), exclude_none=True)
