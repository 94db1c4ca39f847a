from __future__ import annotations

from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from ...store.section import Section

Phrase = Annotated[str, StringConstraints(strip_whitespace=True, min_length=2)]


class Pay(Section):
    """How pay is recognised.

    `rule = "paper"` is the literal rule of Gelman, Kariv, Shapiro and Silverman. `min_amount` is
    the least median payday that is pay with no keyword. `keywords` and `not_keywords` are the
    bank's own phrases for what is and is not pay. `holidays` replaces the Federal Reserve's.
    """

    rule: Literal["default", "paper"] = "default"
    min_amount: Annotated[Decimal, Field(ge=0, lt=10**15)] = Decimal(100)
    keywords: tuple[Phrase, ...] = ()
    not_keywords: tuple[Phrase, ...] = ()
    holidays: tuple[date, ...] | None = None
