"""The pay calendar as it could be known on each day, from earlier deposits alone.

`pay_streams` judges with hindsight, so a newly recognised stream changes its past. Here each
payment is compared with every common calendar over the days before it, and is never judged again.
"""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...store.derivation import Inputs
from ..streams import calendar as days
from .arrays import Integers, as_money, cents, key_of

_WINDOW = 126
_AHEAD = 80
_LEAST_CENTS = 5000
_LEAST_FIT = 0.6
# Days that a payment may be overdue before its calendar is given up.
GRACE_DAYS = 5
_PAYER = ["account_id", "payer"]
_CYCLES = {"weekly": 7, "biweekly": 14, "semimonthly": 15, "four_weekly": 28, "monthly": 30}


def _calendars(table: Integers, span: Integers) -> Iterator[tuple[str, Integers]]:
    """Each frequency and its paydays within the span. Of two that fit alike, the first is taken."""
    of_month, length = table[days.DAY_OF_MONTH, span], table[days.MONTH_LENGTH, span]

    def on(day: int) -> NDArray[np.bool_]:
        return np.asarray(of_month == np.minimum(day, length))

    pairs = [(15, 31), (1, 15), *((day, day + 15) for day in range(1, 16))]
    due = {
        "weekly": [span % 7 == phase for phase in range(7)],
        "biweekly": [span % 14 == phase for phase in range(14)],
        "semimonthly": [on(first) | on(second) for first, second in pairs],
        "monthly": [on(day) for day in range(31, 0, -1)]
        + [(span % 7 == d) & ((of_month - 1) // 7 == week) for week in range(4) for d in range(5)]
        + [(span % 7 == d) & (length - of_month < 7) for d in range(5)],
        "four_weekly": [span % 28 == phase for phase in range(28)],
    }
    for frequency, choices in due.items():
        for move in (days.UNMOVED,) if frequency == "four_weekly" else range(3):
            yield from ((frequency, table[move, span[chosen]]) for chosen in choices)
    usual = [("semimonthly", chosen) for chosen in due["semimonthly"][:2]]
    usual += [("monthly", on(day)) for day in (31, 1, 3, 15)]
    for move in (days.ONE_DAY_EARLY, days.TWO_DAYS_EARLY):
        yield from ((frequency, table[move, span[chosen]]) for frequency, chosen in usual)


class _Calendars:
    """Rows are days from `first` on, and columns are calendars."""

    def __init__(self, first: int, last: int, holidays: tuple[date, ...] | None) -> None:
        self.first = first - _WINDOW - 20
        span = np.arange(self.first, last + _AHEAD + 20)
        found = list(_calendars(days.calendar(holidays), span[10:-10] + days.OFFSET))
        self.frequencies = pl.Series([frequency for frequency, _ in found])
        self.pays = np.zeros((len(span), len(found)), np.bool_)
        for column, (_, paydays) in enumerate(found):
            self.pays[paydays - days.OFFSET - self.first, column] = True
        # A payment on the day scores 4, one day off 3, and two days off 2.
        self.scores = np.maximum.reduce(
            [np.roll(self.pays, off, 0) * np.float32(4 - abs(off)) for off in range(-2, 3)]
        )
        self.counts = np.cumsum(self.pays, 0, dtype=np.float32)

    def best(self, day: int, paid: NDArray[np.bool_]) -> tuple[Integers, NDArray[np.bool_]]:
        """A row of `paid` is one payer's days up to `day`. Gives its calendar, and if it fits."""
        stop = day - self.first + 1
        start = stop - _WINDOW
        hits = paid.astype(np.float32) @ self.scores[start:stop]
        expected = self.counts[stop - 1] - self.counts[start - 1 + paid.argmax(1)]
        seen = paid.sum(1, dtype=np.float32)[:, None]
        fits = hits / (4 * (np.maximum(expected, seen) + seen) - hits)
        return fits.argmax(1), fits.max(1) >= _LEAST_FIT

    def next_paydays(self, day: int, chosen: Integers) -> Integers:
        """A payment up to three days early stands for the payday that follows it."""
        at = day - self.first
        ahead = self.pays[at + 1 : at + _AHEAD, chosen]
        ahead[:3] &= self.pays[at, chosen]
        return np.asarray(day + 1 + ahead.argmax(0), np.int64)


def expected_paydays(inputs: Inputs) -> pl.DataFrame:
    since, day = inputs.since, pl.col("date")
    hint = pl.col("hint").fill_null("")
    not_pay = ["not_income", "transfer", "tax_refund", "bonus", "person"]
    # A payer's calendar goes on when the account is renumbered.
    lasting = ["original_account_id", "payer"]
    rows = (
        inputs.scan("payment_candidates")
        .filter(pl.col("seen_date") >= since - timedelta(_WINDOW), pl.col("amount") > 0)
        .filter(~hint.is_in(not_pay))
        .join(inputs.scan("account_owners").select("account_id", lasting[0]), on="account_id")
        .group_by(lasting[0], payer="party", date="posted_date")
        .agg(
            pl.col("account_id").max(),
            pl.col("amount").sum(),
            is_worded=hint.is_in(["pay", "benefit", "pension"]).any(),
        )
        .filter(cents(pl.col("amount")) >= _LEAST_CENTS)
        .filter((day.max() >= since).over(lasting))
        .sort(*lasting, "date")
        .with_columns(owner=pl.struct(lasting).rle_id())
        .collect()
    )
    if rows.is_empty():
        return pl.DataFrame()
    keys = rows.select(key_of("date")).to_series().to_numpy()
    dates = rows["date"].to_physical().to_numpy().astype(np.int64)
    amounts = rows.select(cents(pl.col("amount"))).to_series().to_numpy()
    new = np.flatnonzero((rows["date"] >= since).to_numpy())
    new = new[np.argsort(dates[new], kind="stable")]
    holidays = inputs.values["pay_holidays"]
    calendars = _Calendars(dates[new[0]], dates[new[-1]], holidays and tuple(holidays))
    least = np.where(rows["is_worded"].to_numpy(), 2, 3)
    firsts = np.searchsorted(keys, keys - _WINDOW + 1)
    chosen, following, usual = np.zeros((3, rows.height), np.int64)
    fits = np.zeros(rows.height, np.bool_)
    for at in np.split(new, np.flatnonzero(np.diff(dates[new])) + 1):
        today = dates[at[0]]
        back = at[:, None] - np.arange((at - firsts[at]).max() + 1)
        sizes = np.where(back >= firsts[at, None], amounts[np.maximum(back, 0)], 0)
        # Deposits with no name share a payer, so the small ones among them are left out.
        ranked, line = -np.sort(-sizes), np.arange(len(at))
        floor = ranked[line, np.minimum(at - firsts[at], 2)] * 3 // 10
        counted = sizes > floor[:, None]
        paid = np.zeros((len(at), _WINDOW), np.bool_)
        paid[counted.nonzero()[0], dates[back[counted]] - today - 1] = True
        chosen[at], fits[at] = calendars.best(today, paid)
        fits[at] &= counted[:, 0] & (counted.sum(1) >= least[at])
        usual[at] = ranked[line, counted.sum(1) // 2]
        following[at] = calendars.next_paydays(today, chosen[at])
    frequency = calendars.frequencies.gather(chosen)
    found = rows.with_columns(
        frequency=frequency,
        cycle_days=frequency.replace_strict(_CYCLES),
        next_payday=pl.Series(following).cast(pl.Date),
        usual_amount=as_money(usual),
    )
    return found.filter(fits)


def pay_in_force(paydays: pl.DataFrame, keys: Integers) -> pl.DataFrame:
    """For each of the sorted keys, the row of `expected_paydays` that then stood, or nulls.

    A row stands until its payer's next one, or until its payday is overdue. Of an owner's
    payers, the one that pays the most a day is taken.
    """
    rows = paydays.sort(*_PAYER, "date")
    is_same = pl.all_horizontal(pl.col(name) == pl.col(name).shift(-1) for name in _PAYER)
    replaced = pl.when(is_same).then(key_of("date").shift(-1))
    rows = rows.with_columns(
        start=key_of("date"),
        stop=pl.min_horizontal(replaced, key_of("next_payday") + GRACE_DAYS + 1),
        rate=cents(pl.col("usual_amount")) / pl.col("cycle_days"),
    ).sort("rate", maintain_order=True)
    starts, stops = (np.searchsorted(keys, rows[name].to_numpy()) for name in ("start", "stop"))
    lengths = stops - starts
    covered = np.arange(lengths.sum()) + np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    best = np.full(len(keys), -1)
    np.maximum.at(best, covered, np.repeat(np.arange(rows.height), lengths))
    index = pl.Series(best).set(pl.Series(best < 0), None)
    names = ("date", "frequency", "cycle_days", "next_payday", "usual_amount")
    return rows.select(pl.col(names).gather(index)).rename({"date": "last_payday"})
