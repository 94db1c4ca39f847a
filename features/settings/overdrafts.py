from __future__ import annotations

from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, StrictInt, model_validator

from ...store.section import Section

FeeType = Literal[
    "overdraft", "returned_item", "continuous", "interest", "protection", "charge_off", "other"
]
PostingOrder = Literal["credits_first", "largest_first", "smallest_first", "file"]
Lag = Annotated[StrictInt, Field(ge=0, le=31)]
Product = Annotated[
    str, AfterValidator(lambda name: "_".join(name.lower().replace("-", " ").split()))
]

DEBTS = ("credit_card", "loan", "mortgage", "line_of_credit")


class Overdrafts(Section):
    """The section [overdrafts].

    `codes` says which fee each tran code is. `posting_order` is assumed on days whose rows do not
    show their order. A fee posts between the two lags after its item. A fee that nothing names is
    taken for an overdraft fee only from `min_unnamed_fee` up. Accounts of the `skip_products`
    have no overdrafts and no days in the panel.
    """

    codes: dict[str, FeeType] = Field(default_factory=dict)
    posting_order: PostingOrder = "credits_first"
    min_fee_lag_days: Lag = 0
    max_fee_lag_days: Lag = 5
    min_unnamed_fee: Annotated[Decimal, Field(ge=0, lt=10**15)] = Decimal(16)
    skip_products: list[Product] = Field(default_factory=lambda: [*DEBTS, "time_deposit"])

    @model_validator(mode="after")
    def _lags_in_order(self) -> Self:
        if self.min_fee_lag_days > self.max_fee_lag_days:
            raise ValueError(
                f"min_fee_lag_days is {self.min_fee_lag_days}, which is more than "
                f"max_fee_lag_days ({self.max_fee_lag_days})"
            )
        return self
