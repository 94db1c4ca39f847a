"""Public files that load as published, recognised by their headers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .config import Source
from .readers.records import plain

SUMMARY_OF_DEPOSITS = "fdic_summary_of_deposits"
MARKS = {"cert", "stcntybr", "depsumbr", "repdte", "fedfunds", "dff", "observationdate", "date"}


def _thousands(column: str) -> dict[str, Any]:
    return {"from": column, "scale": 1000}


_BRANCHES: dict[str, Any] = {
    "year": "YEAR",
    "bank_id": "CERT",
    "county_fips": "STCNTYBR",  # STCNTY is the head office's
    "deposits": _thousands("DEPSUMBR"),
    "branch_id": "BRNUM",
    "bank_name": "NAMEFULL",
    "latitude": "SIMS_LATITUDE",
    "longitude": "SIMS_LONGITUDE",
}
_FINANCIALS: dict[str, Any] = {
    "bank_id": "CERT",
    "report_date": "REPDTE",
    "assets": _thousands("ASSET"),
    "deposits": _thousands("DEP"),
    "interest_expense_ytd": _thousands("EINTEXP"),
    "deposit_interest_expense_ytd": _thousands("EDEP"),
    "noninterest_expense_ytd": _thousands("NONIX"),
    "salaries_ytd": _thousands("ESAL"),
    "premises_expense_ytd": _thousands("EPREMAGG"),
    "employees": "NUMEMP",
}


def published_source(header: Sequence[str]) -> tuple[str, Source] | None:
    """The name and the mapping of the public file that has this header, if any."""
    present = set(map(plain, header))
    settings: dict[str, Any] = {"files": []}
    if {"year", "cert", "stcntybr", "depsumbr"} <= present:
        name, table, columns = SUMMARY_OF_DEPOSITS, "branches", _BRANCHES
    elif {"cert", "repdte"} <= present:
        name, table, columns = "fdic_financials", "bank_financials", _FINANCIALS
        settings["date_order"] = "mdy"
    elif (series := present & {"fedfunds", "dff"}) and (
        day := present & {"observationdate", "date"}
    ):
        name, table, rate = "fred_fed_funds", "short_rate", max(series).upper()
        columns = {"date": max(day), "rate": {"from": rate, "scale": "0.01"}}
        settings["skip"] = {"no observation": {"column": rate, "equals": ["", "."]}}
    else:
        return None
    columns = {
        field: mapping
        for field, mapping in columns.items()
        if plain(mapping if isinstance(mapping, str) else mapping["from"]) in present
    }
    return name, Source.model_validate({"table": table, "columns": columns, **settings})
