"""Transfers and card payments between a customer's accounts."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import MONEY, Column, Schema
from ..flows.cases import OWNERS_WATCH, SETTINGS
from ..links.linking import account_links, unlinked_transfers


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
            Column("link_type", "VARCHAR", "card_payment, or transfer, which covers loans too."),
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
    # It comes after returned_items, which reads more days, so that the rows are judged once.
    ("transactions", "account_owners", "returned_items"),
    compute=account_links,
    uses=(*SETTINGS, "links_max_days", "links_extra_card_days"),
    reach=0,
    watches={"account_owners": OWNERS_WATCH},
    audits={
        "each credit has one link, from another account and within the days allowed": """
            SELECT to_line FROM account_links
            WHERE linked_date >= $since - $links_max_days::INTEGER
            GROUP BY to_load_id, to_line
            HAVING count(*) > 1
                OR bool_or(from_account_id = to_account_id)
                OR max(abs(to_date - from_date)) > $links_max_days + $links_extra_card_days"""
    },
)

UNLINKED_TRANSFERS = Definition(
    Schema(
        "unlinked_transfers",
        "Transfers, investments and payments received by a card, with no loaded other side.",
        ("load_id", "line"),
        (
            Column("customer_id", "VARCHAR", "The customer."),
            Column("account_id", "VARCHAR", "The account."),
            Column("posted_date", "DATE", "The day it posted."),
            Column("amount", MONEY, "Positive for money that comes in."),
            Column("is_card_payment", "BOOLEAN", "Whether it is a payment received by a card."),
            Column("load_id", "INTEGER", "With line, the row of transactions."),
            Column("line", "BIGINT", "With load_id, the row of transactions."),
        ),
        "transactions with a kind or description that marks transfers",
        sharded=True,
        date_column="posted_date",
    ),
    ("transaction_flows", "account_owners"),
    compute=unlinked_transfers,
    reach=0,
    watches={"account_owners": OWNERS_WATCH},
    audits={
        "each moves money, and a card payment is a credit": """
            FROM unlinked_transfers
            WHERE posted_date >= $since AND (amount = 0 OR (is_card_payment AND amount < 0))"""
    },
)

TABLES = [ACCOUNT_LINKS, UNLINKED_TRANSFERS]
