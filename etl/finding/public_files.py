"""Public files that load as published, recognised by their headers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .. import inputs
from ..config import Source
from ..fields import Published
from ..readers.records import plain

SUMMARY_OF_DEPOSITS = "fdic_summary_of_deposits"


def _thousands(column: str) -> dict[str, Any]:
    return {"from": column, "scale": 1000}


_BRANCHES: dict[str, Any] = {
    "year": "YEAR",
    "bank_id": "CERT",
    "county_fips": "STCNTYBR",  # STCNTY is the head office's
    "deposits": _thousands("DEPSUMBR"),
    "branch_id": "BRNUM",
    "bank_name": "NAMEFULL",
    "address": "ADDRESBR",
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


def _fred(day: str, series: str) -> Published:
    settings = {
        "table": "short_rate",
        "columns": {"date": day, "rate": {"from": series, "scale": "0.01"}},
        "skip": {"no observation": {"column": series, "equals": ["", "."]}},
    }
    return Published("fred_fed_funds", frozenset({day, series.lower()}), lambda _: settings)


_FILES = [
    Published(
        SUMMARY_OF_DEPOSITS,
        frozenset({"year", "cert", "stcntybr", "depsumbr"}),
        lambda _: {"table": "branches", "columns": _BRANCHES},
    ),
    Published(
        "fdic_financials",
        frozenset({"cert", "repdte"}),
        lambda _: {"table": "bank_financials", "columns": _FINANCIALS, "date_order": "mdy"},
    ),
    *(_fred(day, series) for series in ("FEDFUNDS", "DFF") for day in ("observationdate", "date")),
    *inputs.PUBLISHED,
]
MARKS = {mark for file in _FILES for mark in file.marks}
# The FDIC lets a user choose the columns. These names are met in no other file.
_CUSTOM_DOWNLOADS = [
    (
        "Summary of Deposits",
        SUMMARY_OF_DEPOSITS,
        {"depsumbr", "stcntybr", "uninumbr", "addresbr", "stalpbr", "cntynamb", "citybr", "zipbr"}
        | {"namebr", "namefull", "brnum", "simslatitude"},
    ),
    ("financial report", "fdic_financials", {"repdte", "eintexp", "edep", "nonix", "epremagg"}),
]


class _PublishedSource(Source):
    @property
    def fingerprint(self) -> str:
        """Without the address, so that a store which lacks it does not read its files again."""
        columns = {name: mapping for name, mapping in self.columns.items() if name != "address"}
        return Source.model_construct(**{**dict(self), "columns": columns}).fingerprint


def published_source(header: Sequence[str]) -> tuple[str, Source] | None:
    """The name and the mapping of the public file that has this header, if any."""
    present = set(map(plain, header))
    file = next((file for file in _FILES if file.marks <= present), None)
    if file is None:
        return None
    settings = file.settings(present)
    columns = {
        field: mapping
        for field, mapping in settings["columns"].items()
        if present >= set(map(plain, _read_by(mapping)))
    }
    return file.name, _PublishedSource.model_validate({**settings, "columns": columns, "files": []})


def incomplete_download(header: Sequence[str]) -> str | None:
    """What to do about a file that is evidently the FDIC's, and lacks a column that is needed."""
    present = set(map(plain, header))
    for title, name, telltales in _CUSTOM_DOWNLOADS:
        needed = next(file.marks for file in _FILES if file.name == name)
        if len(present & telltales) > 1 and (missing := sorted(needed - present)):
            them = "that column" if len(missing) == 1 else "those columns"
            return (
                f"it is the FDIC's {title} without {' and '.join(missing).upper()}. Download it "
                f"again with {them}, or with all of them."
            )
    return None


def _read_by(mapping: Any) -> list[str]:
    names = mapping.get("from", []) if isinstance(mapping, dict) else mapping
    return [names] if isinstance(names, str) else list(names)
