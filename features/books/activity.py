"""The rows of `account_activity`: each account's days with postings, and how each day closed.

Rows within a day come in any order. Each takes the balance from b - a to b, so in a sum of
f(b) - f(b - a) all cancels but f(close) - f(open). With squares that is net * (2 * close - net),
which gives the close. With hashes it proves that close, so floating point is safe for the guess.
"""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...store.derivation import Inputs
from ..overdrafts.arrays import Integers, as_money, cents, key_of

_MOST = np.iinfo(np.int64).max
# Where the chain is broken, as by rounding, take the stated balance that fits exact squares best.
_BEST_FIT = """
    SELECT day, best[2] AS close, best[1] = 0 AS is_certain FROM (
        SELECT day, min((abs(squares - net * (2 * b::HUGEINT - net)), b)) AS best
        FROM (
            SELECT day, b, sum(a) OVER days AS net, sum(a * (2 * b::HUGEINT - a)) OVER days squares
            FROM broken WINDOW days AS (PARTITION BY day)
        )
        GROUP BY day
    )
    ORDER BY day"""


def account_activity(inputs: Inputs) -> pl.DataFrame:
    posted = inputs.scan("transactions").filter(pl.col("posted_date") >= inputs.since)
    rows = posted.select("account_id", "posted_date", cents(pl.col("amount", "balance"))).collect()
    if rows.is_empty():
        return pl.DataFrame()
    runs = rows["account_id"].rle().struct.unnest()
    owner = np.repeat(runs["value"].rank("dense").to_numpy(), runs["len"].to_numpy())
    keys = rows.with_columns(owner=owner).select(key_of("posted_date")).to_series().to_numpy()
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    amounts, counts = rows["amount"].to_numpy()[order], np.diff(starts, append=rows.height)
    inflow, net = (np.add.reduceat(part, starts) for part in (amounts.clip(0), amounts))
    days = rows.select("account_id", date="posted_date")[order[starts]].with_columns(
        transactions=counts, inflow=as_money(inflow), outflow=as_money(inflow - net)
    )
    if not rows["balance"].count():
        return days.with_columns(stated_rows=0, stated_balance=None, stated_is_certain=False)
    return days.hstack(_closes(inputs, amounts, rows["balance"].gather(order), starts, net))


def _closes(
    inputs: Inputs, amounts: Integers, stated: pl.Series, starts: Integers, net: Integers
) -> pl.DataFrame:
    """The columns that the running balances give, for the days that begin at `starts`."""
    counts = np.diff(starts, append=len(amounts))
    stated_rows = np.add.reduceat(stated.is_not_null().to_numpy(), starts, dtype=np.int64)
    balances = stated.fill_null(-_MOST).to_numpy()
    highest = np.maximum.reduceat(balances, starts)
    are_equal = highest == np.minimum.reduceat(stated.fill_null(_MOST).to_numpy(), starts)
    is_whole = stated_rows == counts
    squares = np.add.reduceat(amounts * (2.0 * balances - amounts), starts)
    guess = ((squares / np.where(net, net, 1) + net) / 2).clip(-1e18, 1e18).round().astype(np.int64)
    ends = np.bitwise_xor.reduceat(_step(balances, amounts), starts)
    may_fit = is_whole & (net != 0)
    is_proven = are_equal | (may_fit & (ends == _step(guess, net)))
    close, is_certain = np.where(are_equal, highest, guess), is_proven & is_whole
    if (is_broken := may_fit & ~is_proven).any():
        days = np.repeat(np.arange(len(starts)), counts)
        broken = pl.DataFrame({"day": days, "a": amounts, "b": balances}).filter(is_broken[days])
        best = inputs.sql(_BEST_FIT, broken=broken)
        close[is_broken], is_certain[is_broken] = (best[n].to_numpy() for n in best.columns[1:])
    known = pl.Series(close).set(pl.Series(~(is_proven | is_broken)), None)
    return pl.DataFrame(
        {
            "stated_rows": stated_rows,
            "stated_balance": as_money(known),
            "stated_is_certain": is_certain,
        }
    )


def _step(balances: Integers, amounts: Integers) -> NDArray[np.uint64]:
    """A mark of the step to each balance, which is the same as that of any steps that make it."""
    after, before = (pl.Series(end).hash().to_numpy() for end in (balances, balances - amounts))
    return np.asarray(after ^ before)
