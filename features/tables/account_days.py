"""The overdraft model's panel, and the pay calendar behind it."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import MONEY, Column, Schema
from ..overdrafts.panel import account_days
from ..overdrafts.paydays import expected_paydays
from ..overdrafts.scope import LEFT_OUT_WATCH, POSTED_WATCH

_PAYDAYS = Schema(
    "expected_paydays",
    "Each regular deposit, with the next payday as it could be foreseen on that day.",
    ("account_id", "payer", "date"),
    (
        Column("account_id", "VARCHAR", "The account."),
        Column("payer", "VARCHAR", "The party in payment_candidates."),
        Column("date", "DATE", "The day of the deposit."),
        Column("usual_amount", MONEY, "The median of the payer's recent deposits."),
        Column("frequency", "VARCHAR", "weekly, biweekly, semimonthly, four_weekly or monthly."),
        Column("cycle_days", "INTEGER", "7, 14, 15, 28 or 30."),
        Column("next_payday", "DATE", "The next day on the calendar that fits best so far."),
    ),
    "transactions with regular pay, benefits or pensions",
    sharded=True,
    date_column="date",
)

_DAYS = Schema(
    "account_days",
    "Each day of each deposit account, in the terms of the overdraft model.",
    ("account_id", "date"),
    (
        Column("account_id", "VARCHAR", "The account."),
        Column("date", "DATE", "The day."),
        Column("opening_balance", MONEY, "At the start of the day."),
        Column("income", MONEY, "Pay and other deposits."),
        Column(
            "bills", MONEY, "Checks, bills, and card and loan repayments, as a positive number."
        ),
        Column("spending", MONEY, "Card purchases, cash and other debits, as a positive number."),
        Column("fees", MONEY, "Fees and interest charged, less refunds, as a positive number."),
        Column("transfers", MONEY, "Transfers in, less transfers out."),
        Column("other", MONEY, "Interest, refunds, loans, returned items and the rest, net."),
        Column("closing_balance", MONEY, "The balance in daily_balances."),
        Column("is_anchored", "BOOLEAN", "False where the level of the balance is not known."),
        Column("overdrafts", "INTEGER", "Overdrafts counted that day, without returned items."),
        Column(
            "overdraft_fees", MONEY, "The overdraft and returned-item part of fees, before refunds."
        ),
        Column("fee_ratio", "DOUBLE", "The day's fees on items, over the most that they overdrew."),
        Column("worst_fee_ratio", "DOUBLE", "The highest fee_ratio before this day, or 0."),
        Column("balance_checks", "INTEGER", "Inquiries that day."),
        Column(
            "days_since_check", "INTEGER", "From the last earlier day with one: 1 is yesterday."
        ),
        Column("days_to_payday", "INTEGER", "To the next expected one. It is 1 while pay is late."),
        Column("days_since_payday", "INTEGER", "0 on a payday. Null while no pay is expected."),
        Column("pay_cycle_days", "INTEGER", "7, 14, 15, 28 or 30."),
        Column("closure", "VARCHAR", "On the closing date: voluntary, forced or unknown."),
    ),
    "transactions",
    sharded=True,
    date_column="date",
)

TABLES = [
    Definition(
        _PAYDAYS,
        ("payment_candidates", "account_owners"),
        compute=expected_paydays,
        uses=("pay_holidays",),
        watches={
            "account_owners": """
                SELECT account_id, original_account_id, first_date AS date FROM account_owners
                WHERE original_account_id <> account_id"""
        },
        audits={
            # Five weeks, from a payment three days before a payday that holidays moved earlier.
            "the next payday is within 49 days": """
                FROM expected_paydays
                WHERE date >= $since AND next_payday - date NOT BETWEEN 1 AND 49"""
        },
        reach=0,
    ),
    Definition(
        _DAYS,
        (
            *("account_closures", "account_owners", "daily_balances"),
            *("expected_paydays", "overdraft_events", "transaction_flows"),
        ),
        compute=account_days,
        audits={
            # The two balances are copied from daily_balances, and the flows come from transactions.
            "each day's flows add up to its change in daily_balances": """
                FROM account_days WHERE date >= $since AND closing_balance IS DISTINCT FROM
                    opening_balance + income - bills - spending - fees + transfers + other"""
        },
        reach=0,
        watches={
            "account_closures": """
                SELECT account_id, is_forced, closed_date AS date FROM account_closures""",
            "account_owners": LEFT_OUT_WATCH,
            "daily_balances": POSTED_WATCH,
        },
    ),
]
