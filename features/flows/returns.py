"""The rows of `returned_items`: each return or reversal, with the transaction that it undid."""

from __future__ import annotations

from datetime import timedelta
from itertools import groupby
from operator import itemgetter

import polars as pl

from ...store.derivation import Inputs
from ..overdrafts.arrays import row_id
from .cases import judged

RETURN_DAYS = 10
# Among this many of the latest items of its amount, a return looks for its own counterparty.
_COMPARED = 8
_ALIKE = ["account_id", "size"]


def returned_items(inputs: Inputs) -> pl.DataFrame:
    first, undoes = inputs.since - timedelta(RETURN_DAYS), pl.col("undoes")
    known = judged(inputs, first)
    # A fee and its refund both count, as fees.
    moves = ~pl.col("flow").is_in(["fee", "interest", "inquiry", "bookkeeping"])
    returns = known.where(moves & undoes, "counterparty", undoes)
    returns = returns.filter(pl.col("posted_date") >= inputs.since)
    if returns.is_empty():
        return pl.DataFrame()
    returns = returns.with_columns(size=-pl.col("amount"))
    taken = inputs.scan("previous").filter(pl.col("returned_date") >= first).select(row_id())
    items = known.rows.filter(pl.col("account_id").is_in(returns["account_id"].implode()))
    items = items.with_columns(size="amount").join(returns, on=_ALIKE, how="semi")
    items = items.hstack(known.cases.select("counterparty", undoes, moves=moves)[items["case"]])
    items = items.filter("moves", ~undoes, ~row_id().is_in(taken.collect().to_series().implode()))
    rows = pl.concat([items.select(returns.columns), returns]).sort(
        *_ALIKE, "posted_date", undoes, "description", "transaction_id", "load_id", "line"
    )
    walked = rows.select(
        pl.struct(_ALIKE).rle_id(),
        pl.int_range(pl.len()),
        pl.col("posted_date").to_physical(),
        "counterparty",
        undoes,
    )
    pairs: list[tuple[int, int]] = []
    for _, alike in groupby(walked.iter_rows(), itemgetter(0)):
        waiting: list[tuple[int, int, str | None]] = []
        for _, at, day, party, is_return in alike:
            if not is_return:
                waiting.append((at, day, party))
            elif recent := [
                place
                for place in range(len(waiting))[: -_COMPARED - 1 : -1]
                if day - waiting[place][1] <= RETURN_DAYS
            ]:
                own = (place for place in recent if party and waiting[place][2] == party)
                pairs.append((waiting.pop(next(own, recent[0]))[0], at))
    undone, undoing = (rows[pl.Series([p[n] for p in pairs], dtype=pl.UInt32)] for n in (0, 1))
    return undone.hstack(
        undoing.select(returned_date="posted_date", return_load_id="load_id", return_line="line")
    )
