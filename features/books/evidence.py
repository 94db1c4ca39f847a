"""All that the masters, the postings and the stated balances say of each account number."""

from __future__ import annotations

import polars as pl

from ...store.derivation import Inputs
from ...store.shards import IS_OWNER, owners_of
from .calendar import ENDED

# A zero that is stated once a number has ended may be a conversion's, so it is kept apart.
_STATED = """
    WITH stated AS (
        SELECT
            account_id, date, balance, first_date,
            (balance = 0 AND date >= ended) IS TRUE AS is_void
        FROM stated_balances LEFT JOIN known USING (account_id)
    ),
    sums AS MATERIALIZED (
        SELECT
            account_id,
            bool_or(is_void) AS ends_at_zero,
            min(if(is_void, date, NULL)) AS zero_date,
            min(day) AS first_stated_date,
            arg_min(balance, day) AS first_stated,
            max(day) AS last_stated_date,
            arg_max(balance, day) AS last_stated,
            min(if(day >= $posted_start - 1, day, NULL)) AS first_covered_date,
            max(if(day < first_date, day, NULL)) AS prior_date,
            arg_max(balance, if(day < first_date, day, NULL)) AS prior,
            min(if(day >= first_date, day, NULL)) AS next_date,
            arg_min(balance, if(day >= first_date, day, NULL)) AS next
        FROM (SELECT *, if(is_void OR balance IS NULL, NULL, date) AS day FROM stated)
        GROUP BY ALL
    )
    SELECT * EXCLUDE (next, change), (next - change)::DECIMAL(18,2) AS worked_back
    FROM sums LEFT JOIN (
        SELECT account_id, sum(inflow - outflow) AS change
        FROM account_activity JOIN (FROM sums WHERE next_date NOT NULL) USING (account_id)
        SEMI JOIN (FROM known WHERE posted_source IN ('ambiguous', 'unanchored')) USING (account_id)
        WHERE date <= next_date
        GROUP BY ALL
    ) USING (account_id)
"""


def evidence(inputs: Inputs) -> pl.DataFrame:
    """One row for each number that is listed, has postings or has a stated balance."""
    posted = inputs.scan("posted_accounts").select(
        "account_id",
        "first_date",
        "last_date",
        net=pl.col("closing_balance") - pl.col("opening_balance"),
        posted_opening="opening_balance",
        posted_source="source",
    )
    master = inputs.scan("accounts").select(
        *("account_id", "product", "holder_type", "opened_date", "acquired_date", "close_reason"),
        "previous_account_id",
        given="opening_balance",
        ended=ENDED,
        is_dated=pl.col("closed_date").is_not_null(),
        is_in_master=True,
    )
    listings = (
        inputs.scan("account_history")
        .select("account_id", "as_of_date", "is_deleted", "version")
        .filter((pl.col("version") == 1) | pl.col("is_deleted"))
        .group_by("account_id")
        .agg(
            first_listed=pl.col("as_of_date").min(),
            deleted=pl.when("is_deleted").then("as_of_date").max(),
        )
    )
    known = master.join(posted, on="account_id", how="full", coalesce=True).collect()
    stated = inputs.sql(
        _STATED, known=known.select("account_id", "first_date", "ended", "posted_source")
    )
    # Postings say for themselves how long a withdrawn account lasted. Stated balances do not.
    withdrawn = pl.when(pl.col("is_in_master").is_null(), pl.col("first_date").is_null()).then(
        "deleted"
    )
    rows = (
        known.lazy()
        .join(stated.lazy(), on="account_id", how="full", coalesce=True)
        .join(listings, on="account_id", how="left")
        .with_columns(
            pl.col("ended").fill_null(withdrawn),
            pl.col("is_dated", "is_in_master").fill_null(False),
        )
        .collect()
    )
    return _with_owners(inputs, rows)


def _with_owners(inputs: Inputs, rows: pl.DataFrame) -> pl.DataFrame:
    account, customer = pl.col("account_id"), pl.col("customer_id")
    holders = inputs.scan("account_holders").join(rows.lazy(), on="account_id", how="semi")
    holders = holders.collect().lazy()
    rows = rows.join(owners_of(inputs.scan("accounts"), holders).collect(), "account_id", "left")
    is_own = pl.col("stand_in").fill_null(True)
    named = rows.filter(~is_own)["customer_id"].implode()
    own = customer.fill_null(account)
    others = holders.filter(IS_OWNER).join(rows.lazy(), ["account_id", "customer_id"], "anti")
    return rows.join(
        others.group_by("account_id").agg(others=pl.len()).collect(), on="account_id", how="left"
    ).with_columns(
        has_customer=~is_own,
        customer_id=pl.when(is_own, own.is_in(named)).then("account:" + own).otherwise(own),
        owners=pl.col("others").fill_null(0) + 1,
    )
