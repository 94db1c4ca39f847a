"""Sorting candidates into streams: by party, and failing that by amount."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from ...store.derivation import Inputs
from .rhythm import cents, keeps_time, measure, with_bands

ROW = ["load_id", "line"]
# Each step regroups the rows that are left: how, and the share of gaps that must keep time.
_STEPS = (
    ("party", 0.85),
    ("bands", 0.75),  # only where a party falls into two or more streams
    ("party", 0.6),
    ("known", 0.0),  # by party, for those whose name is enough
    ("band", 0.75),
    ("amount", 0.75),
    ("rest", 0.0),  # by party again, for what needs no schedule
)

amount, party = pl.col("amount"), pl.col("party")
FIRST_WORD = party.str.extract(r"^(\S*)")


def owned(inputs: Inputs, rows: pl.LazyFrame) -> pl.LazyFrame:
    """Adds each row's customer and product, numbers for its account and customer, and `cents`."""
    owners = (
        inputs.scan("account_owners")
        .select("account_id", "customer_id", "product")
        .sort("account_id")
        .with_row_index("account")
        .with_columns(customer=pl.col("account").first().over("customer_id"))
    )
    return rows.join(owners, on="account_id").with_columns(cents=cents(amount))


def standing(inputs: Inputs, candidates: pl.LazyFrame) -> pl.DataFrame:
    """Those that were neither reversed nor moved between own accounts."""
    rows = candidates.filter("stands").drop("seen_date", "has_paper_keyword", "stands")
    return owned(inputs, rows).collect()


def by_earner(rows: pl.DataFrame) -> pl.DataFrame:
    """A payer who pays two people at once is two parties. A name that only changes is one."""
    keys, day = ["customer", "party"], pl.col("posted_date")
    first, last = pl.col("first"), pl.col("last")
    spans = (
        rows.drop_nulls("receiver")
        .group_by(*keys, "receiver")
        .agg(pl.len(), first=day.min(), last=day.max())
        .filter(pl.col("len") >= 2)
        .sort("first", "receiver")
        .filter((first <= last.cum_max().shift()).any().over(keys))
    )
    if spans.is_empty():
        return rows
    earners = spans.select(*keys, "receiver", earner=pl.col("receiver").str.replace_all(":", " "))
    rows = rows.join(earners, on=[*keys, "receiver"], how="left")
    return rows.with_columns(party=_marked(pl.col("earner"))).drop("earner")


def by_twin(rows: pl.DataFrame) -> pl.DataFrame:
    """Equal charges that nearly always come together on one day are as many streams."""
    keys = ["account", "party", "cents"]
    together = pl.struct(*keys, "posted_date").hash().is_duplicated()
    some = rows.select(together).to_series()
    if not some.any():
        return rows
    theirs = rows.with_columns(together=some).filter(pl.col("together").any().over(keys))
    count = pl.col("together").sum().over(keys)
    twins = theirs.filter(count >= 6, 4 * count >= 3 * pl.len().over(keys)).sort("name", *ROW)
    place = pl.int_range(pl.len()).over(*keys, "posted_date")
    twins = twins.select(*ROW, twin=pl.when(place > 0).then("#" + (place + 1).cast(pl.String)))
    rows = rows.join(twins, on=ROW, how="left")
    return rows.with_columns(party=_marked(pl.col("twin"))).drop("twin")


def _marked(mark: pl.Expr) -> pl.Expr:
    return pl.concat_str(party, mark, separator=" ", ignore_nulls=True)


def without_lettered_references(rows: pl.DataFrame) -> pl.DataFrame:
    """Where a customer has three parties seen once that share a first word, they are one."""
    alone = (pl.len().over("customer", "party") == 1) & pl.col("name").is_not_null()
    rows = rows.with_columns(alone=alone)
    once = rows.filter("alone").with_columns(word=FIRST_WORD)
    merged = pl.len().over("customer", "word") >= 3
    word = pl.when(merged).then("word")
    once = once.with_columns(party=word.fill_null(party), name=word.fill_null(pl.col("name")))
    return pl.concat([rows.filter(~pl.col("alone")), once.drop("word")]).drop("alone")


def find_streams(
    rows: pl.DataFrame,
    keys: Sequence[str],
    slowest: str,
    traits: Mapping[str, pl.Expr],
    label: Callable[[str], pl.Expr | None],
) -> pl.DataFrame:
    """The rows that are in a stream, with its `stream_id`, `label`, `typical` amount and traits.

    `label(step)` gives a group's type from its rhythm and `traits`, or null if it is no stream.
    It is None for a step that is to be left out.
    """
    found, columns = [], rows.columns
    for step, share in _STEPS:
        if (labelled := label(step)) is None:
            continue
        extra = {"bands": ["band"], "band": ["band"], "amount": ["cents"]}.get(step, [])
        banded = with_bands(rows, keys) if "band" in extra else rows
        rhythm = measure(banded, [*keys, *extra], slowest)
        firsts = rhythm.rows.select(*keys, "customer_id", "posted_date")[rhythm.groups["first_row"]]
        described = rhythm.rows.group_by("group").agg(**traits).sort("group")
        groups = rhythm.groups.hstack(firsts).hstack(described)
        groups = groups.with_columns(label=pl.when(keeps_time(share) | (share == 0)).then(labelled))
        if step == "bands":
            several = pl.col("label").count().over(keys) > 1
            groups = groups.with_columns(label=pl.when(several).then("label"))
        # Only a stream that shares its party needs more than that to be told from the others.
        mark = pl.format(" {} {}", "posted_date", "first_cents") if extra else pl.lit("")
        family = pl.when(pl.col("family") == "person").then(pl.lit("@")).otherwise(pl.lit(""))
        streams = groups.select(
            "label",
            "typical",
            *traits,
            is_even=keeps_time(0.7) & (pl.col("usual") >= 0.6 * pl.col("paydays")),
            stream_id=pl.format("{}:{}{}{}:{}", "label", family, "party", mark, "customer_id"),
        )
        taken = groups["label"].is_not_null().gather(rhythm.rows["group"])
        chosen = rhythm.rows.filter(taken)
        found.append(
            chosen.select(*columns, "on_beat", "is_extra").hstack(streams[chosen["group"]])
        )
        rows = rhythm.rows.select(columns).filter(~taken)
        if rows.is_empty():
            break
    return pl.concat(found)
