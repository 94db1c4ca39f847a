"""The federal tax and withholding schedules of each year, as one filer meets them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ....store.errors import DataError, FitError, UsageError, did_you_mean
from ....store.section import validated
from ...sample import Floats, as_floats, require_columns
from ..options import Filer

PERIODS = {
    "daily": 260,
    "weekly": 52,
    "biweekly": 26,
    "semimonthly": 24,
    "monthly": 12,
    "quarterly": 4,
    "semiannual": 2,
    "annual": 1,
}
NEW_W4_YEAR = 2020
_SCHEDULES = ("liability", "withholding", "withholding_two_jobs")
# Appendix A.6 fits the average tax rate on these incomes.
_POLYNOMIAL_INCOMES = np.arange(0.0, 500_001, 100)

Row = dict[str, Any]


@dataclass(frozen=True)
class Brackets:
    """A tax on a year's income whose marginal rate rises by `steps` at `starts`."""

    starts: Floats
    steps: Floats

    def __call__(self, income: ArrayLike) -> Floats:
        knots = np.append(self.starts, 1e15)
        taxes = np.append(0, np.cumsum(np.diff(knots) * np.cumsum(self.steps)))
        return np.asarray(np.interp(np.asarray(income, np.float64), knots, taxes))

    def less(self, deduction: float, credit: float = 0) -> Brackets:
        """After a deduction from income, and a credit that cannot take the tax below zero."""
        knots = np.append(self.starts, 1e9)
        free = np.interp(credit, self(knots), knots)
        return Brackets(np.maximum(self.starts, free) + deduction, self.steps)


@dataclass(frozen=True)
class TaxYear:
    """One year's law. `extra` is withheld from each paycheck beyond what `withholding` says."""

    year: int
    liability: Brackets
    withholding: Brackets
    extra: float
    bonus_rate: float
    social_security_rate: float
    wage_base: float
    medicare_rate: float
    medicare_surtax_rate: float
    medicare_surtax_over: float
    state_rate: float

    @cached_property
    def average_rate(self) -> Polynomial:
        incomes = _POLYNOMIAL_INCOMES
        return Polynomial.fit(incomes, self.liability(incomes) / np.maximum(incomes, 1), 5)

    def smooth_liability(self, income: ArrayLike) -> Floats:
        """The paper's polynomial. Past the incomes that it was fitted on, the brackets go on."""
        within = np.clip(np.asarray(income, np.float64), 0, _POLYNOMIAL_INCOMES[-1])
        beyond = self.liability(income) - self.liability(within)
        return np.asarray(self.average_rate(within) * within + beyond)

    def other_taxes(self, pay: Floats) -> Floats:
        """Social Security, Medicare and state tax on a year's pay from one employer."""
        return (
            self.social_security_rate * np.minimum(pay, self.wage_base)
            + self.medicare_surtax_rate * np.maximum(pay - self.medicare_surtax_over, 0)
            + (self.medicare_rate + self.state_rate) * pay
        )


class TaxLaw:
    """The built-in tax tables and any that are given, for the filer that the keywords describe.

    The frames have the columns of the input tables of the same names.
    """

    def __init__(
        self,
        tax_years: pl.DataFrame | None = None,
        tax_brackets: pl.DataFrame | None = None,
        **filer: Any,
    ) -> None:
        self.filer = validated(Filer, filer, "TaxLaw")
        years, brackets = _merged(tax_years, tax_brackets)
        self._years = {
            year: _tax_year(year, years.get(year, {}), brackets, self.filer)
            for year in sorted({*years, *(year for year, _ in brackets)})
        }

    @property
    def years(self) -> list[int]:
        return list(self._years)

    def __getitem__(self, year: int) -> TaxYear:
        if year not in self._years:
            raise FitError(self.lacking([year]))
        return self._years[year]

    def lacking(self, years: Iterable[int]) -> str:
        """What to say about years that have no table."""
        return (
            f"There is no tax table for {spans(years)}. The tables cover {spans(self.years)}. To "
            "add a year, put tax_years.csv and tax_brackets.csv in inbox/: see docs/taxes.md."
        )

    def withholding(self, gross: ArrayLike, year: int, frequency: str = "biweekly") -> Floats:
        """The federal income tax withheld from each paycheck, by the percentage method."""
        if frequency not in PERIODS:
            raise UsageError(f'"{frequency}" is no frequency. {did_you_mean(frequency, PERIODS)}')
        law, periods = self[year], PERIODS[frequency]
        return law.withholding(np.asarray(gross, np.float64) * periods) / periods + law.extra

    def liability(self, income: ArrayLike, year: int, polynomial: bool = False) -> Floats:
        """The federal income tax on each year's income."""
        return self[year].smooth_liability(income) if polynomial else self[year].liability(income)


def spans(years: Iterable[int]) -> str:
    """Such as "1993 to 1998, 2027"."""
    ordered = np.unique(list(years))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(" to ".join(map(str, np.unique([*run[:1], *run[-1:]]))) for run in runs)


@cache
def _built_in(name: str) -> pl.DataFrame:
    return pl.read_csv(Path(__file__).parents[1] / f"{name}.csv", infer_schema_length=None)


def _rows(frame: pl.DataFrame | None, name: str, keys: list[str]) -> list[Row]:
    """The cells that are filled in."""
    if frame is None:
        return []
    require_columns(frame, keys, name)
    if frame.select(keys).null_count().sum_horizontal().item() or frame[keys].is_duplicated().any():
        raise DataError(f"{name} must have one row for each {' and '.join(keys)}, with none blank.")
    numbers = [c for c in _built_in(name).columns if c in frame.columns and c not in keys]
    frame = frame.select(*keys, *(as_floats(frame[column]) for column in numbers)).sort(keys)
    for column in numbers:
        most = 0.6 if column.endswith("rate") else 1e8
        if not frame[column].is_between(0, most).all():
            raise DataError(f"{name} has a {column} outside 0 to {most:g}. Rates are fractions.")
    return [{k: v for k, v in row.items() if v is not None} for row in frame.iter_rows(named=True)]


def _merged(
    tax_years: pl.DataFrame | None, tax_brackets: pl.DataFrame | None
) -> tuple[dict[int, Row], dict[tuple[int, str], list[Row]]]:
    """A given figure replaces the built-in one of its year. A schedule is replaced whole."""
    years: dict[int, Row] = {}
    for frame in (_built_in("tax_years"), tax_years):
        for row in _rows(frame, "tax_years", ["year"]):
            years.setdefault(row["year"], {}).update(row)
    brackets: dict[tuple[int, str], list[Row]] = {}
    for frame in (_built_in("tax_brackets"), tax_brackets):
        given: dict[tuple[int, str], list[Row]] = {}
        for row in _rows(frame, "tax_brackets", ["year", "schedule", "bracket"]):
            if (schedule := row["schedule"]) not in _SCHEDULES:
                raise DataError(
                    f'tax_brackets has the schedule "{schedule}" for {row["year"]}. '
                    f"{did_you_mean(schedule, _SCHEDULES)}"
                )
            given.setdefault((row["year"], schedule), []).append(row)
        brackets |= given
    return years, brackets


def _schedule(
    brackets: dict[tuple[int, str], list[Row]], year: int, schedule: str, status: str
) -> Brackets:
    rows, place = brackets.get((year, schedule)), f"The {schedule} schedule of {year}"
    if not rows:
        raise DataError(f"{place} is missing. Add it to tax_brackets: see docs/taxes.md.")
    if [row["bracket"] for row in rows] != list(range(1, len(rows) + 1)) or len(rows) < 2:
        raise DataError(f"{place} in tax_brackets must list all its brackets, numbered from 1.")
    if schedule != "liability" and status != "married" and not any(status in row for row in rows):
        status = "single"  # Employers withhold at the single rate where a status has no table.
    starts, rates = (np.array([row.get(name, np.nan) for row in rows]) for name in (status, "rate"))
    steps = np.diff(rates, prepend=0)
    if not ((np.diff(starts) > 0).all() and (steps > 0).all()):
        raise DataError(
            f"{place} in tax_brackets needs a rate and an amount under {status} for each bracket, "
            "both higher than in the bracket before."
        )
    return Brackets(starts, steps)


def _tax_year(
    year: int, figures: Row, brackets: dict[tuple[int, str], list[Row]], filer: Filer
) -> TaxYear:
    def figure(name: str) -> float:
        if name not in figures:
            raise DataError(f"{year} has no {name}. Add it to tax_years: see docs/taxes.md.")
        return float(figures[name])

    status = filer.filing_status
    married = status == "married"
    deduction = figure(f"deduction_{status}") + filer.exemptions * figure("exemption")
    liability = _schedule(brackets, year, "liability", status)
    if filer.old_w4 or year < NEW_W4_YEAR:
        withholding = _schedule(brackets, year, "withholding", status if married else "single")
        withholding = withholding.less(filer.allowances * figure("allowance"))
        liability = liability.less(deduction)
    else:
        schedule = "withholding_two_jobs" if filer.two_jobs else "withholding"
        offset = 0 if filer.two_jobs else figure("w4_offset_married" if married else "w4_offset")
        offset += filer.w4_deductions - filer.w4_other_income
        withholding = _schedule(brackets, year, schedule, status).less(offset, filer.w4_credits)
        liability = liability.less(deduction + filer.w4_deductions, filer.w4_credits)
    return TaxYear(
        year,
        liability,
        withholding,
        filer.w4_extra,
        figure("bonus_rate"),
        figure("social_security_rate"),
        figure("wage_base"),
        figure("medicare_rate"),
        figure("medicare_surtax_rate"),
        figure("medicare_surtax_over"),
        figure("state_rate") if filer.state_rate is None else filer.state_rate,
    )
