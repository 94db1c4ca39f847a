"""A bank's month-end balances and rates, as one array of months by accounts for each product."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ....store.reader import Store
from ...banks import accounts_of
from ...sample import Codes, Floats
from .inputs import check_fractions, check_keys, typed_columns

Flags = NDArray[np.bool_]
KINDS = ("checking", "savings", "time_deposit")
_TRAITS = ("customer_id", "bank_id", "product", "holder_type")
_DATES = ("opened_date", "closed_date", "maturity_date", "first_date")
_NAMES = pl.col("product", "holder_type").fill_null("unknown")
# Older months say little about today's depositors, and would cost memory.
_MOST_MONTHS = 181
# A product's month is stated if this share of its accounts have a balance that is not carried.
_STATED = 0.1
# Its files list every account if under this share are ever skipped, and rates are known if they
# cover the second share of its balance.
_SKIPPED, _RATED = 0.01, 0.5

_ACCOUNTS = """
    SELECT o.original_account_id AS account_id, o.customer_id, a.bank_id, o.product, o.holder_type,
        o.opened_date, o.closed_date, a.maturity_date, o.first_date
    FROM account_owners AS o LEFT JOIN accounts AS a USING (account_id)
    WHERE o.next_account_id IS NULL"""
_MONTHS = """
    SELECT place, date, balance::DOUBLE AS balance, interest_rate::FLOAT AS interest_rate,
        is_carried {} AS is_carried
    FROM account_months AS m JOIN places ON original_account_id = places.account_id
    WHERE is_anchored AND date BETWEEN $first AND $last"""
# For files that are dated in mid-month. It is slow, and so is left out where few rows need it.
_NOR_STATED = """AND NOT EXISTS (
    FROM stated_balances AS s WHERE s.account_id = m.account_id AND last_day(s.date) = m.date
        AND s.date BETWEEN date_trunc('month', $first) AND $last)"""
_SPAN = (
    "SELECT min(date), max(date), avg(is_carried::INTEGER) FROM account_months WHERE is_anchored"
)


@dataclass(frozen=True)
class Product:
    """`balances` are by month and account, with zero for one that is overdrawn or not held.

    An account is held from month `first` to month `last`. The months end with the last that is
    `stated`, and between those balances are carried. `rates` are weighted by balance, or NaN.
    """

    name: str
    kind: str | None
    accounts: pl.DataFrame
    months: list[date]
    stated: Flags
    balances: Floats
    first: Codes
    last: Codes
    rates: Floats
    account_rates: Floats

    @property
    def balance(self) -> float:
        return float(self.balances[-1].sum())

    @property
    def count(self) -> int:
        """The accounts that hold it."""
        return int(np.count_nonzero(self.balances[-1]))


@dataclass(frozen=True)
class Book:
    """`closures` are those that the master lists within the months."""

    products: list[Product]
    closures: int


def read_book(store: Store, bank_id: str | None) -> Book | None:
    """A few months at a time, since the rows would take several times the arrays' memory."""
    if not {"account_months", "deposit_products"} <= store.manifest.tables.keys():
        return None
    first, last, carried = store.sql(_SPAN).row(0)
    if first is None:
        return None
    accounts = _placed(store.sql(_ACCOUNTS), store.sql("FROM deposit_products"), bank_id)
    months, places = _month_ends(first, last), accounts.select("account_id", "place")
    spans = (months[at : at + 8] for at in range(0, len(months), 8))
    query = _MONTHS.format(_NOR_STATED if carried > 0.5 else "")
    parts = (store.sql(query, {"first": s[0], "last": s[-1]}, places=places) for s in spans)
    return _book(accounts, months, parts)


def book_of(
    account_months: pl.DataFrame | None,
    accounts: pl.DataFrame | None,
    deposit_products: pl.DataFrame | None,
    bank_id: str | None,
) -> Book | None:
    """From plain frames. An account's last row in a month stands for the month's end."""
    optional = ["original_account_id", "interest_rate", "is_carried", "is_anchored"]
    rows = typed_columns(
        account_months, "account_months", ["account_id", "date", "balance"], optional
    )
    check_keys(rows, ["account_id", "date"], "account_months")
    check_fractions(rows, "account_months", ["account_id", "date"], ["interest_rate"], -0.05, 0.5)
    rows = rows.filter(pl.col("is_anchored").fill_null(1) == 1).drop_nulls("balance").sort("date")
    if rows.is_empty():
        return None
    listed = typed_columns(accounts, "accounts", ["account_id"], [*_TRAITS, *_DATES])
    check_keys(listed, ["account_id"], "accounts")
    rows = rows.with_columns(original_account_id=pl.coalesce("original_account_id", "account_id"))
    latest = rows.group_by("original_account_id").agg(pl.col("account_id").last())
    lives = latest.join(listed, on="account_id", how="full", coalesce=True).with_columns(
        account_id=pl.coalesce("original_account_id", "account_id")
    )
    lives = lives.sort("original_account_id", nulls_last=True).unique("account_id", keep="first")
    lives = lives.with_columns(_NAMES)
    if deposit_products is None:
        deposit_products = lives.select("product", "holder_type").unique()
        known = pl.when(pl.col("product").is_in(KINDS)).then("product")
        holder = pl.col("holder_type").replace("unknown", None)
        deposit_products = deposit_products.with_columns(kind=known, holder_kind=holder)
    placed = _placed(lives, deposit_products, bank_id)
    rows = rows.join(
        placed.select("place", original_account_id="account_id"),
        on="original_account_id",
        maintain_order="left",
    ).with_columns(pl.col("date").dt.month_end(), is_carried=pl.col("is_carried").fill_null(0) == 1)
    if rows.is_empty():
        return None
    rows = rows.unique(["place", "date"], keep="last")
    return _book(placed, _month_ends(*rows["date"].sort()[[0, -1]]), [rows])


def _placed(accounts: pl.DataFrame, kinds: pl.DataFrame, bank_id: str | None) -> pl.DataFrame:
    """The deposit accounts, with each product's in consecutive places."""
    if bank_id is not None:
        accounts = accounts.filter(
            pl.col("account_id").is_in(accounts_of(bank_id, accounts).implode())
        )
    return (
        accounts.with_columns(_NAMES)
        .join(kinds, on=["product", "holder_type"])
        .sort("product", "account_id")
        .with_row_index("place")
    )


def _month_ends(first: date, last: date) -> list[date]:
    starts = pl.date_range(first.replace(day=1), last, "1mo", eager=True)
    return starts.dt.month_end().to_list()[-_MOST_MONTHS:]


def _book(accounts: pl.DataFrame, months: list[date], parts: Iterable[pl.DataFrame]) -> Book:
    shape = (len(months), accounts.height)
    balances, rates = np.full(shape, np.nan), np.full(shape, np.nan, np.float32)
    seen = np.zeros(shape, np.bool_)
    day = pl.col("date").dt
    month = (day.year() - months[0].year) * 12 + day.month().cast(pl.Int32) - months[0].month
    for part in parts:
        rows = part.with_columns(month=month).filter(pl.col("month") >= 0)
        at = rows["month"].to_numpy(), rows["place"].to_numpy()
        balances[at], rates[at] = rows["balance"].to_numpy(), rows["interest_rate"].to_numpy()
        seen[at] = ~rows["is_carried"].to_numpy()
    products = sorted(_products(accounts, months, balances, rates, seen), key=lambda p: -p.balance)
    closed = accounts["closed_date"].is_between(months[0], months[-1], "right")
    return Book(products, int(closed.sum()))


def _products(
    accounts: pl.DataFrame,
    months: list[date],
    balances: Floats,
    rates: NDArray[np.float32],
    seen: Flags,
) -> Iterator[Product]:
    for rows in accounts.partition_by("product"):
        part = slice(rows["place"][0], rows["place"][-1] + 1)
        held, known = ~np.isnan(balances[:, part]), seen[:, part]
        if not held.any():
            continue
        stated = known.sum(axis=1) >= np.maximum(_STATED * held.sum(axis=1), 1)
        if not stated.any():  # as where all its accounts are dormant
            stated[np.flatnonzero(held.any(axis=1))[-1]] = True
        end = np.flatnonzero(stated)[-1] + 1
        listed = _lists_every_account(known[stated][:, rows["first_date"].is_null().to_numpy()])
        amounts, held, known, stated = balances[:end, part], held[:end], known[:end], stated[:end]
        ever = known.any(axis=0)
        first = np.where(ever, known.argmax(axis=0), held.argmax(axis=0))
        last = (
            end - 1 - np.where(ever & listed, known[::-1].argmax(axis=0), held[::-1].argmax(axis=0))
        )
        last[~held.any(axis=0)] = -1
        paid = np.full(end, np.nan)
        for month, row in enumerate(amounts):
            row[:] = np.where(held[month], row.clip(0), amounts[month - 1] if month else 0)
            row[(month < first) | (month > last)] = 0
            rate = rates[month, part]
            rated = row * ~np.isnan(rate)
            if stated[month] and rated.sum() > _RATED * row.sum():
                paid[month] = rated @ np.nan_to_num(rate) / rated.sum()
        if amounts[-1].any():
            name, kind = rows.select("product", "kind").row(0)
            today = rates[end - 1, part].astype(np.float64)
            yield Product(name, kind, rows, months[:end], stated, amounts, first, last, paid, today)


def _lists_every_account(known: Flags) -> bool:
    """Whether the accounts with no transactions are stated in every month, and next to never
    missing between their first and last. One that stops appearing has then gone.
    """
    if len(known) < 3 or not known.any(axis=1).all():
        return False
    spans = len(known) - known[::-1].argmax(axis=0) - known.argmax(axis=0)
    due = spans[known.any(axis=0)].sum()
    return bool(known.sum() >= (1 - _SKIPPED) * due)
