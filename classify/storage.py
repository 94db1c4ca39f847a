"""The table `merchant_model`, whose one row keeps the model with its snapshot."""

from __future__ import annotations

import hashlib
import logging
from typing import TYPE_CHECKING

import polars as pl

from ..store.derivation import Inputs
from .examples import labelled_examples, labelled_purchases, own_labels

if TYPE_CHECKING:
    from .model import Model

log = logging.getLogger("bankmicro")

# Raise it when saved arrays would be read differently: other features, hashes or text forms.
FORMAT = 1


def trained_row(examples: pl.DataFrame, seed: int) -> pl.DataFrame:
    from .training import train_model

    log.info("Training the merchant model on %s labelled rows.", f"{examples['rows'].sum():,}")
    saved = train_model(examples, seed).to_bytes()
    return examples.select(
        model_id=pl.lit(hashlib.sha256(saved).hexdigest()[:12]),
        trained_through=pl.col("day").max(),
        labelled_rows=pl.col("rows").sum(),
        descriptors=pl.col("descriptor").n_unique(),
        categories=pl.col("category").n_unique(),
        seed=pl.lit(seed),
        format=pl.lit(FORMAT),
        model=pl.Series([saved], dtype=pl.Binary),
    )


def compute_model(inputs: Inputs) -> pl.DataFrame | None:
    """Keep the stored model. With none that can be read, train one if there are enough labels."""
    formats = inputs.scan("stored").select("format").collect()["format"].to_list()
    if formats == [FORMAT]:
        return None
    purchases = labelled_purchases(inputs.scan("transactions"))
    labels = own_labels(inputs.scan("merchant_labels"))
    needed = 1 if formats else inputs.values["categories_min_labelled_rows"]
    if formats:
        log.warning(
            "The merchant model was saved by another version of bankmicro, and is being "
            "retrained. Some categories may change."
        )
    if labels.height + purchases.select("category").head(needed).collect().height < needed:
        return pl.DataFrame()
    return trained_row(labelled_examples(purchases, labels), inputs.values["categories_seed"])


def stored_model(table: pl.LazyFrame) -> Model | None:
    saved = table.select("model").collect()["model"]
    if saved.is_empty():
        return None
    from .model import Model

    return Model.from_bytes(saved[0])
