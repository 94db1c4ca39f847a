"""The table `spending`: one shard's purchases, each with its descriptor's category."""

from __future__ import annotations

from datetime import timedelta

import polars as pl

from ..store.aligning import places_in
from ..store.derivation import BEGINNING, Inputs
from .categories import NONDURABLE
from .descriptors import NO_MERCHANT, decided_by
from .purchases import HAS_MCC, REFUND_DAYS, SPENT, mcc_category
from .reader.distinct import combinations, distinct
from .reader.layouts import printed_mcc
from .reader.merchants import BRAND_CONFIDENCE, NO_MERCHANT_CONFIDENCE
from .reader.phrases import by_overrides

_LABELS = ("category", "category_source", "confidence")
_READ = {
    "transaction_flows": (
        *("account_id", "posted_date", "amount", "flow", "flow_source", "counts_as"),
        *("counterparty", "descriptor"),
    ),
    "transactions": ("description", "kind", "mcc"),
}
_day = pl.col("posted_date")


def compute_spending(inputs: Inputs) -> pl.DataFrame:
    flows, posted = (
        inputs.scan(name).filter(_day >= inputs.since).select("load_id", "line", *columns).collect()
        for name, columns in _READ.items()
    )
    is_spent = flows["counts_as"].is_in(SPENT)
    as_posted = posted.drop("load_id", "line")[places_in(posted, flows).filter(is_spent)]
    rows = flows.drop("counts_as").filter(is_spent).hstack(as_posted)
    del flows, posted
    rows = _like_their_purchases(inputs, _labelled(inputs, rows))
    if overrides := inputs.values["categories_overrides"]:
        rows = decided_by(
            rows, pl.lit(by_overrides(rows["description"], overrides)), "override", 1.0
        )
    nondurable = pl.col("category").is_in(sorted(NONDURABLE))
    return rows.with_columns(is_nondurable=pl.when(pl.col("confidence") > 0).then(nondurable))


def _labelled(inputs: Inputs, rows: pl.DataFrame) -> pl.DataFrame:
    """By the MCC, or else by `merchant_descriptors`, unless the flow says that nothing was sold."""
    case, cases = combinations(rows.select("descriptor", "flow", "mcc"))
    known = inputs.scan("merchant_descriptors").select("descriptor", *_LABELS)
    cases = cases.lazy().join(known, "descriptor", "left", maintain_order="left").collect()
    # The shop that houses a cash machine sold nothing.
    plain = pl.col("flow").replace_strict(NO_MERCHANT, default=None, return_dtype=pl.String)
    is_sold = plain.is_null()
    plain = pl.when(pl.col("category_source").ne_missing("override")).then(plain)
    cases = decided_by(cases, plain, "rule", NO_MERCHANT_CONFIDENCE)
    if cases["mcc"].count():
        cases = decided_by(cases, pl.when(HAS_MCC).then(mcc_category()), "mcc", 1.0)
    is_unsure = (pl.col("category_source") == "rule") & (pl.col("confidence") < BRAND_CONFIDENCE)
    cases = cases.select(*_LABELS, is_sold=is_sold, is_unsure=is_sold & is_unsure)
    rows = rows.hstack(cases[case]).with_columns(merchant=pl.when("is_sold").then("counterparty"))
    at = rows["is_unsure"].arg_true()
    index, texts = distinct(rows["description"].gather(at))
    printed = texts.to_frame().select(mcc=printed_mcc(pl.first()))
    if printed["mcc"].count():
        found = printed.select(mcc_category()).to_series().gather(index)
        category = found.clear(rows.height).scatter(at, found)
        rows = decided_by(rows, pl.lit(category), "rule", BRAND_CONFIDENCE)
    return rows


def _like_their_purchases(inputs: Inputs, rows: pl.DataFrame) -> pl.DataFrame:
    """A credit that is a refund only by earlier purchases takes the labels of the last of them."""
    at = rows.select((pl.col("flow_source") == "history").arg_true()).to_series()
    if at.is_empty():
        return rows
    pair = ["account_id", "merchant"]
    refunds = rows.select(*pair, "posted_date")[at].with_columns(at=at).sort("posted_date")
    sides = [rows.lazy()]
    if inputs.since > BEGINNING:
        sides.append(inputs.scan("previous").filter(_day >= inputs.since - timedelta(REFUND_DAYS)))
    theirs = pl.col("account_id").is_in(refunds["account_id"].implode()) & (pl.col("amount") < 0)
    # An override is of one description, so it does not pass to the refund.
    theirs &= pl.col("category_source") != "override"
    if overrides := inputs.values["categories_overrides"]:
        theirs &= pl.col("description").map_batches(
            lambda texts: by_overrides(texts, overrides).is_null(), pl.Boolean
        )
    columns = (*pair, "posted_date", "description", *_LABELS)
    earlier = pl.concat(side.filter(theirs).select(columns) for side in sides)
    bought = earlier.join(refunds.lazy(), on=pair, how="semi").sort(columns[2:]).collect()
    found = refunds.join_asof(
        bought, on="posted_date", by=pair, tolerance=f"{REFUND_DAYS}d", check_sortedness=False
    ).drop_nulls("category")
    found = found.sort("at")
    return rows.with_columns(rows[name].scatter(found["at"], found[name]) for name in _LABELS)
