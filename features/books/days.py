"""The rows of `daily_balances`. Each day with an event stands for itself and the quiet days after.

A day may set the level as it begins or as it ends. A stated balance does so only on days that the
postings do not cover. On the others it is compared with them, in `balance_breaks`.
"""

from __future__ import annotations

from datetime import date, timedelta

import numpy as np
import polars as pl

from ...store.derivation import Inputs
from ..overdrafts.arrays import ORIGIN, SPAN, Integers, as_money, cents, key_of

_EPOCH = date(1970, 1, 1)
day, balance = pl.col("date"), pl.col("balance")


def _number(of: date) -> int:
    return (of - _EPOCH).days


class _Spans:
    """The accounts that are held on some day from `since` on, in order."""

    def __init__(self, inputs: Inputs) -> None:
        final = pl.min_horizontal("held_to", pl.lit(inputs.values["book_end"], pl.Date))
        self.rows = (
            inputs.scan("account_lives")
            .with_columns(final_date=final)
            .filter(pl.col("held_from") <= final, final >= inputs.since)
            .sort("account_id")
            .collect()
        )
        self._accounts = pl.Enum(self.rows["account_id"])

    def days(self, name: str) -> Integers:
        """Each account's day of that name. One that it lacks never comes."""
        return self.rows[name].to_physical().cast(pl.Int64).fill_null(SPAN).to_numpy()

    def events(self, rows: pl.LazyFrame, **amounts: str | pl.Expr) -> pl.DataFrame:
        """The `key` and the amounts in cents, of the rows whose day their account is held on."""
        owner = pl.col("account_id").cast(self._accounts, strict=False).to_physical()
        found = rows.with_columns(owner=owner, **amounts).select("owner", day, *amounts)
        known = found.drop_nulls().collect()
        first, last = self.rows.select("held_from", "final_date")[known["owner"]]
        return known.filter(day.is_between(first, last)).select(
            *(cents(pl.col(name)) for name in amounts), key=key_of(day)
        )


def daily_balances(inputs: Inputs) -> pl.DataFrame:
    spans = _Spans(inputs)
    if spans.rows.is_empty():
        return pl.DataFrame()
    events = _events(inputs, spans)
    owners, firsts = events["owner"].to_numpy(), events["day"].to_numpy()
    is_last = np.append(owners[1:] != owners[:-1], True)
    stops = np.where(is_last, spans.days("final_date")[owners] + 1, np.roll(firsts, -1))
    event, days = _spread(firsts, stops, inputs.values["daily_start"])
    is_own, owner = days == firsts[event], owners[event]
    is_stated = is_own & events["is_stated"].to_numpy()[event]
    is_posted = days >= spans.days("first_date")[owner]
    is_posted &= days <= _number(inputs.values["data_end"] or date.min)
    return spans.rows.select("account_id", "is_anchored")[owner].with_columns(
        date=pl.Series(days, dtype=pl.Int32).cast(pl.Date),
        balance=as_money(events["balance"].gather(event)),
        inflow=as_money(events["inflow"].to_numpy()[event] * is_own),
        outflow=as_money(events["outflow"].to_numpy()[event] * is_own),
        is_posted=is_posted,
        is_stated=is_stated,
        is_carried=~(is_posted | is_stated),
    )


def _events(inputs: Inputs, spans: _Spans) -> pl.DataFrame:
    """Each day on which an account's balance may change, in order, with that balance in cents."""
    since, lives = inputs.since, spans.rows.lazy()

    def on(name: str) -> pl.LazyFrame:
        return lives.with_columns(date=name).filter(day >= since)

    activity = inputs.scan("account_activity").filter(day >= since)
    posted = spans.events(activity, inflow="inflow", outflow="outflow")
    stated = spans.events(inputs.scan("stated_balances").filter(day >= since), level=balance)
    mornings = [
        spans.events(on("held_from"), level="start_balance"),
        spans.events(on("settled_date"), level="opening_balance"),
    ]
    emptied = spans.events(on("emptied_date"), level=pl.lit(0, pl.Decimal(18, 2)))
    # Before daily_start, the last stored day may be a month ago.
    lately = since - timedelta(1 if since > inputs.values["daily_start"] else 32)
    eve = (
        inputs.scan("previous")
        .filter(day >= lately)
        .group_by("account_id")
        .agg(balance.max_by(day), date=pl.lit(since - timedelta(1)))
    )
    carried = spans.events(eve, level=balance)
    sources = (posted, stated, *mornings, emptied, carried)
    keys = np.sort(np.concatenate([rows["key"].to_numpy() for rows in sources]))
    keys = keys[np.diff(keys, prepend=-1) > 0]

    def places(rows: pl.DataFrame) -> Integers:
        return np.searchsorted(keys, rows["key"].to_numpy())

    owner, days = keys // SPAN, keys % SPAN - ORIGIN
    inflow, outflow, base = np.zeros((3, len(keys)), np.int64)
    at = places(posted)
    inflow[at], outflow[at] = posted["inflow"].to_numpy(), posted["outflow"].to_numpy()
    moved = np.cumsum(inflow - outflow)
    is_stated, is_set = np.zeros((2, len(keys)), np.bool_)
    at = places(stated)
    is_stated[at] = True
    is_covered = days[at] >= spans.days("first_date")[owner[at]]
    is_covered &= days[at] <= _number(inputs.values["posted_end"])
    # Of two that set one day's level, the later here counts.
    for number, rows in enumerate((*mornings, emptied, stated.filter(~is_covered), carried)):
        at = places(rows)
        base[at], is_set[at] = rows["level"].to_numpy() - moved[at], True
        if number < len(mornings):
            base[at] += inflow[at] - outflow[at]
    last_set = np.maximum.accumulate(np.arange(len(keys)) * is_set)
    is_known = is_set[last_set] & (owner[last_set] == owner)
    columns = {"owner": owner, "day": days, "inflow": inflow, "outflow": outflow}
    known = pl.Series(moved + base[last_set]).set(pl.Series(~is_known), None)
    return pl.DataFrame({**columns, "is_stated": is_stated, "balance": known})


def _spread(firsts: Integers, stops: Integers, daily_start: date) -> tuple[Integers, Integers]:
    """Each row's event and day. Before `daily_start`, the only quiet days are the months' last."""
    if not len(firsts):
        return firsts, firsts
    every = np.arange(firsts.min(), stops.max())
    morrow = (every + 1).astype("datetime64[D]")
    is_kept = (every >= _number(daily_start)) | (morrow.astype("datetime64[M]") == morrow)
    passed = np.cumsum(is_kept)
    before = passed[firsts - every[0]]
    counts = passed[stops - 1 - every[0]] - before + 1
    starts = np.cumsum(counts) - counts
    event = np.repeat(np.arange(len(firsts)), counts)
    days = np.append(0, every[is_kept])[np.arange(len(event)) + (before - starts)[event]]
    days[starts] = firsts
    return event, days
