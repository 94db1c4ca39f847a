"""Descriptors in the forms that the model reads."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from .categories import CATEGORIES
from .hashing import character_grams, hashes, tokens
from .reader.layouts import name_of, without_place, words_of
from .reader.merchants import BRAND_CONFIDENCE, look_up

CLASSES = len(CATEGORIES)
Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]

_name = pl.col("name")
_joined = _name.str.replace_all(" ", "", literal=True)
# Ways in which two descriptors can be alike, the closest first. An empty key matches nothing.
_KEYS = {
    "descriptor": "=" + pl.col("descriptor"),
    "pattern": pl.col("pattern"),
    "name": _name,
    "two_words": _name.str.extract(r"^([^ ]+ [^ ]+)"),
    "first_word": _name.str.extract(r"^([^ ]+)"),
    "ten_letters": _joined.str.head(10),
    "six_letters": _joined.str.head(6),
    "last_word": _name.str.extract(r" ([^ ]+)$"),
}
LEVELS = tuple(_KEYS)
EXACT, PATTERN, NAME = range(3)


@dataclass(frozen=True)
class Profiles:
    """A row for each descriptor.

    `keys` has a column for each of LEVELS. `rules` has one for each category, with 2 where a
    built-in brand points to it and 1 where a word does.
    """

    keys: NDArray[np.uint64]
    grams: sparse.csr_array
    words: sparse.csr_array
    rules: Floats
    letters: Floats

    @classmethod
    def of(cls, descriptors: pl.Series) -> Profiles:
        text, words = pl.col("text"), pl.col("words")
        forms = descriptors.to_frame("descriptor")
        forms = forms.with_columns(text=without_place(pl.col("descriptor"))).with_columns(
            pattern=text.str.replace_all("[0-9]+", "0").str.replace_all(" +", " "),
            words=words_of(text),
            name=words_of(name_of(text)),
        )
        each, pair = words.str.split(" "), "[^ ]+ [^ ]+"
        terms = pl.concat_list(
            each,
            words.str.extract_all(pair),
            words.str.replace("^[^ ]+ ?", "").str.extract_all(pair),
            "^" + each.list.first(),
            each.list.last() + "$",
        )
        rule = look_up(forms["text"])
        strength = (1 + (rule["confidence"] >= BRAND_CONFIDENCE).cast(pl.Int8)).fill_null(0)
        chosen = category_numbers(rule["category"].fill_null("other"))
        return cls(
            np.column_stack([hashes(key.fill_null("")) for key in forms.select(**_KEYS)]),
            character_grams(" " + forms["pattern"] + " "),
            tokens(forms.select(terms).to_series()),
            np.eye(CLASSES)[chosen] * strength.to_numpy()[:, None],
            forms["words"].str.len_chars().to_numpy().astype(np.float64),
        )

    def __getitem__(self, rows: Indexes) -> Profiles:
        return Profiles(
            self.keys[rows],
            self.grams[rows],
            self.words[rows],
            self.rules[rows],
            self.letters[rows],
        )


def category_numbers(categories: pl.Series) -> Indexes:
    return categories.cast(pl.Enum(CATEGORIES)).to_physical().to_numpy().astype(np.intp)


def tally(rows: Indexes, categories: Indexes, weights: Floats, height: int) -> Floats:
    """The sum of the weights for each row and category."""
    sums = np.bincount(rows * CLASSES + categories, weights, height * CLASSES)
    return sums.astype(np.float64).reshape(height, CLASSES)


def shares(weights: Floats) -> Floats:
    """Each row scaled to sum to 1, or left at 0."""
    scaled: Floats = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return scaled


def margins(scores: Floats) -> Floats:
    """How far each category's score is above the best of the others."""
    ordered = np.sort(scores, axis=1)
    best, second = ordered[:, -1:], ordered[:, -2:-1]
    return scores - np.where(scores == best, second, best)
