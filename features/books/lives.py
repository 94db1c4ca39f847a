"""The rows of `account_lives`: whose each number is, when it is held, and at what level."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import polars as pl

from ...store.derivation import Inputs
from ...store.parts import conform
from ...store.schema import Schema
from ...store.shards import chain_ends
from .evidence import evidence
from .renumbering import renumberings

_DAY = timedelta(1)
_MONEY = pl.Decimal(18, 2)
first_date, last_date, ended = pl.col("first_date"), pl.col("last_date"), pl.col("ended")
opening, start, source = pl.col("opening"), pl.col("start"), pl.col("source")
first_stated, handover = pl.col("first_stated_date"), pl.col("handover_date")
is_posted, net = first_date.is_not_null(), pl.col("net").fill_null(0)
Values = Mapping[str, Any]


def account_lives(schema: Schema, inputs: Inputs) -> pl.DataFrame | None:
    """None if nothing has changed, which spares all that is built on it when only balances have."""
    values = inputs.values
    rows = _own_levels(evidence(inputs), values)
    rows = _chained(rows, renumberings(inputs, rows))
    rows = _held(_levels(rows, values), values)
    rows = conform(schema, rows).sort("account_id")
    return None if rows.equals(inputs.scan("stored").collect()) else rows


def _own_levels(rows: pl.DataFrame, values: Values) -> pl.DataFrame:
    """`opening` is the balance before the first posting, and `start` that on the first day."""
    first, last = pl.lit(values["posted_start"]), pl.lit(values["posted_end"])
    # A stated balance anchors best if no day between it and the postings is unloaded.
    gap_before = (first - _DAY - pl.col("prior_date")).dt.total_days().clip(0)
    gap_after = (pl.col("next_date") - last).dt.total_days().clip(0)
    by_statement = (
        pl.when(~is_posted)
        .then("first_stated")
        .when(gap_before <= gap_after)
        .then("prior")
        .otherwise(pl.coalesce("worked_back", "prior"))
    )
    by_postings = pl.when(pl.col("posted_source") == "stated").then("posted_opening")
    levels = {"accounts": pl.col("given"), "stated": by_postings, "stated_balances": by_statement}
    rows = rows.with_columns(
        opening=pl.coalesce(levels.values()),
        source=pl.coalesce(pl.when(v.is_not_null()).then(pl.lit(n)) for n, v in levels.items()),
        restated=pl.when(~is_posted | (pl.col("last_stated_date") > last)).then("last_stated"),
    )
    is_superseded = (source == "accounts") & ~is_posted & (pl.col("last_stated_date") < first)
    rows = rows.with_columns(is_superseded=is_superseded.fill_null(False) & (first <= last))
    rows = rows.with_columns(pl.when(~pl.col("is_superseded")).then("restated"))
    return rows.with_columns(start=_start(values), closing=_closing())


def _start(values: Values) -> pl.Expr:
    is_earlier = (first_stated < first_date).fill_null(first_stated.is_not_null())
    leads = (first_stated < values["posted_start"]) | (source == "stated_balances")
    return pl.when(is_earlier & leads).then("first_stated").otherwise(opening)


def _closing() -> pl.Expr:
    return pl.coalesce("restated", opening + net).cast(_MONEY)


def _chained(rows: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """Each number with its neighbours, and the dates and product of the account as a whole."""
    as_old = pairs.select(
        "carried_out", account_id="old", next_account_id="new", handover_date="date"
    )
    as_new = pairs.select(
        "is_inferred",
        "brought_forward",
        account_id="new",
        previous_account_id="old",
        renumbered_date="date",
        original_account_id=chain_ends(pairs["new"], pairs["old"]),
    )
    original = pl.col("original_account_id")
    rows = (
        rows.drop("previous_account_id")
        .join(as_old, on="account_id", how="left")
        .join(as_new, on="account_id", how="left")
        .with_columns(original.fill_null(pl.col("account_id")))
    )
    is_chained = pl.col("previous_account_id").is_not_null() | handover.is_not_null()
    chains = rows.filter(is_chained).sort(handover, "account_id", nulls_last=True)
    chains = chains.with_columns(
        pl.col("opened_date", "acquired_date").min().over(original),
        pl.col("product", "holder_type").backward_fill().forward_fill().over(original),
    )
    return pl.concat([rows.filter(~is_chained), chains])


def _levels(rows: pl.DataFrame, values: Values) -> pl.DataFrame:
    """A level that is known for one number is handed on to the next, and back to the last."""
    is_new, is_old = pl.col("previous_account_id").is_not_null(), handover.is_not_null()
    # An entry that brings the balance forward starts from nothing, and a closed account ends there.
    from_nothing = pl.col("brought_forward").is_not_null()
    to_nothing = opening.is_null() & pl.col("ends_at_zero") & is_posted & ~is_old
    rows = _set(rows, from_nothing, pl.lit(0), "renumbering")
    rows = _set(rows, to_nothing & (pl.col("zero_date") >= last_date), -net, "stated_balances")
    rows = rows.with_columns(start=_start(values))
    chains, rest = rows.filter(is_new | is_old), rows.filter(~is_new & ~is_old)
    depth = chains.select(pl.len().over("original_account_id").max()).item() or 1
    chains = _handed_on(chains, opening.is_null() | _is_stand_in(), depth)
    for _ in range(depth - 1):
        level = pl.coalesce("brought_forward", start)
        ahead = chains.select(next_account_id="account_id", ahead=level)
        chains = chains.join(ahead, on="next_account_id", how="left")
        back = pl.col("ahead") + pl.col("carried_out").fill_null(0) - net
        chains = _set(chains, opening.is_null(), back, "renumbering").drop("ahead")
    rows = pl.concat([rest, chains]).with_columns(is_anchored=opening.is_not_null())
    # With no level at all, the changes still run on from one number to the next.
    rows = _set(rows, ~pl.col("is_anchored") & ~is_new, pl.col("posted_opening").fill_null(0), None)
    rows = _handed_on(rows, opening.is_null(), depth)
    unknown = pl.col("posted_source").fill_null("unanchored")
    return rows.with_columns(source=pl.when("is_anchored").then(source).otherwise(unknown))


def _set(rows: pl.DataFrame, where: pl.Expr, level: pl.Expr, name: str | None) -> pl.DataFrame:
    where = (where & level.is_not_null()).fill_null(False)
    return rows.with_columns(
        opening=pl.when(where).then(level.cast(_MONEY)).otherwise(opening),
        start=pl.when(where).then(level.cast(_MONEY)).otherwise(start),
        source=pl.when(where).then(pl.lit(name, pl.String)).otherwise(source),
    )


def _is_stand_in() -> pl.Expr:
    """A new number's own level may be a master's zero, a copy, or carried back from a later day."""
    is_copy = pl.col("given").is_duplicated().over("original_account_id")
    is_later = ~is_posted & (first_stated > pl.col("renumbered_date"))
    return pl.when(source == "accounts").then((opening == 0) | is_copy).otherwise(is_later)


def _handed_on(rows: pl.DataFrame, takes: pl.Expr, depth: int) -> pl.DataFrame:
    """Each number that `takes` it starts with what the one before it left."""
    rows = rows.with_columns(takes=takes)
    left = _closing() - pl.col("carried_out").fill_null(0)
    for _ in range(depth - 1):
        before = rows.select(previous_account_id="account_id", left=left)
        rows = rows.join(before, on="previous_account_id", how="left")
        rows = _set(rows, pl.col("takes"), pl.col("left"), "renumbering").drop("left")
    return rows.drop("takes")


def _held(rows: pl.DataFrame, values: Values) -> pl.DataFrame:
    posted_start, posted_end = pl.lit(values["posted_start"]), pl.lit(values["posted_end"])
    is_old, is_dated = handover.is_not_null(), pl.col("is_dated")
    is_emptied = ~is_posted | (ended > posted_end) | (~is_dated & (ended >= last_date))
    rows = rows.with_columns(
        held_from=_held_from(values),
        held_to=pl.when(is_old | ended.is_not_null()).then(
            pl.max_horizontal(pl.coalesce(handover - _DAY, ended), last_date)
        ),
        emptied_date=pl.when(is_old)
        .then(pl.when(last_date >= handover, pl.col("carried_out").is_null()).then(handover))
        .otherwise(pl.when(is_emptied).then(ended)),
        closed_date=pl.when(~is_old).then(ended),
    )
    held_from = pl.col("held_from")
    before = pl.when("is_superseded").then("last_stated").otherwise("prior")
    before_date = pl.when("is_superseded").then("last_stated_date").otherwise("prior_date")
    # With nothing but a later statement behind it, the level is a guess until that day.
    is_guess = (source == "stated_balances") & (~is_posted & (first_stated > posted_end))
    is_sure = source.is_in(["accounts", "stated", "renumbering"])
    return rows.with_columns(
        held_from=pl.when((held_from <= pl.col("held_to")).fill_null(True)).then(held_from),
        is_dated=pl.when(pl.col("closed_date").is_not_null()).then(is_dated),
        start_balance=start,
        opening_balance=opening,
        settled_date=pl.when(before != opening).then(
            pl.max_horizontal(posted_start, before_date + _DAY, held_from)
        ),
        known_from=pl.when(is_guess).then(first_stated).when("is_anchored").then(held_from),
        checked_after=pl.when(is_sure, posted_start <= posted_end)
        .then(posted_start - _DAY)
        .otherwise("first_covered_date"),
    )


def _held_from(values: Values) -> pl.Expr:
    """An account with a known level is held from the start of the books, unless it came later."""
    if values["book_start"] is None:
        return pl.lit(None, pl.Date)
    seen, opened = pl.min_horizontal(first_date, first_stated), pl.col("opened_date")
    listed, masters = pl.col("first_listed"), dict(values["first_masters"])
    first_master = (
        pl.col("product")
        .fill_null("")
        .replace_strict(
            {k or "": v for k, v in masters.items()}, default=None, return_dtype=pl.Date
        )
    )
    was_missing = (listed > first_master) & (listed <= values["book_end"])
    was_missing &= (opened <= first_master).fill_null(True) & (seen > first_master).fill_null(True)
    # With no opening date, one that starts from nothing, or is only stated later, began then.
    is_later = (source == "stated_balances") & ~is_posted & (first_stated > values["stated_start"])
    begins = pl.when(opened.is_null(), (start == 0) | is_later).then(seen)
    earliest = pl.max_horizontal(
        pl.lit(values["book_start"]),
        pl.coalesce(
            "renumbered_date",
            pl.max_horizontal(
                opened,
                begins,
                pl.coalesce("acquired_date", pl.when(was_missing).then(listed)),
            ),
        ),
    )
    return pl.when("is_anchored").then(pl.min_horizontal(earliest, seen)).otherwise(first_date)
