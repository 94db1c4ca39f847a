"""Each deposit account's life, and the window in which its bank's master can be believed."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from ...store.derivation import Inputs
from .profiles import BANK, HOLDER_TYPE, IS_DEPOSIT, PRODUCT
from .window import Days, find_window

_opened, _closed = pl.col("opened_date"), pl.col("closed_date")
_WINDOWS = pl.Schema(
    {"bank_id": pl.String(), "first": pl.Date(), "last": pl.Date(), "lists_closures": pl.Boolean()}
)


def account_lives(inputs: Inputs) -> pl.DataFrame:
    """A bank whose master has no opening dates has no rows."""
    closures = inputs.scan("account_closures")
    successors = closures.select(account_id="successor_account_id", is_successor=True).unique()
    closures = closures.select(
        "account_id", "closed_date", "is_dated", is_replaced=pl.col("reason") == "internal_transfer"
    )
    lives = (
        inputs.scan("accounts")
        .filter(IS_DEPOSIT)
        .select(
            "account_id",
            "opened_date",
            "as_of_date",
            "birth_year",
            "online_banking",
            "initial_balance",
            BANK,
            product=PRODUCT,
            holder_type=HOLDER_TYPE,
        )
        .join(closures, on="account_id", how="left")
        .join(successors, on="account_id", how="left")
        .filter((_closed >= _opened).fill_null(True))
        .drop("account_id")
        .collect()
    )
    windows = [_window(rows, inputs.values) for rows in lives.partition_by("bank_id")]
    known = pl.DataFrame([row for row in windows if row], schema=_WINDOWS, orient="row")
    return lives.join(known, on="bank_id").with_columns(closed_date=_closed_by(pl.col("last")))


def _closed_by(last: pl.Expr) -> pl.Expr:
    """An account that left the master is gone by its end, whenever the file was loaded."""
    undated = ~pl.col("is_dated") & (_closed > last)
    return pl.when(undated & (last >= _opened).fill_null(True)).then(last).otherwise(_closed)


def _window(lives: pl.DataFrame, values: Mapping[str, Any]) -> tuple[str, date, date, bool] | None:
    latest: date = values["turnover_observed_to"] or lives.select(pl.max("as_of_date")).item()
    lives = lives.filter((_opened <= latest).fill_null(True))
    opened = _ordinals(lives["opened_date"])
    if not opened.size:
        return None
    dated = _closed.filter("is_dated")
    end = lives.select(pl.max_horizontal(_opened.max(), dated.filter(dated <= latest).max())).item()
    closures = lives.select(_closed_by(pl.lit(end))).to_series()
    closed = _ordinals(closures.filter(closures <= end))
    starts = np.pad(opened, (0, lives.height - opened.size))
    found = find_window(opened, closed, starts, latest)
    first = values["turnover_observed_from"] or found.first
    last = values["turnover_observed_to"] or found.last
    lists_closures = bool(closed.size or values["turnover_observed_from"])
    return (lives["bank_id"][0], first, last, lists_closures) if first <= last else None


def _ordinals(dates: pl.Series) -> Days:
    days: Days = dates.drop_nulls().cast(pl.Int64).to_numpy()
    return days + date(1970, 1, 1).toordinal()
