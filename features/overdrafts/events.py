"""The rows of `overdraft_events`. Only days that could go below zero, or have a fee, are walked."""

from __future__ import annotations

from collections import defaultdict
from datetime import timedelta
from itertools import groupby
from operator import itemgetter

import polars as pl

from ...classify.reader import read
from ...store.derivation import Inputs
from .arrays import as_money, cents, row_id
from .ledger import REFUND_DAYS, Event, Ledger, Rules
from .ordering import Posting
from .scope import is_one_of

_DAY = ["account_id", "date"]
_DATES = ("date", "episode_start", "for_date", "returned_date")
_MONEY = ("balance", "amount", "item_balance")
_EVENT = {
    **dict.fromkeys(Event._fields, pl.Int64),
    **dict.fromkeys(("event", "order_source", "fee_type"), pl.String),
    **dict.fromkeys(("is_counted", "by_circumstance"), pl.Boolean),
}
_CHANNELS = {"card": "debit_card", "recurring_card": "debit_card"} | {
    rail: rail for rail in ("atm", "ach", "check", "bill_pay")
}
_flow, _detail = pl.col("flow"), pl.col("detail")
# A type that the settings' codes take, `either` of its first two, `unnamed`, or null for no fee.
_FEE_TYPE = (
    pl.when(_flow == "fee")
    .then(_detail.replace({"insufficient_funds": "either"}).fill_null("unnamed"))
    .when((_flow == "interest") & (_detail == "overdraft"))
    .then(_flow)
    .when((_flow == "bookkeeping") & (_detail == "charge_off"))
    .then(_detail)
)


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
        "fees_follow",
        pl.int_range(pl.len()),
        cents(pl.col("amount")),
        cents(pl.col("balance")),
        pl.col("posted_time").to_physical(),
        "fee_type",
        "items",
        pl.col("returned_date").to_physical(),
    )
    accounts: list[str] = []
    events: list[Event] = []
    for account, own in groupby(walked.iter_rows(), itemgetter(0)):
        ledger = Ledger(rules, earlier[account], starts.get(account))
        for (day, opening, fees_follow), posted in groupby(own, itemgetter(1, 2, 3)):
            ledger.post(day, opening, fees_follow, [Posting._make(row[4:]) for row in posted])
        events += ledger.events
        accounts += [account] * len(ledger.events)
    return _described(pl.Series(accounts, dtype=pl.String), events, rows)


def _rows_to_walk(inputs: Inputs) -> pl.DataFrame:
    since, day = inputs.since, pl.col("posted_date")
    skipped = is_one_of(inputs.values["overdrafts_skip_products"])
    left_out = inputs.scan("account_owners").filter(skipped).collect()
    in_scope = ~pl.col("account_id").is_in(left_out["account_id"].implode())
    rows = (
        inputs.scan("transaction_flows")
        .filter(day >= since, pl.col("amount") != 0)
        .select("account_id", "amount", "rail", date=day, row=row_id(), fee_type=_FEE_TYPE)
        .collect()
    )
    fee_days = rows.filter(pl.col("fee_type") != "other").select(_DAY)
    balances = inputs.scan("daily_balances").filter(pl.col("date") >= since).collect()
    balance, inflow, outflow = (cents(pl.col(name)) for name in ("balance", "inflow", "outflow"))
    at_risk = pl.col("is_anchored") & (balance < inflow) & (inflow + outflow > 0)
    days = (
        pl.concat([balances.filter(at_risk), balances.join(fee_days, on=_DAY, how="semi")])
        .filter(in_scope)
        .select(*_DAY, opening=pl.when("is_anchored").then(balance - inflow + outflow))
        .unique()
    )
    lags = inputs.scan("overdraft_fee_lags").sort("date")
    lags = lags.select(
        "date", fees_follow=(pl.col("later") - pl.col("same_day").cast(pl.Int64)).cum_sum() > 0
    )
    days = days.sort("date").join_asof(lags.collect(), on="date")
    posted = inputs.scan("transactions").filter(day >= since)
    posted = posted.select(
        "description", "channel", "balance", "posted_time", "load_id", "line", row=row_id()
    )
    returned = inputs.scan("returned_items").select("returned_date", row=row_id())
    rows = (
        rows.join(days, on=_DAY)
        .lazy()
        .join(posted, on="row")
        .join(returned, on="row", how="left")
        .with_columns(pl.col("fees_follow").fill_null(False))
        .sort(*_DAY, "row")
        .collect()
    )
    fee_texts = rows.select(pl.when(pl.col("fee_type").is_not_null()).then("description"))
    return rows.with_columns(read(fee_texts.to_series())["items"])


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
        pl.col("description", "channel", "rail", "load_id", "line").gather(found["position"])
    )
    return found.with_columns(
        pl.col(_DATES).cast(pl.Date),
        *(as_money(found[name]).alias(name) for name in _MONEY),
        *sources.select("description", "load_id", "line"),
        account_id=accounts,
        channel=pl.when(pl.col("event").is_in(["item", "returned"])).then(
            sources["rail"].replace_strict(
                _CHANNELS, default=sources["channel"], return_dtype=pl.String
            )
        ),
    )
