"""The table that the other overdraft tables summarise."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import MONEY, Column, Schema
from ..overdrafts.events import overdraft_events
from ..overdrafts.lags import overdraft_fee_lags
from ..overdrafts.scope import LEFT_OUT_WATCH, POSTED_WATCH
from ..settings.overdrafts import Overdrafts

_EVENTS = Schema(
    "overdraft_events",
    "Items that posted below zero, the fees and refunds that follow, and cures.",
    ("account_id", "date", "sequence"),
    (
        Column("account_id", "VARCHAR", "The account."),
        Column("date", "DATE", "The posting date."),
        Column("sequence", "INTEGER", "1, 2, ... within the account's day."),
        Column(
            "event",
            "VARCHAR",
            "item (a debit paid below zero), returned (one that was then sent back), fee, refund, "
            "cure, written_off (a credit that does so), charge_off (the day it ends so), charge (a "
            "fee that deepens an episode which did not cause it) or brought_forward.",
        ),
        Column("amount", MONEY, "Its size, as a positive number. A row of several fees is split."),
        Column("balance", MONEY, "The balance after it. Null in an unanchored account."),
        Column("episode_start", "DATE", "The start_date of its episode, if it has one."),
        Column(
            "channel", "VARCHAR", "An item's: atm, debit_card, ach, check, bill_pay or as stated."
        ),
        Column("description", "VARCHAR", "The statement text."),
        Column(
            "fee_type",
            "VARCHAR",
            "Of a fee, refund or returned item: overdraft, returned_item, continuous, interest or "
            "protection.",
        ),
        Column("by_circumstance", "BOOLEAN", "True where no code or word gave the fee_type."),
        Column("for_date", "DATE", "The date of a fee's item, or of a refund's fee."),
        Column("for_sequence", "INTEGER", "That event's sequence."),
        Column("item_balance", MONEY, "The balance after a fee's item."),
        Column("is_counted", "BOOLEAN", "True once for each overdraft or returned item."),
        Column(
            "order_source",
            "VARCHAR",
            "What ordered the day's rows: only_row, balances, times or assumed.",
        ),
        Column("load_id", "INTEGER", "With line, the row in transactions."),
        Column("line", "BIGINT", "Its line in that load."),
        Column("returned_date", "DATE", "The day on which a returned item was sent back."),
    ),
    "transactions with balances, or accounts with opening_balance, or fees that say what they are",
    sharded=True,
    date_column="date",
)

_LAGS = Schema(
    "overdraft_fee_lags",
    "What each day's overdraft fees show of when the bank posts them.",
    ("date",),
    (
        Column("date", "DATE", "The day of the fees."),
        Column(
            "same_day", "INTEGER", "Accounts with debits that day and none the business day before."
        ),
        Column(
            "later", "INTEGER", "Accounts with debits the business day before and none that day."
        ),
    ),
    "transactions with overdraft fees that say what they are",
    date_column="date",
)

TABLES = [
    Definition(
        _LAGS, ("transaction_flows",), compute=overdraft_fee_lags, uses=("pay_holidays",), reach=0
    ),
    Definition(
        _EVENTS,
        (
            *("account_owners", "daily_balances", "transactions", "transaction_flows"),
            *("returned_items", "overdraft_fee_lags"),
        ),
        compute=overdraft_events,
        uses=tuple(f"overdrafts_{key}" for key in Overdrafts.model_fields),
        audits={
            "each item leaves a negative balance, within an episode": """
                FROM overdraft_events WHERE date >= $since AND event = 'item'
                    AND NOT coalesce(balance < 0 AND episode_start <= date, false)"""
        },
        reach=0,
        watches={"account_owners": LEFT_OUT_WATCH, "daily_balances": POSTED_WATCH},
    ),
]
