"""The bank's calendar. A day is a count of days from 1 January 1970."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from functools import cache

import numpy as np
import polars as pl

from .dice import Dice, Ints

END = (date(2025, 3, 31) - date(1970, 1, 1)).days
DAYS = 455
MIN_DAYS, MAX_DAYS = 7, 1825
NEVER = END + 10_000
IRREGULAR = [f"irregular {n}" for n in range(200)]

_FIXED_HOLIDAYS = ("01-01", "06-19", "07-04", "11-11", "12-25")
# The first day on which each can fall, and its weekday.
_MOVING_HOLIDAYS = {
    "01-15": "Mon",
    "02-15": "Mon",
    "05-25": "Mon",
    "09-01": "Mon",
    "10-08": "Mon",
    "11-22": "Thu",
}


def _holidays() -> Iterator[np.datetime64]:
    """The Federal Reserve's: one on a Sunday moves to Monday, and one on a Saturday is lost."""
    for year in range(1970, 2027):
        for day in _FIXED_HOLIDAYS:
            if day != "06-19" or year >= 2022:
                yield np.busday_offset(f"{year}-{day}", 0, "forward", weekmask="1111110")
        for day, weekday in _MOVING_HOLIDAYS.items():
            yield np.busday_offset(f"{year}-{day}", 0, "forward", weekmask=weekday)


_OPEN = np.busdaycalendar(holidays=list(_holidays()))
_ALL = np.arange(NEVER + 1).astype("datetime64[D]")
_NEXT = np.busday_offset(_ALL, 0, "forward", busdaycal=_OPEN).astype(np.int64)
_PREVIOUS = np.busday_offset(_ALL, 0, "backward", busdaycal=_OPEN).astype(np.int64)


def forward(day: pl.Expr) -> pl.Expr:
    """The day, or the next business day."""
    return pl.lit(pl.Series(_NEXT)).gather(day)


def backward(day: pl.Expr) -> pl.Expr:
    return pl.lit(pl.Series(_PREVIOUS)).gather(day)


def business_days(start: int) -> list[int]:
    return [day for day in range(start, END + 1) if _NEXT[day] == day]


def as_date(day: int) -> date:
    return date.fromordinal(date(1970, 1, 1).toordinal() + day)


@cache
def speller(pattern: str) -> pl.Expr:
    """Every day in a date format. Looking one up is far quicker than formatting it."""
    return pl.lit(pl.Series(_ALL[: END + 1]).dt.strftime(pattern))


def schedules(dice: Dice, start: int) -> pl.DataFrame:
    """The `due` days of each `schedule`, running past the end. Its first word is its frequency."""
    days = np.arange(start - 7, END + 100)
    dates = pl.Series(days).cast(pl.Date).dt
    of_month, weekday = dates.day().to_numpy(), dates.weekday().to_numpy()
    is_last = of_month == dates.month_end().dt.day().to_numpy()
    due: dict[str, Ints] = {"monthly last": days[is_last]}
    due["semimonthly 15 last"] = days[is_last | (of_month == 15)]
    for pair in ((1, 15), (1, 16), (5, 20), (10, 25)):
        due[f"semimonthly {pair[0]} {pair[1]}"] = days[np.isin(of_month, pair)]
    for day in range(1, 29):
        due[f"monthly {day}"] = days[of_month == day]
    for week in (2, 3, 4):
        due[f"monthly wednesday {week}"] = days[(weekday == 3) & ((of_month + 6) // 7 == week)]
    for day, name in enumerate(("monday", "tuesday", "wednesday", "thursday", "friday"), 1):
        due[f"weekly {name}"] = days[weekday == day]
        due[f"biweekly {name} a"] = days[weekday == day][::2]
        due[f"biweekly {name} b"] = days[weekday == day][1::2]
    for name in IRREGULAR:
        gaps = 4 + dice.rng.gamma(1.5, dice.rng.uniform(6, 20), len(days) // 4).astype(np.int64)
        drawn = start - 20 + gaps.cumsum()
        due[name] = drawn[drawn <= days[-1]]
    names = pl.Series(list(due)).gather(np.repeat(range(len(due)), list(map(len, due.values()))))
    return pl.DataFrame({"schedule": names, "due": np.concatenate(list(due.values()))})
