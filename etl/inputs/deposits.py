"""The inputs of the deposits model."""

from __future__ import annotations

from typing import Any

from ..fields import Field, InputTable, Published, input_table

_HORIZONS = range(1, 31)
_BANK = Field("bank_id", "id", "The bank, as in branches.", required=True)

DEPOSIT_RATES = input_table(
    "deposit_rates",
    "The deposit rates that banks offer, by county and year.",
    ("year", "bank_id", "county_fips"),
    "inbox/deposit_rates* with year, bank_id and rate",
    Field("year", "integer", "The year that ends on 30 June.", required=True, bounds=(1900, 2099)),
    _BANK,
    Field("county_fips", "county", "The county. Null for all the bank's other counties."),
    Field(
        "rate",
        "real",
        "The year's mean, as a fraction: 0.01 is 1%.",
        required=True,
        bounds=(0, 0.25),
    ),
    Field("promotional_rate", "real", "The rate offered to new depositors.", bounds=(0, 0.5)),
)

FORWARD_CURVE = input_table(
    "forward_curve",
    "Instantaneous forward rates, as fractions.",
    ("date",),
    "the Federal Reserve's feds200628.csv, or inbox/forward_curve* with date and forward_01, ...",
    Field("date", "date", "The day of the curve.", required=True),
    *(
        Field(f"forward_{n:02}", "real", f"The rate for year {n} ahead.", bounds=(-0.1, 0.5))
        for n in _HORIZONS
    ),
    date_column="date",
)

COUNTY_DEMOGRAPHICS = input_table(
    "county_demographics",
    "Each county's people, as fractions.",
    ("county_fips",),
    "inbox/county_demographics* with county_fips, and over_65, high_income or internet",
    Field("county_fips", "county", "The county.", required=True),
    Field("over_65", "real", "The share of people over 65.", bounds=(0, 1)),
    Field("high_income", "real", "The share of households above $50,000 a year.", bounds=(0, 1)),
    Field("internet", "real", "The share of households with internet access.", bounds=(0, 1)),
)

BANK_MERGERS = input_table(
    "bank_mergers",
    "Banks that were merged into others.",
    ("bank_id",),
    "inbox/bank_mergers* with bank_id, buyer_id and date",
    _BANK,
    Field("buyer_id", "id", "The bank that took over its deposits.", required=True),
    Field("date", "date", "The day that took effect.", required=True),
)

CDS_SPREADS = input_table(
    "cds_spreads",
    "The price of five years' protection against a bank's default.",
    ("bank_id", "date"),
    "inbox/cds_spreads* with bank_id, date and spread",
    _BANK,
    Field("date", "date", "The day of the quote.", required=True),
    Field(
        "spread", "real", "A year, as a fraction: 0.01 is 100 bp.", required=True, bounds=(0, 0.5)
    ),
    date_column="date",
)


def _yield_curve(_: set[str]) -> dict[str, Any]:
    rates = {f"forward_{n:02}": {"from": f"SVENF{n:02}", "scale": "0.01"} for n in _HORIZONS}
    return {
        "table": FORWARD_CURVE.name,
        "columns": {"date": "Date", **rates},
        "date_order": "mdy",
        "skip": {"no observation": {"column": "SVENF01", "equals": ["", "NA"]}},
    }


TABLES: list[InputTable] = [
    DEPOSIT_RATES,
    FORWARD_CURVE,
    COUNTY_DEMOGRAPHICS,
    BANK_MERGERS,
    CDS_SPREADS,
]
PUBLISHED = [Published("fed_yield_curve", frozenset({"date", "svenf01"}), _yield_curve)]
