"""The model's tables in the store."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...store.derivation import Definition, Inputs
from ...store.errors import FitError
from ...store.schema import MONEY, Column, Schema
from .options import Options

if TYPE_CHECKING:
    import polars as pl

    from .data.features import Features

_LOANS = "loans with two of fixed_start_date, fixed_months and fixed_end_date"
_LENDER = Column("lender_id", "VARCHAR", "The lender.")
_PRODUCT = Column("product", "VARCHAR", "How the loan is repaid.")
_YEARS = Column("fixed_years", "INTEGER", "The fixed period, to the nearest year.")
_ACCOUNT = Column("account_id", "VARCHAR", "The loan.")
_CUSTOMER = Column("customer_id", "VARCHAR", "The household, in that lender's IDs.")
_START = Column("fixed_start_date", "DATE", "The day the rate was fixed.")
_MENU_OPTIONS = ("ban_date", "fixed_years", "insured_only", "history_months", "max_lenders")
_EXPIRY_OPTIONS = (*_MENU_OPTIONS, "window_months")

SALES = Schema(
    "mortgage_sales",
    "Each purchase or renewal of a fixed-rate mortgage, as the first snapshot after it shows it.",
    ("lender_id", "account_id", "fixed_start_date"),
    (
        *(_LENDER, _ACCOUNT, _CUSTOMER, _START, _PRODUCT, _YEARS),
        Column("is_renewal", "BOOLEAN", "False for a new loan. Null where the data cannot tell."),
        Column("rate", "DOUBLE", "The rate, as a fraction."),
        Column("balance", MONEY, "What was owed at that snapshot."),
        Column("income", MONEY, "The household's gross income in a year."),
        Column("first_seen_date", "DATE", "The date of that snapshot."),
    ),
    _LOANS,
)
LINKS = Schema(
    "mortgage_links",
    "New loans, and the loans that their households may have left at another lender or ID.",
    ("lender_id", "account_id", "fixed_start_date", "previous_lender_id", "previous_account_id"),
    (
        *(_LENDER, _ACCOUNT, _CUSTOMER, _START),
        Column("previous_lender_id", "VARCHAR", "The lender that the household may have left."),
        Column("previous_account_id", "VARCHAR", "Its largest loan there."),
        Column("previous_customer_id", "VARCHAR", "Its ID there."),
        Column("probability", "DOUBLE", "That the two are one household. At least 0.01."),
        Column("is_match", "BOOLEAN", "True above 0.5, which no loan has twice."),
    ),
    f"two snapshots or more of several lenders' {_LOANS}",
)
RATES = Schema(
    "mortgage_rates",
    "Each offer's rate in each month, for new and for renewing customers.",
    ("lender_id", "product", "fixed_years", "month", "is_renewal"),
    (
        *(_LENDER, _PRODUCT, _YEARS),
        Column("month", "DATE", "The month's first day."),
        Column("is_renewal", "BOOLEAN", "Whose rate it is. After a ban the two are the same."),
        Column(
            "rate", "DOUBLE", "The usual rate at the mean risk, as a fraction, or an imputed one."
        ),
        Column("sales", "INTEGER", "The loans sold to this kind of customer."),
        Column("is_imputed", "BOOLEAN", "True where no sale shows the rate."),
    ),
    _LOANS,
)
EXPIRIES = Schema(
    "mortgage_expiries",
    "Each household whose fixed period ends in the year after its lender's last snapshot.",
    ("lender_id", "account_id"),
    (
        _LENDER,
        Column("account_id", "VARCHAR", "The largest of its loans whose period ends that month."),
        _CUSTOMER,
        Column("fixed_end_date", "DATE", "The day the period ends."),
        *(_PRODUCT, _YEARS),
        Column("balance", MONEY, "What it owes on all of those loans, at the last snapshot."),
        Column("rate", "DOUBLE", "The rate that ends, as a fraction."),
        Column("offered_rate", "DOUBLE", "The rate offered for the next period, if it is known."),
        Column(
            "chance_of_staying",
            "DOUBLE",
            "At its offer, or else at today's gap to the market. Null until renewals are seen.",
        ),
        Column(
            "basis",
            "VARCHAR",
            "model, or last_year where the model cannot be fitted or missed the held-out months.",
        ),
    ),
    "loans with fixed_end_date, or with fixed_start_date and fixed_months",
)
COSTS = Schema(
    "mortgage_costs",
    "Each offer's marginal cost at the mean funding rate, as a fraction, from the last fit.",
    ("lender_id", "product", "fixed_years"),
    (
        *(_LENDER, _PRODUCT, _YEARS),
        Column("cost", "DOUBLE", "The cost, allowing for the value of customers won."),
        Column("std_error", "DOUBLE", "Its standard error. Null if it is not identified."),
        Column("is_identified", "BOOLEAN", "False where the cost rests on the fit's anchor."),
        Column("is_reference", "BOOLEAN", "True for the lender's best-selling offer."),
        Column("difference", "DOUBLE", "The cost less that of the lender's reference offer."),
        Column("difference_std_error", "DOUBLE", "Null if the difference is not identified."),
        Column("difference_is_identified", "BOOLEAN", "False where that too rests on the anchor."),
        Column("static_cost", "DOUBLE", "The cost if the lender looked only at today's profit."),
    ),
    "`bankmicro fit mortgages`, on several lenders' loans and the funding rate",
)


def _features(inputs: Inputs, *used: str) -> Features | None:
    if (loans := inputs.scan("loans").collect()).is_empty():
        return None
    from .data.features import Features

    return Features(loans, Options(**{name: inputs.values[f"mortgages_{name}"] for name in used}))


def _rows(schema: Schema, rows: pl.DataFrame | None) -> pl.DataFrame:
    import polars as pl

    types = schema.polars()
    if rows is None:
        return pl.DataFrame(schema=types)
    return rows.select(pl.col(name).cast(kind) for name, kind in types.items())


def _sales(inputs: Inputs) -> pl.DataFrame:
    features = _features(inputs)
    return _rows(SALES, features.sales_table() if features else None)


def _links(inputs: Inputs) -> pl.DataFrame:
    features = _features(inputs)
    return _rows(LINKS, features.links_table() if features else None)


def _rates(inputs: Inputs) -> pl.DataFrame:
    features = _features(inputs, *_MENU_OPTIONS)
    try:
        return _rows(RATES, features.rates.frame(features.menu).drop_nans() if features else None)
    except FitError:  # too few sales must not stop a refresh. A fit says what is lacking.
        return _rows(RATES, None)


def _expiries(inputs: Inputs) -> pl.DataFrame:
    import polars as pl

    if (features := _features(inputs, *_EXPIRY_OPTIONS)) is None:
        return _rows(EXPIRIES, None)
    from .data.inputs import checked_funding, checked_market_rates
    from .estimator.own_book import coming_expiries

    market = checked_market_rates(inputs.scan("market_rates").collect())
    funding = checked_funding(inputs.scan("funding_rate").collect())
    lenders = features.book.waves["lender_id"].unique().sort()
    books = (coming_expiries(features.of_lender(name), market, funding) for name in lenders)
    return pl.concat(_rows(EXPIRIES, rows) for rows in books)


OUTPUTS: list[Schema] = [COSTS]
TABLES: list[Definition] = [
    Definition(SALES, ("loans",), compute=_sales),
    Definition(LINKS, ("loans",), compute=_links),
    Definition(
        RATES, ("loans",), compute=_rates, uses=tuple(f"mortgages_{n}" for n in _MENU_OPTIONS)
    ),
    Definition(
        EXPIRIES,
        ("loans", "market_rates", "funding_rate"),
        compute=_expiries,
        uses=tuple(f"mortgages_{name}" for name in _EXPIRY_OPTIONS),
    ),
]
