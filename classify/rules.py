"""Categories without a model: from the built-in lists, and from an analyst's overrides."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import polars as pl

from .brands import BRANDS
from .text import without_place, words_of
from .words import NO_MERCHANT, WORDS

# Round figures for how often each kind of rule is right. docs/categories.md has the measured ones.
BRAND_CONFIDENCE = 0.85
WORD_CONFIDENCE = 0.7
NO_MERCHANT_CONFIDENCE = 0.95


@cache
def _entries() -> pl.DataFrame:
    entries = [
        (f" {' '.join(entry.upper().split())} ".replace("* ", ""), category, confidence)
        for lists, confidence in ((BRANDS, BRAND_CONFIDENCE), (WORDS, WORD_CONFIDENCE))
        for category, text in lists.items()
        for entry in text.split(",")
    ]
    return pl.DataFrame(entries, ["entry", "category", "confidence"], orient="row")


def _best_entries(texts: pl.Series, entries: pl.DataFrame) -> pl.DataFrame:
    """For each text, the `category` and `confidence` of the surest, then longest, entry in it."""
    found = texts.str.extract_many(entries["entry"].to_list(), overlapping=True)
    rows = pl.DataFrame({"entry": found}).with_row_index()
    best = (
        rows.explode("entry")
        .join(entries, on="entry")
        .sort("confidence", pl.col("entry").str.len_chars(), "entry")
        .unique("index", keep="last")
    )
    rows = rows.select("index").join(best, on="index", how="left", maintain_order="left")
    return rows.select("category", "confidence")


def without_merchant(descriptor: pl.Expr) -> pl.Expr:
    """The category of cash, a cheque or the like, and null for a descriptor with a merchant."""
    return pl.coalesce(
        pl.when(
            descriptor.str.contains(f"(?-u)^(?:{pattern})".replace("[^A-Z]", "(?u:[^A-Z])"))
        ).then(pl.lit(category))
        for category, pattern in NO_MERCHANT.items()
    )


def by_rules(descriptors: pl.Series) -> pl.DataFrame:
    """`category` and `confidence`, null where no rule matches, and `has_merchant`."""
    text = pl.col("text")
    rows = pl.DataFrame({"text": descriptors}).select(
        words=" " + words_of(without_place(text)) + " ",
        plain=without_merchant(text),
    )
    listed, plain = _best_entries(rows["words"], _entries()), rows["plain"]
    return listed.select(
        category=pl.coalesce(plain, "category"),
        confidence=pl.when(plain.is_null()).then("confidence").otherwise(NO_MERCHANT_CONFIDENCE),
        has_merchant=plain.is_null(),
    )


def by_overrides(descriptions: pl.Series, overrides: Mapping[str, str]) -> pl.Series:
    """The category of the longest override whose words stand in each description, or null."""

    def spaced(texts: pl.Series) -> pl.Series:
        text = pl.col("text").str.to_uppercase().str.replace_all(r"['\u2019]", "")
        # Digits part from letters, so that "SHELL" matches "SHELL0042".
        text = text.str.replace_all(r"[0-9]+", " $0 ").str.replace_all(r"[^\p{L}\p{M}\p{N}]+", " ")
        return pl.DataFrame({"text": texts}).select(" " + text.str.strip_chars() + " ").to_series()

    names = sorted(overrides)
    entries = pl.DataFrame(
        {"entry": spaced(pl.Series(names)), "category": [overrides[name] for name in names]}
    ).unique("entry", keep="first")
    entries = entries.with_columns(confidence=1.0)
    return _best_entries(spaced(descriptions.fill_null("")), entries)["category"]
