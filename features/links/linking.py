"""The rows of `account_links` and `unlinked_transfers`."""

from __future__ import annotations

from datetime import date, timedelta

import polars as pl

from ...store.derivation import Inputs
from .matching import match
from .roles import (
    CREDIT_ROLE,
    DEBIT_ROLE,
    MAY_LINK,
    OPENS_OR_CLOSES,
    PAYS_OFF_CARD,
    TRANSFERS,
    Role,
)

ROW = ["load_id", "line"]
_GROUP = ["customer_id", "amount"]


def linked_rows(links: pl.LazyFrame, since: date) -> pl.LazyFrame:
    """The `load_id` and `line` of both sides of the links completed from `since` on."""
    links = links.filter(pl.col("linked_date") >= since)
    return pl.concat(
        links.select(load_id=f"{side}_load_id", line=f"{side}_line") for side in ("from", "to")
    )


def account_links(inputs: Inputs) -> pl.DataFrame:
    max_days = inputs.values["links_max_days"]
    first = inputs.since - timedelta(max_days)
    # Money that passes through an account in a day goes first, or it could be left with itself.
    passes = pl.col("is_credit").n_unique().over("account_id", "amount", "posted_date") > 1
    order = [*_GROUP, "posted_date", "role", "stays", "account_id"]
    legs = (
        _candidates(inputs, first)
        .with_columns(stays=~passes)
        .join(linked_rows(inputs.scan("previous"), first), on=ROW, how="anti")
        .sort(*order, "description", "transaction_id", *ROW)
        .collect()
    )
    runs = (
        legs.lazy()
        .with_row_index("start")
        .filter(pl.struct(order).is_first_distinct())
        .select(
            pl.struct(_GROUP).rle_id().alias("group"),
            pl.col("posted_date").to_physical(),
            "role",
            "account_id",
            "start",
            stop=pl.col("start").shift(-1, fill_value=legs.height),
        )
        .collect()
    )
    debits, credits = (
        legs[pl.Series(rows, dtype=pl.UInt32)] for rows in match(runs.iter_rows(), max_days)
    )
    sides = (
        rows.select("account_id", *ROW, date="posted_date").select(pl.all().name.prefix(prefix))
        for rows, prefix in ((debits, "from_"), (credits, "to_"))
    )
    pays_card = pl.col("role") == Role.CARD_PAID.value
    link_type = pl.when(pays_card).then(pl.lit("card_payment")).otherwise(pl.lit("transfer"))
    return pl.DataFrame(
        [
            *credits.select(*_GROUP, link_type=link_type),
            *(column for side in sides for column in side),
            (debits["role"] <= Role.PAYS_CARD.value).alias("is_stated")
            & (credits["role"] != Role.PLAIN_CREDIT.value),
        ]
    ).with_columns(linked_date=pl.max_horizontal("from_date", "to_date"))


def _candidates(inputs: Inputs, first: date) -> pl.LazyFrame:
    """Credits are few, so only the debits of their amounts need their text read."""
    owners = (
        inputs.scan("account_owners")
        .filter(pl.col("first_date").is_not_null())
        .filter(pl.len().over("customer_id") > 1)
        .select("account_id", "customer_id", "product")
    )
    kept = [*_GROUP, "account_id", "posted_date", "description", "transaction_id", *ROW]
    rows = (
        inputs.scan("transactions")
        .filter(pl.col("posted_date") >= first, MAY_LINK)
        .join(owners, on="account_id")
        .select(*kept, "product", "kind", "kind_source", "channel", "is_reversal")
        .collect()
        .lazy()
    )
    amount = pl.col("amount")
    credits = rows.filter(amount > 0).select(*kept, role=CREDIT_ROLE, is_credit=True)
    credits = credits.drop_nulls("role").collect().lazy()
    debits = (
        rows.filter(amount < 0)
        .with_columns(-amount)
        .join(credits, on=_GROUP, how="semi")
        .select(*kept, role=DEBIT_ROLE, is_credit=False)
    )
    return pl.concat([debits.drop_nulls("role"), credits])


def unlinked_transfers(inputs: Inputs) -> pl.DataFrame:
    owners = inputs.scan("account_owners").select("account_id", "customer_id", "product")
    amount = pl.col("amount")
    rows = (
        inputs.scan("transactions")
        .filter(pl.col("posted_date") >= inputs.since, MAY_LINK, amount != 0)
        .with_columns(moves=TRANSFERS | OPENS_OR_CLOSES)
        .filter((amount > 0) | pl.col("moves"))
        .join(linked_rows(inputs.scan("account_links"), inputs.since), on=ROW, how="anti")
        .join(owners, on="account_id")
        .with_columns(is_card_payment=(amount > 0) & PAYS_OFF_CARD)
        .filter(pl.col("is_card_payment") | pl.col("moves"))
    )
    kept = [*_GROUP, "account_id", "posted_date", "is_card_payment", *ROW]
    return rows.select(kept).sort("account_id", "posted_date", *ROW).collect()
