"""The model's tables in the store."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...store.derivation import Definition, Inputs
from ...store.schema import MONEY, Column, Schema
from .options import Filer

if TYPE_CHECKING:
    import polars as pl

_CUSTOMER = Column("customer_id", "VARCHAR", "The customer.")
_JOB = Column("stream_id", "VARCHAR", "The job: see pay_streams.")
_YEAR = Column("year", "INTEGER", "The calendar year.")
_NEEDS_FIT = "`bankmicro fit withholding`"

GROSS_PAYCHECKS = Schema(
    "gross_paychecks",
    "Each payday's gross pay and taxes, worked back from the deposit for an assumed W-4.",
    ("stream_id", "posted_date", "is_bonus"),
    (
        _CUSTOMER,
        _JOB,
        Column("posted_date", "DATE", "The payday. The parts of a split deposit are added up."),
        Column("is_bonus", "BOOLEAN", "As in paychecks. A bonus is withheld from at a flat rate."),
        Column("periods", "INTEGER", "The job's pay periods in a year, such as 26."),
        Column("gross", MONEY, "Pay before tax, and after benefits such as a 401(k)."),
        Column("federal_tax", MONEY, "Federal income tax withheld."),
        Column("social_security_tax", MONEY, "Up to the wage base, by the year's loaded pay."),
        Column("medicare_tax", MONEY, "Medicare tax, with the additional tax on high pay."),
        Column("state_tax", MONEY, "State and local income tax, at one rate."),
        Column("net", MONEY, "What was deposited."),
        Column("problem", "VARCHAR", "Why gross is null, as in: no tax table for 1995."),
    ),
    "paychecks",
    sharded=True,
    date_column="posted_date",
)

EXCESS_WITHHOLDING = Schema(
    "excess_withholding",
    "Each job's year, and the tax that was withheld only because its paychecks were uneven.",
    ("stream_id", "year"),
    (
        _CUSTOMER,
        _JOB,
        _YEAR,
        Column("paydays", "INTEGER", "Those that are loaded, bonuses aside."),
        Column("gross", MONEY, "Gross pay, bonuses included. Null in a year with no tax table."),
        Column("federal_tax", MONEY, "Federal income tax withheld from it."),
        Column("mean_paycheck", MONEY, "The mean gross paycheck, bonuses aside."),
        Column("paycheck_sd", MONEY, "The standard deviation of those paychecks."),
        Column("excess_withholding", MONEY, "Withheld from them, less that from equal paychecks."),
    ),
    "paychecks",
    sharded=True,
)

INCOME_YEARS = Schema(
    "income_years",
    "Each whole calendar year of each customer in the last withholding fit, in dollars.",
    ("customer_id", "year"),
    (
        _CUSTOMER,
        _YEAR,
        Column("pay", "DOUBLE", "Gross pay, with a 27th payday and the like evened out."),
        Column("other_income", "DOUBLE", "Income but for pay, tax refunds and interest."),
        Column("excess_withholding", "DOUBLE", "As in excess_withholding, over all jobs."),
        Column("refund_received", "DOUBLE", "Federal tax refunds that arrived in the year."),
        Column("refund", "DOUBLE", "Those that arrived in the next. Null if that is not seen."),
        Column("tax_payments", "DOUBLE", "Paid to the IRS in the year, as a positive number."),
    ),
    _NEEDS_FIT,
)

INCOME_RISK = Schema(
    "income_risk",
    "Each customer's income process in the last withholding fit, in dollars a year.",
    ("customer_id",),
    (
        _CUSTOMER,
        Column("years", "INTEGER", "The whole years that it rests on."),
        *(
            column
            for name, what in (("paycheck", "gross pay"), ("other_income", "other income"))
            for column in (
                Column(f"{name}_mean", "DOUBLE", f"Mean {what}."),
                Column(f"{name}_mean_se", "DOUBLE", "Its standard error."),
                Column(f"{name}_sd", "DOUBLE", "The standard deviation from year to year."),
                Column(f"{name}_sd_biweekly", "DOUBLE", "That of two weeks' amount within a year."),
            )
        ),
        Column("paycheck_share", "DOUBLE", "Gross pay over gross pay and other income."),
        Column("income_tercile", "INTEGER", "By mean income, from 1 for the lowest."),
        Column("predicted_refund", "DOUBLE", "The next federal refund, if there is one."),
        Column("refund_quintile", "INTEGER", "By predicted_refund, from 1 for the lowest."),
    ),
    _NEEDS_FIT,
)

_SHARES = {
    "to_cash": "withdrawn as cash",
    "to_cards": "paid to credit cards",
    "to_purchases": "spent on purchases",
    "to_other_banks": "moved to the customer's other banks and brokers",
    "to_other": "gone in other ways: bills, checks, loans and payments to people",
}
REFUND_RUNOFF = Schema(
    "refund_runoff",
    "The share of refund dollars still in the bank each week, net of customers' usual paths.",
    ("week",),
    (
        Column("week", "INTEGER", "Weeks after the refund. Its own week is 0."),
        Column("share_left", "DOUBLE", "Still in the customer's deposits at the week's end."),
        Column("share_left_low", "DOUBLE", "The lower end of its 95% interval."),
        Column("share_left_high", "DOUBLE", "The upper end of that interval."),
        *(Column(name, "DOUBLE", f"The share so far {use}.") for name, use in _SHARES.items()),
        Column("refunds", "INTEGER", "The federal and state refunds that are followed so long."),
    ),
    _NEEDS_FIT,
)

REFUND_FORECAST = Schema(
    "refund_forecast",
    "The next season's tax refunds, net of tax payments, in dollars a week.",
    ("week",),
    (
        Column("week", "INTEGER", "The week of the year, from 1 for 1 to 7 January."),
        Column("week_start", "DATE", "Its first day."),
        Column("inflow", "DOUBLE", "Refunds less tax payments."),
        Column("inflow_low", "DOUBLE", "The lower end of its 95% interval."),
        Column("inflow_high", "DOUBLE", "The upper end of that interval."),
        Column("refunds", "DOUBLE", "Federal and state refunds."),
        Column("tax_payments", "DOUBLE", "Income tax that customers pay, as a positive number."),
    ),
    _NEEDS_FIT,
)


# The computations are imported late, since they need numba.
def _gross_paychecks(inputs: Inputs) -> pl.DataFrame:
    from .data.derived_tables import gross_paychecks

    return gross_paychecks(inputs)


def _excess_withholding(inputs: Inputs) -> pl.DataFrame:
    from .data.derived_tables import excess_withholding

    return excess_withholding(inputs)


_FILER = tuple(f"withholding_{name}" for name in Filer.model_fields)
_LAW = ("tax_years", "tax_brackets")

OUTPUTS: list[Schema] = [INCOME_YEARS, INCOME_RISK, REFUND_RUNOFF, REFUND_FORECAST]
TABLES: list[Definition] = [
    Definition(
        GROSS_PAYCHECKS,
        ("paychecks", "pay_streams", *_LAW),
        compute=_gross_paychecks,
        uses=_FILER,
        audits={
            "gross pay less the taxes is net pay": """
                FROM gross_paychecks
                WHERE gross - federal_tax - social_security_tax - medicare_tax - state_tax <> net"""
        },
    ),
    Definition(
        EXCESS_WITHHOLDING, ("gross_paychecks", *_LAW), compute=_excess_withholding, uses=_FILER
    ),
]
