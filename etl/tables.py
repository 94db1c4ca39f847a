"""The input tables: the fields that a source can map, and the columns that are stored."""

from __future__ import annotations

from typing import Literal

from ..store.schema import Column, Schema
from . import inputs
from .fields import IS_DELETED, Field, input_table
from .inputs import books

Kind = Literal["income", "bill", "spending", "fee", "transfer", "interest", "inquiry", "other"]

TRANSACTIONS = input_table(
    "transactions",
    "Posted transactions.",
    ("load_id", "line"),
    "inbox/transactions* with account_id, posted_date and amount, or a source in bankmicro.toml",
    Field("account_id", "id", "The account.", required=True),
    Field("posted_date", "date", "The day it posted.", required=True, bounds=(1950, 2099)),
    Field("amount", "money", "Credits are positive and debits negative.", required=True),
    Field("transaction_id", "id", "The core's ID. A later row with the same ID corrects this one."),
    Field("posted_time", "time", "The time of day, as written in the file."),
    Field("effective_date", "date", "The day it took effect.", bounds=(1950, 2099)),
    Field("description", "text", "The statement text."),
    Field("tran_code", "code", "The core's transaction code."),
    Field("channel", "word", "How it was made, such as ach, atm, card or check."),
    Field("kind", "kind", "income, bill, spending, fee, transfer, interest, inquiry or other."),
    Field("mcc", "mcc", "The merchant category code, in four digits."),
    Field("balance", "money", "The running balance that the bank states after it."),
    Field("is_reversal", "flag", "True where the core marks it as undoing another."),
    Field("terminal_id", "id", "The ATM or other terminal at which it was made."),
    IS_DELETED,
    Column("kind_source", "VARCHAR", "Where kind came from: file, code (the map) or rule."),
    Column("occurrence", "INTEGER", "Tells equal rows without an ID apart: 1, 2, ... in a file."),
    sharded=True,
    date_column="posted_date",
)

ACCOUNTS = input_table(
    "accounts",
    "Each account as last loaded.",
    ("account_id",),
    "inbox/accounts* with account_id, or a source in bankmicro.toml",
    Field("account_id", "id", "The account.", required=True),
    Field("customer_id", "id", "Its owner. An account with none is its own customer."),
    Field("bank_id", "id", "The bank."),
    Field("branch_id", "id", "The branch."),
    Field("product", "word", "checking, savings, time_deposit, credit_card, ..."),
    Field("opened_date", "date", "The day it opened.", bounds=(1800, 2099)),
    Field("closed_date", "date", "The day it closed, if it has.", bounds=(1900, 2099)),
    Field("close_reason", "code", "Why it closed, as a code or as free text."),
    Field("holder_type", "word", "Who holds it, such as individual or business."),
    Field("birth_year", "integer", "The holder's year of birth.", bounds=(1850, 2099)),
    Field("online_banking", "flag", "Whether the holder banks online."),
    Field("initial_balance", "money", "The deposit that opened it."),
    Field("opening_balance", "money", "Its balance before the first loaded transaction."),
    Field("overdraft_opt_in", "flag", "Whether card and ATM overdrafts were opted into."),
    Field("current_balance", "money", "Its balance at the end of balance_date."),
    Field(
        "interest_rate",
        "real",
        "Its rate in the latest master, as a fraction: 0.01 is 1% a year.",
        bounds=books.RATE_BOUNDS,
    ),
    Field("maturity_date", "date", "The day a time deposit matures.", bounds=(1900, 2199)),
    Field("previous_account_id", "id", "The number that it had before it was renumbered."),
    Field("acquired_date", "date", "The day the bank bought it from another.", bounds=(1900, 2099)),
    Field("as_of_date", "date", "The date of the master that last changed it, else of its load."),
    IS_DELETED,
    Column("is_listed", "BOOLEAN", 'False once a source with mode = "full" has left it out.'),
    Column("balance_date", "DATE", "The date of the latest master that gave its balance or rate."),
    sharded=True,
)

# These may change every night, so each master's are kept in stated_balances, and make no new state.
NIGHTLY = ("current_balance", "interest_rate", "balance_date")
ACCOUNT_HISTORY = Schema(
    "account_history",
    "Every state that each account has had in the loaded masters, but for its balance and rate.",
    ("account_id", "version"),
    (
        *(column for column in ACCOUNTS.schema.columns if column.name not in NIGHTLY),
        IS_DELETED.column,
        Column("version", "INTEGER", "1 for the first state, and one more for each change."),
    ),
    ACCOUNTS.schema.needs,
)

BRANCHES = input_table(
    "branches",
    "Deposits by branch and year.",
    ("load_id", "line"),
    "the FDIC's Summary of Deposits, or inbox/branches* with year, bank_id, county_fips, deposits",
    Field("year", "integer", "The year.", required=True, bounds=(1900, 2099)),
    Field("bank_id", "id", "The bank: its certificate number in FDIC files.", required=True),
    Field("county_fips", "county", "The branch's county, under today's code.", required=True),
    Field("deposits", "money", "In dollars.", required=True, bounds=(0, 1e15)),
    Field("branch_id", "id", "The branch, within its bank."),
    Field("bank_name", "text", "The bank's name."),
    Field("latitude", "real", "Degrees north.", bounds=(-90, 90)),
    Field("longitude", "real", "Degrees east.", bounds=(-180, 180)),
    Field("address", "text", "The street address."),
    Column("reported_county_fips", "VARCHAR", "The county code in the file, retired or not."),
)

BANK_FINANCIALS = input_table(
    "bank_financials",
    "Quarterly call-report items, in dollars.",
    ("bank_id", "report_date"),
    "the FDIC's financials (CERT, REPDTE, ...), or inbox/bank_financials*",
    Field("bank_id", "id", "The bank: its certificate number in FDIC files.", required=True),
    Field("report_date", "date", "The quarter's last day.", required=True),
    Field("assets", "money", "Total assets."),
    Field("deposits", "money", "Total deposits."),
    Field("interest_expense_ytd", "money", "All interest expense, year to date."),
    Field("deposit_interest_expense_ytd", "money", "Interest on deposits, year to date."),
    Field("noninterest_expense_ytd", "money", "Non-interest expense, year to date."),
    Field("salaries_ytd", "money", "Salaries and benefits, year to date."),
    Field("premises_expense_ytd", "money", "Premises and equipment, year to date."),
    Field("employees", "integer", "Full-time equivalent staff.", bounds=(0, 1e7)),
    date_column="report_date",
)

SHORT_RATE = input_table(
    "short_rate",
    "The short-term interest rate.",
    ("date",),
    "FRED's FEDFUNDS, or inbox/short_rate* with date and rate",
    Field("date", "date", "The day, or the first day of the month.", required=True),
    Field("rate", "real", "As a fraction: 0.05 is 5%.", required=True, bounds=(-0.05, 0.5)),
    date_column="date",
)

MERCHANT_LABELS = input_table(
    "merchant_labels",
    "The analyst's own examples for the merchant model.",
    ("description",),
    "inbox/merchant_labels* with description, and category or mcc",
    Field("description", "text", "A statement text.", required=True),
    Field("category", "word", "Its category."),
    Field("mcc", "mcc", "Its merchant category code, if no category is given."),
)

INPUT_TABLES = {
    table.name: table
    for table in (
        TRANSACTIONS,
        ACCOUNTS,
        *books.TABLES,
        BRANCHES,
        BANK_FINANCIALS,
        SHORT_RATE,
        MERCHANT_LABELS,
        *inputs.TABLES,
    )
}
