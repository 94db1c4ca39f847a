from __future__ import annotations

from typing import Annotated

from pydantic import Field

from ...store.section import Section


class Links(Section):
    """`max_days` is how far apart the two sides of a transfer or card payment may post.
    A debit that says it pays a card may be `extra_card_days` further from the card's credit.
    `sample_months` is the length of a long time series in `sample_funnel`.
    """

    max_days: Annotated[int, Field(ge=0, le=31)] = 4
    extra_card_days: Annotated[int, Field(ge=0, le=31)] = 3
    sample_months: Annotated[int, Field(ge=0, le=1200)] = 40
