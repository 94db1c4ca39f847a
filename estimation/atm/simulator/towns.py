"""A simulated bank that knows its machines' withdrawals, among rivals in a patch of towns."""

from __future__ import annotations

import numpy as np
import polars as pl

from ...simulation import Simulation
from ..data.geography import nearest
from ..data.inputs import read_inputs
from ..economics.today import Today
from ..options import Options
from ..parameters import PAPER, Parameters

BANK, RIVALS = "OUR-BANK", 5
# Demand in towns, for what is not set: nearer home than the paper's, at today's fees.
DEMAND = {
    "distance": -0.8,
    "price": -0.4,
    "benefit": 1.5,
    "visits": 0.3,
    "distance_curve": 0.6,
    "own_bank": 0.5,
    "off_premises": -0.3,
    "local_customers": 0.6,
    "from_centres": 0.2,
}
# The standard deviation of the log of a machine's withdrawals about the model's.
NOISE = 0.2
_POINTS_A_MACHINE, _RESIDENTS = 6, 1200


def simulate_towns(
    counties: pl.DataFrame, centres: pl.DataFrame, given: Parameters, rng: np.random.Generator
) -> Simulation:
    """The bank lists as many candidates as machines. Its rivals have twice as many machines."""
    sizes = rng.pareto(1.5, centres.height).clip(max=10) + 1

    def scattered(count: int, degrees: float) -> pl.DataFrame:
        town = rng.choice(centres.height, count, p=sizes / sizes.sum())
        north, east = rng.normal(0, degrees * np.sqrt(sizes[town]), (2, count))
        places = centres[town].select(
            (pl.col("latitude") + north).round(6), (pl.col("longitude") + east).round(6)
        )
        return places.with_columns(centres["county_fips"].gather(nearest(places, centres)[0]))

    ours = given.machines
    points = scattered(_POINTS_A_MACHINE * ours, 0.015).with_columns(
        point_id=pl.int_range(pl.len()), population=_RESIDENTS
    )
    number = pl.int_range(pl.len())
    rival = pl.format("RIVAL-{}", number % RIVALS + 1)
    sites = scattered(4 * ours, 0.01).with_columns(
        site_id=pl.format("ATM-{}", number + 1),
        owner_id=pl.when(number < 2 * ours).then(pl.lit(BANK)).otherwise(rival),
        has_atm=~number.is_between(ours, 2 * ours - 1),
        surcharge=3.0,
        fixed_cost=pl.when(number < 2 * ours).then(pl.Series(rng.integers(200, 400, 4 * ours))),
    )
    branches = sites.filter(pl.col("has_atm") & pl.Series(rng.random(sites.height) < 0.6))
    branches = branches.select(
        "county_fips",
        "latitude",
        "longitude",
        year=2024,
        bank_id="owner_id",
        branch_id="site_id",
        deposits=pl.Series(rng.integers(20, 100, branches.height) * 1_000_000),
    )
    chosen = {name: getattr(given, name) for name in PAPER if name in given.model_fields_set}
    truth = DEMAND | chosen
    options = Options(interchange=given.interchange)
    inputs = read_inputs(options, sites, points, counties, branches)
    today = Today(inputs, [options.starting_values | truth], by_volumes=True)
    expected = today.sites.select("site_id", expected=today.demand().flows.transactions)
    noisy = pl.col("expected") * pl.Series(rng.lognormal(0, NOISE, sites.height))
    sites = sites.join(expected, on="site_id", how="left", maintain_order="left")
    sites = sites.with_columns(withdrawals=pl.when(number < ours).then(noisy.round(1)))
    return Simulation(
        model="atm",
        truth={name: truth[name] for name in DEMAND},
        files={
            "atm_sites.csv": sites.drop("expected"),
            "population_points_atm.csv": points,
            "branches_atm.csv": branches,
        },
        details={"atm_sites": expected},
    )
