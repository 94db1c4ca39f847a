"""From the four input tables to a `Region`, counting what is left out."""

from __future__ import annotations

from dataclasses import dataclass, field

import polars as pl

from ....store.errors import FitError
from ....store.reader import Store
from ..options import Options
from .geography import nearest
from .region import Region
from .sites import FAR_KM, with_branches
from .validation import checked_branches, checked_markets, checked_points, checked_sites

_COUNTY = pl.col("county_fips")
# A site with no county takes that of a population point no further away than this.
_ASSIGN_KM = 30
_MOST_DEPOSITORS = 100_000


@dataclass
class Inputs:
    region: Region
    funnel: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def stored_frames(store: Store) -> dict[str, pl.DataFrame]:
    """The input tables by name. One that an older store does not have is left out."""
    names = ("atm_sites", "population_points", "atm_markets", "branches")
    return {
        name: store.sql(f"SELECT * FROM {name}") for name in names if name in store.manifest.tables
    }


def read_inputs(
    options: Options,
    atm_sites: pl.DataFrame | None = None,
    population_points: pl.DataFrame | None = None,
    atm_markets: pl.DataFrame | None = None,
    branches: pl.DataFrame | None = None,
) -> Inputs:
    """A market is a county that `atm_sites` or `atm_markets` names, or that `counties` does."""
    sites, rules = checked_sites(atm_sites), checked_markets(atm_markets)
    points, branches = checked_points(population_points), checked_branches(branches)
    if points.is_empty():
        raise FitError(
            "No population is loaded. Put the Census Bureau's centers of population by block group "
            "(CenPop2020_Mean_BG*.txt) in inbox/, and run `bankmicro refresh`."
        )
    warnings: list[str] = []
    funnel = {"sites_loaded": sites.height}
    sites = _with_counties(sites.filter(~pl.col("is_withdrawn")), points, warnings)
    codes = _chosen(options, sites, rules, points)
    sites, points = (frame.filter(_COUNTY.is_in(codes.implode())) for frame in (sites, points))
    funnel["sites_in_chosen_counties"] = sites.height

    if empty := sorted(set(codes) - set(points["county_fips"])):
        warnings.append(
            f"{_some(empty)} no population points. Such counties are left out with their "
            "sites: load the Census Bureau's centers of population for them."
        )
    sites = sites.filter(_COUNTY.is_in(points["county_fips"].unique().implode()))
    funnel["sites_with_population"] = sites.height
    _check_places(sites, points)
    sites = with_branches(sites, branches, points, options, warnings)
    funnel["branches_added"] = int((~sites["is_listed"]).sum())
    funnel["sites_used"] = sites.height
    if sites.is_empty():
        raise FitError(
            "No county has both a site and people. Load atm_sites (site_id, latitude, longitude), "
            "or branches with coordinates and set counties, and the population of those counties."
        )

    counties = (
        sites.select(_COUNTY.unique().sort())
        .join(rules, on="county_fips", how="left", maintain_order="left")
        .with_columns(is_stated=pl.col("surcharge_ban").is_not_null())
        .with_columns(pl.col("surcharge_ban").fill_null(False))
    )
    if unstated := counties.filter(~pl.col("is_stated"))["county_fips"].to_list():
        warnings.append(
            f"{_some(unstated)} no row in atm_markets. Such counties are taken to allow "
            "surcharges, and their machines are not used to estimate."
        )
    points = points.join(counties, on="county_fips", how="semi", maintain_order="left")
    if mixed := sorted(
        set(points.filter(pl.col("load_id").n_unique().over(_COUNTY) > 1)["county_fips"])
    ):
        warnings.append(
            f"{_some(mixed)} population points from more than one file. If those are different "
            "censuses, people are counted twice and every volume is overstated."
        )
    warnings += _head_offices(sites, points)
    return Inputs(Region(counties, sites, points), funnel, warnings)


def _head_offices(sites: pl.DataFrame, points: pl.DataFrame) -> list[str]:
    people = points.group_by("county_fips").agg(pl.col("population").sum())
    depositors = pl.col("deposit_share") * pl.col("population")
    large = sites.join(people, on="county_fips").filter(depositors.round() > _MOST_DEPOSITORS)
    if large.is_empty():
        return []
    return [
        f"Branches whose deposits would give them over {_MOST_DEPOSITORS:,} depositors: "
        f"{large.height:,}, such as site {large['site_id'].min()!s}. Head offices book money that "
        "is not local people's, which overstates their teller savings and their banks' shares."
    ]


def _some(codes: list[str]) -> str:
    listed = ", ".join(codes[:5]) + (", ..." if len(codes) > 5 else "")
    return f"{len(codes):,} of the counties ({listed}) {'has' if len(codes) == 1 else 'have'}"


def _chosen(
    options: Options, sites: pl.DataFrame, rules: pl.DataFrame, points: pl.DataFrame
) -> pl.Series:
    named = pl.concat([sites["county_fips"], rules["county_fips"]]).unique()
    if not options.counties:
        return named
    known = pl.concat([named, points["county_fips"]]).unique()
    chosen = []
    for code in options.counties:
        # A state stands for the counties that the inputs name in it or, failing any, for all.
        matches = [found.filter(found.str.starts_with(code)) for found in (named, known)]
        if matches[1].is_empty():
            raise FitError(f"counties names {code}, which has no sites and no population points.")
        chosen.append(matches[0] if len(matches[0]) else matches[1])
    return pl.concat(chosen).unique()


def _with_counties(sites: pl.DataFrame, points: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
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


def _check_places(sites: pl.DataFrame, points: pl.DataFrame) -> None:
    _, km = nearest(sites, points, "county_fips")
    if (far := sites.with_columns(km=km).filter(km > FAR_KM)).is_empty():
        return
    site = far.row(0, named=True)
    raise FitError(
        f"Site {site['site_id']} at latitude {site['latitude']:g}, longitude {site['longitude']:g} "
        f"is {site['km']:,.0f} km from the nearest resident of its county, {site['county_fips']}. "
        f"Sites over {FAR_KM} km away: {far.height:,}. Check for a wrong county, swapped "
        "coordinates or a lost minus sign, and load the corrected rows."
    )
