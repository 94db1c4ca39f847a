"""The inputs of the atm model."""

from __future__ import annotations

from typing import Any

from ..fields import Field, InputTable, Published, input_table

_LATITUDE = Field("latitude", "real", "Degrees north.", required=True, bounds=(-90, 90))
_LONGITUDE = Field("longitude", "real", "Degrees east.", required=True, bounds=(-180, 180))

ATM_SITES = input_table(
    "atm_sites",
    "Places that have an ATM or could have one.",
    ("site_id",),
    "inbox/atm_sites* with site_id, latitude and longitude",
    Field("site_id", "id", "The site.", required=True),
    Field("owner_id", "id", "Its owner: a bank's is its bank_id. With none it stands alone."),
    Field("county_fips", "county", "Its county. With none, that of the nearest population point."),
    _LATITUDE,
    _LONGITUDE,
    Field("has_atm", "flag", "Whether it has a machine. Null where that is not known."),
    Field("branch_id", "id", "The owner's branch at the site. With none, it is looked for."),
    Field("site_name", "text", "A name or an address."),
    Field("is_withdrawn", "flag", "True takes a site that was loaded before out of the model."),
    Field("withdrawals", "real", "Its machines' withdrawals in a usual week.", bounds=(0, 1e6)),
    Field(
        "own_withdrawals",
        "real",
        "Those by the owner's own customers. With none, they are counted in transactions.",
        bounds=(0, 1e6),
    ),
    Field("surcharge", "money", "The fee posted for other banks' customers.", bounds=(0, 50)),
    Field("fixed_cost", "money", "What a machine here costs in a week.", bounds=(0, 1e6)),
    Field("terminal_id", "id", "As in transactions, with ; between several. With none, site_id."),
    Field("address", "text", "The street address, to find its branch by. With none, site_name."),
)

ATM_MARKETS = input_table(
    "atm_markets",
    "Each county's rule on ATM surcharges.",
    ("county_fips",),
    "inbox/atm_markets* with county_fips and surcharge_ban",
    Field("county_fips", "county", "The county.", required=True),
    Field("surcharge_ban", "flag", "Whether surcharges are banned.", required=True),
    Field("cost_group", "code", "Counties in one group share a mean fixed cost of a machine."),
)

POPULATION_POINTS = input_table(
    "population_points",
    "Where people live.",
    ("county_fips", "point_id"),
    "the Census Bureau's centers of population by block group or tract, or "
    "inbox/population_points* with county_fips, point_id, population, latitude and longitude",
    Field("county_fips", "county", "The county.", required=True),
    Field("point_id", "id", "The point, within its county.", required=True),
    Field("population", "integer", "Its residents.", required=True, bounds=(0, 1e8)),
    _LATITUDE,
    _LONGITUDE,
    Field("area_kind", "word", "block_group or tract, in Census files."),
)


def _centers(header: set[str]) -> dict[str, Any]:
    parts = ["TRACTCE", "BLKGRPCE"] if "blkgrpce" in header else ["TRACTCE"]
    columns = {
        "county_fips": ["STATEFP", "COUNTYFP"],
        "point_id": {"from": parts, "pad": 6},  # the same whether or not leading zeros were lost
        "population": "POPULATION",
        "latitude": "LATITUDE",
        "longitude": "LONGITUDE",
        "area_kind": {"value": "block_group" if len(parts) == 2 else "tract"},
    }
    return {"table": POPULATION_POINTS.name, "columns": columns}


TABLES: list[InputTable] = [ATM_SITES, ATM_MARKETS, POPULATION_POINTS]
PUBLISHED = [
    Published(
        "census_centers_of_population",
        frozenset({"statefp", "countyfp", "tractce", "population", "latitude", "longitude"}),
        _centers,
    )
]
