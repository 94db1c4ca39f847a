"""The table `spending`: one shard's purchases, each with its descriptor's category."""

from __future__ import annotations

from datetime import timedelta

import polars as pl

from ..store.derivation import BEGINNING, Inputs
from .categories import NONDURABLE
from .descriptors import decided_by
from .purchases import (
    HAS_MCC,
    LABELS,
    MAY_BE_REFUND,
    REFUND_DAYS,
    is_purchase,
    mcc_category,
    refunds_among,
    seller,
)
from .rules import NO_MERCHANT_CONFIDENCE, by_overrides, without_merchant
from .text import descriptor_of, merchant_of
from .words import NO_MERCHANT_CHANNELS

_ROW = ("load_id", "line")
_KEPT = ("account_id", "posted_date", "amount", "description", "kind", "channel", "mcc", *_ROW)
# The shop that houses a cash machine sold nothing.
_BY_CHANNEL = pl.col("channel").replace_strict(NO_MERCHANT_CHANNELS, default=None)


def compute_spending(inputs: Inputs) -> pl.DataFrame:
    links = inputs.scan("account_links").filter(pl.col("linked_date") >= inputs.since)
    linked = pl.concat(
        links.select(load_id=f"{side}_load_id", line=f"{side}_line") for side in ("from", "to")
    )
    candidates = (
        inputs.scan("transactions")
        .filter(pl.col("posted_date") >= inputs.since)
        .select(*_KEPT, is_purchase=is_purchase(), may_be_refund=MAY_BE_REFUND)
        .filter(pl.col("is_purchase") | pl.col("may_be_refund"))
        .join(linked, on=_ROW, how="anti", maintain_order="left")
        .collect()
    )
    purchases, overrides = (
        candidates.filter("is_purchase").select(_KEPT),
        inputs.values["categories_overrides"],
    )
    purchases = purchases.with_columns(descriptor=descriptor_of(pl.col("description")))
    sides = [_by_mcc(purchases.filter(HAS_MCC)), _looked_up(inputs, purchases.filter(~HAS_MCC))]
    rows = _overridden(pl.concat(side.select(*_KEPT, *LABELS) for side in sides), overrides)
    credits = candidates.filter(~pl.col("is_purchase")).select(_KEPT)
    if credits.height and (refunds := _refunds(inputs, credits, rows)).height:
        rows = pl.concat([rows, _overridden(refunds, overrides)])
    nondurable = pl.col("category").is_in(sorted(NONDURABLE))
    return rows.with_columns(is_nondurable=pl.when(pl.col("confidence") > 0).then(nondurable))


def _overridden(rows: pl.DataFrame, overrides: dict[str, str]) -> pl.DataFrame:
    if not overrides:
        return rows
    texts = rows.select(pl.col("description").unique())
    texts = texts.with_columns(override=by_overrides(texts["description"], overrides))
    rows = rows.join(texts, on="description", nulls_equal=True, maintain_order="left")
    return decided_by(rows, pl.col("override"), "override", 1.0).drop("override")


def _by_mcc(rows: pl.DataFrame) -> pl.DataFrame:
    descriptor = pl.col("descriptor")
    names = rows.select(descriptor.unique())
    names = names.with_columns(
        merchant=pl.when(without_merchant(descriptor).is_null()).then(merchant_of(descriptor))
    )
    return rows.join(names, on="descriptor", how="left", maintain_order="left").with_columns(
        merchant=pl.when(_BY_CHANNEL.is_null()).then("merchant"),
        category=mcc_category(),
        category_source=pl.lit("mcc"),
        confidence=1.0,
    )


def _looked_up(inputs: Inputs, rows: pl.DataFrame) -> pl.DataFrame:
    """Add what `merchant_descriptors` says of the descriptor, unless the channel says more."""
    known = inputs.scan("merchant_descriptors").drop("first_date")
    known = known.join(rows.lazy().select("descriptor").unique(), on="descriptor", how="semi")
    rows = rows.join(known.collect(), on="descriptor", how="left", maintain_order="left")
    rows = rows.with_columns(
        plain=pl.when(pl.col("category_source") != "override").then(_BY_CHANNEL)
    )
    rows = decided_by(rows, pl.col("plain"), "rule", NO_MERCHANT_CONFIDENCE)
    return rows.with_columns(merchant=pl.when(pl.col("plain").is_null()).then("merchant"))


def _refunds(inputs: Inputs, credits: pl.DataFrame, purchases: pl.DataFrame) -> pl.DataFrame:
    names = credits.select(pl.col("description").unique())
    names = names.with_columns(descriptor=descriptor_of(pl.col("description")))
    names = names.with_columns(merchant=merchant_of(pl.col("descriptor")))
    credits = credits.join(names.select("description", seller()).drop_nulls(), on="description")
    sides = [purchases.lazy()]
    if inputs.since > BEGINNING:
        start = inputs.since - timedelta(REFUND_DAYS)
        sides.append(inputs.scan("previous").filter(pl.col("posted_date") >= start))
    theirs = pl.col("account_id").is_in(credits["account_id"].implode()) & (pl.col("amount") < 0)
    columns = ("account_id", seller(), "posted_date", "amount", "description", *LABELS)
    bought = pl.concat(side.filter(theirs).select(columns) for side in sides)
    bought = bought.join(credits.lazy(), on=["account_id", "seller"], how="semi")
    return refunds_among(credits, bought.collect()).select(*_KEPT, *LABELS)
