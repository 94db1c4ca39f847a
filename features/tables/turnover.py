"""Account closures, turnover and survival. They need the account master alone."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import Column, Schema
from ..turnover.closures import account_closures

ACCOUNT_CLOSURES = Definition(
    Schema(
        "account_closures",
        "Each closed account, and why it closed.",
        ("account_id",),
        (
            Column("account_id", "VARCHAR", "The account."),
            Column("customer_id", "VARCHAR", "Its owner."),
            Column("closed_date", "DATE", "The day it closed, or first left a full master."),
            Column("is_dated", "BOOLEAN", "False where it left the master with no closing date."),
            Column(
                "reason",
                "VARCHAR",
                "inactivity, moved, died, better_terms, no_longer_needed, charged_off, "
                "closed_by_bank, internal_transfer, other or unknown.",
            ),
            Column("reason_source", "VARCHAR", "code (the map), text, or new_account."),
            Column(
                "is_forced",
                "BOOLEAN",
                "True for charged_off, closed_by_bank, inactivity and died. Null for unknown.",
            ),
            Column("successor_account_id", "VARCHAR", "The new account of an internal transfer."),
        ),
        "accounts with closed_date",
        sharded=True,
        date_column="closed_date",
    ),
    ("accounts", "account_owners"),
    compute=account_closures,
    uses=("turnover_reasons", "turnover_transfer_days"),
    audits={
        "every closed account is listed, and none succeeds itself": """
            SELECT account_id FROM accounts WHERE closed_date IS NOT NULL
            EXCEPT SELECT account_id FROM account_closures
            WHERE successor_account_id IS DISTINCT FROM account_id"""
    },
)

TABLES = [ACCOUNT_CLOSURES]
