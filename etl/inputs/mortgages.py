"""The inputs of the mortgages model."""

from __future__ import annotations

from ..fields import Field, InputTable, Published, input_table

LOANS = input_table(
    "loans",
    "Every mortgage on a lender's book, as it stood on each snapshot's date.",
    ("snapshot_date", "lender_id", "account_id"),
    "inbox/loans* with snapshot_date, account_id, rate and balance",
    Field("snapshot_date", "date", "The day of the snapshot.", required=True, bounds=(1950, 2099)),
    Field(
        "lender_id",
        "id",
        'The lender. With no such column it is "own".',
        required=True,
        default="own",
    ),
    Field("account_id", "id", "The loan, or one part of it, in the lender's IDs.", required=True),
    Field("customer_id", "id", "The household, in the lender's IDs. Without it, each loan is one."),
    Field("rate", "real", "As a fraction: 0.04 is 4%.", required=True, bounds=(-0.1, 0.3)),
    Field("balance", "money", "What is owed, as a positive sum.", required=True, bounds=(0, 1e12)),
    Field("fixed_start_date", "date", "The day the current rate was fixed.", bounds=(1950, 2099)),
    Field("fixed_months", "integer", "For how long. 0 or null if it floats.", bounds=(0, 720)),
    Field("product", "word", "How it is repaid, such as annuity, linear or interest_only."),
    Field("is_renewal", "flag", "True if the current fixed period is not the loan's first."),
    Field("origination_date", "date", "The day the loan was made.", bounds=(1900, 2099)),
    Field("maturity_year", "integer", "The year it must be repaid by.", bounds=(1950, 2199)),
    Field("birth_year", "integer", "The main borrower's year of birth.", bounds=(1850, 2099)),
    Field("income", "money", "The household's gross income in a year.", bounds=(0, 1e12)),
    Field("region", "code", "The home's county or postal area, coded alike by every lender."),
    Field("is_insured", "flag", "True if a guarantee covers the lender against default."),
    Field(
        "fixed_end_date",
        "date",
        "The day the fixed period ends. Any two of its start, length and end give the third.",
        bounds=(1950, 2199),
    ),
    Field("maturity_date", "date", "The day it must be repaid by.", bounds=(1950, 2199)),
    Field("loan_to_value", "real", "As a fraction, when the rate was fixed.", bounds=(0, 5)),
    Field("price_band", "code", "The risk class that the lender priced it in."),
    Field(
        "offered_rate",
        "real",
        "The rate offered for the next fixed period, taken or not, as a fraction.",
        bounds=(-0.1, 0.3),
    ),
    date_column="snapshot_date",
)

MARKET_RATES = input_table(
    "market_rates",
    "The mortgage rates that a lender's rivals offer new customers.",
    ("date", "fixed_years"),
    "inbox/market_rates* with date and rate",
    Field("date", "date", "The day, or any day of the month.", required=True, bounds=(1950, 2099)),
    Field("rate", "real", "As a fraction: 0.04 is 4%.", required=True, bounds=(-0.03, 0.3)),
    Field("fixed_years", "integer", "The fixed period. Null for all of them.", bounds=(0, 60)),
    date_column="date",
)

FUNDING_RATE = input_table(
    "funding_rate",
    "What it costs lenders to fund a mortgage, such as the yield on ten-year government bonds.",
    ("date",),
    "inbox/funding_rate* with date and rate",
    Field("date", "date", "The day, or any day of the month.", required=True),
    Field("rate", "real", "As a fraction: 0.02 is 2%.", required=True, bounds=(-0.03, 0.3)),
    date_column="date",
)

HOUSEHOLD_SURVEY = input_table(
    "household_survey",
    "A sample of households that had no mortgage, were in the market for a home, and took none.",
    ("year", "respondent"),
    "inbox/household_survey* with year, respondent and weight",
    Field("year", "integer", "The year it was in the market.", required=True, bounds=(1950, 2099)),
    Field("respondent", "id", "The survey's serial number, never a customer's ID.", required=True),
    Field("weight", "real", "How many households it stands for.", required=True, bounds=(0, 1e9)),
    Field("month", "integer", "The month, from 1 to 12, if it is known.", bounds=(1, 12)),
    Field("income", "money", "The household's gross income in a year.", bounds=(0, 1e12)),
)

TABLES: list[InputTable] = [LOANS, MARKET_RATES, FUNDING_RATE, HOUSEHOLD_SURVEY]
PUBLISHED: list[Published] = []
