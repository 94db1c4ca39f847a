"""The dates of the whole bank's books, which each shard's queries read as `$name`."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date, timedelta

import polars as pl

from ...store.derivation import BEGINNING
from ...store.manifest import Table
from ...store.parts import Workspace

NEVER = date(9999, 1, 1)
# Days with no postings are believed to be quiet, and not unloaded, if fewer than this were due.
_QUIET_ROWS = 3
# A day is a mass opening or closing with this many accounts, and this share of all then open.
_MASS_ACCOUNTS = 20
_MASS_SHARE = 0.05
_FRIDAY, _SATURDAY = 4, 5

ENDED = pl.coalesce("closed_date", pl.when(~pl.col("is_listed")).then("as_of_date"))


def span_of(tables: Mapping[str, Table], name: str) -> tuple[date, date] | None:
    parts = tables[name].parts if name in tables else ()
    days = [date.fromisoformat(day) for p in parts for day in (p.first_date, p.last_date) if day]
    return (min(days), max(days)) if days else None


def book_span(tables: Mapping[str, Table]) -> tuple[date, date] | None:
    """From the first posting or stated balance to the last. With neither, the ledger's dates."""
    spans = [
        span for name in ("transactions", "stated_balances") if (span := span_of(tables, name))
    ]
    if not spans:
        return span_of(tables, "ledger_totals")
    first, last = min(first for first, _ in spans), max(last for _, last in spans)
    posted = span_of(tables, "transactions")
    return first, last if posted and posted[1] == last else _month_end_for(last)


def _month_end_for(day: date) -> date:
    """A balance stated on a month's last business day is that of its end."""
    end = _month_end(day)
    # The last Monday of May is a holiday.
    is_closed = end.weekday() >= _SATURDAY or (end.month, end.weekday()) == (5, 0)
    return end if is_closed and (end - day).days <= (end.weekday() - _FRIDAY) % 7 else day


def _month_end(day: date) -> date:
    return (day.replace(day=28) + timedelta(4)).replace(day=1) - timedelta(1)


def book_values(
    space: Workspace, tables: Mapping[str, Table], most_carried: int
) -> dict[str, object]:
    """`posted_start` to `posted_end` are the days whose transactions are all taken to be loaded."""
    book_start, book_end = book_span(tables) or (None, None)
    posted_start, posted_end = _posted_span(tables)
    history = _scan(space, tables, "account_history")
    firsts = history.group_by("product").agg(pl.col("as_of_date").min()).sort("product").collect()
    closings = mass_days(_scan(space, tables, "accounts").select("opened_date", ended=ENDED))
    return {
        "book_start": book_start,
        "book_end": book_end,
        "stated_start": (span_of(tables, "stated_balances") or (NEVER,))[0],
        "posted_start": posted_start,
        "posted_end": posted_end,
        "daily_start": daily_start(space, tables, most_carried),
        "first_masters": tuple(firsts.rows()),
        "mass_closings": tuple(closings.filter(event="ended")["date"]),
    }


def daily_start(space: Workspace, tables: Mapping[str, Table], most_carried: int) -> date:
    """Before this day, daily_balances has only the months' ends and the days of changes."""
    span, (posted_start, _) = book_span(tables), _posted_span(tables)
    unposted = (min(posted_start, span[1]) - span[0]).days if span else 0
    is_long = unposted > 0 and unposted * _accounts(space, tables) > most_carried
    return posted_start if is_long else BEGINNING


def mass_days(accounts: pl.LazyFrame) -> pl.DataFrame:
    """The `date`, `event` and `accounts` of days on which many have `opened_date` or `ended`."""
    events = (
        accounts.unpivot(["opened_date", "ended"], variable_name="event", value_name="date")
        .filter(pl.col("date").is_not_null() | (pl.col("event") == "opened_date"))
        .group_by("date", "event")
        .agg(accounts=pl.len().cast(pl.Int64))
        .sort("date", "event")
    )
    count, opens = pl.col("accounts"), pl.col("event") == "opened_date"
    before = pl.when(opens).then(count).otherwise(-count).cum_sum().shift(fill_value=0)
    # A young bank's first days are no event, as it has too few accounts to measure them by.
    is_mass = (count >= _MASS_ACCOUNTS) & (count >= _MASS_SHARE * before) & (before >= count / 20)
    unusual = count >= 10 * count.median().over("event")
    return events.filter(is_mass & (unusual | (pl.len().over("event") < 20))).drop_nulls().collect()


def _posted_span(tables: Mapping[str, Table]) -> tuple[date, date]:
    """A small bank's extract reaches to its months' edges, if the gap may just be quiet."""
    if not (span := span_of(tables, "transactions")):
        return NEVER, BEGINNING
    first, last = span
    start, end = first.replace(day=1), _month_end(last)
    daily = tables["transactions"].rows / ((end - start).days + 1)
    return (
        start if (first - start).days * daily < _QUIET_ROWS else first,
        end if (end - last).days * daily < _QUIET_ROWS else last,
    )


def _accounts(space: Workspace, tables: Mapping[str, Table]) -> int:
    if listed := tables["accounts"].rows:
        return listed
    stated = _scan(space, tables, "stated_balances").select(pl.col("account_id").n_unique())
    return int(stated.collect(engine="streaming").item())


def _scan(space: Workspace, tables: Mapping[str, Table], name: str) -> pl.LazyFrame:
    return space.scan(tables[name].schema, tables[name].parts)
