"""The table `spending`: one shard's purchases, each with its descriptor's category."""

from __future__ import annotations

from datetime import timedelta

import polars as pl

from ..store.derivation import Inputs
from .categories import NONDURABLE
from .purchases import MAY_BE_REFUND, REFUND_DAYS, is_purchase, mcc_category, refunds_among
from .rules import by_overrides
from .text import descriptor_of, merchant_of, with_descriptors

_KEPT = ("account_id", "posted_date", "amount", "description", "kind", "mcc", "load_id", "line")


def compute_spending(inputs: Inputs) -> pl.DataFrame:
    rows = inputs.scan("transactions").filter(pl.col("posted_date") >= inputs.since)
    rows = rows.select(*_KEPT, is_purchase=is_purchase(), may_be_refund=MAY_BE_REFUND)
    candidates = rows.filter(pl.col("is_purchase") | pl.col("may_be_refund")).collect()
    purchases = _looked_up(inputs, candidates.filter("is_purchase").select(_KEPT), "description")
    credits = candidates.filter(~pl.col("is_purchase")).select(_KEPT)
    if credits.height:
        refunds = _looked_up(inputs, _refunds(inputs, credits, purchases), "bought_as")
        purchases = pl.concat([purchases, refunds.select(purchases.columns)])
    return _decided(purchases, inputs.values["categories_overrides"])


def _looked_up(inputs: Inputs, rows: pl.DataFrame, column: str) -> pl.DataFrame:
    """Add what `merchant_descriptors` knows of the text in a column."""
    texts = rows.select(pl.col(column).unique())
    texts = texts.with_columns(descriptor=descriptor_of(pl.col(column)))
    known = inputs.scan("merchant_descriptors").drop("first_date")
    known = known.join(texts.lazy(), on="descriptor").drop("descriptor").collect()
    return rows.join(known, on=column, how="left", nulls_equal=True, maintain_order="left")


def _refunds(inputs: Inputs, credits: pl.DataFrame, purchases: pl.DataFrame) -> pl.DataFrame:
    credits = with_descriptors(credits)
    names = credits.select(pl.col("descriptor").unique())
    names = names.with_columns(merchant=merchant_of(pl.col("descriptor"))).drop_nulls()
    credits = credits.join(names, on="descriptor")
    earlier = inputs.scan("previous").filter(
        pl.col("posted_date") >= inputs.since - timedelta(REFUND_DAYS)
    )
    wanted = pl.col("merchant").is_in(names["merchant"].implode()) & (pl.col("amount") < 0)
    columns = ("account_id", "merchant", "posted_date", "amount", "description")
    bought = pl.concat(side.filter(wanted).select(columns) for side in (earlier, purchases.lazy()))
    return refunds_among(credits, bought.collect()).select(*_KEPT, "bought_as")


def _decided(rows: pl.DataFrame, overrides: dict[str, str]) -> pl.DataFrame:
    """An override beats the MCC, which beats what was inferred from the descriptor."""
    rows = rows.with_columns(by_mcc=mcc_category())
    if overrides:
        texts = rows.select(pl.col("description").unique())
        texts = texts.with_columns(by_override=by_overrides(texts["description"], overrides))
        rows = rows.join(texts, on="description", nulls_equal=True, maintain_order="left")
    else:
        rows = rows.with_columns(by_override=pl.lit(None, pl.String))
    stated = pl.coalesce("by_override", "by_mcc")
    return rows.with_columns(
        category=pl.coalesce(stated, "category"),
        category_source=pl.when(pl.col("by_override").is_not_null())
        .then(pl.lit("override"))
        .when(pl.col("by_mcc").is_not_null())
        .then(pl.lit("mcc"))
        .otherwise("category_source"),
        confidence=pl.when(stated.is_not_null()).then(1.0).otherwise("confidence"),
    ).with_columns(
        is_nondurable=pl.when(pl.col("confidence") > 0).then(
            pl.col("category").is_in(sorted(NONDURABLE))
        )
    )
