"""Account closures, turnover and survival. They need the account master alone."""

from __future__ import annotations

from ...store.derivation import Definition
from ...store.schema import MONEY, Column, Schema
from ..turnover.closures import account_closures
from ..turnover.customers import customer_turnover
from ..turnover.panel import turnover_panel
from ..turnover.profiles import deposit_products
from ..turnover.survival import account_survival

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
            SELECT account_id FROM account_owners SEMI JOIN accounts USING (account_id)
            WHERE closed_date IS NOT NULL
            EXCEPT SELECT account_id FROM account_closures
            WHERE successor_account_id IS DISTINCT FROM account_id"""
    },
)

_BANK = Column("bank_id", "VARCHAR", "The bank, or unknown where accounts name none.")
_WINDOW = ("turnover_observed_from", "turnover_observed_to")

TURNOVER_PANEL = Definition(
    Schema(
        "turnover_panel",
        "Deposit accounts opened, closed and existing, by bank, year and profile.",
        ("bank_id", "year", "profile"),
        (
            _BANK,
            Column("year", "INTEGER", "The calendar year."),
            Column("profile", "VARCHAR", "The next five columns, with ? for one not known."),
            Column("product", "VARCHAR", "checking, savings or time_deposit."),
            Column("holder_type", "VARCHAR", "individual, business or trust."),
            Column("online_banking", "BOOLEAN", "As in accounts today."),
            Column("large_initial_balance", "BOOLEAN", "Opened with more than large_balance."),
            Column("over_65", "BOOLEAN", "At the year's end. False for a business or trust."),
            Column("existing_before", "BIGINT", "Open on the eve of observed_from."),
            Column("opened", "BIGINT", "Opened in the observed part of the year."),
            Column("closed", "BIGINT", "Closed in it. Null if the master lists no closure at all."),
            Column("existing", "BIGINT", "Open at the end of observed_to."),
            Column("opened_internally", "BIGINT", "Of those opened, those replacing another."),
            Column("closed_internally", "BIGINT", "Of those closed, the internal transfers."),
            Column(
                "observed_from", "DATE", "The year's first day that is covered for the product."
            ),
            Column("observed_to", "DATE", "Its last."),
            Column("coverage", "DOUBLE", "The share of the year that is observed."),
            Column("turnover", "DOUBLE", "opened / coverage / existing. Null under 28 days."),
            Column("average_life", "DOUBLE", "1 / turnover, in years."),
            Column("acquired", "BIGINT", "Of existing_before, those bought in the year before."),
        ),
        "accounts with opened_date and closed_date",
    ),
    ("accounts", "account_closures", "account_owners"),
    compute=turnover_panel,
    uses=(*_WINDOW, "turnover_large_balance"),
    audits={
        "a year starts with the accounts that ended the year before": """
            SELECT 1 FROM turnover_panel GROUP BY bank_id, product, year
            QUALIFY sum(existing_before - acquired) <> lag(sum(existing))
                OVER (PARTITION BY bank_id, product ORDER BY year)"""
    },
)

CUSTOMER_TURNOVER = Definition(
    Schema(
        "customer_turnover",
        "Customers with a deposit account as each month begins, and how many then leave the bank.",
        ("bank_id", "month", "profile"),
        (
            _BANK,
            Column("month", "DATE", "The month's first day."),
            Column("profile", "VARCHAR", "The next five columns, with ? for one not known."),
            Column(
                "unit",
                "VARCHAR",
                "customer, or with no customer_id, account, second_account or time_deposit. "
                "survivor if the master lists no closures for any of the products held.",
            ),
            Column("holder_type", "VARCHAR", "That of the customer's longest-lived account."),
            Column("online_banking", "BOOLEAN", "Likewise."),
            Column("large_initial_balance", "BOOLEAN", "Likewise."),
            Column("over_65", "BOOLEAN", "At the year's end. False for a business or trust."),
            Column("customers", "BIGINT", "Those on hand as the month begins."),
            Column(
                "left_in_month", "BIGINT", "Of those, the ones whose last account closed in it."
            ),
            Column("left_in_year", "BIGINT", "The same over 12 months. Null if they are not seen."),
            Column("balance", "DOUBLE", "The initial balances with which those on hand came."),
            Column("balance_left", "DOUBLE", "The same for those who left within 12 months."),
            Column(
                "balance_squared", "DOUBLE", "The sum of squares of the first, for standard errors."
            ),
        ),
        "accounts with opened_date, of which some have a closed_date",
    ),
    ("accounts", "account_closures", "account_owners"),
    compute=customer_turnover,
    uses=(*_WINDOW, "turnover_large_balance", "turnover_transfer_days"),
    audits={
        "no more leave than were on hand": """
            FROM customer_turnover WHERE greatest(left_in_month, left_in_year) > customers"""
    },
)

ACCOUNT_SURVIVAL = Definition(
    Schema(
        "account_survival",
        "How long deposit accounts stay open, by opening year and month of age.",
        ("bank_id", "product", "cohort", "age_months"),
        (
            _BANK,
            Column("product", "VARCHAR", "checking, savings, time_deposit or unknown."),
            Column("cohort", "VARCHAR", "The opening year, or all."),
            Column("age_months", "INTEGER", "The month of the accounts' life, from 1."),
            Column("at_risk", "BIGINT", "Open as that month began, and observable to its end."),
            Column("closed", "BIGINT", "Those that closed in it."),
            Column("balance_at_risk", MONEY, "The initial balances of those at risk."),
            Column("balance_closed", MONEY, "The initial balances of those that closed."),
            Column("survival", "DOUBLE", "The share still open. Null if its start was not seen."),
            Column("std_error", "DOUBLE", "Of survival, by Greenwood's formula."),
            Column("balance_survival", "DOUBLE", "Survival, weighted by initial balance."),
            Column("conditional_survival", "DOUBLE", "Survival from the first age that was seen."),
        ),
        "accounts with opened_date, of which some have a closed_date",
    ),
    ("accounts", "account_closures", "account_owners"),
    compute=account_survival,
    uses=_WINDOW,
    audits={
        "no more closes than is at risk": """
            FROM account_survival WHERE closed > at_risk OR balance_closed > balance_at_risk"""
    },
)

DEPOSIT_PRODUCTS = Definition(
    Schema(
        "deposit_products",
        "The bank's names for its deposit products and their holders, and what each is taken for.",
        ("product", "holder_type"),
        (
            Column(
                "product", "VARCHAR", "As in accounts, or unknown. Cards and loans are left out."
            ),
            Column("holder_type", "VARCHAR", "As in accounts, or unknown."),
            Column(
                "kind", "VARCHAR", "checking, savings or time_deposit. Null if it is not clear."
            ),
            Column("holder_kind", "VARCHAR", "individual, business or trust, likewise."),
        ),
        "accounts",
    ),
    ("account_owners",),
    compute=deposit_products,
)

TABLES = [DEPOSIT_PRODUCTS, ACCOUNT_CLOSURES, TURNOVER_PANEL, CUSTOMER_TURNOVER, ACCOUNT_SURVIVAL]
