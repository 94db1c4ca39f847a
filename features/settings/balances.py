from __future__ import annotations

from decimal import Decimal
from typing import Annotated

from pydantic import Field

from ...store.section import Section


class Balances(Section):
    """`tolerance` is how far a stated balance may be from the computed one."""

    tolerance: Annotated[Decimal, Field(ge=0, lt=10**15)] = Decimal(0)
