"""What each transaction is. Every table of income, spending or fees reads it here."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import MONEY, Column, Schema
from ..flows.cases import OWNERS_WATCH, SETTINGS
from ..flows.returns import RETURN_DAYS, returned_items
from ..flows.table import transaction_flows
from ..settings.flows import FLOWS

_TRANSACTION = (
    Column("load_id", "INTEGER", "With line, the row of transactions."),
    Column("line", "BIGINT", "With load_id, the row of transactions."),
    Column("account_id", "VARCHAR", "The account."),
    Column("posted_date", "DATE", "The day it posted."),
    Column("amount", MONEY, "As in transactions: credits are positive and debits negative."),
)

RETURNED_ITEMS = Definition(
    Schema(
        "returned_items",
        "Transactions that were returned or reversed, each with the row that undid it.",
        ("load_id", "line"),
        (
            *_TRANSACTION,
            Column("returned_date", "DATE", "The day it was undone."),
            Column("return_load_id", "INTEGER", "With return_line, the row that undid it."),
            Column("return_line", "BIGINT", "With return_load_id, the row that undid it."),
        ),
        "transactions with is_reversal, or descriptions that say that they are returns",
        sharded=True,
        date_column="returned_date",
    ),
    ("transactions", "account_owners"),
    compute=returned_items,
    uses=SETTINGS,
    reach=0,
    watches={"account_owners": OWNERS_WATCH},
    audits={
        f"each is undone within {RETURN_DAYS} days": f"""
            FROM returned_items WHERE returned_date >= $since
                AND returned_date - posted_date NOT BETWEEN 0 AND {RETURN_DAYS}"""
    },
)

TRANSACTION_FLOWS = Definition(
    Schema(
        "transaction_flows",
        "What each transaction is, who the other party was, and in which sum it counts.",
        ("load_id", "line"),
        (
            *_TRANSACTION,
            Column("flow", "VARCHAR", f"One of {', '.join(FLOWS)}."),
            Column(
                "detail", "VARCHAR", "What kind of that flow, if known: pay, state, overdraft, ..."
            ),
            Column("counterparty", "VARCHAR", "The merchant, payer or person. Null with no name."),
            Column(
                "flow_source",
                "VARCHAR",
                "What decided: override, code, mcc, product, text, rail, history, link, return "
                "or default.",
            ),
            Column(
                "counts_as",
                "VARCHAR",
                "income, interest, spending, bills, refunds, debt_payments, fees, transfers (with "
                "accounts that are not loaded), internal (with those that are) or other.",
            ),
            Column(
                "rail",
                "VARCHAR",
                "card, recurring_card, atm, teller, check, ach, bill_pay, wire, p2p or push.",
            ),
            Column("entry", "VARCHAR", "An ACH entry's own description, such as PAYROLL."),
            Column("receiver", "VARCHAR", "The holder's name on an ACH entry."),
            Column("place", "VARCHAR", "The town and state, as far as they can be told."),
            Column("descriptor", "VARCHAR", "Of spending with no MCC: see merchant_descriptors."),
            Column("settled_date", "DATE", "The day on which its link or return was known."),
            Column("first_flow", "VARCHAR", "With a settled_date: its flow until then."),
            Column("first_counts_as", "VARCHAR", "With a settled_date: its counts_as until then."),
        ),
        "transactions",
        sharded=True,
        date_column="posted_date",
    ),
    ("transactions", "account_owners", "returned_items", "account_links"),
    compute=transaction_flows,
    uses=SETTINGS,
    reach=0,
    watches={
        "account_owners": OWNERS_WATCH,
        "returned_items": "SELECT *, posted_date AS date FROM returned_items",
        "account_links": "SELECT *, least(from_date, to_date) AS date FROM account_links",
    },
    audits={
        "it has every transaction, and each has a flow": """
            SELECT count(flow), sum(amount) FROM transaction_flows WHERE posted_date >= $since
            EXCEPT SELECT count(*), sum(amount) FROM transactions WHERE posted_date >= $since"""
    },
)

TABLES = [RETURNED_ITEMS, TRANSACTION_FLOWS]
