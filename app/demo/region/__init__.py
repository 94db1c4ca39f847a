"""What `demo` adds to the core's files: the place and the times in which the bank does business.

None of it comes from a model. Each file has a few rules of thumb of its own.
"""

from __future__ import annotations

from pathlib import Path

import polars as pl
from polars import col

from ..days import END, MAX_DAYS, as_date
from ..dice import Dice
from . import branches, habits, machines, mortgages, places, rates

__all__ = ["DAYS", "WARM_UP", "Region"]

# From 1 January 2022, since the withholding model needs three whole calendar years.
DAYS = 1186
START = END - DAYS + 1
# The bank runs unrecorded for so long first. Opening balances are guesses, and until they settle
# their drift would pass for depositors' behaviour.
WARM_UP = MAX_DAYS - DAYS


class Region:
    """Each part of the bank passes through the methods in order, and `finish` comes last."""

    def __init__(self, inbox: Path, accounts: int, seed: int) -> None:
        dice = Dice(seed, 4)
        self.inbox = inbox
        self.towns = places.towns(dice, accounts)
        self.points = places.points(dice, self.towns)
        self.branches = branches.branches(dice, self.towns, self.points)
        self.sites = machines.sites(dice, self.towns, self.branches)
        self.prices = mortgages.prices(dice)
        self._dice = dice
        self._loans: list[pl.DataFrame] = []
        self._deposits: list[pl.DataFrame] = []
        self._withdrawals: list[pl.DataFrame] = []

    def settle(self, dice: Dice, accounts: pl.DataFrame) -> pl.DataFrame:
        """Give each holder a `home` point, its `county_fips`, and the nearest `branch`."""
        return branches.with_homes(dice, accounts, self.points, self.branches)

    def plan(
        self,
        dice: Dice,
        ledgers: pl.DataFrame,
        streams: pl.DataFrame,
        planned: pl.DataFrame,
        shops: pl.DataFrame,
    ) -> list[pl.DataFrame]:
        """The planned items, with mortgages repriced and with tax season's consequences."""
        planned, loans = mortgages.lend(dice, self.prices, ledgers, streams, planned)
        self._loans.append(loans.filter(col("snapshot_date") >= as_date(START)))
        return [
            planned,
            *habits.tax_season(dice, ledgers, planned, shops),
            habits.drawdowns(dice, ledgers),
        ]

    def at_machines(self, dice: Dice, accounts: pl.DataFrame, posted: pl.DataFrame) -> pl.DataFrame:
        """The posted items, with each withdrawal at a machine."""
        posted = machines.visited(dice, self.points, self.sites, accounts, posted)
        last_year = posted.filter(col("day") > END - 364, col("terminal").is_not_null())
        self._withdrawals.append(last_year.group_by("terminal").len())
        return posted

    def add(self, held: pl.DataFrame, suffix: str) -> None:
        """Write a part's mortgages, and add its month-end balances to its branches."""
        self._deposits.append(branches.surveyed(held))
        if (loans := self._loans.pop()).height:
            loans.write_csv(self.inbox / f"loans{suffix}.csv")

    def finish(self) -> None:
        dice, points = self._dice, self.points
        counted = pl.concat(self._withdrawals)
        tables = {
            "population_points": points.select(
                "county_fips", "point_id", "population", *places.COORDINATES
            ),
            "branches": branches.survey(dice, self.branches, pl.concat(self._deposits)),
            "atm_sites": machines.listed(dice, points, self.branches, self.sites, counted),
            "short_rate": rates.series(rates.SHORT),
            "funding_rate": rates.series(rates.funding(mortgages.USUAL_YEARS)),
            "market_rates": mortgages.rivals_rates(self.prices),
        }
        for name, rows in tables.items():
            rows.write_csv(self.inbox / f"{name}.csv")
