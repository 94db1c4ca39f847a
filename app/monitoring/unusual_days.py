"""Days whose number of transactions suggests a missing, partial or doubled file."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np
import polars as pl

from ...features.streams.calendar import federal_reserve_holidays

# Below this many rows on a usual day, a quiet one is no evidence.
_BUSY_ROWS = 20
_PAST_DAYS = 25


def odd_days(
    totals: pl.DataFrame, known_to: date | None, holidays: Sequence[date] | None = None
) -> Iterator[str]:
    """Judge each business day after `known_to` against the 25 before it, a month's whole cycle."""
    rows: dict[date, int] = dict(totals.select("date", "transactions").rows())
    if not rows:
        return
    span = (min(rows) + timedelta(n) for n in range((max(rows) - min(rows)).days + 1))
    closed = federal_reserve_holidays() if holidays is None else np.array(holidays, "datetime64[D]")
    open_days = np.busdaycalendar(holidays=closed)
    past: list[int] = []
    missing, unusual = [], []
    for day in (day for day in span if np.is_busday(day, busdaycal=open_days)):
        count = rows.get(day, 0)
        if (
            (known_to is None or day > known_to)
            and len(past) >= 3
            and statistics.median(past) >= _BUSY_ROWS
        ):
            if not count:
                missing.append(str(day))
            elif len(past) >= 5 and not min(past) / 2 <= count <= _most(rows, day, past):
                unusual.append(f"{day} ({count:,}, against about {statistics.median(past):,.0f})")
        past = [*past, count][-_PAST_DAYS:] if count else past
    if missing:
        yield (
            f"These business days have no transactions, so a file may be missing: {_some(missing)}."
        )
    if unusual:
        yield (
            f"These days have an unusual number of transactions: {_some(unusual)}. Check their "
            "files."
        )


def _most(rows: dict[date, int], day: date, past: list[int]) -> float:
    """The last month-end's postings may have fallen on a closed day, so it counts too."""
    month_end = rows.get(day.replace(day=1) - timedelta(1), 0)
    is_last = (day + timedelta(1)).day == 1
    return max(*past, month_end * is_last) * (1.6 if len(past) == _PAST_DAYS else 3)


def _some(days: Sequence[str]) -> str:
    return ", ".join(days[-5:]) + (f" and {len(days) - 5:,} before" if len(days) > 5 else "")
