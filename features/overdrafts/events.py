"""The rows of `overdraft_events`. Only days that could go below zero, or have a fee, are walked."""

from __future__ import annotations

from collections import defaultdict
from datetime import timedelta
from itertools import groupby
from operator import itemgetter

import polars as pl

from ...store.derivation import Inputs
from . import wording
from .arrays import as_money, cents, row_id
from .ledger import REFUND_DAYS, Event, Ledger, Rules
from .ordering import Posting

_DAY = ["account_id", "date"]
_DATES = ("date", "episode_start", "for_date")
_MONEY = ("balance", "amount", "item_balance")
_EVENT = {
    **dict.fromkeys(Event._fields, pl.Int64),
    **dict.fromkeys(("event", "order_source", "fee_type"), pl.String),
    **dict.fromkeys(("is_counted", "by_circumstance"), pl.Boolean),
}


def overdraft_events(inputs: Inputs) -> pl.DataFrame:
    values = inputs.values
    rules = Rules(
        values["overdrafts_posting_order"],
        values["overdrafts_min_fee_lag_days"],
        values["overdrafts_max_fee_lag_days"],
        int(values["overdrafts_min_unnamed_fee"] * 100),
    )
    rows = _rows_to_walk(inputs)
    earlier, starts = _history(inputs, rows["account_id"].unique())
    walked = rows.select(
        "account_id",
        pl.col("date").to_physical(),
        "opening",
        pl.int_range(pl.len()),
        cents(pl.col("amount")),
        cents(pl.col("balance")),
        pl.col("posted_time").to_physical(),
        "fee_type",
    )
    accounts: list[str] = []
    events: list[Event] = []
    for account, own in groupby(walked.iter_rows(), itemgetter(0)):
        ledger = Ledger(rules, earlier[account], starts.get(account))
        for (day, opening), posted in groupby(own, itemgetter(1, 2)):
            ledger.post(day, opening, [Posting._make(row[3:]) for row in posted])
        events += ledger.events
        accounts += [account] * len(ledger.events)
    return _described(pl.Series(accounts, dtype=pl.String), events, rows)


def _rows_to_walk(inputs: Inputs) -> pl.DataFrame:
    codes, since = inputs.values["overdrafts_codes"], inputs.since
    skipped = wording.is_one_of(inputs.values["overdrafts_skip_products"])
    left_out = inputs.scan("account_owners").filter(skipped).collect()
    in_scope = ~pl.col("account_id").is_in(left_out["account_id"].implode())
    rows = (
        inputs.scan("transactions")
        .filter(pl.col("posted_date") >= since, pl.col("amount") != 0)
        .rename({"posted_date": "date"})
        .drop("transaction_id", "effective_date", "occurrence", "is_reversal")
        .collect()
    )
    fees = rows.filter(wording.may_be_fee(codes)).filter(in_scope)
    fees = fees.select(*_DAY, row=row_id(), fee_type=wording.fee_type(codes)).drop_nulls()
    fee_days = fees.filter(pl.col("fee_type") != "other").select(_DAY)
    balances = inputs.scan("daily_balances").filter(pl.col("date") >= since).collect()
    balance, inflow, outflow = (cents(pl.col(name)) for name in ("balance", "inflow", "outflow"))
    at_risk = pl.col("is_anchored") & (balance < inflow) & (inflow + outflow > 0)
    days = (
        pl.concat([balances.filter(at_risk), balances.join(fee_days, on=_DAY, how="semi")])
        .filter(in_scope)
        .select(*_DAY, opening=pl.when("is_anchored").then(balance - inflow + outflow))
        .unique()
    )
    return (
        rows.join(days, on=_DAY)
        .with_columns(row=row_id())
        .join(fees.select("row", "fee_type"), on="row", how="left")
        .sort(*_DAY, "row")
    )


def _history(inputs: Inputs, accounts: pl.Series) -> tuple[dict[str, list[Event]], dict[str, int]]:
    """Each account's recent events, and the start of its latest episode."""
    day = pl.col("date")
    previous = inputs.scan("previous").filter(pl.col("account_id").is_in(accounts.implode()))
    rows = previous.select("account_id", *(n for n in Event._fields if n != "position")).collect()
    starts = rows.group_by("account_id").agg(pl.col("episode_start").to_physical().max())
    recent = (
        rows.filter(day >= inputs.since - timedelta(REFUND_DAYS))
        .sort(*_DAY, "sequence")
        .with_columns(pl.col(_DATES).to_physical(), cents(pl.col(_MONEY)), position=None)
    )
    earlier: dict[str, list[Event]] = defaultdict(list)
    for row in recent.select("account_id", *Event._fields).iter_rows():
        earlier[row[0]].append(Event._make(row[1:]))
    return earlier, dict(starts.iter_rows())


def _described(accounts: pl.Series, events: list[Event], rows: pl.DataFrame) -> pl.DataFrame:
    columns = list(zip(*events, strict=True)) or [()] * len(_EVENT)
    found = pl.DataFrame(dict(zip(_EVENT, columns, strict=True)), schema=_EVENT)
    sources = rows.select(
        pl.col("description", "channel", "mcc", "load_id", "line").gather(found["position"])
    )
    return found.with_columns(
        pl.col(_DATES).cast(pl.Date),
        *(as_money(found[name]).alias(name) for name in _MONEY),
        *sources.select("description", "load_id", "line"),
        account_id=accounts,
        channel=wording.channels(sources),
    ).with_columns(channel=pl.when(pl.col("event") == "item").then("channel"))
