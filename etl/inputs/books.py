"""What the bank says that it holds, and for whom."""

from __future__ import annotations

from ..fields import IS_DELETED, Field, InputTable, input_table

# Loans and cards cost up to a half. More than that is a percentage.
RATE_BOUNDS = (-0.05, 0.5)
_ACCOUNT = Field("account_id", "id", "The account.", required=True)
_DAY = Field("date", "date", "The day at whose end it held.", required=True, bounds=(1950, 2099))

STATED_BALANCES = input_table(
    "stated_balances",
    "The balance and rate that the bank states for a day: in a trial balance, or in any master.",
    ("account_id", "date"),
    "inbox/stated_balances* with account_id, date and balance, or accounts with current_balance",
    _ACCOUNT,
    _DAY,
    Field("balance", "money", "The ledger balance. An overdraft is negative.", required=True),
    Field("interest_rate", "real", "A year, as a fraction: 0.01 is 1%.", bounds=RATE_BOUNDS),
    sharded=True,
    date_column="date",
)

ACCOUNT_HOLDERS = input_table(
    "account_holders",
    "Everyone who holds an account, or has some other role in it.",
    ("account_id", "customer_id"),
    "inbox/account_holders* with account_id and customer_id",
    _ACCOUNT,
    Field("customer_id", "id", "One of its holders.", required=True),
    Field("role", "word", "primary, joint, signer, beneficiary, ..."),
    IS_DELETED,
)

LEDGER_TOTALS = input_table(
    "ledger_totals",
    "The general ledger's own totals.",
    ("date", "product"),
    "inbox/ledger_totals* with date and balance, and perhaps product",
    _DAY,
    Field("balance", "money", "What the bank owes its depositors, positive.", required=True),
    Field("product", "word", "As in accounts. Null for the whole bank."),
    date_column="date",
)

TABLES: list[InputTable] = [STATED_BALANCES, ACCOUNT_HOLDERS, LEDGER_TOTALS]
