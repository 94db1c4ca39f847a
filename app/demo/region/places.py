"""Four invented counties at the corner of four states, their towns, and where people live."""

from __future__ import annotations

import math

import numpy as np
import polars as pl
from polars import col

from ..dice import Dice
from ..names import STEMS, TOWNS
from .rates import Floats

# A place is `east` and `north` of the corner, in kilometres.
_CORNER = (43.0, -91.0)
_KM_A_DEGREE = 111.2
COORDINATES = (
    (_CORNER[0] + col("north") / _KM_A_DEGREE).round(5).alias("latitude"),
    (_CORNER[1] + col("east") / _KM_A_DEGREE / math.cos(math.radians(_CORNER[0])))
    .round(5)
    .alias("longitude"),
)
# Each state's county, under a code that no real one has, and its side of the corner.
_COUNTIES = pl.DataFrame(
    [
        ("WI", "55901", 1, 1),
        ("IL", "17901", 1, -1),
        ("IA", "19901", -1, -1),
        ("MN", "27901", -1, 1),
    ],
    ["state", "county_fips", "eastward", "northward"],
    orient="row",
)
_CELL_KM, _CELLS = 9.0, 3
_LARGEST_TOWN = 16_000
_RESIDENTS_A_POINT = 500


def towns(dice: Dice, accounts: int) -> pl.DataFrame:
    """The towns of the merchants' texts, largest first. The nth has an nth of the first's people.

    `crowding` makes room for the customers of a very large bank.
    """
    t = pl.DataFrame({"town": TOWNS}).with_columns(state=col("town").str.tail(2))
    t = t.join(_COUNTIES, on="state", maintain_order="left")
    rank = pl.int_range(1, pl.len() + 1)
    t = t.with_columns(size=_LARGEST_TOWN / rank, luck=dice.uniform(t))
    # Each has a square of its county to itself.
    cell = col("luck").rank("ordinal").over("state").cast(pl.Int64) - 1
    return t.select(
        "town",
        "county_fips",
        "size",
        east=col("eastward") * _CELL_KM * (cell % _CELLS + dice.uniform(t, 0.3, 0.8)),
        north=col("northward") * _CELL_KM * (cell // _CELLS + dice.uniform(t, 0.3, 0.8)),
        radius=(col("size") / 5000).sqrt(),
        crowding=pl.lit(max(1.0, accounts / _LARGEST_TOWN)),
    )


def scattered(dice: Dice, rows: pl.DataFrame, spread: float | pl.Expr) -> pl.DataFrame:
    """Rows of towns, each moved from the centre by about `spread` times the town's radius."""
    steps = pl.DataFrame(
        dice.rng.standard_normal((2, rows.height)).clip(-2, 2), ["east", "north"], orient="col"
    )
    return rows.with_columns(
        col(name) + pl.lit(steps[name]) * spread * col("radius") for name in steps.columns
    )


def in_towns(dice: Dice, places: pl.DataFrame, count: int, power: float = 1) -> pl.DataFrame:
    """Some towns, drawn with a chance that follows this power of their size."""
    weights = places["size"].to_numpy() ** power
    return places[dice.rng.choice(places.height, count, p=weights / weights.sum())]


def address(dice: Dice, rows: pl.DataFrame) -> pl.Expr:
    street = dice.pick(rows, STEMS[3::11]) + dice.pick(rows, [" ST ", " RD ", " AVE "])
    return dice.digits(rows, 3) + " " + street + col("town")


def points(dice: Dice, places: pl.DataFrame) -> pl.DataFrame:
    """Neighbourhoods of some hundreds of people each."""
    counts = np.ceil(places["size"].to_numpy() / _RESIDENTS_A_POINT).astype(np.int64)
    p = scattered(dice, places[np.repeat(np.arange(places.height), counts)], 1.0)
    residents = dice.around(p, col("size") / pl.len().over("town"), 0.3) * col("crowding")
    return p.with_columns(
        point_id="P" + pl.int_range(1, pl.len() + 1).cast(pl.String),
        population=residents.cast(pl.Int64),
    )


def pull(origins: pl.DataFrame, places: pl.DataFrame, km: float) -> Floats:
    """How strongly each place draws each origin: 1 next door, and a quarter at `km` away."""
    east, north = (origins[n].to_numpy()[:, None] - places[n].to_numpy() for n in ("east", "north"))
    return np.asarray((1 + np.hypot(east, north) / km) ** -2, np.float64)


def shares(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True), np.float64)
