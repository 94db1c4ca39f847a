"""Whose network a scenario changes, and the sites at which it could put a machine."""

from __future__ import annotations

import numpy as np
import polars as pl

from ....store.errors import UsageError, did_you_mean
from ...results.summary import few
from ..data.geography import EARTH_RADIUS_KM, nearest
from ..data.inputs import Inputs
from .options import Network

MOST_GRID_SITES = 50_000
# A grid covers the land that lies this near a population point.
_SETTLED_KM = 3.0
# A grid that was not asked for is the finest of these with no more sites than that.
_USUAL_KM, _USUAL_SITES = (0.5, 1.0, 2.0, 3.0, 5.0, 10.0), 2000
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_OWNER = pl.col("owner_id")


def planner(inputs: Inputs, chosen: Network) -> str:
    """The owner_id that was given, or else the only one that the request can be about."""
    sites = inputs.region.sites
    owned = sites.drop_nulls("owner_id")
    if unknown := [name for name in chosen.named if name not in sites["site_id"]]:
        hint = did_you_mean(unknown[0], sites["site_id"].head(5000).to_list())
        raise UsageError(f'There is no site "{unknown[0]}" in the fitted counties. {hint}')
    if chosen.owner is not None:
        if chosen.owner not in owned["owner_id"]:
            hint = did_you_mean(chosen.owner, owned["owner_id"].unique().sort().to_list())
            raise UsageError(f'No site or branch has the owner_id "{chosen.owner}". {hint}')
        return chosen.owner
    for clue in (
        pl.col("site_id").is_in(chosen.named),
        pl.any_horizontal(pl.col("withdrawals", "own_withdrawals").is_not_null()),
        pl.col("is_listed") & ~pl.col("has_atm"),
        pl.col("is_listed"),
    ):
        if len(owners := owned.filter(clue)["owner_id"].unique().sort().to_list()) == 1:
            return str(owners[0])
        if owners:
            break
    among = f" Those in question: {few(owners)}." if owners else ""
    raise UsageError(f"Say whose network it is: set owner to an owner_id.{among}")


def more_sites(inputs: Inputs, chosen: Network, owner_id: str) -> pl.DataFrame:
    """The owner's candidates that it does not list: empty sites that nobody owns, and a grid."""
    region = inputs.region
    has_atm = pl.col("has_atm")
    is_free = ~has_atm | (has_atm.is_null() & pl.col("site_id").is_in(chosen.named))
    free = region.sites.filter(_OWNER.is_null() & is_free)
    own = region.sites.filter(owner_id == _OWNER)
    listed = pl.concat([free, own.filter(pl.col("is_listed") & ~has_atm)])
    is_lacking = chosen.sites_to_find and not _is_in(listed["county_fips"], chosen).any()
    if chosen.grid_km or is_lacking:
        counties = own["county_fips"].unique()
        counties = counties.filter(_is_in(counties, chosen))
        for km in [chosen.grid_km] if chosen.grid_km else _USUAL_KM:
            if (grid := _grid(inputs, counties, km)).height <= _USUAL_SITES:
                break
        if grid.height > MOST_GRID_SITES:
            raise UsageError(
                f"A grid of {km:g} km has {grid.height:,} sites, and at most {MOST_GRID_SITES:,} "
                "can be searched. Raise grid_km, or set counties."
            )
        grid = grid.with_columns(
            site_name=_bearings(grid, own), is_listed=False, is_branch=False, deposit_share=0.0
        )
        free = pl.concat([free, grid], how="diagonal")
    return free.with_columns(
        owner_id=pl.lit(owner_id), owner=pl.lit(f"owner {owner_id}"), has_atm=False
    )


def is_searched(sites: pl.DataFrame, chosen: Network) -> pl.Series:
    return sites["is_chosen"] & _is_in(sites["county_fips"], chosen)


def _is_in(counties: pl.Series, chosen: Network) -> pl.Series:
    if not chosen.counties:
        return counties.is_not_null()
    return counties.is_in(chosen.counties) | counties.str.head(2).is_in(chosen.counties)


def _grid(inputs: Inputs, counties: pl.Series, km: float) -> pl.DataFrame:
    """The points of a lattice that is the same in every run, named by their coordinates."""
    everyone = inputs.surroundings.points
    points = everyone.filter(pl.col("county_fips").is_in(counties.implode()))
    tall, steps = np.degrees(km / EARTH_RADIUS_KM), int(np.ceil(_SETTLED_KM / km))
    offsets = pl.DataFrame({"by": range(-steps, steps + 1)})
    wide = tall / (pl.col("row") * tall).radians().cos()
    cells = (
        points.select("longitude", row=(pl.col("latitude") / tall).round())
        .join(offsets, how="cross")
        .with_columns(pl.col("row") + pl.col("by"))
        .select("row", column=(pl.col("longitude") / wide).round())
        .unique()
        .join(offsets, how="cross")
        .select("row", pl.col("column") + pl.col("by"))
        .unique()
        .select(
            latitude=(pl.col("row") * tall).round(5), longitude=(pl.col("column") * wide).round(5)
        )
        .sort("latitude", "longitude")
    )
    row, apart = nearest(cells, everyone)
    cells = cells.with_columns(everyone["county_fips"].gather(row)).filter(
        apart <= max(_SETTLED_KM, km)
    )
    cells = cells.filter(pl.col("county_fips").is_in(counties.implode()))
    return cells.with_columns(site_id=pl.format("grid-{}_{}", "latitude", "longitude"))


def _bearings(places: pl.DataFrame, landmarks: pl.DataFrame) -> pl.Series:
    """Each place as in "2.5 km NE of Main Street"."""
    row, km = nearest(places, landmarks)
    near = landmarks[row]
    north, east = ((places[name] - near[name]).to_numpy() for name in ("latitude", "longitude"))
    turn = np.arctan2(east * np.cos(np.radians(places["latitude"].to_numpy())), north) / (2 * np.pi)
    points = np.round(turn * len(_COMPASS)).astype(int) % len(_COMPASS)
    names = near["site_name"].fill_null(near["site_id"])
    said = [f"{d:.1f} km {_COMPASS[p]} of {n}" for d, p, n in zip(km, points, names, strict=True)]
    return pl.Series(said, dtype=pl.String)
