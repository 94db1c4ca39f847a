"""The table `merchant_descriptors`: each descriptor is categorised once, when it is first seen."""

from __future__ import annotations

import polars as pl

from ..store.derivation import Inputs
from .purchases import is_purchase
from .rules import by_rules
from .text import merchant_of, with_descriptors

_BATCH_ROWS = 1_000_000


def compute_descriptors(inputs: Inputs) -> pl.DataFrame:
    rows = inputs.scan("transactions").filter(pl.col("posted_date") >= inputs.since)
    rows = rows.filter(is_purchase()).select("description", first_date="posted_date")
    firsts = [
        with_descriptors(batch.group_by("description").min()).drop("description")
        for batch in rows.collect_batches(chunk_size=_BATCH_ROWS)
    ]
    if not firsts:
        return pl.DataFrame()
    new = pl.concat(firsts).group_by("descriptor").min().sort("descriptor")
    new = new.lazy().join(inputs.scan("previous"), on="descriptor", how="anti").collect()
    rules = by_rules(new["descriptor"])
    return new.with_columns(
        merchant=pl.when(rules["has_merchant"]).then(merchant_of(pl.col("descriptor"))),
        category=rules["category"].fill_null("other"),
        category_source=pl.lit("rule"),
        confidence=rules["confidence"].fill_null(0.0),
    )
