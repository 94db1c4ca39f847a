"""The inputs of the withholding model: tax tables that add to or correct the built-in ones."""

from __future__ import annotations

from ..fields import Field, InputTable, Published, input_table

_YEAR = Field("year", "integer", "The tax year.", required=True, bounds=(1950, 2099))
_STATUSES = {
    "single": "a single filer",
    "married": "a couple who file jointly",
    "married_separately": "a spouse who files separately",
    "head_of_household": "a head of household",
}


def _dollars(name: str, description: str) -> Field:
    return Field(name, "money", description, bounds=(0, 1e8))


def _rate(name: str, description: str, most: float, required: bool = False) -> Field:
    return Field(name, "real", f"{description}, as a fraction.", required, bounds=(0, most))


TAX_YEARS = input_table(
    "tax_years",
    "A tax year's deductions and payroll rates, where the built-in ones lack it or are wrong.",
    ("year",),
    "inbox/tax_years*, and only for a year that bankmicro lacks",
    _YEAR,
    _dollars("exemption", "The personal exemption."),
    *(
        _dollars(f"deduction_{s}", f"The standard deduction of {who}.")
        for s, who in _STATUSES.items()
    ),
    _dollars("allowance", "A year's worth of one allowance on a W-4 from before 2020."),
    _dollars("w4_offset", "What a W-4 from 2020 on takes off a year's wages, with one job."),
    _dollars("w4_offset_married", "The same for a couple who file jointly."),
    _rate("bonus_rate", "The flat federal withholding on a bonus", 0.5),
    _rate("social_security_rate", "The employee's Social Security tax", 0.1),
    _dollars("wage_base", "The wages from one employer at which Social Security tax stops."),
    _rate("medicare_rate", "The employee's Medicare tax", 0.05),
    _rate("medicare_surtax_rate", "The additional Medicare tax", 0.05),
    _dollars("medicare_surtax_over", "The wages from one employer at which that starts."),
    _rate("state_rate", "State and local income tax on all wages", 0.15),
)

TAX_BRACKETS = input_table(
    "tax_brackets",
    "Federal tax and withholding brackets, where the built-in ones lack them or are wrong.",
    ("year", "schedule", "bracket"),
    "inbox/tax_brackets*, and only for a year that bankmicro lacks",
    _YEAR,
    Field("schedule", "word", "liability, withholding or withholding_two_jobs.", required=True),
    Field("bracket", "integer", "1 for the lowest rate above 0.", required=True, bounds=(1, 50)),
    _rate("rate", "The marginal rate", 0.6, required=True),
    *(
        _dollars(s, f"The yearly amount at which it starts for {who}.")
        for s, who in _STATUSES.items()
    ),
)

TABLES: list[InputTable] = [TAX_YEARS, TAX_BRACKETS]
PUBLISHED: list[Published] = []
