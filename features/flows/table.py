"""The rows of `transaction_flows`: each row's own verdict, and what the rows around it change."""

from __future__ import annotations

from datetime import timedelta

import polars as pl

from ...classify.purchases import REFUND_DAYS, SPENT
from ...classify.reader import descriptors
from ...classify.reader.distinct import combinations
from ...store.derivation import BEGINNING, Inputs
from ..overdrafts.arrays import row_id
from .cases import Judged, judged

_OWN = ("flow", "detail", "counterparty", "flow_source", "counts_as", "rail")
_READ = ("entry", "receiver", "place")
day, amount, flow, counts_as = map(pl.col, ("posted_date", "amount", "flow", "counts_as"))
# What a row was on its own day, before a later one matched it.
FIRST_FLOW = pl.coalesce("first_flow", "flow")
FIRST_COUNTS_AS = pl.coalesce("first_counts_as", "counts_as")


def transaction_flows(inputs: Inputs) -> pl.DataFrame:
    known = _with_refunds(inputs, judged(inputs, inputs.since))
    del inputs.notes["judged"]
    case = known.rows["case"]
    rows = known.rows.hstack(known.cases.select(*_OWN, *_READ)[case])
    needs_one = known.cases.select(counts_as.is_in(SPENT) & ~pl.col("has_mcc")).to_series()
    # Each different pair of a case and a text is given its descriptor once.
    texts = pl.when(needs_one.gather(case)).then("description")
    pair, pairs = combinations(rows.select("case", description=texts))
    at = needs_one.gather(pairs["case"]).arg_true()
    found = descriptors(pairs["description"][at], known.cases["descriptor"][pairs["case"][at]])
    rows = rows.with_columns(descriptor=found.clear(pairs.height).scatter(at, found).gather(pair))
    return _settled(rows, _matches(inputs))


def _with_refunds(inputs: Inputs, known: Judged) -> Judged:
    """A credit is a refund if its account bought at least as much from that merchant lately."""
    seller = pl.coalesce("own_name", "merchant").alias("counterparty")
    credits = known.where(pl.col("may_be_refund"), seller)
    if credits.is_empty():
        return known
    pair = ["account_id", "counterparty"]
    sold = pl.col("counterparty").is_in(credits["counterparty"].unique().implode())
    sides = [known.where(sold & counts_as.is_in(SPENT), "counterparty").lazy()]
    if inputs.since > BEGINNING:
        lately = inputs.scan("previous").filter(day >= inputs.since - timedelta(REFUND_DAYS))
        sides.append(lately.filter(sold).filter(FIRST_COUNTS_AS.is_in(SPENT)))
    spent = (
        pl.concat(side.filter(amount < 0).select(*pair, day, amount) for side in sides)
        .join(credits.lazy(), on=pair, how="semi")
        .group_by(*pair, day)
        .agg(spent=-amount.sum())
        .sort(day)
        .with_columns(pl.col("spent").cum_sum().over(pair))
        .collect()
    )
    earlier = spent.select(*pair, day.dt.offset_by(f"{REFUND_DAYS + 1}d"), long_ago="spent")
    credits = credits.sort(day)
    for side in (spent, earlier):
        credits = credits.join_asof(side, on="posted_date", by=pair, check_sortedness=False)
    refunds = credits.filter(amount <= pl.col("spent") - pl.col("long_ago").fill_null(0))
    at = known.rows.select(
        row_id().is_in(refunds.select(row_id()).to_series().implode()).arg_true()
    )
    case = known.rows["case"].clone()
    added = known.cases[case[at.to_series()]].with_columns(
        seller,
        flow=pl.lit("purchase"),
        detail=pl.lit("refund"),
        flow_source=pl.lit("history"),
        counts_as=pl.lit("refunds"),
    )
    numbers = pl.int_range(added.height, eager=True) + known.cases.height
    rows = known.rows.with_columns(case.scatter(at.to_series(), numbers))
    return Judged(known.first, rows, pl.concat([known.cases, added], rechunk=True))


def _matches(inputs: Inputs) -> pl.DataFrame:
    """Each `row` that is linked or returned: `how`, and the day on which that was first known."""
    links = inputs.scan("account_links").filter(pl.col("linked_date") >= inputs.since)
    returns = inputs.scan("returned_items").filter(pl.col("returned_date") >= inputs.since)
    sides = [
        *(
            links.select(row=row_id(side), how="link_type", settled_date="linked_date")
            for side in ("from_", "to_")
        ),
        *(
            returns.select(row=row_id(side), how=pl.lit("returned"), settled_date="returned_date")
            for side in ("", "return_")
        ),
    ]
    how = pl.col("how").last(), pl.col("settled_date").min()
    return pl.concat(sides).group_by("row").agg(how).collect()


def _settled(rows: pl.DataFrame, matches: pl.DataFrame) -> pl.DataFrame:
    found = (
        rows.lazy()
        .select("flow", "counts_as", row=row_id())
        .with_row_index("at")
        .join(matches.lazy(), on="row", maintain_order="left")
        .collect()
    )
    how = pl.col("how")
    is_returned = how == "returned"
    changes = found.select(
        "settled_date",
        first_flow=flow,
        first_counts_as=counts_as,
        flow=pl.when(how != "transfer")
        .then(how)
        .when(flow.is_in(["loan", "investment"]))
        .then(flow)
        .otherwise(pl.lit("own_transfer")),
        flow_source=pl.when(is_returned).then(pl.lit("return")).otherwise(pl.lit("link")),
        counts_as=pl.when(is_returned).then(pl.lit("other")).otherwise(pl.lit("internal")),
    )
    return rows.with_columns(
        rows.get_column(new.name, default=new.clear(rows.height)).scatter(found["at"], new)
        for new in changes
    )
