"""The bank's branches and its rivals', whose customers they are, and the yearly survey of them."""

from __future__ import annotations

import numpy as np
import polars as pl
from polars import col

from ..dice import Dice, either
from ..people import BANK_ID, BRANCHES
from .places import COORDINATES, address, in_towns, pull, scattered, shares
from .rates import Floats

BANK_NAME = "DEMO BANK"
# Each rival's name and number of branches.
RIVALS = {
    "FOUR CORNERS NATIONAL": 9,
    "TARNVALE SAVINGS": 6,
    "OAKMERE TRUST": 5,
    "ROOKHAVEN STATE BANK": 3,
    "WRENDALE FARMERS": 3,
    "UMBERGATE BANK": 2,
}
IS_OURS = col("bank_id") == BANK_ID
_DEPOSITS_A_RESIDENT = 21_000
_SURVEY_YEARS = (2022, 2023, 2024)
_REACH_KM = 3.0


def branches(dice: Dice, towns: pl.DataFrame, points: pl.DataFrame) -> pl.DataFrame:
    """The bank is in the largest towns. `usual` is what a rival's branch draws in deposits."""
    ours = towns.head(BRANCHES).with_columns(bank_id=pl.lit(BANK_ID), bank_name=pl.lit(BANK_NAME))
    theirs = (
        in_towns(dice, towns, count).with_columns(
            bank_id=pl.lit(str(int(BANK_ID) + number)), bank_name=pl.lit(name)
        )
        for number, (name, count) in enumerate(RIVALS.items(), 1)
    )
    b = scattered(dice, pl.concat([ours, *theirs]), 0.6)
    b = b.with_columns(
        branch_id=pl.int_range(1, pl.len() + 1).over("bank_id"),
        address=address(dice, b),
        appeal=either(IS_OURS, 0.0, dice.around(b, 1.0, 0.4)),
    )
    residents = points["population"].to_numpy() @ clienteles(points, b)
    return b.with_columns(usual=pl.Series(residents * _DEPOSITS_A_RESIDENT))


def clienteles(points: pl.DataFrame, offices: pl.DataFrame) -> Floats:
    """The share of each point's other residents who bank at each rival's branch."""
    return shares(pull(points, offices, _REACH_KM) * offices["appeal"].to_numpy())


def with_homes(
    dice: Dice, accounts: pl.DataFrame, points: pl.DataFrame, offices: pl.DataFrame
) -> pl.DataFrame:
    near = pull(points, offices.filter(IS_OURS), _REACH_KM)
    chances = shares(points["population"].to_numpy() * near.max(axis=1))
    customer = accounts["customer"].to_numpy()
    home = dice.rng.choice(points.height, customer.max() + 1, p=chances)[customer]
    return accounts.with_columns(
        home=pl.Series(home),
        county_fips=points["county_fips"].gather(home),
        branch=pl.Series(near.argmax(axis=1)[home] + 1),
    )


def surveyed(held: pl.DataFrame) -> pl.DataFrame:
    """The cents on deposit at each of the bank's branches on each 30 June."""
    day = col("day").cast(pl.Date).dt
    june = held.filter(day.month() == 6, col("product") != "credit_card")
    return june.group_by(year=day.year(), branch_id="branch").agg(cents=col("balance").sum())


def survey(dice: Dice, offices: pl.DataFrame, counted: pl.DataFrame) -> pl.DataFrame:
    """The bank's deposits are its accounts'. A rival's drift, by branch and from year to year."""
    counted = counted.group_by("year", "branch_id").agg(col("cents").sum())
    years = pl.DataFrame({"year": np.array(_SURVEY_YEARS, np.int32)})
    rows = offices.join(years, how="cross", maintain_order="left_right")
    rows = rows.with_columns(growth=dice.around(rows, 1.02, 0.05)).join(
        counted, on=["year", "branch_id"], how="left", maintain_order="left"
    )
    drifted = col("usual") * col("growth").cum_prod().over("bank_id", "branch_id")
    # In a bank of a few accounts, an overdraft can be all that a branch has.
    cents = either(
        IS_OURS, col("cents").fill_null(0).clip(0), drifted.cast(pl.Int64) // 1000 * 10**5
    )
    return rows.select(
        *("year", "bank_id", "bank_name", "branch_id", "address", "county_fips"),
        *COORDINATES,
        deposits=cents.cast(pl.Decimal(18, 2)) / 100,
    )
