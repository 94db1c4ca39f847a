from __future__ import annotations

from pydantic import Field, field_validator

from ...classify.settings import check_words
from ...classify.vocabulary import vocabulary
from ...store.errors import did_you_mean
from ...store.section import Section

FLOWS = (
    *("income", "tax_refund", "purchase", "bill", "cash", "check", "person", "own_transfer"),
    *("investment", "loan", "card_payment", "fee", "interest", "returned", "bookkeeping"),
    *("inquiry", "unexplained"),
)


class Flows(Section):
    """The section [flows]. Each value is a flow, or a flow and its detail such as "income.pay".

    `overrides` are keyed by words in a description, and `codes` by tran_code.
    """

    overrides: dict[str, str] = Field(default_factory=dict)
    codes: dict[str, str] = Field(default_factory=dict)

    @field_validator("overrides", "codes")
    @classmethod
    def _known_flows(cls, given: dict[str, str]) -> dict[str, str]:
        for words, meaning in given.items():
            check_words(words)
            known = sorted({*FLOWS, *(rule["means"] for rule in vocabulary("flows")["rule"])})
            if meaning not in known:
                raise ValueError(
                    f'"{words}" is given "{meaning}", which is no flow. '
                    + did_you_mean(meaning, known)
                )
        return given
