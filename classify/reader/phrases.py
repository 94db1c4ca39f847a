"""Looking for many phrases at once, as whole words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import polars as pl

from .distinct import distinct


def spelled(texts: pl.Expr, numbers: str = "[0-9]{3,}") -> pl.Expr:
    """Words in capitals without accents or apostrophes, and without the `numbers`.

    Digits part from letters, so that SHELL is found in SHELL0042.
    """
    plain = texts.fill_null("").str.to_uppercase().str.normalize("NFKD")
    return (
        plain.str.replace_all(r"[\u0300-\u036f'\u2019`]", "")
        .str.replace_all(numbers, " ")
        .str.replace_all("[0-9]+", " $0 ")
        .str.replace_all(r"[^\p{L}\p{M}0-9]+", " ")
        .str.strip_chars()
    )


def framed(*texts: pl.Expr) -> pl.Expr:
    """The texts as one, in which a phrase can be tied to the start or the end of each."""
    return pl.concat_str([" ^ " + spelled(text) + " $ " for text in texts])


def patterns(phrases: Sequence[str]) -> pl.Series:
    """Phrases as the vocabulary writes them, in the form in which they stand in `framed` texts."""
    phrase = pl.col("phrase")

    def edge(marks: dict[str, str], letter: pl.Expr) -> pl.Expr:
        return letter.replace_strict(marks, default=" ")

    return (
        pl.DataFrame({"phrase": phrases}, {"phrase": pl.String})
        .select(
            edge({"^": " ^ ", "*": ""}, phrase.str.head(1))
            + spelled(phrase)
            + edge({"$": " $ ", "*": ""}, phrase.str.tail(1))
        )
        .to_series()
    )


def hits(texts: pl.Series, entries: pl.DataFrame) -> pl.DataFrame:
    """The `entries` whose `pattern` stands in each text, with the text's `index`."""
    found = texts.str.extract_many(entries["pattern"].unique().to_list(), overlapping=True)
    return found.to_frame("pattern").with_row_index().explode("pattern").join(entries, on="pattern")


def best(found: pl.DataFrame, height: int) -> pl.DataFrame:
    """For each of `height` texts, its hit of the highest `rank`, then the longest, or nulls."""
    pattern = pl.col("pattern")
    chosen = found.sort("rank", pattern.str.len_chars(), pattern, maintain_order=True)
    rows = pl.select(index=pl.int_range(height, dtype=pl.UInt32))
    return rows.join(
        chosen.unique("index", keep="last"), on="index", how="left", maintain_order="left"
    )


def by_overrides(descriptions: pl.Series, overrides: Mapping[str, str]) -> pl.Series:
    """The value of the longest override whose words stand in each description, or null."""
    if not overrides or descriptions.is_empty():
        return pl.Series(dtype=pl.String).clear(len(descriptions))
    whole = (" " + spelled(pl.first(), numbers="$^") + " ").alias("pattern")
    keys = sorted(overrides)
    entries = pl.DataFrame({"words": keys}).select(
        whole, value=pl.Series([overrides[key] for key in keys]), rank=0
    )
    index, texts = distinct(descriptions)
    found = hits(
        texts.to_frame().select(whole).to_series(), entries.unique("pattern", keep="first")
    )
    return best(found, len(texts))["value"].gather(index)
