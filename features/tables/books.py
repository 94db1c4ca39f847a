"""Each account's active days, its life, and its balance on each day."""

from __future__ import annotations

import polars as pl

from ...store.derivation import Definition, Inputs
from ...store.schema import MONEY, Column, Schema
from ..books.activity import account_activity
from ..books.days import daily_balances
from ..books.lives import account_lives

_ACTIVITY = Schema(
    "account_activity",
    "Each day on which an account has transactions.",
    ("account_id", "date"),
    (
        Column("account_id", "VARCHAR", "The account."),
        Column("date", "DATE", "The posting date."),
        Column("transactions", "INTEGER", "Rows posted that day, inquiries included."),
        Column("inflow", MONEY, "Sum of the credits."),
        Column("outflow", MONEY, "Sum of the debits, as a positive number."),
        Column("stated_rows", "INTEGER", "Rows that state a running balance."),
        Column(
            "stated_balance", MONEY, "The closing balance that the day's running balances point to."
        ),
        Column(
            "stated_is_certain",
            "BOOLEAN",
            "Whether the day's rows prove that stated_balance came last.",
        ),
    ),
    "transactions",
    sharded=True,
    date_column="date",
)

_LIVES = Schema(
    "account_lives",
    "The working table behind account_owners and daily_balances: each number's dates and level.",
    ("account_id",),
    (
        Column("account_id", "VARCHAR", "The account."),
        *(
            Column(name, kind, "As in account_owners.")
            for names, kind in (
                ("customer_id product holder_type", "VARCHAR"),
                ("owners", "INTEGER"),
                ("original_account_id previous_account_id next_account_id", "VARCHAR"),
                ("is_inferred is_dated", "BOOLEAN"),
                ("first_date opened_date acquired_date closed_date held_from held_to", "DATE"),
                ("renumbered_date handover_date", "DATE"),
                ("brought_forward carried_out", MONEY),
            )
            for name in names.split()
        ),
        Column("is_in_master", "BOOLEAN", "Whether accounts has a row for it."),
        Column("start_balance", MONEY, "As held_from begins."),
        Column("opening_balance", MONEY, "As in opening_balances."),
        Column("source", "VARCHAR", "As in opening_balances."),
        Column("is_anchored", "BOOLEAN", "As in opening_balances."),
        Column("known_from", "DATE", "The day from which its level is more than a guess."),
        Column(
            "settled_date", "DATE", "The day it moves from a stated balance to its opening one."
        ),
        Column("emptied_date", "DATE", "The day it is taken to be paid out, with no posting."),
        Column("checked_after", "DATE", "Postings must explain the balances stated after this."),
    ),
    "transactions, accounts or stated_balances",
    sharded=True,
)

_BALANCES = Schema(
    "daily_balances",
    "Every calendar day on which the bank holds an account, whether or not it has transactions.",
    ("account_id", "date"),
    (
        Column("account_id", "VARCHAR", "The account."),
        Column("date", "DATE", "The day."),
        Column("balance", MONEY, "At the end of the day."),
        Column("inflow", MONEY, "Sum of the day's credits."),
        Column("outflow", MONEY, "Sum of the day's debits, as a positive number."),
        Column(
            "is_anchored",
            "BOOLEAN",
            "False where no opening balance is known: see opening_balances.",
        ),
        Column(
            "is_posted",
            "BOOLEAN",
            "True from its first transaction to the last posting date: the balance is the opening "
            "one plus all amounts so far.",
        ),
        Column("is_stated", "BOOLEAN", "True where stated_balances has a balance for the day."),
        Column(
            "is_carried",
            "BOOLEAN",
            "True where neither is: the balance is carried from another day, and was not observed.",
        ),
    ),
    "transactions, stated_balances, or accounts with current_balance",
    sharded=True,
    date_column="date",
)


def _lives(inputs: Inputs) -> pl.DataFrame | None:
    return account_lives(_LIVES, inputs)


TABLES = [
    Definition(
        _ACTIVITY,
        ("transactions",),
        compute=account_activity,
        reach=0,
        audits={
            "every transaction is counted": """
                SELECT sum(transactions), sum(inflow - outflow) FROM account_activity
                WHERE date >= $since
                EXCEPT
                SELECT nullif(count(*), 0), sum(amount) FROM transactions
                WHERE posted_date >= $since"""
        },
    ),
    Definition(
        _LIVES,
        (
            *("account_activity", "account_history", "account_holders", "accounts"),
            *("posted_accounts", "stated_balances", "transactions"),
        ),
        compute=_lives,
        uses=(
            *("book_start", "book_end", "posted_start", "posted_end", "stated_start"),
            *("first_masters", "mass_closings", "balances_tolerance"),
        ),
        audits={
            "an account with postings is held on the days of all of them": """
                FROM posted_accounts AS p LEFT JOIN account_lives AS l USING (account_id)
                WHERE (held_from <= p.first_date) IS NOT TRUE OR held_to < last_date"""
        },
    ),
    Definition(
        _BALANCES,
        ("account_activity", "account_lives", "opening_balances", "stated_balances"),
        compute=daily_balances,
        uses=("book_end", "daily_start", "data_end", "posted_end"),
        reach=0,
        watches={
            "account_lives": """
                SELECT account_id, is_anchored, unnest(range(5)) AS event,
                    unnest([held_from, first_date, held_to, settled_date, emptied_date]) AS date,
                    unnest([start_balance, NULL, NULL, opening_balance, NULL]) AS level
                FROM account_lives""",
            "opening_balances": "SELECT NULL::DATE AS date FROM opening_balances",
        },
        audits={
            "each account's balance after its last posting is its opening one plus its flows": """
                SELECT account_id FROM (FROM opening_balances WHERE last_date >= $since) AS o
                ANTI JOIN (FROM account_lives WHERE emptied_date <= held_to) USING (account_id)
                ANTI JOIN (FROM daily_balances WHERE date >= $since AND is_posted) AS d
                    ON d.account_id = o.account_id AND d.date = o.last_date
                    AND d.balance = o.closing_balance"""
        },
    ),
]
