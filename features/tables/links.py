"""Transfers and card payments between a customer's accounts."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import MONEY, Column, Schema
from ..links.linking import account_links


def _side(prefix: str, row: str) -> tuple[Column, ...]:
    return (
        Column(f"{prefix}_account_id", "VARCHAR", f"The account of the {row}."),
        Column(f"{prefix}_date", "DATE", f"The day the {row} posted."),
        Column(f"{prefix}_load_id", "INTEGER", f"The {row}'s load_id in transactions."),
        Column(f"{prefix}_line", "BIGINT", f"The {row}'s line in transactions."),
    )


ACCOUNT_LINKS = Definition(
    Schema(
        "account_links",
        "Transfers and card payments between a customer's accounts, matched one to one.",
        ("from_load_id", "from_line"),
        (
            Column("customer_id", "VARCHAR", "The owner of both accounts."),
            Column("link_type", "VARCHAR", "transfer or card_payment."),
            Column("amount", MONEY, "The amount moved, as a positive number."),
            *_side("from", "debit"),
            *_side("to", "credit"),
            Column("linked_date", "DATE", "The later of the two dates, when the link was known."),
            Column("is_stated", "BOOLEAN", "False where one side does not say what it is for."),
        ),
        "transactions, and accounts with a customer_id that holds two or more of them",
        sharded=True,
        date_column="linked_date",
    ),
    ("transactions", "account_owners"),
    compute=account_links,
    uses=("links_max_days",),
    reach=0,
    watches={
        "account_owners": "SELECT * EXCLUDE (first_date), first_date AS date FROM account_owners"
    },
    audits={
        "each credit has one link, from another account and within max_days": """
            SELECT to_line FROM account_links
            WHERE linked_date >= $since - $links_max_days::INTEGER
            GROUP BY to_load_id, to_line
            HAVING count(*) > 1
                OR bool_or(from_account_id = to_account_id)
                OR max(abs(to_date - from_date)) > $links_max_days"""
    },
)

TABLES = [ACCOUNT_LINKS]
