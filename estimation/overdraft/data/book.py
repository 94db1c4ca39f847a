"""The last year of the bank's overdrafts as arrays, and the rules that it charged them by."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ....store.errors import FitError
from ..economics import repricing
from ..economics.problem import YEAR, Floats
from ..economics.repricing import FEE_TYPES, MOMENTS, PAID, RULED, Days, Items, Rules
from ..economics.schedule import Schedule, Terms
from .sources import FeeChange, Source, read_fee_change, read_schedule

# An overdraft that began this long before the year is still known to be that old.
_LEAD_DAYS = 120
_DAY = ["account_id", "date"]
_ACCOUNTS = """
    SELECT account_id, coalesce(segment, 'unknown') AS segment,
        coalesce(cfpb_tier, 'unknown') AS cfpb_tier
    FROM overdraft_segments SEMI JOIN (
        SELECT DISTINCT account_id FROM account_days WHERE date >= $first
    ) USING (account_id)"""
_EVENTS = """
    SELECT account_id, date, sequence, event, fee_type, amount::DOUBLE AS amount,
        balance::DOUBLE AS balance, channel, is_counted, for_date, load_id, line
    FROM overdraft_events WHERE date >= $lead"""
_UNDER = """
    SELECT account_id, date, if(is_anchored, closing_balance::DOUBLE, 0) AS closing, overdrafts
    FROM account_days
    WHERE date >= $lead AND (overdrafts > 0 OR is_anchored
        AND (opening_balance < 0 OR closing_balance < 0))"""
_DEBITS = """
    SELECT day, -amount::DOUBLE AS amount, posted_time, load_id, line
    FROM transactions AS t JOIN days ON days.account_id = t.account_id AND date = posted_date
    WHERE amount < 0 AND posted_date >= $lead AND kind IS DISTINCT FROM 'fee'"""
# The terms that a ledger can show, and the values that banks give them.
_USUAL = {
    "cushion": (0, 1, 5, 10, 15, 20, 25, 30, 50, 100),
    "least_item": (0, 1, 1.01, 5, 5.01, 10, 10.01, 20, 25),
    "grace_days": (0, 1, 2, 3),
    "daily_cap": (*range(1, 11), 50),
}
_LEAST_EVIDENCE = 3
_DAYS_SEARCHED = 30_000


@dataclass(frozen=True)
class Book:
    """`accounts` are all that were open in the year, and `days.owner` counts among them."""

    source: Source
    first_day: date
    last_day: date
    accounts: pl.DataFrame
    rows: pl.DataFrame
    events: pl.DataFrame
    days: Days
    items: Items
    today: Rules
    fee_change: FeeChange | None

    @property
    def length(self) -> int:
        return (self.last_day - self.first_day).days + 1

    @cached_property
    def unchanged(self) -> Rules:
        """Today's rules, at the prices that the ledger charged."""
        return self.today._replace(per_item=math.nan, percentage=0.0, continuous_fee=math.nan)

    @cached_property
    def as_charged(self) -> Floats:
        return self.under(self.unchanged)

    def under(self, new: Rules, order: Items | None = None, savings_stay: bool = True) -> Floats:
        """[day, outcome], with the debits in the ledger's order or another."""
        items = self.items, order or self.items
        return repricing.reprice(self.days, items, self.today, new, savings_stay)

    def by_account(self, values: Floats) -> Floats:
        """[day, column] summed to [account, column]."""
        sums = [np.bincount(self.days.owner, own, self.accounts.height) for own in values.T]
        return np.column_stack(sums)

    def reordered(self, order: str) -> Items:
        """All the debits of each day with an item, after its credits."""
        c = pl.col
        days = self.rows.filter(c("items") > 0).select(*_DAY, "day", "before_fees")
        lead = {"lead": self.first_day - timedelta(_LEAD_DAYS)}
        debits = self.source.sql(_DEBITS, lead, days=days).join(
            self.events.filter(event="fee"), ["load_id", "line"], "anti"
        )
        keys = {
            "largest_first": [-c("amount")],
            "smallest_first": [c("amount")],
            "chronological": [c("posted_time"), c("load_id"), c("line")],
        }
        debits = debits.join(days, "day").sort("day", *keys[order])
        later = c("amount").cum_sum(reverse=True).over("day") - c("amount")
        return _items(debits.with_columns(balance=c("before_fees") + later), self.rows.height)


def read_book(source: Source, bank_id: str | None, stated: Terms) -> Book:
    """`stated` are the terms of today's schedule that are not to be read from the ledger."""
    tables = ("account_days", "overdraft_events", "overdraft_segments")
    start = last = None
    if all(map(source.has, tables)):
        start, last = source.sql("SELECT min(date), max(date) FROM account_days").row(0)
    if start is None or last is None:
        raise FitError(
            "A replay needs account_days, which is empty. Load the transactions of checking "
            "accounts, then run `bankmicro refresh`."
        )
    first = max(last - timedelta(YEAR - 1), start)
    accounts = source.sql(_ACCOUNTS, {"first": first})
    if bank_id is not None:
        accounts = accounts.filter(
            pl.col("account_id").is_in(source.accounts_of(bank_id).implode())
        )
    accounts = source.with_opt_in(accounts).sort("account_id").with_row_index("owner")
    owners = accounts.select("account_id", "owner", "opt_in")
    lead = {"lead": first - timedelta(_LEAD_DAYS)}
    events, under = (
        source.sql(query, lead).join(owners, "account_id") for query in (_EVENTS, _UNDER)
    )
    schedule = read_schedule(source, accounts["account_id"], stated)[0]
    change = read_fee_change(source, accounts["account_id"])
    rows, items = _rows(events, under, first, schedule, change)
    days = _days(rows, first)
    today = Rules(**schedule.model_dump(exclude={"item_size"}))
    book = Book(source, first, last, accounts, rows, events, days, items, today, change)
    return replace(book, today=_best_rules(book, set(stated.stated())))


def _rows(
    events: pl.DataFrame,
    under: pl.DataFrame,
    first: date,
    schedule: Schedule,
    change: FeeChange | None,
) -> tuple[pl.DataFrame, Items]:
    """A row for each day of `Days`, and those days' items."""
    c = pl.col
    is_fee, is_item = c("event") == "fee", c("event") == "item"
    is_own = is_fee & c("for_date").eq_missing(c("date"))
    events = events.sort("owner", "date", "sequence").with_columns(
        moment=c("date").to_physical().cast(pl.Int64) * MOMENTS + c("sequence"),
        balance=c("balance") + (c("amount") * is_own).fill_null(0).cum_sum().over("owner", "date"),
        is_late=is_fee & (is_item.cum_sum().over("owner", "date") > 0),
    )
    usual = pl.lit(max(schedule.per_item, 0.01))
    if change:
        usual = pl.when(c("date") < change.date).then(change.before).otherwise(usual)
    times = c("amount") / usual
    is_several = (c("fee_type") == FEE_TYPES[PAID]) & ((times - times.round()).abs() < 1e-6)
    fees = (
        events.filter(is_fee, c("date") >= first)
        .with_columns(count=pl.when(is_several).then(times.round()).otherwise(1))
        .group_by("account_id", "owner", date=pl.coalesce("for_date", "date"))
        .agg(
            *(c("count").filter(fee_type=name).sum().alias(f"{name}_count") for name in FEE_TYPES),
            *(c("amount").filter(fee_type=name).sum().alias(name) for name in FEE_TYPES),
            settles=c("moment").filter(fee_type=FEE_TYPES[PAID]).max(),
        )
    )
    is_barred = c("channel").is_in(["atm", "debit_card"]) & ~c("opt_in")
    totals = events.group_by("account_id", "owner", "date").agg(
        refunds=c("amount").filter(c("event") == "refund", c("date") >= first).sum(),
        posted=c("amount").filter(is_fee).sum(),
        late_fees=c("amount").filter("is_late").sum(),
        is_written_off=(c("event") == "charge_off").any(),
        is_barred=is_barred.fill_null(False).filter(is_item).all(),
        begins=c("moment").filter(is_item).min(),
    )
    keys = ["account_id", "owner", "date"]
    midnight = c("date").to_physical().cast(pl.Int64) * MOMENTS
    rows = (
        under.drop("opt_in")
        .join(totals, keys, "full", coalesce=True)
        .join(fees, keys, "full", coalesce=True)
        .with_columns(c("begins", "settles").fill_null(midnight))
        .with_columns(pl.col(pl.Float64).fill_null(0), pl.col(pl.Boolean).fill_null(False))
        .with_columns(before_fees=c("closing") + c("late_fees"))
        .sort("owner", "date")
        .with_row_index("day")
    )
    # A dip that is made good on its own day is an overdraft only where the bank charged for it.
    items = (
        events.filter(is_item)
        .join(rows.select("owner", "date", "day", paid=FEE_TYPES[PAID]), ["owner", "date"])
        .filter(c("is_counted") | (c("paid") > 0))
        .sort("day", "sequence")
    )
    found = _items(items, rows.height)
    return rows.with_columns(items=np.diff(found.starts)), found


def _items(debits: pl.DataFrame, days: int) -> Items:
    starts = np.searchsorted(debits["day"].to_numpy(), np.arange(days + 1))
    return Items(starts, *(np.array(debits[name], np.float64) for name in ("amount", "balance")))


def _days(rows: pl.DataFrame, first: date) -> Days:
    def array(column: pl.Expr | str, kind: Any = np.float64) -> Any:
        return np.array(rows.select(column).to_series(), kind)

    def by_type(suffix: str) -> Floats:
        return np.column_stack([array(name + suffix) for name in FEE_TYPES])

    return Days(
        array("owner", np.int64),
        array(pl.col("date").to_physical(), np.int64),
        array("closing"),
        array(pl.col("date") >= first, bool),
        array(pl.col("is_barred") & (pl.col(FEE_TYPES[PAID]) == 0), bool),
        array("is_written_off", bool),
        by_type("_count"),
        by_type(""),
        array("refunds"),
        array("posted"),
        array("begins", np.int64),
        array("settles", np.int64),
    )


def _best_rules(book: Book, stated: set[str]) -> Rules:
    """A term at a time, the usual value that leaves the fewest days' fees wrong."""
    days = Days._make(column[:_DAYS_SEARCHED] for column in book.days)

    def wrong(rules: Rules) -> float:
        ruled = repricing.reprice(days, (book.items, book.items), rules, rules)[:, RULED]
        return float(np.abs(ruled - days.counts[:, PAID]).sum())

    best, least = book.today, wrong(book.today)
    while book.days.counts[:, PAID].any():
        trials = [
            best._replace(**{term: float(value)})
            for term, values in _USUAL.items()
            for value in values
            if term not in stated and value != getattr(best, term)
        ]
        errors = [wrong(rules) for rules in trials]
        if not errors or min(errors) > 0.95 * least - _LEAST_EVIDENCE:
            break
        best, least = trials[int(np.argmin(errors))], min(errors)
    return best
