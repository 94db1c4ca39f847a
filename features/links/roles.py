"""What part a transaction can play in a link, judged from that row alone.

A row whose text names something else, such as a merchant, has no role. So a purchase is never
linked, whatever credit of the same amount turns up.
"""

from __future__ import annotations

from enum import IntEnum

import polars as pl


class Role(IntEnum):
    TRANSFER_OUT = 0
    PAYS_CARD = 1
    PAYS_BILL = 2
    PLAIN_DEBIT = 3
    TRANSFER_IN = 4
    CARD_PAID = 5
    PLAIN_CREDIT = 6


_ACCOUNT = (
    r"(?:sav(?:ings?)?|svgs?|ch(?:ec)?k(?:in)?g?|ckg?|dda|shares?|mma|money market|acct|account)"
)
_TRANSFER = (
    r"tra?nsfe?r?s?|\w*xfe?r|tfr|trf|sweep|auto ?save|round ?up|(?:overdraft|od) prot\w*"
    rf"|(?:to|from|frm?) (?:my )?{_ACCOUNT}\d*"
)
_PAYMENT = r"(?:e-?|auto ?|bill ?)?(?:payment|pay|pa?ymn?t|pmn?t)"
_CARD = r"cards?|crd|cr(?:edit)? ?c(?:ar)?d|cc|visa|mastercard|mc|amex|american express|discover"
_PURCHASE = r"pos|purch\w*|debit card|dbt crd|che?c?k ?card|atm"
_OTHER_PEOPLE = r"zelle|venmo|paypal|cash app|western union|p2p"
_REFUND = r"refund\w*|return\w*|revers\w*|rebate|rewards?|cash ?back"
_SAYS_NOTHING = r"(?i)^\PL*(?:deposit|withdrawal|credit|debit)?\PL*$"

_kind = pl.col("kind")
_text = pl.col("description").fill_null("")
_channel = pl.col("channel").fill_null("")
_on_card = pl.col("product").eq_missing("credit_card")
_undoes = pl.col("is_reversal").fill_null(False)


def _says(words: str) -> pl.Expr:
    return _text.str.contains(rf"(?i-u)\b(?:{words})\b")


def _role(role: Role) -> pl.Expr:
    return pl.lit(role.value, pl.Int8)


# Cheap enough to try on every row.
MAY_LINK = (pl.col("mcc").fill_null("0000") == "0000") & ~_kind.is_in(
    ["fee", "interest", "inquiry", "income"]
)
TRANSFERS = (_kind == "transfer") | _says(_TRANSFER)
_plain = _text.str.contains(_SAYS_NOTHING) & ~_undoes
_plain &= (pl.col("kind_source") == "rule") | (_kind == "other")

# Money that funds a new account, or empties an old one, is neither earned nor spent.
OPENS_OR_CLOSES = _says(
    r"(?:opening|initial|new account) dep(?:osit)?|closing (?:withdrawal|w/?d|balance)|close-?out"
    r"|(?:to )?close acc(?:oun)?t|acc(?:oun)?t clos(?:ed|ing|ure)|charged?[ -]?off"
)

# For a credit that MAY_LINK. With no product, only a card's own wording shows that it is a card.
PAYS_OFF_CARD = (
    ~_undoes
    & ~_says(_REFUND)
    & pl.when(_on_card)
    .then(_says(f"{_PAYMENT}|thank you") | TRANSFERS | _plain | (_kind == "bill"))
    .otherwise(pl.col("product").is_null() & _says(rf"{_PAYMENT}\b[ -~]*\bthank you"))
)

CREDIT_ROLE = (
    pl.when(PAYS_OFF_CARD)
    .then(_role(Role.CARD_PAID))
    .when(_on_card | _says(_OTHER_PEOPLE))
    .then(None)
    .when(TRANSFERS)
    .then(_role(Role.TRANSFER_IN))
    .when(_plain & ~_channel.is_in(["card", "pos", "atm", "cash"]))
    .then(_role(Role.PLAIN_CREDIT))
)

DEBIT_ROLE = (
    pl.when(_says(_OTHER_PEOPLE) | _channel.is_in(["card", "pos"]))
    .then(None)
    .when(TRANSFERS)
    .then(_role(Role.TRANSFER_OUT))
    .when(_on_card | _undoes | _says(_PURCHASE) | _channel.is_in(["atm", "cash"]))
    .then(None)
    .when(_says(_CARD) & (_says(_PAYMENT) | (_kind == "bill")))
    .then(_role(Role.PAYS_CARD))
    .when(_says(_PAYMENT) | ((_kind == "bill") & _text.str.contains(_SAYS_NOTHING)))
    .then(_role(Role.PAYS_BILL))
    .when(_plain)
    .then(_role(Role.PLAIN_DEBIT))
)
