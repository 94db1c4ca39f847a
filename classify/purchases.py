"""Which transactions are purchases or their refunds, and what their MCCs say."""

from __future__ import annotations

from functools import cache

import polars as pl

from .categories import category_of_mcc

REFUND_DAYS = 180
LABELS = ("merchant", "category", "category_source", "confidence")
# No code below this one is assigned. Cores write 0000 where they have none.
_FIRST_MCC = 700
_REPAYMENT = (
    r"(?i-u)\b(?:mortgage|mtg (?:payment|pymt|pmt)|(?:auto|car|student) loan"
    r"|(?:loan|credit card|credit crd|crcard|card) (?:e?payment|e?pay|autopay|pymt|pmt))\b"
)
_REFUND = r"(?i-u)^(?:[a-z]+ ){0,2}(?:refund|return)\b|\b(?:pos|purchase|merchant) credit\b"
_NO_REFUND = r"(?i-u)\b(?:tax|taxes|irs|treas|treasury|revenue|item|check|ach|deposit)\b"

_amount, _kind, _text = pl.col("amount"), pl.col("kind"), pl.col("description").fill_null("")
HAS_MCC = (pl.col("mcc") >= f"{_FIRST_MCC:04d}").fill_null(False)

# The loader's rules give a credit the kind "other" when nothing explains it.
_UNEXPLAINED = (_amount > 0) & (_kind == "other") & (pl.col("kind_source") == "rule")
_BY_CARD = pl.col("channel").is_in(["card", "pos", "debit_card"]).fill_null(False)
MAY_BE_REFUND = _UNEXPLAINED & (pl.col("channel").is_null() | _BY_CARD)


def is_purchase() -> pl.Expr:
    """True for a purchase, and for a refund that shows as one by itself."""
    spent = _kind.is_in(["spending", "bill"]) & (HAS_MCC | ~_text.str.contains(_REPAYMENT))
    credit = pl.when(MAY_BE_REFUND).then(_text)
    refunded = (credit.str.contains(_REFUND) & ~credit.str.contains(_NO_REFUND)).fill_null(False)
    return (_amount != 0) & (spent | refunded | (HAS_MCC & (_kind == "other")))


@cache
def _categories_by_code() -> pl.Series:
    return pl.Series([category_of_mcc(str(n)) if n >= _FIRST_MCC else None for n in range(10_000)])


def mcc_category() -> pl.Expr:
    """Null where the MCC is missing or unassigned."""
    code = pl.col("mcc").cast(pl.UInt16, strict=False)
    return pl.lit(_categories_by_code()).gather(pl.when(code < 10_000).then(code).otherwise(0))


def seller() -> pl.Expr:
    """The `merchant`, except that Amazon's refunds bear other names than its sales."""
    return (
        pl.col("merchant").str.replace(r"(?-u)^(?:AMZN?|AMAZON)\b(?u:.*)", "AMAZON").alias("seller")
    )


def refunds_among(credits: pl.DataFrame, purchases: pl.DataFrame) -> pl.DataFrame:
    """The credits that their account's recent purchases from the same `seller` cover.

    Each gains the LABELS of the last of those purchases.
    """
    pair = ["account_id", "seller"]
    days = (
        purchases.sort("description", *LABELS)
        .group_by(*pair, "posted_date")
        .agg(pl.col(LABELS).first(), spent=-_amount.sum())
        .sort("posted_date")
        .with_columns(pl.col("spent").cum_sum().over(pair))
    )
    earlier = days.select(
        *pair, pl.col("posted_date").dt.offset_by(f"{REFUND_DAYS + 1}d"), long_ago="spent"
    )
    rows = credits.sort("posted_date")
    for side in (days, earlier):
        rows = rows.join_asof(side, on="posted_date", by=pair, check_sortedness=False)
    covered = _amount <= pl.col("spent") - pl.col("long_ago").fill_null(0)
    return rows.filter(covered).drop("spent", "long_ago")
