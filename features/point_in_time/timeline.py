"""Sums that change over time, read at many customers' dates at once."""

from __future__ import annotations

from datetime import date

import numpy as np
import polars as pl

from ..overdrafts.arrays import ORIGIN, SPAN, Integers, cents, key_of

NEVER = SPAN - ORIGIN - 1


class Steps:
    """A level for each owner, which starts at zero and moves by `changes` at `keys`.

    One running sum serves all owners. It may wrap around, but its differences stay exact.
    """

    def __init__(self, keys: Integers, changes: Integers) -> None:
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        self._sums = np.concatenate([[0], np.cumsum(changes[order])])

    @classmethod
    def of(cls, rows: pl.DataFrame, change: pl.Expr, day: pl.Expr | str) -> Steps:
        found = rows.with_columns(key=key_of(day), change=change.cast(pl.Int64))
        return cls(found["key"].to_numpy(), found["change"].to_numpy())

    @classmethod
    def during(cls, rows: pl.DataFrame, value: pl.Expr, start: pl.Expr, stop: pl.Expr) -> Steps:
        """Each row counts from `start` until the day before `stop`, or with none, for ever."""
        spans = rows.with_columns(
            value=value.cast(pl.Int64),
            start=key_of(start),
            stop=key_of(stop.to_physical().fill_null(NEVER)),
        ).filter(pl.col("start") < pl.col("stop"))
        values = spans["value"].to_numpy()
        keys = np.concatenate([spans["start"].to_numpy(), spans["stop"].to_numpy()])
        return cls(keys, np.concatenate([values, -values]))

    def at(self, keys: Integers) -> Integers:
        """The level at the end of each key's day."""
        stops = np.searchsorted(self._keys, keys, side="right")
        starts = np.searchsorted(self._keys, keys - keys % SPAN)
        return np.asarray(self._sums[stops] - self._sums[starts], np.int64)

    def within(self, keys: Integers, days: int) -> Integers:
        """The change over the `days` that end with each key's."""
        return self.at(keys) - self.at(keys - days)

    def days_since(self, keys: Integers) -> pl.Series:
        """Since the owner's last step, and null before the first."""
        last = np.concatenate([[-1], self._keys])[np.searchsorted(self._keys, keys, side="right")]
        return pl.Series(keys - last, dtype=pl.Int64).set(
            pl.Series(last // SPAN != keys // SPAN), None
        )

    def lowest_and_total(self, keys: Integers, days: int) -> tuple[Integers, Integers]:
        """Of the levels at the end of each of the `days` that end with each key's."""
        base = self._sums[np.searchsorted(self._keys, keys - keys % SPAN)]
        lowest, total = self.at(keys), np.zeros(len(keys), np.int64)
        for back in range(days):
            level = self._sums[np.searchsorted(self._keys, keys - back, side="right")] - base
            lowest, total = np.minimum(lowest, level), total + level
        return lowest, total


def balance_steps(days: pl.LazyFrame, accounts: pl.DataFrame, first: date, last: date) -> Steps:
    """The sum of each owner's `days` of daily_balances. After the books' end, the last stands."""
    day, held_to, balance = pl.col("date"), pl.col("held_to"), pl.col("balance")
    end = days.select(day.max()).collect().item() or first
    rows = (
        days.filter(day.is_between(min(first, end), last))
        .join(accounts.lazy().with_row_index("account"), on="account_id")
        .filter(day >= pl.col("held_from"))
        .select("account", "owner", day, held_to, balance=cents(balance))
        .sort("account", day)
        .collect()
    )
    is_first = pl.col("account").ne_missing(pl.col("account").shift())
    change = balance - pl.when(is_first).then(0).otherwise(balance.shift())
    moves = rows.select("owner", day.to_physical(), change=change).filter(pl.col("change") != 0)
    ended = rows.filter(is_first.shift(-1, fill_value=True), held_to.is_not_null())
    ends = ended.select("owner", date=held_to.to_physical() + 1, change=-balance)
    return Steps.of(pl.concat([moves, ends]), pl.col("change"), "date")
