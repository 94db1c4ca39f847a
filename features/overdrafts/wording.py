"""What one row says about itself: its fee type, its channel, and its account's product."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import polars as pl

# Only a change in which accounts are skipped matters to a table that is incremental in time.
POSTED_WATCH = """
    SELECT account_id, date, balance, inflow, outflow, is_anchored
    FROM daily_balances WHERE is_posted"""
LEFT_OUT_WATCH = """
    SELECT account_id, first_date AS date FROM account_owners
    WHERE list_contains($overdrafts_skip_products::VARCHAR[], product)"""

_CODED = ("tran_code", "description")
_PAID = (
    r"overdra(?:ft|wn|w)s?|od|o/d|odp|courtesy pay"
    r"|paid (?:item|nsf)|items? paid|nsf\b[ -~]*\b(?:paid|pd)"
)
_RETURNED = (
    r"nsf|insuf\w*|non[ -]?sufficient|uncollected|unpaid item|bounced"
    r"|(?:return(?:ed)?|rtn|ret) (?:item|check|chk|ach|payment)|item (?:returned|rtn)"
)
CHARGE_OFF = r"(?:charge[ds]?|chg|writ(?:e|ten))[ -]?off"
_CHARGE = r"fees?|charges?|chg|chrg"
_LASTING = r"continu\w+|cont|extended|ext|sustained|daily|consecutive|negative bal\w*"
_OTHER_SERVICE = (
    r"month\w*|mthly|annual|maint\w*|service|svc|atm|surcharge|wire|foreign|intl|international"
    r"|statement|stmt|paper|stop|card|dorman\w+|inactiv\w+|minimum|min|late|order|cashier\w*"
    r"|box|transfer|xfer|clos\w+|legal|garnish\w+|research|deposit\w*|withdrawal|inquiry"
)
_CHANNELS = {
    "atm": r"atm",
    "bill_pay": r"bill ?pay\w*",
    "debit_card": r"card|pos|debit$|check ?card|chkcard|purchase|pur|visa|mastercard",
    "ach": r"ach|direct debit|eft|ppd|standing order",
    "check": r"check|cheque|chk|draft",
}


def says(words: str, column: str = "description") -> pl.Expr:
    return pl.col(column).str.contains(rf"(?i-u)(?:\b|_)(?:{words})(?:\b|_)").fill_null(False)


def is_one_of(products: Collection[str]) -> pl.Expr:
    return (
        pl.col("product")
        .is_in(pl.Series(list(products), dtype=pl.String).implode())
        .fill_null(False)
    )


def has_merchant() -> pl.Expr:
    return pl.col("mcc").fill_null("0000") != "0000"


def _is_listed(column: str, codes: Collection[str]) -> pl.Expr:
    """Codes match whatever their letter case and leading zeros, as in a source's code map."""
    keys = "|".join(pl.escape_regex(code.strip().lstrip("0")) for code in codes)
    return pl.col(column).str.contains(f"(?i)^0*(?:{keys})$").fill_null(False)


def _coded_fee(codes: Mapping[str, str]) -> pl.Expr:
    """Some cores put their code in the description, so a whole description matches too."""
    listed = (
        pl.when(_is_listed(column, [code for code in codes if codes[code] == fee])).then(
            pl.lit(fee)
        )
        for column in _CODED
        for fee in sorted(set(codes.values()))
    )
    return pl.coalesce(*listed, pl.lit(None, pl.String))


def may_be_fee(codes: Mapping[str, str]) -> pl.Expr:
    """A quick test that every row with a `fee_type` passes."""
    worded = pl.col("description").str.contains(r"(?i-u)fee|charge|chr?g|writ").fill_null(False)
    listed = (_is_listed(column, codes) for column in _CODED if codes)
    return pl.any_horizontal(pl.col("kind") == "fee", pl.col("kind") == "interest", worded, *listed)


def fee_type(codes: Mapping[str, str]) -> pl.Expr:
    """A type that `codes` takes, `either` of its first two, `unnamed`, or null for no fee."""
    kind, paid, returned = pl.col("kind"), says(_PAID), says(_RETURNED)
    is_fee = kind == "fee"
    unsettled = ((pl.col("kind_source") == "rule") | (kind == "other")) & ~has_merchant()
    named = paid | returned | says("negative bal\\w*")
    is_mapped = pl.col("tran_code").is_not_null() & bool(codes)
    cases = {
        "charge_off": says(CHARGE_OFF),
        "interest": paid & (kind == "interest"),
        "": ~is_fee & ~(unsettled & named & says(_CHARGE)),
        "other": (returned & says(r"deposit\w*|dep|chargeback"))
        | (~named & (says(_OTHER_SERVICE) | is_mapped)),
        "unnamed": ~named,
        "protection": says(r"transfer|xfer|tfr|sweep"),
        "continuous": says(_LASTING),
        "returned_item": returned & (~paid | says("returned|unpaid|rtn")),
        "either": returned & ~says("paid|pd"),
        "overdraft": pl.lit(True),
    }
    worded = pl.coalesce(pl.when(holds).then(pl.lit(name)) for name, holds in cases.items())
    return pl.coalesce(_coded_fee(codes), worded.replace("", None))


def _channel_named(texts: pl.Series) -> pl.Series:
    distinct = texts.unique().drop_nulls()
    if distinct.is_empty():
        return texts
    named = (pl.when(says(words)).then(pl.lit(name)) for name, words in _CHANNELS.items())
    names = distinct.to_frame("description").select(pl.coalesce(named)).to_series()
    return texts.replace_strict(distinct, names, default=None, return_dtype=pl.String)


def channels(rows: pl.DataFrame) -> pl.Series:
    """The stated channel, under its usual name if it has one. Else what the row suggests."""
    at_atm = pl.when(pl.col("mcc") == "6011").then(pl.lit("atm"))
    by_code = at_atm.when(has_merchant()).then(pl.lit("debit_card"))
    found = rows.select(
        pl.coalesce(_channel_named(rows["channel"]), by_code, "channel")
    ).to_series()
    open_rows = found.is_null().arg_true()
    return found.scatter(open_rows, _channel_named(rows["description"].gather(open_rows)))
