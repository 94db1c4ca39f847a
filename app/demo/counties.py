"""A county panel of simulated banks, drawn from the law of motion of sleepy deposits."""

from __future__ import annotations

from datetime import date

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .dice import Dice
from .names import STEMS
from .people import BANK_ID, BRANCHES

SLEEPINESS = 0.9
SPREAD_SENSITIVITY = 60.0
_BANKS, _COUNTIES, _BANKS_IN_COUNTY = 60, 100, 6
_FIRST_YEAR, _LAST_YEAR, _BURN_IN = 2003, 2024, 40
_YEARS = np.arange(_FIRST_YEAR - _BURN_IN, _LAST_YEAR + 1)
Floats = NDArray[np.float64]


def county_panel(dice: Dice) -> dict[str, pl.DataFrame]:
    """The input tables branches, bank_financials and short_rate. Years end in June."""
    rng, shape = dice.rng, (len(_YEARS), _BANKS)
    short_rate = 0.028 + 0.012 * np.sin(_YEARS * 0.8)
    wages, rents, appeal = rng.standard_normal((3, *shape))
    spread = 0.012 + 0.0015 * wages + 0.001 * rents + 0.0005 * appeal
    rates = (short_rate[:, None] - spread).clip(0.0005)
    # The demo bank, which is the first, has a branch in each of the first counties.
    draws = rng.random((_COUNTIES, _BANKS))
    draws[:, 0] = np.where(np.arange(_COUNTIES) < BRANCHES, -1, 2)
    banks = draws.argsort(axis=1)[:, :_BANKS_IN_COUNTY]
    quality = rng.normal(0, 0.15, _BANKS) + 0.03 * appeal
    utility = (quality + SPREAD_SENSITIVITY * rates)[:, banks]
    weights = np.exp(utility + rng.normal(0, 0.5, utility.shape))
    markets = rng.lognormal(np.log(4e8), 0.6, (_COUNTIES, 1))
    active = markets * weights / weights.sum(axis=2, keepdims=True)
    deposits = active.copy()
    for year in range(1, len(_YEARS)):
        asleep = SLEEPINESS * (1 + rates[year - 1, banks]) * deposits[year - 1]
        deposits[year] = (1 - SLEEPINESS) * active[year] + asleep
    totals = np.stack([np.bincount(banks.ravel(), held.ravel(), _BANKS) for held in deposits])
    months = pl.date_range(date(_FIRST_YEAR - 2, 7, 1), date(_LAST_YEAR, 6, 1), "1mo", eager=True)
    monthly = short_rate[_BURN_IN - 1 :].repeat(12).round(5)
    return {
        "branches": _branches(dice, banks, deposits[_BURN_IN:]),
        "bank_financials": _financials(totals.astype(np.float64), rates, wages, rents),
        "short_rate": pl.DataFrame({"date": months, "rate": monthly}),
    }


def _branches(dice: Dice, banks: NDArray[np.intp], deposits: Floats) -> pl.DataFrame:
    """No state has the code 99, so no county here is a real one."""
    year, county, place = np.indices(deposits.shape).reshape(3, -1)
    bank = banks[county, place]
    names = [f"{stem.title()} Simulated Bank" for stem in STEMS[:: len(STEMS) // _BANKS]]
    north, east = dice.rng.uniform(0, 0.3, (2, *banks.shape))[:, county, place]
    return pl.DataFrame(
        {
            "year": year + _FIRST_YEAR,
            "bank_id": bank + int(BANK_ID),
            "bank_name": pl.Series(names).gather(bank),
            "branch_id": county + 1,
            "county_fips": 99001 + 2 * county,
            "deposits": deposits.ravel().round().astype(np.int64),
            "latitude": (41 + county // 10 * 0.3 + north).round(4),
            "longitude": (-93 + county % 10 * 0.3 + east).round(4),
        }
    )


def _financials(deposits: Floats, rates: Floats, wages: Floats, rents: Floats) -> pl.DataFrame:
    """June and December reports, whose year-to-date items add up to each year's flows."""
    last = np.roll(deposits, 1, axis=0)
    december = (last + deposits) / 2
    staff = np.ceil(deposits / 5e6)
    flows = {
        "deposit_interest_expense_ytd": rates * december,
        "salaries_ytd": 70_000 * np.exp(0.08 * wages) * np.roll(staff, 1, axis=0),
        "premises_expense_ytd": 0.003 * np.exp(0.15 * rents) * last * 1.2,
    }
    reports = []
    for at in range(_BURN_IN - 2, len(_YEARS)):
        year = int(_YEARS[at])
        for day, held, halves in (
            (date(year - 1, 12, 31), december[at], [at - 1, at]),
            (date(year, 6, 30), deposits[at], [at]),
        ):
            values = {"assets": held * 1.2, "deposits": held, "employees": staff[at]}
            values |= {name: flow[halves].sum(axis=0) / 2 for name, flow in flows.items()}
            whole = {name: value.round().astype(np.int64) for name, value in values.items()}
            keys = {"bank_id": np.arange(_BANKS) + int(BANK_ID), "report_date": day}
            reports.append(pl.DataFrame({**keys, **whole}))
    return pl.concat(reports).filter(pl.col("deposits") > 0)
