"""What a purchase's MCC says."""

from __future__ import annotations

from functools import cache

import polars as pl

from .categories import category_of_mcc

# The values of `counts_as` in transaction_flows that make up the table `spending`.
SPENT = ("spending", "bills", "refunds")
# A credit is the refund of what was bought from the same merchant within this many days.
REFUND_DAYS = 180
# No code below this one is assigned. Cores write 0000 where they have none.
_FIRST_MCC = 700
HAS_MCC = (pl.col("mcc") >= f"{_FIRST_MCC:04d}").fill_null(False)


@cache
def _categories_by_code() -> pl.Series:
    return pl.Series([category_of_mcc(str(n)) if n >= _FIRST_MCC else None for n in range(10_000)])


def mcc_category() -> pl.Expr:
    """Null where the MCC is missing or unassigned."""
    code = pl.col("mcc").cast(pl.UInt16, strict=False)
    return pl.lit(_categories_by_code()).gather(pl.when(code < 10_000).then(code).otherwise(0))
