"""Sorting candidates into streams: by party, and failing that by amount."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from ...store.derivation import Inputs
from .rhythm import cents, keeps_time, measure, with_bands

ROW = ["load_id", "line"]
_REVERSED_WITHIN = "10d"
# Each step regroups the rows that are left: how, and the share of gaps that must keep time.
_STEPS = (
    ("party", 0.85),
    ("bands", 0.75),  # only where a party falls into two or more streams
    ("party", 0.6),
    ("band", 0.75),
    ("amount", 0.75),
    ("rest", 0.0),  # by party again, for what needs no schedule
)

amount, hint, party = pl.col("amount"), pl.col("hint"), pl.col("party")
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


def standing(inputs: Inputs, candidates: pl.LazyFrame, credits: bool) -> pl.DataFrame:
    """The credits, or the debits, that were neither reversed nor moved between own accounts."""
    everything = candidates.drop("seen_date", "has_paper_keyword")
    wanted = amount > 0 if credits else amount < 0
    rows = everything.filter(wanted, hint.ne_missing("reversal"))
    side = "to" if credits else "from"
    links = inputs.scan("account_links").select(load_id=f"{side}_load_id", line=f"{side}_line")
    rows = rows.join(links, on=ROW, how="anti")
    found = owned(inputs, rows).collect()
    reversals = everything.filter(~wanted, hint == "reversal").collect()
    if reversals.is_empty():
        return found
    undo = reversals.select("account_id", "posted_date", amount=-amount).sort("posted_date")
    keys = ["account_id", "amount"]
    alike = found.join(undo, on=keys, how="semi").sort("posted_date", "party", *ROW)
    undone = undo.join_asof(
        alike, on="posted_date", by=keys, tolerance=_REVERSED_WITHIN, check_sortedness=False
    )
    return found.join(undone, on=ROW, how="anti")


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
    label: Callable[[str], pl.Expr],
) -> pl.DataFrame:
    """The rows that are in a stream, with its `stream_id`, `label`, `typical` amount and traits.

    `label(step)` gives a group's type from its rhythm and `traits`, or null if it is no stream.
    """
    found, columns = [], rows.columns
    for step, share in _STEPS:
        extra = {"bands": ["band"], "band": ["band"], "amount": ["cents"]}.get(step, [])
        banded = with_bands(rows, keys) if "band" in extra else rows
        rhythm = measure(banded, [*keys, *extra], slowest)
        firsts = rhythm.rows.select(*keys, "customer_id", "posted_date")[rhythm.groups["first_row"]]
        described = rhythm.rows.group_by("group").agg(**traits).sort("group")
        groups = rhythm.groups.hstack(firsts).hstack(described)
        groups = groups.with_columns(
            label=pl.when(keeps_time(share) | (step == "rest")).then(label(step))
        )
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
