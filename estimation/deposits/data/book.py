"""A bank's month-end balances and rates, as one array of months by accounts for each product."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ....store.errors import UsageError
from ....store.reader import Store
from ...banks import accounts_of
from ...sample import Codes, Floats
from ..options import Options
from .inputs import check_fractions, check_keys, typed_columns
from .renewals import Renewals, renewals

Flags = NDArray[np.bool_]
KINDS = ("checking", "savings", "time_deposit")
_TRAITS = ("customer_id", "bank_id", "product", "holder_type")
_DATES = ("opened_date", "closed_date", "maturity_date", "first_date")
_NAMES = pl.col("product", "holder_type").fill_null("unknown")
# Older months say little about today's depositors, and would cost memory.
_MOST_MONTHS = 181
# A product's month is stated if this share of its accounts have a balance that is not carried.
_STATED = 0.1
# Its rates are known if they cover this share of its balance.
_RATED = 0.5
# Its files list every account if under this share are ever skipped. Up to the second share, one
# that has been missing for longer than a skip has gone.
_SKIPPED, _PATCHY, _SKIP = 0.01, 0.2, 2
# A product's file may be this many months behind the others.
_LATE = 3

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
    is_term: bool
    renewals: Renewals | None

    @property
    def balance(self) -> float:
        return float(self.balances[-1].sum())

    @property
    def rates_set(self) -> Floats:
        """What the bank decides each month: for certificates, the rate on new and renewed ones."""
        return self.renewals.rates if self.renewals else self.rates

    @property
    def count(self) -> int:
        """The accounts that hold it."""
        return int(np.count_nonzero(self.balances[-1]))


@dataclass(frozen=True)
class Book:
    """`retired` products hold nothing now. `closures` are the master's, within the months."""

    products: list[Product]
    retired: list[Product]
    closures: int


def read_book(store: Store, options: Options) -> Book | None:
    """A few months at a time, since the rows would take several times the arrays' memory."""
    if not {"account_months", "deposit_products"} <= store.manifest.tables.keys():
        return None
    first, last, carried = store.sql(_SPAN).row(0)
    if first is None:
        return None
    accounts = _placed(store.sql(_ACCOUNTS), store.sql("FROM deposit_products"), options.bank_id)
    months, places = _month_ends(first, last, options), accounts.select("account_id", "place")
    spans = (months[at : at + 8] for at in range(0, len(months), 8))
    query = _MONTHS.format(_NOR_STATED if carried > 0.5 else "")
    parts = (store.sql(query, {"first": s[0], "last": s[-1]}, places=places) for s in spans)
    return _book(accounts, months, parts, options)


def book_of(
    account_months: pl.DataFrame | None,
    accounts: pl.DataFrame | None,
    deposit_products: pl.DataFrame | None,
    options: Options,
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
    placed = _placed(lives, deposit_products, options.bank_id)
    rows = rows.join(
        placed.select("place", original_account_id="account_id"),
        on="original_account_id",
        maintain_order="left",
    ).with_columns(pl.col("date").dt.month_end(), is_carried=pl.col("is_carried").fill_null(0) == 1)
    if rows.is_empty():
        return None
    rows = rows.unique(["place", "date"], keep="last")
    first, last = rows["date"].sort()[[0, -1]]
    return _book(placed, _month_ends(first, last, options), [rows], options)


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


def _month_ends(first: date, last: date, options: Options) -> list[date]:
    if (since := options.study_from or first) > last:
        raise UsageError(f"study_from is {since}, and the balances end on {last}. Set it earlier.")
    starts = pl.date_range(max(first, since).replace(day=1), last, "1mo", eager=True)
    return starts.dt.month_end().to_list()[-_MOST_MONTHS:]


def _book(
    accounts: pl.DataFrame, months: list[date], parts: Iterable[pl.DataFrame], options: Options
) -> Book:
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
    if options.blank_rates_are_zero:
        rates[:, np.isnan(rates).all(axis=0)] = 0
    closures = int(accounts["closed_date"].is_between(months[0], months[-1], "right").sum())
    # A date decades ahead is a core's way of saying never.
    due = pl.col("maturity_date")
    accounts = accounts.with_columns(pl.when(due.dt.year() <= months[-1].year + 30).then(due))
    products = []
    for rows in accounts.partition_by("product"):
        own = np.s_[:, rows["place"][0] : rows["place"][-1] + 1]
        if not np.isnan(balances[own]).all():
            products.append(_product(rows, months, balances[own], rates[own], seen[own], closures))
    products.sort(key=lambda product: -product.balance)
    retired = [product for product in products if not product.balance]
    return Book([product for product in products if product.balance], retired, closures)


def _product(
    rows: pl.DataFrame,
    months: list[date],
    amounts: Floats,
    rates: NDArray[np.float32],
    known: Flags,
    closures: int,
) -> Product:
    """`amounts` are filled in where they lie."""
    held = ~np.isnan(amounts)
    stated = known.sum(axis=1) >= np.maximum(_STATED * held.sum(axis=1), 1)
    if not stated.any():  # as where all its accounts are dormant
        stated[np.flatnonzero(held.any(axis=1))[-1]] = True
    end = np.flatnonzero(stated)[-1] + 1
    ever = known[:end].any(axis=0)
    first = np.where(ever, known.argmax(axis=0), held.argmax(axis=0))
    last_seen, last = (end - 1 - each[end - 1 :: -1].argmax(axis=0) for each in (known, held))
    skipped = _skipped(known[stated][:, rows["first_date"].is_null().to_numpy()])
    if skipped < _SKIPPED:
        last = np.where(ever, last_seen, last)
    elif skipped < _PATCHY and not closures:
        last = np.where(ever & (last_seen < np.flatnonzero(stated)[-1 - _SKIP]), last_seen, last)
    last[~held[:end].any(axis=0)] = -1
    # A product whose balances stop has a late file, or else has gone.
    closed = (rows["closed_date"] <= months[-1]).fill_null(False).to_numpy()[last == end - 1]
    if closed.mean() > 1 - _STATED or (not closures and len(months) - end > _LATE):
        stated[end:], end = True, len(months)
    paid = np.full(end, np.nan)
    for month, row in enumerate(amounts[:end]):
        row[:] = np.where(held[month], row.clip(0), amounts[month - 1] if month else 0)
        row[(month < first) | (month > last)] = 0
        rated = row * ~np.isnan(rates[month])
        if stated[month] and rated.sum() > _RATED * row.sum():
            paid[month] = rated @ np.nan_to_num(rates[month]) / rated.sum()
    name, kind = rows.select("product", "kind").row(0)
    amounts, stated = amounts[:end], stated[:end]
    dated = amounts[-1] @ rows["maturity_date"].is_not_null().to_numpy()
    is_term = kind == "time_deposit" or bool(dated > amounts[-1].sum() / 2)
    return Product(
        name=name,
        kind=kind,
        accounts=rows,
        months=months[:end],
        stated=stated,
        balances=amounts,
        first=first,
        last=last,
        rates=paid,
        account_rates=rates[end - 1].astype(np.float64),
        is_term=is_term,
        renewals=renewals(amounts, rates, np.flatnonzero(~np.isnan(paid))) if is_term else None,
    )


def _skipped(known: Flags) -> float:
    """How often the accounts with no transactions are missing between their first stated month and
    their last. If it is next to never, one that stops appearing has gone.
    """
    if len(known) <= _SKIP or not known.any(axis=1).all():
        return 1.0
    spans = len(known) - known[::-1].argmax(axis=0) - known.argmax(axis=0)
    return float(1 - known.sum() / spans[known.any(axis=0)].sum())
