"""Whether the bank posts an overdraft fee on its item's day or later, as its ledger shows."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
import polars as pl

from ...store.derivation import Inputs
from ..streams import calendar

# From a business day back to the one before it, over the longest holiday.
_LOOK_BACK = 7


def overdraft_fee_lags(inputs: Inputs) -> pl.DataFrame:
    """Only a fee that leaves no doubt counts. No balance is read, since one may be learnt later."""
    day, debit = pl.col("posted_date"), pl.col("amount") < 0
    flows = inputs.scan("transaction_flows").filter(day >= inputs.since - timedelta(_LOOK_BACK))
    fees = (
        flows.filter(pl.col("detail") == "overdraft", pl.col("flow") == "fee", debit)
        .filter(day >= inputs.since)
        .select("account_id", date=day)
        .unique()
        .collect()
    )
    if fees.is_empty():
        return pl.DataFrame()
    holidays = inputs.values["pay_holidays"]
    moved = calendar.calendar(holidays and tuple(holidays))[calendar.EARLIER]
    eve = moved[fees["date"].to_physical().to_numpy() + calendar.OFFSET - 1] - calendar.OFFSET
    fees = fees.with_columns(eve=pl.Series(eve.astype(np.int32)).cast(pl.Date))
    near = fees.with_columns(posted_date=pl.date_ranges("eve", "date")).explode("posted_date")
    items = flows.filter(debit, pl.col("flow") != "fee").select("account_id", day)
    today, before = (day == pl.col("date")).any(), (day < pl.col("date")).any()
    return (
        items.join(near.lazy(), on=["account_id", "posted_date"])
        .group_by("account_id", "date")
        .agg(same_day=today & ~before, later=before & ~today)
        .group_by("date")
        .agg(pl.col("same_day", "later").sum())
        .sort("date")
        .collect(engine="streaming")
    )
