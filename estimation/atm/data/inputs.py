"""From the four input tables to a `Region`, counting what is left out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import polars as pl

from ....store.errors import FitError
from ....store.reader import Store
from ..options import Options
from .branches import check_year, local, standing
from .counties import about_places, in_census_areas, with_counties, without_strays
from .geography import nearest
from .region import Region
from .sites import with_branches
from .validation import checked_branches, checked_markets, checked_points, checked_sites
from .volumes import daily_counts, with_counts, with_machines

_COUNTY = pl.col("county_fips")
# Nobody goes further than this for cash.
REACH_KM = 50.0
# People this near a site are likely to use it.
_NEXT_DOOR_KM = 10.0


@dataclass(frozen=True)
class _Tables:
    """Checked inputs of all counties, with the branches that stand today."""

    sites: pl.DataFrame
    points: pl.DataFrame
    rules: pl.DataFrame
    branches: pl.DataFrame


@dataclass
class Inputs:
    region: Region
    funnel: dict[str, int]
    warnings: list[str]
    options: Options
    tables: _Tables

    @cached_property
    def surroundings(self) -> Region:
        """The region, and the loaded counties from which people may come to it or go to it."""
        region, tables = self.region, self.tables
        others = tables.points.join(region.counties, on="county_fips", how="anti")
        if self.options.demand == "paper" or others.is_empty():
            return region
        km = nearest(others, region.sites)[1]
        codes = others.filter(km <= REACH_KM)["county_fips"].unique()
        around = _region(tables, codes, self.options, [])
        close = others.filter(km <= _NEXT_DOOR_KM).join(around.sites, "county_fips", how="anti")
        if bare := sorted(set(close["county_fips"])):
            self.warnings.append(
                f"{_some(bare)} people within {_NEXT_DOOR_KM:g} km of a site, and no machines or "
                "branches loaded. With nowhere else to go, they overstate the volumes near them: "
                "load those counties' branches."
            )
        return region.beside(around)


def stored_frames(store: Store) -> dict[str, pl.DataFrame | None]:
    """The arguments of `read_inputs`. A table that an older store does not have is left out."""
    names = ("atm_sites", "population_points", "atm_markets", "branches")
    frames = {name: store.sql(f"FROM {name}") for name in names if name in store.manifest.tables}
    return {**frames, "terminal_days": daily_counts(store)}


def read_inputs(
    options: Options,
    atm_sites: pl.DataFrame | None = None,
    population_points: pl.DataFrame | None = None,
    atm_markets: pl.DataFrame | None = None,
    branches: pl.DataFrame | None = None,
    terminal_days: pl.DataFrame | None = None,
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
    branches = in_census_areas(branches, points, "branches", warnings)
    today = standing(branches.filter(_in_states_of(points)), options.year)
    sites = in_census_areas(sites, points, "atm_sites", warnings)
    live, gone = sites.filter(~pl.col("is_withdrawn")), sites.filter("is_withdrawn")
    live = with_machines(with_counts(live, terminal_days, warnings), warnings)
    live = without_strays(with_counties(live, today, points, warnings), points)
    gone = without_strays(with_counties(gone, today, points, []), points)
    codes = _chosen(options, live, rules, points)
    chosen = _COUNTY.is_in(codes.implode())
    warnings += about_places(live.filter(chosen | pl.col("stated_county").is_in(codes.implode())))
    check_year(branches, points.filter(chosen), options.year)
    if empty := sorted(set(codes) - set(points["county_fips"])):
        warnings.append(
            f"{_some(empty)} no population points. Such counties are left out with their "
            "sites: load the Census Bureau's centers of population for them."
        )

    tables = _Tables(pl.concat([live, gone]).select(sites.columns), points, rules, today)
    region = _region(tables, codes, options, warnings)
    if region.sites.is_empty():
        raise FitError(
            "No county has both a site and people. Load atm_sites (site_id, latitude, longitude), "
            "or branches with coordinates and set counties, and the population of those counties."
        )
    region = region.where(_COUNTY.is_in(region.sites["county_fips"].implode()))
    funnel["sites_in_chosen_counties"] = live.filter(chosen).height
    funnel["sites_with_population"] = int(region.sites["is_listed"].sum())
    funnel["branches_added"] = int((~region.sites["is_listed"]).sum())
    funnel["sites_used"] = region.sites.height
    return Inputs(region, funnel, warnings + _about(region, branches), options, tables)


def _in_states_of(points: pl.DataFrame) -> pl.Expr:
    return _COUNTY.str.head(2).is_in(points["county_fips"].str.head(2).unique().implode())


def _region(tables: _Tables, codes: pl.Series, options: Options, warnings: list[str]) -> Region:
    """The counties among `codes` that have people, whether or not they have sites."""
    points = tables.points.filter(_COUNTY.is_in(codes.implode()))
    sites = tables.sites.join(points, on="county_fips", how="semi").sort("site_id")
    sites = with_branches(sites, local(tables.branches, points, warnings), options, warnings)
    counties = (
        points.select(_COUNTY.unique().sort())
        .join(tables.rules, on="county_fips", how="left", maintain_order="left")
        .with_columns(is_stated=pl.col("surcharge_ban").is_not_null())
        .with_columns(pl.col("surcharge_ban").fill_null(False))
    )
    return Region(counties, sites, points)


def _about(region: Region, branches: pl.DataFrame) -> list[str]:
    warnings = []
    unstated = region.counties.filter(~pl.col("is_stated"))["county_fips"].to_list()
    # A fit to volumes needs no atm_markets.
    if unstated and (len(unstated) < region.counties.height or not region.volumes):
        warnings.append(
            f"{_some(unstated)} no row in atm_markets. Such counties are taken to allow "
            "surcharges, and their machines are not used to estimate entry."
        )
    twice = region.points.filter(pl.col("load_id").n_unique().over(_COUNTY) > 1)
    if mixed := sorted(set(twice["county_fips"])):
        warnings.append(
            f"{_some(mixed)} population points from more than one file. If those are different "
            "censuses, people are counted twice and every volume is overstated."
        )
    bankless = region.sites.filter(~pl.col("is_branch").any().over(_COUNTY))
    bankless = bankless.filter(pl.col("owner_id").is_in(branches["bank_id"].unique().implode()))
    if bare := sorted(set(bankless["county_fips"])):
        warnings.append(
            f"{_some(bare)} banks' sites and no branches at all, so nobody there counts as a "
            "bank's customer. Check that branches covers them, under the same county codes."
        )
    return warnings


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
