"""Each account's life. The balances are built on it, in SQL."""

from __future__ import annotations

import polars as pl

from ...store.derivation import Definition, Inputs
from ...store.schema import MONEY, Column, Schema
from ..books.lives import account_lives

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


def _lives(inputs: Inputs) -> pl.DataFrame | None:
    return account_lives(_LIVES, inputs)


TABLES = [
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
    )
]
