"""What the lists of merchants and trades say of a name."""

from __future__ import annotations

from functools import cache

import polars as pl

from ..vocabulary import listed, vocabulary
from .phrases import best, framed, hits, patterns

# Round figures for how often each kind of rule is right. docs/categories.md has the measured ones.
BRAND_CONFIDENCE = 0.85
WORD_CONFIDENCE = 0.7
NO_MERCHANT_CONFIDENCE = 0.95

# A merchant whose name is also a common word, such as MARATHON, gives way to a word of a trade.
_WEAK_WORD, _COMMON_NAME, _WORD, _NAME, _NAME_FIRST = range(5)


@cache
def entries() -> pl.DataFrame:
    rows: list[tuple[str, str, str | None, str | None, int]] = []
    for group in vocabulary("merchants")["merchants"]:
        for entry in listed(group["names"]):
            name, _, others = entry.partition("=")
            spellings = [name] * (name[0] != "~") + [s for s in others.split("|") if s]
            about = (group["category"], name.lstrip("^~"), group.get("means"))
            for spelling in spellings:
                if spelling[0] == "^":
                    rows.append((spelling, *about, _COMMON_NAME))
                else:
                    rows.append((spelling, *about, _NAME))
                    rows += [(start + spelling, *about, _NAME_FIRST) for start in ("^", "^the ")]
    for category, lists in vocabulary("trades").items():
        for key, rank in (("words", _WORD), ("weak", _WEAK_WORD)):
            rows += [(word, category, None, None, rank) for word in listed(lists.get(key, ""))]
    names = ["phrase", "category", "merchant", "means", "rank"]
    found = pl.DataFrame(rows, names, orient="row", infer_schema_length=None)
    return found.with_columns(pattern=patterns(found["phrase"].to_list()))


def look_up(names: pl.Series) -> pl.DataFrame:
    """`category` and `confidence`, and a listed `merchant`'s name and what paying it `means`."""
    found = hits(names.to_frame("name").select(framed(pl.col("name"))).to_series(), entries())
    chosen = best(found, len(names))
    first = best(found.filter(pl.col("rank").is_in([_COMMON_NAME, _NAME_FIRST])), len(names))
    agrees = pl.when(first["category"] == chosen["category"])
    return chosen.select(
        "category",
        confidence=pl.when(pl.col("merchant").is_not_null())
        .then(BRAND_CONFIDENCE)
        .when(pl.col("category").is_not_null())
        .then(WORD_CONFIDENCE),
        merchant=agrees.then(first["merchant"]),
        means=pl.coalesce(agrees.then(first["means"]), "means"),
    )
