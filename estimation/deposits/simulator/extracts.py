"""A simulated history of deposit markets, as the files that an analyst would have."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from ...sample import Codes, Floats
from ..data.inputs import FORWARDS
from ..economics.equilibrium import Game

LAST_YEAR, FIRST_COUNTY = 2024, 90001
# As in the paper, only some banks' accounts are seen.
BANKS_WITH_ACCOUNTS = 30
AFTER_FIRST_YEAR = pl.col("year") > pl.col("year").min()


@dataclass(frozen=True)
class History:
    """Arrays by year, county and place in it. The shifters are by year and bank."""

    banks: Codes
    short_rates: Floats
    deposits: Floats
    rates: Floats
    active_shares: Floats
    salaries: Floats
    premises: Floats

    @property
    def years(self) -> Codes:
        return np.arange(LAST_YEAR + 1 - len(self.deposits), LAST_YEAR + 1)

    def frame(self, **columns: Floats) -> pl.DataFrame:
        """One row for each year in which a bank is in a county."""
        year, county, place = present = np.nonzero(self.deposits)
        keys = {
            "year": self.years[year].astype(np.int32),
            "bank_id": _bank_ids(self.banks[county, place]),
            "county_fips": pl.Series(FIRST_COUNTY + county).cast(pl.String),
        }
        return pl.DataFrame(keys | {name: values[present] for name, values in columns.items()})


def files(
    history: History, game: Game, accounts: int, rng: np.random.Generator
) -> dict[str, pl.DataFrame]:
    first = int(history.years[0])
    months = pl.date_range(date(first - 1, 7, 1), date(LAST_YEAR, 6, 1), "1mo", eager=True)
    # A year's rate is that of its middle, so June's forward rates lie half a year further on.
    process = game.process
    junes = process.mean + (history.short_rates - process.mean) * np.exp(-process.reversion / 2)
    curves = np.array([process.expected(rate, len(FORWARDS)) for rate in junes])
    frames = {
        "branches": history.frame(deposits=history.deposits.round().astype(np.int64)),
        "deposit_rates": history.frame(rate=history.rates.round(7)),
        "bank_financials": _call_reports(history),
        "short_rate": pl.DataFrame({"date": months, "rate": history.short_rates.repeat(12)}),
        "forward_curve": pl.DataFrame(curves.round(6), schema=list(FORWARDS)).insert_column(
            0, pl.Series("date", [date(year, 6, 30) for year in history.years])
        ),
    }
    if accounts:
        frames["accounts"] = _accounts(history, game.sleepiness, accounts, rng)
    return {f"{table}_deposits.csv": frame for table, frame in frames.items()}


def _bank_ids(numbers: Codes) -> pl.Series:
    return "DEP" + pl.Series(numbers + 1).cast(pl.String).str.zfill(4)


def _call_reports(history: History) -> pl.DataFrame:
    """June and December reports, with half of each year's expense in each half."""
    count = history.salaries.shape[1]
    totals = [np.bincount(history.banks.ravel(), held.ravel(), count) for held in history.deposits]
    deposits = np.array(totals, np.float64).clip(1e7)
    assets, staff = (1.2 * deposits).round(), np.ceil(deposits / 5e6)
    before = np.arange(-1, len(deposits) - 1).clip(0)
    flows = {
        "salaries_ytd": history.salaries * staff[before] / 2,
        "premises_expense_ytd": history.premises * assets[before] / 2,
    }
    reports = []
    for at, year in enumerate(history.years):
        for day, halves in ((date(year, 6, 30), [at]), (date(year, 12, 31), [at, at + 1])):
            if halves[-1] < len(deposits):
                values = {"assets": assets[at], "deposits": deposits[at], "employees": staff[at]}
                values |= {name: flow[halves].sum(axis=0) for name, flow in flows.items()}
                whole = {name: value.round().astype(np.int64) for name, value in values.items()}
                keys = {"bank_id": _bank_ids(np.arange(count)), "report_date": day}
                reports.append(pl.DataFrame(keys | whole))
    return pl.concat(reports)


def _accounts(
    history: History, sleepiness: float, count: int, rng: np.random.Generator
) -> pl.DataFrame:
    """Depositors who wake choose afresh. One who picks another bank closes and opens an account."""
    listed = history.banks < BANKS_WITH_ACCOUNTS
    start = (history.deposits[0] * listed.any(axis=1, keepdims=True)).ravel()
    count = round(count * start.sum() / start[listed.ravel()].sum())
    county, place = np.divmod(rng.choice(len(start), count, p=start / start.sum()), 3)
    junes = np.array([date(year, 6, 30) for year in history.years], "datetime64[D]")
    opened = junes[0] - rng.exponential(365 / (1 - sleepiness), count).clip(0, 14_600).astype(int)
    people, spells = np.arange(count), []
    for year in range(1, len(junes)):
        passed = history.active_shares[year, county].cumsum(axis=1)[:, :2] < rng.random((count, 1))
        choice = passed.sum(axis=1)
        moves = people[(rng.random(count) >= sleepiness) & (choice != place)]
        day = junes[year] - rng.integers(365, size=len(moves))
        spells.append((moves, place[moves], opened[moves], day))
        place[moves], opened[moves] = choice[moves], day
    spells.append((people, place, opened, np.full(count, "NaT", "datetime64[D]")))
    who, where, since, until = map(np.concatenate, zip(*spells, strict=True))
    kept = listed[county[who], where]
    who, where, since, until = who[kept], where[kept], since[kept], until[kept]
    traits = {
        "product": rng.choice(["checking", "savings"], count),
        "birth_year": int(history.years[0]) - rng.integers(40, 70, count),
        "online_banking": rng.random(count) < 0.6,
        "initial_balance": rng.lognormal(8.5, 1.8, count).round().astype(np.int64) + 25,
    }
    return pl.DataFrame(
        {
            "account_id": "DEPA" + pl.int_range(1, len(who) + 1, eager=True).cast(pl.String),
            "customer_id": "DEPC" + pl.Series(who + 1).cast(pl.String),
            "bank_id": _bank_ids(history.banks[county[who], where]),
            "opened_date": since,
            "closed_date": until,
            "holder_type": "individual",
            **{name: values[who] for name, values in traits.items()},
            "as_of_date": date(LAST_YEAR, 6, 30),
        }
    )
