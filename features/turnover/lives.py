"""Each deposit account's life, and the window in which its product's master can be believed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from ...store.derivation import Inputs
from .profiles import BANK, HOLDER_TYPE, IS_DEPOSIT, PRODUCT
from .window import Days, Window, find_window

_opened, _closed = pl.col("opened_date"), pl.col("closed_date")
_TRAITS = ("initial_balance", "birth_year", "online_banking")
_WINDOWS = pl.Schema(
    {
        "bank_id": pl.String(),
        "product": pl.String(),
        "first": pl.Date(),
        "last": pl.Date(),
        "lists_closures": pl.Boolean(),
    }
)
# A product with this many closures shows its own window. One with none, where the second figure
# were due, has them in some other system.
_OWN_WINDOW, _MISSING_CLOSURES = 100, 20


def observed_lives(inputs: Inputs) -> pl.DataFrame:
    """With its product's window. A bank whose master has no opening dates has no rows."""
    closures = inputs.scan("account_closures")
    successors = closures.select(account_id="successor_account_id", is_successor=True).unique()
    closures = closures.select(
        "account_id", "closed_date", "is_dated", is_replaced=pl.col("reason") == "internal_transfer"
    )
    accounts = inputs.scan("accounts").select(
        "account_id", "maturity_date", "as_of_date", BANK, *_TRAITS, named="customer_id"
    )
    originals = accounts.select(*_TRAITS, original_account_id="account_id")
    # An account with no owner is its own customer in account_owners.
    own = pl.col("customer_id").str.strip_prefix("account:")
    is_own = (own == pl.col("account_id")) | (own == pl.col("original_account_id"))
    lives = (
        inputs.scan("account_owners")
        .filter(pl.col("next_account_id").is_null(), IS_DEPOSIT)
        .join(accounts, on="account_id")
        .join(originals, on="original_account_id", how="left", suffix="_first")
        .select(
            *(
                "account_id",
                "bank_id",
                "opened_date",
                "acquired_date",
                "maturity_date",
                "as_of_date",
            ),
            *(pl.coalesce(name, f"{name}_first") for name in _TRAITS[1:]),
            initial_balance=pl.coalesce("initial_balance_first", "initial_balance"),
            customer_id=pl.when(pl.col("named").is_not_null() | ~is_own).then("customer_id"),
            product=PRODUCT,
            holder_type=HOLDER_TYPE,
        )
        .join(closures, on="account_id", how="left")
        .join(successors, on="account_id", how="left")
        .filter((_closed >= _opened).fill_null(True))
        .collect()
    )
    banks = lives.partition_by("bank_id")
    windows = [window for rows in banks for window in _windows(rows, inputs.values)]
    known = pl.DataFrame(windows, schema=_WINDOWS, orient="row")
    lives = lives.join(known, on=["bank_id", "product"], nulls_equal=True)
    return lives.with_columns(closed_date=_closed_by(pl.col("last")))


def _closed_by(last: pl.Expr) -> pl.Expr:
    """An account that left the master is gone by its end, whenever the file was loaded."""
    undated = ~pl.col("is_dated") & (_closed > last)
    return pl.when(undated & (last >= _opened).fill_null(True)).then(last).otherwise(_closed)


def _windows(lives: pl.DataFrame, values: Mapping[str, Any]) -> Iterator[tuple[object, ...]]:
    """One bank's. Its products end together, but each system purges on a schedule of its own."""
    latest: date = values["turnover_observed_to"] or lives.select(pl.max("as_of_date")).item()
    lives = lives.filter((_opened <= latest).fill_null(True))
    if not lives["opened_date"].count():
        return
    dated = _closed.filter("is_dated")
    end = lives.select(pl.max_horizontal(_opened.max(), dated.filter(dated <= latest).max())).item()
    closed = _closed_by(pl.lit(end))
    lives = lives.with_columns(closed_date=pl.when(closed <= end).then(closed))
    whole, given = _window(lives, latest), values["turnover_observed_from"]
    last = values["turnover_observed_to"] or whole.last
    products = {name: rows for (name,), rows in lives.partition_by("product", as_dict=True).items()}
    own = {
        name: _window(rows, latest).first
        for name, rows in products.items()
        if rows["closed_date"].count() >= _OWN_WINDOW and rows["opened_date"].count()
    }
    closing = lives["closed_date"].count() / lives.height
    for name, rows in products.items():
        first = given or own.get(name) or max([whole.first, *own.values()])
        hidden = not rows["closed_date"].count() and closing * rows.height >= _MISSING_CLOSURES
        if first <= last:
            yield lives["bank_id"][0], name, first, last, bool(given or (closing and not hidden))


def _window(lives: pl.DataFrame, latest: date) -> Window:
    starts = _ordinals(lives.select(pl.max_horizontal(_opened, "acquired_date")).to_series())
    opened, closed = _ordinals(lives["opened_date"]), _ordinals(lives["closed_date"])
    return find_window(opened, closed, np.pad(starts, (0, lives.height - starts.size)), latest)


def _ordinals(dates: pl.Series) -> Days:
    days: Days = dates.drop_nulls().cast(pl.Int64).to_numpy()
    return days + date(1970, 1, 1).toordinal()
