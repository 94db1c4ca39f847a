from __future__ import annotations

from decimal import Decimal
from typing import Annotated

from pydantic import Field

from ...store.section import Section

_Tolerance = Annotated[Decimal, Field(ge=0, lt=10**15)]


class Balances(Section):
    """How far the bank's figure may be from ours: `tolerance` for an account, and
    `ledger_tolerance` for a total.

    With `overdrafts_are_loans`, the ledger's deposits leave out overdrawn accounts. With
    `partial_masters`, a master lists only the accounts that changed. Beyond `max_carried_days`
    account-days before the first posting, daily_balances keeps those months' ends only.
    """

    tolerance: _Tolerance = Decimal(0)
    ledger_tolerance: _Tolerance = Decimal(0)
    overdrafts_are_loans: bool = False
    partial_masters: bool = False
    max_carried_days: Annotated[int, Field(ge=0)] = 30_000_000
