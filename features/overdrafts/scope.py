"""Which accounts and days the overdraft tables cover."""

from __future__ import annotations

from collections.abc import Collection

import polars as pl

POSTED_WATCH = """
    SELECT account_id, date, balance, inflow, outflow, is_anchored
    FROM daily_balances WHERE is_posted"""
# Only a change in which accounts are skipped matters to a table that is incremental in time.
LEFT_OUT_WATCH = """
    SELECT account_id, first_date AS date FROM account_owners
    WHERE list_contains($overdrafts_skip_products::VARCHAR[], product)"""


def is_one_of(products: Collection[str]) -> pl.Expr:
    listed = pl.Series(list(products), dtype=pl.String).implode()
    return pl.col("product").is_in(listed).fill_null(False)
