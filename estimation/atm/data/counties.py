"""Putting each site and branch in the county of the people around it."""

from __future__ import annotations

import numpy as np
import polars as pl

from ....store.errors import FitError
from .branches import FAR_KM, MATCH_KM
from .geography import nearest

_COUNTY = pl.col("county_fips")
# A place takes the county of a population point no further away than this.
_ASSIGN_KM = 30
# A site this far from everyone in its county is not in it.
_STRAY_KM = 60
# It is doubtful if it is this far, and several times nearer to another county's people. That takes
# a county whose points are enough to outline it, or whose other sites stand far nearer its people.
_DOUBTFUL_KM, _TIMES_NEARER, _OUTLINE_POINTS = 25, 5, 15
_CONNECTICUT, _FIRST_REGION = "09", "09110"


def in_census_areas(
    places: pl.DataFrame, points: pl.DataFrame, table: str, warnings: list[str]
) -> pl.DataFrame:
    """Connecticut's places, under whichever of its two sets of codes the population has.

    Its planning regions cut across its old counties, so only coordinates can translate them.
    """
    in_state, is_region = _COUNTY.str.starts_with(_CONNECTICUT), _COUNTY >= _FIRST_REGION
    points = points.filter(in_state)
    if len(kinds := points.select(is_region.unique()).to_series()) > 1:
        raise FitError(
            "population_points has both Connecticut's old counties and its planning regions, so "
            "its people would count twice. Roll back the load of one set, or load it again with a "
            "population of 0."
        )
    if points.is_empty():
        return places
    is_other = (in_state & (is_region != kinds[0])).fill_null(False)
    if (others := places.filter(is_other)).is_empty():
        return places
    placed = others.drop_nulls(["latitude", "longitude"])
    row, km = nearest(placed, points)
    placed = placed.with_columns(points["county_fips"].gather(row)).filter(km <= _ASSIGN_KM)
    said = (
        f"Connecticut is divided into old counties in one of {table} and population_points, and "
        "into planning regions in the other."
    )
    if others.select(pl.col("latitude").is_null().all()).item():
        raise FitError(f"{said} Load {table} with coordinates, or both under the same codes.")
    lost = others.height - placed.height
    warnings.append(
        f"{said} {placed.height:,} rows took the area of the nearest population point"
        + (f", and {lost:,} with no coordinates or nobody near were left out." if lost else ".")
    )
    return pl.concat([places.filter(~is_other), placed])


def with_counties(
    sites: pl.DataFrame, branches: pl.DataFrame, points: pl.DataFrame, warnings: list[str]
) -> pl.DataFrame:
    """Fills in missing counties. A site on its owner's branch takes that branch's."""
    offices = branches.drop_nulls(["latitude", "longitude"]).rename({"bank_id": "owner_id"})
    offices = offices.join(points, on="county_fips", how="semi")
    if offices.height and sites.height:
        row, km = nearest(sites, offices, "owner_id")
        at_home = nearest(sites, offices, "owner_id", "county_fips")[1] <= MATCH_KM
        theirs = offices["county_fips"].gather(row)
        is_moved = pl.Series((km <= MATCH_KM) & ~at_home)
        sites = sites.with_columns(pl.when(is_moved).then(theirs).otherwise(_COUNTY))
    lacking = sites.filter(_COUNTY.is_null())
    if lacking.is_empty():
        return sites
    row, km = nearest(lacking, points)
    placed = lacking.with_columns(points["county_fips"].gather(row)).filter(km <= _ASSIGN_KM)
    warnings.append(
        f"Sites with no county_fips: {lacking.height:,}. They took the county of the nearest "
        "population point, which can be wrong near a border."
    )
    if lost := lacking.height - placed.height:
        warnings.append(
            f"Sites with no county_fips and nobody within {_ASSIGN_KM} km were left out: {lost:,}. "
            "Check their coordinates, and that their states' population is loaded."
        )
    return pl.concat([sites.filter(_COUNTY.is_not_null()), placed])


def without_strays(sites: pl.DataFrame, points: pl.DataFrame) -> pl.DataFrame:
    """Moves a site that can only be in another county, and adds what `about_places` reads.

    `km` is the distance to the nearest resident of the county that a site ends in.
    """
    row, km = nearest(sites, points)
    counts = points.group_by("county_fips").agg(points=pl.len())
    sites = sites.with_columns(
        stated_county=_COUNTY,
        stated_km=pl.Series(nearest(sites, points, "county_fips")[1]).replace(np.inf, None),
        nearest_county=points["county_fips"].gather(row),
        nearest_km=km,
    ).join(counts, on="county_fips", how="left", maintain_order="left")
    stated, near = pl.col("stated_km"), pl.col("nearest_km")
    is_stray = (stated > _STRAY_KM) & (near <= _ASSIGN_KM)
    stands_out = stated > _TIMES_NEARER * stated.median().over("county_fips")
    is_doubtful = (stated > _DOUBTFUL_KM) & (stated > _TIMES_NEARER * near)
    return sites.with_columns(
        county_fips=pl.when(is_stray).then("nearest_county").otherwise(_COUNTY),
        km=pl.when(is_stray).then(near).otherwise(stated),
        is_doubtful=is_stray | (is_doubtful & (stands_out | (pl.col("points") >= _OUTLINE_POINTS))),
    )


def about_places(sites: pl.DataFrame) -> list[str]:
    """Of the sites that `without_strays` gives. Coordinates that must be wrong are refused."""
    if (far := sites.filter(pl.col("km") > FAR_KM)).height:
        site = far.row(0, named=True)
        raise FitError(
            f"Site {site['site_id']} at latitude {site['latitude']:g}, longitude "
            f"{site['longitude']:g} is {site['km']:,.0f} km from the nearest resident of its "
            f"county, {site['county_fips']}. Sites over {FAR_KM} km away: {far.height:,}. Check "
            "for a wrong county, swapped coordinates or a lost minus sign, and load the corrected "
            "rows."
        )
    warnings = []
    if (doubtful := sites.filter("is_doubtful")).height:
        site = doubtful.row(0, named=True)
        warnings.append(
            f"Sites that stand among another county's people: {doubtful.height:,}. Site "
            f"{site['site_id']} is {site['stated_km']:,.0f} km from anyone in "
            f"{site['stated_county']}, and {site['nearest_km']:,.1f} km from residents of "
            f"{site['nearest_county']}. Each is valued where its coordinates put it, and beyond "
            f"{_STRAY_KM} km takes that county: check both them and county_fips."
        )
    if (alone := sites.filter(pl.col("km") > _STRAY_KM)).height:
        warnings.append(
            f"Sites over {_STRAY_KM} km from every resident of their county: {alone.height:,}, "
            f"such as {alone['site_id'][0]}. They serve next to nobody. Check their coordinates "
            "and county_fips, and that the population around them is loaded."
        )
    return warnings
