"""The table that the other overdraft tables summarise."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import MONEY, Column, Schema
from ..overdrafts.events import overdraft_events
from ..overdrafts.wording import LEFT_OUT_WATCH, POSTED_WATCH
from ..settings.overdrafts import Overdrafts

_EVENTS = Schema(
    "overdraft_events",
    "Items paid below zero, the fees and refunds that follow, and cures. No row uses a later day.",
    ("account_id", "date", "sequence"),
    (
        Column("account_id", "VARCHAR", "The account."),
        Column("date", "DATE", "The posting date."),
        Column("sequence", "INTEGER", "1, 2, ... within the account's day."),
        Column(
            "event",
            "VARCHAR",
            "item (a debit that left the balance below zero), fee, refund, cure, charge_off, "
            "charge (a fee that deepens an episode which did not cause it) or brought_forward.",
        ),
        Column("amount", MONEY, "The transaction's size, as a positive number."),
        Column("balance", MONEY, "The balance after it. Null in an unanchored account."),
        Column("episode_start", "DATE", "The start_date of its episode, if it has one."),
        Column(
            "channel", "VARCHAR", "An item's: atm, debit_card, ach, check, bill_pay or as stated."
        ),
        Column("description", "VARCHAR", "The statement text."),
        Column(
            "fee_type",
            "VARCHAR",
            "Of a fee or refund: overdraft, returned_item, continuous, interest or protection.",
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
    ),
    "transactions with balances, or accounts with opening_balance, or fees that say what they are",
    sharded=True,
    date_column="date",
)

TABLES = [
    Definition(
        _EVENTS,
        ("account_owners", "daily_balances", "transactions"),
        compute=overdraft_events,
        uses=tuple(f"overdrafts_{key}" for key in Overdrafts.model_fields),
        audits={
            "each item leaves a negative balance, within an episode": """
                FROM overdraft_events WHERE date >= $since AND event = 'item'
                    AND NOT coalesce(balance < 0 AND episode_start <= date, false)"""
        },
        reach=0,
        watches={"account_owners": LEFT_OUT_WATCH, "daily_balances": POSTED_WATCH},
    )
]
