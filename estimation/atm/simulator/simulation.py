"""Simulated markets, in the design of the paper's Monte Carlo."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ....store.errors import FitError
from ....store.section import validated
from ...options import check_draw
from ...sample import Codes
from ...simulation import Simulation
from ..data.geography import starts_of
from ..data.inputs import read_inputs
from ..data.markets import Markets
from ..economics.entry_choices import draw_entry
from ..economics.equilibrium import solve
from ..economics.game import Game, group_cost
from ..options import Options
from ..parameters import INTERCHANGE, PAPER, Parameters
from .towns import simulate_towns

FIRST_COUNTY, MOST_MARKETS = 96001, 3999
YEAR = 2002
_TOWNS_A_COUNTY = 5


def simulate(size: int = 500, seed: int = 0, **values: Any) -> Simulation:
    """Draw `size` markets, solve each one's equilibrium, and draw its machines from that."""
    check_draw(size, seed, most=MOST_MARKETS)
    given = validated(Parameters, values, "simulate atm")
    rng = np.random.default_rng(seed)
    if given.machines:
        counties = _counties(size, 1, given, rng).with_columns(surcharge_ban=False)
        centres = _scattered(counties, np.full(size, _TOWNS_A_COUNTY), given.degrees, rng)
        return simulate_towns(counties, centres, given, rng)
    truth = {name: getattr(given, name) for name in (*PAPER, "interchange")}
    settings: dict[str, Any] = {}
    if given.interchange != INTERCHANGE:
        settings["interchange"] = given.interchange
    if (groups := min(given.cost_groups, size)) > 1:
        settings["specification"] = 2
        offsets = np.linspace(-0.5, 0.5, groups) * given.cost_range
        truth |= {
            group_cost(f"g{n + 1}"): given.fixed_cost + float(by) for n, by in enumerate(offsets)
        }
    if given.branches_per_bank > 1:
        settings["specification"] = 3

    counties = _counties(size, groups, given, rng)
    points = _points(counties, given, rng)
    sites, branches = _sites(counties, given, rng)
    options = Options(**settings)
    markets = Markets(
        read_inputs(options, sites, points, counties, branches).region, options.blocks
    )
    found = solve(Game(markets, truth))
    if not found.converged.all():
        raise FitError(
            f"No equilibrium was found in {(~found.converged).sum():,} of the markets. Rivals' "
            "responses are too sharp at these parameters: raise fixed_cost_sd."
        )
    drawn = markets.sites.select(
        "site_id",
        has_atm=pl.Series(draw_entry(markets, found.chances, rng) > 0),
        entry_probability=pl.Series(markets.entry(found.chances)),
        surcharge=pl.Series(found.prices[markets.site_firm]),
    )
    sites = sites.join(drawn.select("site_id", "has_atm"), on="site_id", maintain_order="left")
    files = {
        "atm_sites.csv": sites,
        "atm_markets.csv": counties,
        "population_points_atm.csv": points,
        "branches_atm.csv": branches,
    }
    return Simulation(
        model="atm",
        truth=truth,
        files={name: frame for name, frame in files.items() if frame.height},
        options=settings,
        details={"atm_sites": drawn},
    )


def _counties(size: int, groups: int, given: Parameters, rng: np.random.Generator) -> pl.DataFrame:
    order = rng.permutation(size)
    counties = pl.DataFrame(
        {
            "county_fips": [str(FIRST_COUNTY + market) for market in range(size)],
            "surcharge_ban": order < round(given.ban_share * size),
            "cost_group": [f"g{place % groups + 1}" for place in order],
        }
    )
    return counties if groups > 1 else counties.drop("cost_group")


def _scattered(
    counties: pl.DataFrame, counts: Codes, degrees: float, rng: np.random.Generator
) -> pl.DataFrame:
    """Uniform places in each county's square. The squares tile a band near the Iowa border."""
    size = len(counts)
    market = np.repeat(np.arange(size), counts)
    tall = int(np.ceil(np.sqrt(size / 4)))
    north = 43.5 + degrees * (market % tall - tall / 2 + rng.random(len(market)))
    east = -94.0 + degrees * (market // tall - size / tall / 2 + rng.random(len(market)))
    return pl.DataFrame(
        {
            "county_fips": counties["county_fips"].gather(market),
            "number": np.arange(len(market)) - starts_of(counts)[market] + 1,
            "latitude": north.round(6),
            "longitude": east.round(6),
        }
    )


def _points(counties: pl.DataFrame, given: Parameters, rng: np.random.Generator) -> pl.DataFrame:
    counts = rng.integers(given.min_points, given.max_points + 1, counties.height)
    points = _scattered(counties, counts, given.degrees, rng)
    return points.with_columns(population=given.people).rename({"number": "point_id"})


def _sites(
    counties: pl.DataFrame, given: Parameters, rng: np.random.Generator
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The sites, and the branches among them. Banks have from one branch to `branches_per_bank`."""
    counts = rng.integers(given.min_sites, given.max_sites + 1, counties.height)
    sites = _scattered(counties, counts, given.degrees, rng)
    is_branch = rng.random(sites.height) < given.bank_share
    sizes = rng.integers(1, given.branches_per_bank + 1, sites.height)
    bank = pl.Series(np.repeat(np.arange(sites.height), sizes)[np.cumsum(is_branch) - is_branch])
    county = pl.col("county_fips")
    sites = sites.with_columns(
        bank=bank, is_branch=is_branch, deposits=rng.integers(1, 100, sites.height) * 1_000_000
    ).with_columns(
        site_id=pl.format("ATM-{}-{}", county, "number"),
        owner_id=pl.when("is_branch")
        .then(
            pl.format(
                "ATM-BANK-{}-{}", county, pl.col("bank") - pl.col("bank").min().over(county) + 1
            )
        )
        .otherwise(pl.format("ATM-STORE-{}-{}", county, "number")),
    )
    place = ["county_fips", "latitude", "longitude"]
    branches = sites.filter("is_branch").select(
        pl.lit(YEAR).alias("year"),
        pl.col("owner_id").alias("bank_id"),
        pl.col("number").alias("branch_id"),
        *place,
        "deposits",
    )
    return sites.select("site_id", "owner_id", *place), branches
