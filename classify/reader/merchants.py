"""What the lists of merchants and trades say of a name."""

from __future__ import annotations

from functools import cache

import polars as pl

from ..vocabulary import listed, vocabulary
from .distinct import distinct
from .layouts import name_of, without_street
from .phrases import best, framed, hits, patterns, spelled

# Round figures for how often each kind of rule is right. docs/categories.md has the measured ones.
BRAND_CONFIDENCE = 0.85
WORD_CONFIDENCE = 0.7
NO_MERCHANT_CONFIDENCE = 0.95

# A merchant whose name is also a common word, such as MARATHON, gives way to a word of a trade.
_WEAK_WORD, _COMMON_NAME, _WORD, _NAME, _NAME_FIRST = range(5)
# A word of this many letters is seldom part of another by chance.
_LONG = 8
# A name this long may have been cut to fit.
_NARROWEST_FIELD = 15
# What is left of a trade's word has at least this many letters, and lacks at most that many.
_STUMP, _MOST_CUT = 4, 4
_LAST_WORDS = ("[^ ]+", "[^ ]+ [^ ]+")


def _as_printed(name: str) -> list[str]:
    """Banks print an apostrophe as nothing or as a space, and an ampersand also as AND."""
    if name[0] == "~":
        return []
    return list(dict.fromkeys([name, name.replace("'", " "), name.replace(" & ", " AND ")]))


@cache
def entries() -> pl.DataFrame:
    rows: list[tuple[str, str, str | None, str | None, int]] = []
    for group in vocabulary("merchants")["merchants"]:
        for entry in listed(group["names"]):
            name, _, others = entry.partition("=")
            spellings = _as_printed(name) + [s for s in others.split("|") if s]
            about = (group["category"], name.lstrip("^~"), group.get("means"))
            for spelling in spellings:
                if spelling[0] == "^":
                    rows.append((spelling, *about, _COMMON_NAME))
                else:
                    rows.append((spelling, *about, _NAME))
                    rows.append(("^" + spelling, *about, _NAME_FIRST))
    for category, lists in vocabulary("trades").items():
        for key, rank in (("words", _WORD), ("weak", _WEAK_WORD)):
            rows += [(word, category, None, None, rank) for word in listed(lists.get(key, ""))]
    names = ["phrase", "category", "merchant", "means", "rank"]
    found = pl.DataFrame(rows, names, orient="row", infer_schema_length=None)
    return found.with_columns(pattern=patterns(found["phrase"].to_list()))


def _distinctive() -> pl.DataFrame:
    """The entries that may stand anywhere in a name, with their `words`."""
    anywhere = entries().filter(pl.col("rank").is_in([_WORD, _NAME]))
    return anywhere.with_columns(words=pl.col("pattern").str.strip_chars(" ^$"))


@cache
def _run_together() -> pl.DataFrame:
    """Long entries as they stand in ZORKDENTISTRY, or before a town that follows with no gap."""
    joined, is_name = pl.col("words").str.replace_all(" ", ""), pl.col("rank") == _NAME
    is_in_full = pl.col("words") == spelled(pl.col("merchant"))
    return (
        _distinctive()
        .filter(joined.str.len_chars() >= _LONG, ~is_name | is_in_full)
        .with_columns(
            pattern=pl.when(is_name).then(" ^ " + joined).otherwise(joined),
            rank=pl.when(is_name).then(_NAME_FIRST).otherwise(_WORD),
        )
        .drop("words")
    )


@cache
def _cut_short() -> pl.DataFrame:
    """What is left of an entry that is cut within a word, where that could be nothing else."""
    words, kept, is_name = pl.col("words"), pl.col("kept"), pl.col("rank") == _NAME
    size = words.str.len_chars().cast(pl.Int64)
    shortest = pl.when(is_name).then(_LONG).otherwise((size - _MOST_CUT).clip(_STUMP))
    # EXPRESS is a word of its own, and no stump of EXPRESSWAY.
    whole_words = entries()["pattern"].str.split(" ").explode().unique().implode()
    return (
        _distinctive()
        .with_columns(kept=pl.int_ranges(shortest, size))
        .explode("kept")
        .filter(words.str.slice(kept - 1, 2).str.contains("^[^ ]{2}$"))
        .with_columns(
            pattern=words.str.head(kept), rank=pl.when(is_name).then(_NAME_FIRST).otherwise(_WORD)
        )
        .unique(["pattern", "category", "merchant"], keep="first", maintain_order=True)
        .filter(pl.col("pattern").is_unique(), ~pl.col("pattern").is_in(whole_words))
        .drop("words", "kept")
    )


def _loose_hits(rows: pl.DataFrame) -> pl.DataFrame:
    """For names in which no whole entry stands: one that is cut short, or run into other words."""
    words = spelled(pl.col("name")).str.strip_prefix("THE ")
    is_full = pl.col("name").str.len_chars() >= _NARROWEST_FIELD
    ends = [pl.when(is_full).then(words.str.extract(f"({last})$")) for last in _LAST_WORDS]
    stumps = pl.concat(
        rows.select("index", pattern=part).join(_cut_short().filter(rank=rank), on="pattern")
        for part, rank in [(words, _NAME_FIRST), *((end, _WORD) for end in ends)]
    )
    joined = rows.select(" ^ " + words.str.replace_all(" ", "", literal=True)).to_series()
    inside = hits(joined, _run_together())
    inside = inside.with_columns(rows["index"].gather(inside["index"]))
    return pl.concat([stumps, inside], how="diagonal")


def look_up(texts: pl.Series) -> pl.DataFrame:
    """`category` and `confidence`, and a listed `merchant`'s name and what paying it `means`."""
    index, texts = distinct(texts)
    whole, name = pl.col("whole"), pl.col("name")
    names = texts.to_frame("whole").with_row_index().with_columns(without_street(whole))
    names = names.with_columns(name=name_of(whole))
    found = hits(names.select(framed(whole, name.str.strip_prefix("THE "))).to_series(), entries())
    unknown = names.drop_nulls("name").join(found, on="index", how="anti")
    if unknown.height:
        found = pl.concat([found, _loose_hits(unknown)], how="diagonal_relaxed")
    chosen = best(found, len(texts))
    first = best(found.filter(pl.col("rank").is_in([_COMMON_NAME, _NAME_FIRST])), len(texts))
    agrees = pl.when(first["category"] == chosen["category"])
    return chosen.select(
        "category",
        confidence=pl.when(pl.col("merchant").is_not_null())
        .then(BRAND_CONFIDENCE)
        .when(pl.col("category").is_not_null())
        .then(WORD_CONFIDENCE),
        merchant=agrees.then(first["merchant"]),
        means=pl.coalesce(agrees.then(first["means"]), "means"),
    )[index]
