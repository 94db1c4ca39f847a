"""Labelled examples: purchases with an MCC, and the analyst's own `merchant_labels`."""

from __future__ import annotations

import polars as pl

from ..store.errors import DataError, did_you_mean
from .categories import CATEGORIES
from .purchases import HAS_MCC, mcc_category
from .reader import descriptors
from .reader.layouts import descriptor_of

_BATCH_ROWS = 1_000_000
_PERIODS = 128


def labelled_purchases(transactions: pl.LazyFrame) -> pl.LazyFrame:
    """Rows with an MCC, unless the bank says that they are something else."""
    bought = pl.col("kind").is_in(["spending", "bill", "other"]) & (pl.col("amount") != 0)
    return transactions.filter(HAS_MCC, bought).with_columns(
        category=mcc_category(), descriptor=descriptor_of(pl.col("description"))
    )


def by_descriptor(purchases: pl.LazyFrame, *keys: str) -> pl.DataFrame:
    """For each descriptor and `keys`: its `rows`, `first_date`, last `day`, and first `amount`.

    The amount is that of the first day's largest purchase. Rows are read in batches, so that memory
    follows the number of descriptors.
    """

    def merged(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.group_by("descriptor", *keys).agg(
            pl.col("first").min(), pl.col("day").max(), pl.col("rows").sum()
        )

    # The date and the cents in one number, whose least value is the first day's largest purchase.
    shift = 2**40
    cents = (pl.col("amount") * 100).cast(pl.Int64).clip(1 - shift // 2, shift // 2 - 1)
    rows = purchases.select(
        "descriptor",
        *keys,
        first=pl.col("posted_date").cast(pl.Int64) * shift + cents + shift // 2,
        day="posted_date",
        rows=pl.lit(1, pl.Int64),
    )
    pieces = [merged(pl.DataFrame(schema=rows.collect_schema()))]
    for batch in rows.collect_batches(chunk_size=_BATCH_ROWS):
        pieces.append(merged(batch))
        if sum(piece.height for piece in pieces[1:]) > max(pieces[0].height, _BATCH_ROWS):
            pieces = [merged(pl.concat(pieces))]
    first = pl.col("first")
    return (
        merged(pl.concat(pieces))
        .with_columns(
            first_date=(first // shift).cast(pl.Date), amount=(first % shift - shift // 2) / 100
        )
        .drop("first")
    )


def own_labels(labels: pl.LazyFrame) -> pl.DataFrame:
    """`descriptor` and `category`. Where two lines have one descriptor, the later one counts."""
    rows = labels.sort("load_id", "line").collect()
    wrong = rows.filter(~pl.col("category").is_in(CATEGORIES))
    if wrong.height:
        line, category = wrong.select("line", "category").row(0)
        raise DataError(
            f'"{category}" is no category. {did_you_mean(category, CATEGORIES)}',
            file="merchant_labels",
            line=line,
            column="category",
        )
    if rows.is_empty():
        return pl.DataFrame(schema={"descriptor": pl.String, "category": pl.String})
    rows = rows.with_columns(
        pl.col("category").fill_null(mcc_category()), descriptor=descriptors(rows["description"])
    )
    rows = rows.filter(pl.col("category").is_not_null(), pl.col("descriptor") != "")
    return rows.unique("descriptor", keep="last", maintain_order=True)["descriptor", "category"]


def labelled_examples(purchases: pl.LazyFrame, labels: pl.DataFrame) -> pl.DataFrame:
    """`rows` of a `descriptor` and `category` up to a `day`, and the first one's `amount`.

    History is cut into periods, so that a merchant's size does not matter. A label has no day.
    """
    day = pl.col("posted_date").cast(pl.Int64)
    first, last = purchases.select(first=day.min(), last=day.max()).collect().row(0)
    width = 1 + (last - first) // _PERIODS if last is not None else 1
    purchases = purchases.with_columns(period=((last or 0) - day) // width)
    examples = by_descriptor(purchases, "category", "period").drop("period", "first_date")
    return pl.concat([examples, labels.with_columns(rows=pl.lit(1, pl.Int64))], how="diagonal")
