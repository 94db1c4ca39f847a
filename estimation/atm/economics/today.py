"""Today's real machines under their real owners, with what is known of fees, costs and volumes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property, partial

import numpy as np
import polars as pl
from scipy.special import ndtri

from ....store.workers import run_shards
from ...sample import Floats
from ..data.catchments import Catchments
from ..data.inputs import Inputs
from ..data.markets import Markets
from ..data.region import Region
from ..parameters import PAPER
from .choice_kernels import FOREIGN, HOME
from .demand import Demand, Outlets
from .equilibrium import as_they_are
from .game import Game, Values, group_cost
from .hot_spots import flattening, local_factors, log_misses

# The chance of a machine at a rival's site where that is not known, and no entry game is solved.
PRESUMED_CHANCE = 0.8
_HAS_ATM, _BANNED = pl.col("has_atm"), pl.col("surcharge_ban")
_IS_MEASURED = pl.col("withdrawals").is_not_null() | pl.col("own_withdrawals").is_not_null()


class Today:
    """The sites of the chosen counties and of those around, at `every` set of parameters.

    With `by_volumes` the parameters are a fit's to volumes. Otherwise the entry game fills in the
    surcharges and machines that are not known. `planner` is an owner whose list is taken as whole,
    and `added` are more sites of its, without machines.
    """

    def __init__(
        self,
        inputs: Inputs,
        every: Sequence[Values],
        by_volumes: bool,
        planner: str | None = None,
        added: pl.DataFrame | None = None,
    ) -> None:
        self.options, self.every, self.by_volumes = inputs.options, every, by_volumes
        region, chosen = inputs.surroundings, inputs.region.counties["county_fips"].implode()
        sites = region.sites
        if added is not None:
            sites = sites.join(added, on="site_id", how="anti", maintain_order="left")
            sites = pl.concat([sites, added], how="diagonal")
        people = region.points.group_by("county_fips").agg(pl.col("population").sum())
        sites = (
            sites.join(region.counties, on="county_fips", maintain_order="left")
            .join(people, on="county_fips", maintain_order="left")
            .with_columns(
                depositors=pl.col("deposit_share") * pl.col("population"),
                is_chosen=pl.col("county_fips").is_in(chosen),
            )
            .with_columns(is_measured=_IS_MEASURED & pl.col("is_chosen") & by_volumes)
        )
        is_whole = pl.col("is_measured") | (pl.col("owner").eq_missing(planner) & _HAS_ATM)
        is_whole = is_whole.any().over("owner")
        sites = sites.with_columns(
            known=pl.coalesce(_HAS_ATM.cast(pl.Float64), pl.when(is_whole).then(0.0)),
            posted=_posted_surcharges(),
            quoted=_quoted_costs(self.options.fixed_cost is not None),
        )
        self.unsettled: list[str] = []
        self._outlets = self._filled_in(sites, None if by_volumes else inputs.region)
        self.sites = sites.with_columns(chance=self._outlets[0].machines)
        self.area = Catchments(self.sites, region.points, self.options)
        self.is_measured = sites["is_measured"].to_numpy()
        self.totals, self.own = (
            np.where(self.is_measured, sites[name].to_numpy(), np.nan)
            for name in ("withdrawals", "own_withdrawals")
        )
        self.own = np.where(self.own > self.totals, self.totals, self.own)
        # Nothing shows how much other banks' customers use the machines, so they are left out.
        is_blind = np.isnan(self.totals).all() and self.options.foreign_share is None
        owners = np.unique(self.area.owner[self.is_measured])
        self.only = int(owners[0]) if is_blind and len(owners) == 1 else None

    @cached_property
    def local(self) -> Floats:
        """What to multiply the model's forecast at each site by, given its misses at the counts."""
        if not self.is_measured.any():
            return np.ones(self.sites.height)
        area, at = self.area, self.is_measured
        foreign, home, _ = self.demand().with_machines().T
        is_total = np.where(at, ~np.isnan(self.totals), not np.isnan(self.totals).all())
        modelled = home + is_total * foreign
        misses = log_misses(_or_else(self.totals, self.own)[at], modelled[at])
        flatter = flattening(misses, modelled[at], modelled)
        nearby = local_factors(area.places[:, at], misses - flatter[at], area.places)
        return np.asarray(np.exp(flatter) * nearby)

    def _filled_in(self, sites: pl.DataFrame, region: Region | None) -> list[Outlets]:
        """At each set of parameters. The game is solved in `region`, if there is one."""
        interchange = self.options.interchange
        small_firms = max(-1 / (self.options.price or PAPER["price"]) - interchange, 0.0)
        prices = np.where(sites["surcharge_ban"].to_numpy(), 0.0, small_firms)
        chances = np.full((len(self.every), sites.height), PRESUMED_CHANCE)
        prices = np.tile(prices, (len(self.every), 1))
        if region is not None and (sites["known"].has_nulls() or sites["posted"].has_nulls()):
            task = partial(_in_equilibrium, self.every)
            solved = pl.concat(run_shards(task, _without_candidates(region).shards(), "Pricing"))
            self.unsettled = sorted(set(solved.filter(~pl.col("converged"))["county_fips"]))
            firms = solved.unique(["county_fips", "owner"])
            for column, frame, keys, filled in (
                ("chances", solved, ["site_id"], chances),
                ("prices", firms, ["county_fips", "owner"], prices),
            ):
                found = sites.select(keys).join(frame, keys, how="left", maintain_order="left")
                filled[:, found[column].is_not_null()] = found[column].drop_nulls().to_numpy().T
        known, posted = (sites[name].to_numpy() for name in ("known", "posted"))
        branches = sites["is_branch"].cast(pl.Float64).to_numpy()
        return [
            Outlets(_or_else(known, chance), branches, _or_else(posted, price))
            for chance, price in zip(chances, prices, strict=True)
        ]

    def demand(self, draw: int = 0, area: Catchments | None = None) -> Demand:
        return Demand(area or self.area, self.every[draw], self._outlets[draw], self.only)

    def fitted(self, every: Sequence[Values]) -> Today:
        """At the parameters of a fit to volumes, on which the outlets do not depend."""
        today = copy(self)
        today.every, today._outlets = every, self._outlets[:1] * len(every)
        vars(today).pop("local", None)
        return today

    def drawn(self, area: Catchments | None = None) -> Iterator[Demand]:
        """At each set of parameters after the first."""
        return (self.demand(draw, area) for draw in range(1, len(self.every)))

    def costs(self, values: Values) -> Floats:
        """Each site's own weekly cost, or the best guess at it."""
        groups = self.sites["cost_group"].fill_null("")
        means = {g: values.get(group_cost(g), values["fixed_cost"]) for g in groups.unique()}
        usual = groups.replace_strict(means, return_dtype=pl.Float64).to_numpy()
        return _or_else(self.sites["quoted"].to_numpy(), usual)

    def scales(self, demand: Demand) -> Floats:
        """What makes each machine's foreign and own withdrawals those that were counted.

        A count reflects its spot, which the model knows little of. So the owner's other sites at
        that spot take the same scales, and the rest take what the counts around them suggest.
        """
        foreign, home = demand.flows.at_sites[:, [FOREIGN, HOME]].T
        with np.errstate(divide="ignore", invalid="ignore"):
            whole = np.where(np.isnan(self.totals), self.own / home, self.totals / (foreign + home))
            whole = _or_else(whole, np.ones_like(whole))
            of_home = _or_else(self.own / home, whole)
            of_foreign = _or_else(np.maximum(self.totals - of_home * home, 0) / foreign, whole)
        own = np.column_stack([of_foreign, of_home])
        spots, weights = self.area.spots, self._beside_counts()
        excess = weights * (own[spots.other].T - self.local[spots.site])
        nearby = [self.local + np.bincount(spots.site, by, len(own)) for by in excess]
        return np.where(self.is_measured[:, None], own, np.column_stack(nearby))

    def _beside_counts(self) -> Floats:
        """The weight of each pair of `Spots` in its site's scales."""
        spots = self.area.spots
        weights = spots.is_own * spots.overlap * self.is_measured[spots.other]
        total = np.bincount(spots.site, weights, self.sites.height)
        return np.asarray(weights / np.maximum(total, 1.0)[spots.site])

    def errors(self, spread: float) -> Floats:
        """The standard deviation of the log of each site's volume, which a count takes away."""
        known = np.bincount(self.area.spots.site, self._beside_counts(), self.sites.height)
        return np.where(self.is_measured, 0.0, spread * np.maximum(1 - known, 0.0))

    def shocks(self, count: int) -> Floats:
        """Normal quantiles in `count` random orders, with a row for each of `drawn`."""
        draws = len(self.every) - 1
        evenly = ndtri((np.arange(draws) + 0.5) / max(draws, 1))
        rng = np.random.default_rng(self.options.seed)
        return rng.permuted(np.tile(evenly[:, None], count), axis=0)


def _or_else(first: Floats, second: Floats) -> Floats:
    return np.where(np.isfinite(first), first, second)


def _posted_surcharges() -> pl.Expr:
    """A site's own; or none under a ban; or its owner's usual one; or everyone's."""
    posted = pl.col("surcharge")
    owners = posted.filter(~_BANNED).median().over("owner")
    return pl.coalesce(
        posted, pl.when(_BANNED).then(0.0), owners, posted.filter(posted > 0).median()
    )


def _quoted_costs(is_supplied: bool) -> pl.Expr:
    """A site's own, or else the usual one of its owner's sites of that kind, of all, or of any."""
    cost = pl.col("fixed_cost")
    if is_supplied:
        return cost
    usual = cost.median()
    return pl.coalesce(cost, usual.over("owner", "is_branch"), usual.over("owner"), usual)


def _without_candidates(region: Region) -> Region:
    """An empty site off premises moves nobody's choices. A firm keeps one, to have a price."""
    matters = _HAS_ATM.fill_null(True) | pl.col("is_branch")
    kept = (matters | (pl.int_range(pl.len()) == 0)).over("county_fips", "owner")
    return Region(region.counties, region.sites.filter(kept), region.points)


def _in_equilibrium(every: Sequence[Values], region: Region) -> pl.DataFrame:
    """Each site's chance of a machine and its owner's best surcharge, at every set of values."""
    markets = Markets(region, joint_sites=1)
    first = as_they_are(Game(markets, every[0]))
    solved = [first, *(as_they_are(Game(markets, values), first, 1e-3) for values in every[1:])]
    return markets.sites.select(
        "site_id",
        "county_fips",
        "owner",
        chances=pl.Series(np.column_stack([markets.entry(found.chances) for found in solved])),
        prices=pl.Series(np.column_stack([found.prices[markets.site_firm] for found in solved])),
        converged=pl.Series(first.converged[markets.site_market]),
    )
