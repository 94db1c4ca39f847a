"""Retired county codes, mapped to today's so that a county is one market in every year.

The changes are those in the Census Bureau's "Substantial Changes to Counties and County
Equivalent Entities". Connecticut's planning regions cut across its old counties, so both stay.
"""

from __future__ import annotations

import polars as pl

_SUCCESSORS = {
    "12025": "12086",  # Dade, renamed Miami-Dade
    "46113": "46102",  # Shannon, renamed Oglala Lakota
    "02270": "02158",  # Wade Hampton, renamed Kusilvak
    "02201": "02198",  # Prince of Wales-Outer Ketchikan, now Prince of Wales-Hyder
    "30113": "30067",  # Yellowstone National Park, merged into Park
    "51515": "51019",  # Bedford city, merged into Bedford
    "51560": "51005",  # Clifton Forge, merged into Alleghany
    "51780": "51083",  # South Boston, merged into Halifax
}
# Areas that were split: a latitude that parts their towns, and the codes north and south of it.
_SPLITS = {
    "02261": (61.5, "02066", "02063"),  # Valdez-Cordova: Copper River, Chugach
    "02280": (56.6, "02195", "02275"),  # Wrangell-Petersburg: Petersburg, Wrangell
    "02231": (59.3, "02230", "02105"),  # Skagway-Yakutat-Angoon: Skagway, Hoonah-Angoon
    "02232": (59.3, "02230", "02105"),  # Skagway-Hoonah-Angoon: likewise
}


def with_current_counties(branches: pl.DataFrame) -> pl.DataFrame:
    """A branch in a split area keeps its code if it has no latitude."""
    reported = pl.col("county_fips")
    latitude = pl.col("latitude") if "latitude" in branches.columns else pl.lit(None, pl.Float64)
    county = reported.replace(_SUCCESSORS)
    for code, (parallel, north, south) in _SPLITS.items():
        side = pl.when(latitude > parallel).then(pl.lit(north)).otherwise(pl.lit(south))
        county = pl.when((reported == code) & (latitude > 50)).then(side).otherwise(county)
    return branches.with_columns(county_fips=county, reported_county_fips=reported)
