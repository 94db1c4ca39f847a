"""The table `merchant_descriptors`: each descriptor is categorised once, when it is first seen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from ..store.derivation import Inputs
from .examples import by_descriptor, own_labels
from .reader import read
from .reader.layouts import without_place, words_of
from .reader.merchants import NO_MERCHANT_CONFIDENCE, look_up
from .storage import stored_model

if TYPE_CHECKING:
    from .model import Model

# The categories of the flows in which no merchant sold anything.
NO_MERCHANT = {"cash": "financial", "person": "financial", "check": "other"}

# What matters in transaction_flows: a later link or return leaves a row's descriptor as it is.
WATCH = """
    SELECT descriptor, amount, posted_date AS date
    FROM transaction_flows WHERE descriptor NOT NULL"""


def compute_descriptors(inputs: Inputs) -> pl.DataFrame:
    labels = own_labels(inputs.scan("merchant_labels"))
    rows = inputs.scan("transaction_flows").filter(pl.col("posted_date") >= inputs.since)
    seen = by_descriptor(rows.drop_nulls("descriptor"))
    earlier = inputs.scan("previous").join(seen.lazy(), on="descriptor", how="semi")
    new = seen.join(earlier.select("descriptor").collect(), on="descriptor", how="anti")
    if new.is_empty():
        return pl.DataFrame()
    return categorised(new.sort("descriptor"), stored_model(inputs.scan("merchant_model")), labels)


def categorised(rows: pl.DataFrame, model: Model | None, labels: pl.DataFrame) -> pl.DataFrame:
    """Add the merchant, category, source and confidence of each `descriptor` and `amount`."""
    reading = read(rows["descriptor"])
    placeless = rows.select(without_place(pl.col("descriptor"))).to_series()
    by_hand = pl.col("rail").replace_strict(
        {"atm": "cash", "teller": "cash", "check": "check"}, default=None
    )
    flow = reading.select(pl.coalesce(by_hand, "as_debit")).to_series()
    plain = flow.replace_strict(NO_MERCHANT, default=None, return_dtype=pl.String)
    rule = look_up(placeless).select(
        category=pl.coalesce(plain, "category"),
        confidence=pl.when(plain.is_null()).then("confidence").otherwise(NO_MERCHANT_CONFIDENCE),
        has_merchant=plain.is_null(),
    )
    rows = rows.with_columns(
        merchant=pl.when(rule["has_merchant"]).then(reading["merchant"]),
        category=rule["category"].fill_null("other"),
        category_source=pl.lit("rule"),
        confidence=rule["confidence"].fill_null(0.0),
    )
    # A model cannot tell a cheque from a shop, nor name a category that it never saw.
    if model is not None and len(shops := rule["has_merchant"].arg_true()):
        guess = model.predict(rows["descriptor"][shops], rows["amount"][shops].to_numpy())
        guess = pl.DataFrame([c.clear(rows.height).scatter(shops, c) for c in guess])
        beyond = ~rule["category"].is_in(model.categories).fill_null(True)
        category = pl.when(guess["is_known"] | ~beyond).then(guess["category"])
        rows = decided_by(rows, category, "model", guess["confidence"])
    if labels.height:
        rows = decided_by(rows, pl.lit(_own_categories(rows, labels)), "override", 1.0)
    return rows


def decided_by(
    rows: pl.DataFrame, category: pl.Expr, source: str, confidence: pl.Series | float
) -> pl.DataFrame:
    """Replace the category, its source and its confidence wherever `category` is not null."""
    decides = pl.when(category.is_not_null())
    return rows.with_columns(
        category=pl.coalesce(category, "category"),
        category_source=decides.then(pl.lit(source)).otherwise("category_source"),
        confidence=decides.then(confidence).otherwise("confidence"),
    )


def _own_categories(rows: pl.DataFrame, labels: pl.DataFrame) -> pl.Series:
    """The label of the same descriptor, or else the one that all labels of its merchant share."""
    name = words_of(pl.col("merchant")).alias("name")
    named = labels.with_columns(read(labels["descriptor"])["merchant"])
    named = named.select(name, "category").drop_nulls().unique()
    named = named.filter(pl.col("name").is_unique())
    found = rows.select("descriptor", name).join(
        labels, on="descriptor", how="left", maintain_order="left"
    )
    found = found.join(named, on="name", how="left", maintain_order="left")
    return found["category"].fill_null(found["category_right"])
