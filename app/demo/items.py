"""An item is something that may post to an account. Its rule decides whether, and for how much."""

from __future__ import annotations

from enum import IntEnum

import polars as pl

from .days import forward
from .dice import as_expr


class Code(IntEnum):
    """The core's transaction codes."""

    DEPOSIT = 101
    CHECK_DEPOSIT = 105
    ACH_CREDIT = 120
    P2P_CREDIT = 130
    CARD_CREDIT = 140
    TRANSFER_CREDIT = 150
    PAYMENT_RECEIVED = 155
    INTEREST_PAID = 160
    FEE_REVERSAL = 170
    CHARGE_OFF = 190
    WITHDRAWAL = 201
    CHECK = 205
    ACH_DEBIT = 220
    P2P_DEBIT = 230
    CARD_DEBIT = 240
    ATM_WITHDRAWAL = 245
    FOREIGN_ATM_WITHDRAWAL = 246
    TRANSFER_DEBIT = 250
    INTEREST_CHARGED = 260
    OVERDRAFT_FEE = 271
    RETURNED_ITEM_FEE = 272
    MONTHLY_FEE = 273
    ATM_FEE = 274
    ONLINE_INQUIRY = 901
    ATM_INQUIRY = 902


class Rule(IntEnum):
    FIXED = 0  # posts as it is
    OPTIONAL = 1  # forgone if it would eat into the money for coming bills
    COVERED = 2  # the holder pays in first, if the balance is short
    AUTHORISED = 3  # card or ATM: declined if the balance is short
    PRESENTED = 4  # ACH, check or recurring card: overdraws, or is returned beyond the limit
    FORCED = 5  # card or ATM, paid and charged for: with opt-in, or wrongly without it
    # From here on the balance sets the amount, and `cents` is the parameter named.
    INTEREST = 6  # the monthly rate in millionths
    SWEEP = 7  # the balance to keep
    LOW_BALANCE_FEE = 8  # the fee
    REFUND = 9  # of a fee charged since the last such item: 1 to grant it, 0 to refuse
    CURE = 10  # paid in beyond what is owed
    DRAIN = 11  # the depth of the overdraft that it leaves
    CLOSE = 12
    REOPEN = 13


class Tail(IntEnum):
    """What follows an item's text, and changes from one posting to the next."""

    NONE = 0
    REFERENCE = 1
    DATE = 2
    COMPACT_DATE = 3
    DATE_AND_REFERENCE = 4


ROLES = (
    *("paycheck", "bonus", "benefit", "pension", "tax_refund", "rent_received", "business_receipt"),
    *("own_transfer", "outside_transfer", "card_payment", "outside_card_payment"),
    *("bill", "subscription", "purchase", "refund", "check", "p2p_sent", "p2p_received"),
    *("cash_deposit", "atm_withdrawal", "inquiry", "interest", "interest_charge"),
    *("overdraft_fee", "returned_item_fee", "monthly_fee", "atm_fee", "fee_refund"),
    *("opening_deposit", "closing", "charge_off"),
)
# These occur only in a region.
LOCAL_ROLES = ("tax_payment", "cash_withdrawal")
# `made` is the day of the act, and `day` the business day on which it posts.
_SCHEMA: dict[str, pl.DataType] = {
    "ledger": pl.Int32(),
    "made": pl.Int32(),
    "day": pl.Int32(),
    "cents": pl.Int64(),
    "role": pl.Enum([*ROLES, *LOCAL_ROLES]),
    "code": pl.Int16(),
    "text": pl.String(),
    "rule": pl.Int8(),
    "tail": pl.Int8(),
    "mcc": pl.Int16(),
    "hides_mcc": pl.Boolean(),
    "stream": pl.Int32(),
    "link": pl.Int32(),
}
_DEFAULTS = {
    "day": forward(pl.col("made")),
    "rule": Rule.FIXED,
    "tail": Tail.NONE,
    "hides_mcc": False,
    **dict.fromkeys(("mcc", "stream", "link")),
}


def items(rows: pl.DataFrame, **given: object) -> pl.DataFrame:
    """Each column is as given, else the frame's own, else its default."""
    rows = rows.with_columns(**{name: as_expr(value) for name, value in given.items()})
    absent = {name: as_expr(value) for name, value in _DEFAULTS.items() if name not in rows.columns}
    return rows.with_columns(**absent).select(pl.col(n).cast(t) for n, t in _SCHEMA.items())
