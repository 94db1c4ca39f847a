"""Which counties' machines estimate which parameters, and which parameters must be supplied."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from ....store.errors import FitError
from ..data.markets import Markets
from ..data.region import Region
from ..economics.game import group_cost
from ..options import Options
from .first_step import Sieve
from .search_space import Space

# A regime is used if it has this many sites of known status, and this many of each status.
FEWEST_SITES, FEWEST_OF_EACH = 50, 10
# A kind of site with a smaller share of empty ones than this is a list of machines.
_FEWEST_EMPTY = 0.02
REFUSED = "The entry fit is refused."
_BANNED = pl.col("surcharge_ban")


@dataclass(frozen=True)
class Step:
    """The counties of one regime, and the parameters that the two-step method takes from them."""

    is_banned: bool
    markets: Markets
    sieve: Sieve
    names: list[str]


@dataclass(frozen=True)
class Evidence:
    """`markets` has the counties of both regimes, with each one's sites in its step's order."""

    space: Space
    markets: Markets
    steps: list[Step]
    is_full: bool
    is_penalised: bool


def gather(region: Region, options: Options, warnings: list[str]) -> Evidence | None:
    """None if nothing can be estimated."""
    if options.method == "supplied":
        return None
    if flaw := one_sidedness(region):
        warnings.append(
            f"{REFUSED} {flaw} Estimates from such a list would be wrong, and none "
            "were made. List every plausible site, or load your machines' withdrawals."
        )
        return None
    region = _observed(region)
    if (usable := _usable(region)) and _by_group(region, options):
        region = _in_telling_groups(region, next(iter(usable.values())), warnings)
        usable = _usable(region)
    if not usable:
        return None
    first = next(iter(usable))
    names = _free(usable[first], options)
    plan = {first: names} if names else {}
    if False in usable and (first or not names) and options.price is None:
        plan[False] = ["price"]
    if not plan:
        return None
    if names and not first:
        warnings.append(
            "Too few sites are under a surcharge ban to estimate price. The other parameters come "
            "from counties with surcharges, and depend on the value of price that is used."
        )

    steps = []
    for ban, free in plan.items():
        markets = Markets(usable[ban], options.blocks)
        steps.append(Step(ban, markets, Sieve(markets), free))
    space = Space([name for step in steps for name in step.names], options.starting_values)
    is_full = options.method == "likelihood"
    used = region.where(_BANNED.is_in(list(usable if is_full else plan)))
    return Evidence(space, Markets(used, options.blocks), steps, is_full, options.penalty)


def _usable(region: Region) -> dict[bool, Region]:
    """The regimes that have enough sites, by whether they ban surcharges. A ban comes first."""
    parts = {ban: region.where(_BANNED.eq(ban)) for ban in (True, False)}
    return {ban: part for ban, part in parts.items() if _is_enough(part)}


def _in_telling_groups(region: Region, first: Region, warnings: list[str]) -> Region:
    """A group's cost has a finite estimate only if the first step sees both outcomes in it."""
    sites = first.sites.drop_nulls("has_atm").join(first.counties, on="county_fips")
    telling = sites.filter(pl.col("has_atm").n_unique().over("cost_group") == 2)["cost_group"]
    if silent := sorted(set(region.counties["cost_group"]) - set(telling)):
        warnings.append(
            f"These cost groups have no fixed cost of their own: {', '.join(silent)}. That needs "
            "sites with and without a machine in the first step's counties. They are not used to "
            "estimate, and take the mean of the other groups' costs."
        )
    return region.where(pl.col("cost_group").is_in(telling.unique().implode()))


def _observed(region: Region) -> Region:
    seen = region.sites.filter(pl.col("has_atm").is_not_null())["county_fips"].unique()
    return region.where(pl.col("is_stated") & pl.col("county_fips").is_in(seen.implode()))


def _is_enough(region: Region) -> bool:
    known = region.sites["has_atm"].drop_nulls()
    return len(known) >= FEWEST_SITES and min(known.sum(), (~known).sum()) >= FEWEST_OF_EACH


def calls_for_volumes(region: Region, options: Options) -> bool:
    """Too few volumes to test a fit on do not displace a list that can show entry."""
    if options.method != "auto" or not region.volumes:
        return options.method == "volumes"
    return region.volumes >= FEWEST_OF_EACH or not lists_every_site(_observed(region))


def lists_every_site(region: Region) -> bool:
    """Whether the sites without a machine seem to be all that there are, and not a selection."""
    return _is_enough(region) and not one_sidedness(region)


def one_sidedness(region: Region) -> str | None:
    """Why a list says nothing about entry: it has machines, and at most one bank's candidates."""
    known = region.sites.filter(pl.col("has_atm").is_not_null()).join(
        region.counties, "county_fips"
    )
    kinds = {"sites": known}
    for name, is_branch in (("sites off banks' premises", False), ("branches", True)):
        kinds[name] = alike = known.filter(is_branch=is_branch)
        for rule, is_banned in (("under a ban", True), ("free of a ban", False)):
            if (part := alike.filter(surcharge_ban=is_banned)).height >= FEWEST_SITES:
                kinds[f"{name} {rule}"] = part
    for name, sites in kinds.items():
        empty = sites.filter(~pl.col("has_atm"))["owner"]
        machines = sites.height - len(empty)
        if machines >= FEWEST_OF_EACH and len(empty) < _FEWEST_EMPTY * sites.height:
            return (
                f"Of {sites.height:,} {name} whose has_atm is known, {machines:,} have a machine, "
                "so those without one seem not to be listed."
            )
        if empty.n_unique() == 1 and (sites["owner"] != empty[0]).sum() >= FEWEST_OF_EACH:
            return (
                f"Only one owner has {name} without a machine, so rivals' seem to be listed only "
                "where they have one."
            )
    return None


def _by_group(region: Region, options: Options) -> bool:
    if options.specification == 1 or options.fixed_cost is not None:
        return False
    groups = region.counties["cost_group"]
    if options.specification == 3 and groups.null_count() == len(groups):
        return False
    if groups.has_nulls():
        raise FitError(
            f"Specification {options.specification} needs a cost_group for every county, and "
            f"{region.counties.filter(groups.is_null())['county_fips'][0]} has none. Add it to "
            "atm_markets, giving neighbours across the border one group, or use specification 1."
        )
    return True


def _free(region: Region, options: Options) -> list[str]:
    names = ["distance", "benefit", "fixed_cost_sd"]
    if _by_group(region, options):
        names += map(group_cost, region.counties["cost_group"].unique().sort())
    else:
        names.append("fixed_cost")
    branches = region.sites.filter(pl.col("deposit_share") > 0)["has_atm"].drop_nulls()
    if min(branches.sum(), (~branches).sum()) > 0:
        names += ["teller_cost", "deposit_cost"]
    return [name for name in names if name not in options.supplied]
