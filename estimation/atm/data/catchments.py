"""Who lives within reach of each site, whose customers they are, and which sites share a spot."""

from __future__ import annotations

from copy import copy
from itertools import chain
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from ...sample import Codes, Floats
from ..economics.kernels import Flags
from ..options import Options
from .geography import EARTH_RADIUS_KM, directions, kilometres, members_of, starts_of
from .inputs import REACH_KM

# In a city nobody looks beyond this many of the nearest machines and branches.
MOST_OUTLETS = 200
_LEAST_REACH_KM = 2.0
# If customers live near their branch, they thin out by a factor of e in this distance.
_CUSTOMER_KM = 4.0
# The same for work and shops around a branch.
_CENTRE_KM = 0.5
# Sites further apart than this many times `spot_km` share nothing.
_SPOT_WIDTHS = 2.5
_POINTS_AT_ONCE, _ENOUGH_POINTS = 500, 300


class Reach(NamedTuple):
    """The sites within reach of point i are `site[starts[i] : starts[i + 1]]`."""

    starts: Codes
    site: Codes
    km: Floats


class Customers(NamedTuple):
    """The banks that point i's people use, laid out as in `Reach`, with two sets of shares.

    `by_county` spreads a bank's customers evenly over each county, as the paper does. `by_branch`
    puts them near its branches. Either leaves out those who bank with no owner here.
    """

    starts: Codes
    owner: Codes
    by_county: Floats
    by_branch: Floats


class Spots(NamedTuple):
    """Pairs of a site and another near it, in the first's order. `overlap` is 1 at one spot."""

    site: Codes
    other: Codes
    overlap: Floats
    is_own: Floats

    def where(self, kept: Flags) -> Spots:
        return Spots(self.site[kept], self.other[kept], self.overlap[kept], self.is_own[kept])


class Catchments:
    """Some sites and the people around them, as arrays in the order of `sites` and `points`.

    `sites` has a `Region`'s columns, and `chance`, that of a machine today. The outlets of today
    alone set how far people look, so listing more candidates changes nothing for the others.
    """

    def __init__(self, sites: pl.DataFrame, points: pl.DataFrame, options: Options) -> None:
        self.sites, self.points = sites, points
        self.people = points["population"].to_numpy()
        self.owner = (sites["owner"].rank("dense") - 1).to_numpy().astype(np.intp)
        self.is_branch = sites["is_branch"].cast(pl.Float64).to_numpy()
        self.depositors = sites["depositors"].to_numpy()
        self.places = directions(sites)
        self.is_outlet = (sites["chance"].to_numpy() > 0) | (self.is_branch > 0)
        if options.demand == "paper":
            self.reach = self._within_counties()
            self.spots = Spots(*np.zeros((2, 0), np.intp), *np.zeros((2, 0)))
        else:
            self.reach = self._within_reach()
            self.spots = self._spots(options.spot_km)
        self.point = np.repeat(np.arange(points.height), np.diff(self.reach.starts))
        self.customers = self._customers()
        self.by_day = self._by_day()

    def narrowed(self, kept: Flags, around: Flags) -> Catchments:
        """A quicker copy, in which the people within reach of a site in `around` see the `kept`."""
        return self._part(
            np.bincount(self.point, around[self.reach.site], len(self.people)) > 0, kept
        )

    def thinned(self) -> Catchments:
        """Where sites have thousands of points within reach, a sample that stands for them all."""
        counts = np.bincount(self.reach.site, minlength=self.sites.height)
        if (step := int(np.quantile(counts, 0.1) // _ENOUGH_POINTS)) < 2:
            return self
        thin = self._part(np.arange(len(self.people)) % step == 0, counts >= 0)
        thin.people, thin.by_day = step * thin.people, step * thin.by_day
        return thin

    def _part(self, is_kept: Flags, kept: Flags) -> Catchments:
        _, site, km = self.reach
        pairs, narrow = is_kept[self.point] & kept[site], copy(self)
        narrow.point = (np.cumsum(is_kept) - 1)[self.point[pairs]]
        counts = np.bincount(narrow.point, minlength=is_kept.sum())
        narrow.reach = Reach(starts_of(counts), site[pairs], km[pairs])
        narrow.points, narrow.people = self.points.filter(is_kept), self.people[is_kept]
        narrow.by_day = self.by_day[is_kept]
        banks = np.diff(self.customers.starts)
        (_, owner, even, local), at = self.customers, np.repeat(is_kept, banks)
        narrow.customers = Customers(starts_of(banks[is_kept]), owner[at], even[at], local[at])
        return narrow

    def _reach(self, point: Codes, site: Codes) -> Reach:
        km = kilometres(directions(self.points)[:, point], self.places[:, site])
        return Reach(starts_of(np.bincount(point, minlength=self.points.height)), site, km)

    def _within_counties(self) -> Reach:
        codes = pl.concat([self.sites["county_fips"], self.points["county_fips"]]).rank("dense")
        of_site, of_point = np.split(codes.to_numpy().astype(np.intp), [self.sites.height])
        starts = starts_of(np.bincount(of_site, minlength=of_point.max() + 1))
        point, member = members_of(starts, of_point)
        return self._reach(point, np.argsort(of_site, kind="stable")[member])

    def _within_reach(self) -> Reach:
        homes, places = (EARTH_RADIUS_KM * at.T for at in (directions(self.points), self.places))
        furthest, _ = KDTree(places[self.is_outlet]).query(homes, [MOST_OUTLETS])
        radius = np.clip(np.ravel(furthest) + 1e-6, _LEAST_REACH_KM, REACH_KM)
        tree, counts, sites = KDTree(places), [], []
        for first in range(0, len(homes), _POINTS_AT_ONCE):
            some = slice(first, first + _POINTS_AT_ONCE)
            found = tree.query_ball_point(homes[some], radius[some])
            counts += [len(near) for near in found]
            sites.append(np.fromiter(chain.from_iterable(found), np.intp))
        return self._reach(np.repeat(np.arange(len(homes)), counts), np.concatenate(sites))

    def _spots(self, spot_km: float) -> Spots:
        tree = KDTree(EARTH_RADIUS_KM * self.places.T)
        pairs = tree.query_pairs(_SPOT_WIDTHS * spot_km, output_type="ndarray").astype(np.intp)
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
        site, other = pairs[np.lexsort(pairs.T[::-1])].T.copy()
        km = kilometres(self.places[:, site], self.places[:, other])
        is_own = 1.0 * (self.owner[site] == self.owner[other])
        return Spots(site, other, np.exp(-((km / spot_km) ** 2)), is_own)

    def _by_day(self) -> Floats:
        """Where people work and shop, for which branches and their deposits stand in."""
        at = self.depositors[self.reach.site] > 0
        branch, pull = self.reach.site[at], np.exp(-np.minimum(self.reach.km[at] / _CENTRE_KM, 200))
        pull *= self.depositors[branch] / np.bincount(branch, pull)[branch]
        has_branches = self.points["county_fips"].is_in(
            self.sites.filter(pl.col("depositors") > 0)["county_fips"].implode()
        )
        drawn = np.bincount(self.point[at], pull, len(self.people))
        return np.asarray(drawn + self.people * ~has_branches.to_numpy())

    def _customers(self) -> Customers:
        banks = self.sites.select("county_fips", "deposit_share", owner=pl.Series(self.owner))
        even = (
            banks.filter(pl.col("deposit_share") > 0)
            .group_by("county_fips", "owner")
            .agg(by_county=pl.col("deposit_share").sum())
            .join(self.points.select("county_fips").with_row_index("point"), on="county_fips")
            .select(pl.col("point").cast(pl.Int64), "owner", "by_county")
        )
        at = (self.depositors[self.reach.site] > 0) & (self.reach.km < 5 * _CUSTOMER_KM)
        point, branch = self.point[at], self.reach.site[at]
        pull = np.exp(-self.reach.km[at] / _CUSTOMER_KM)
        pull *= self.depositors[branch] / np.bincount(branch, pull * self.people[point])[branch]
        near = pl.DataFrame({"point": point, "owner": self.owner[branch], "near": pull})
        near = near.group_by("point", "owner").agg(pl.col("near").sum())
        # People whom no branch nearby accounts for bank as the rest of their county does.
        drawn, by_county = pl.col("near").sum().over("point"), pl.col("by_county")
        shares = (
            even.join(near, on=["point", "owner"], how="full", coalesce=True)
            .with_columns(pl.col("near", "by_county").fill_null(0.0))
            .sort("point", "owner")
            .with_columns(pl.col("near") / drawn.clip(lower_bound=1.0))
            .with_columns(by_branch=pl.col("near") + (1 - drawn) * by_county)
        )
        return Customers(
            starts_of(np.bincount(shares["point"].to_numpy(), minlength=self.points.height)),
            *(shares[name].to_numpy().copy() for name in ("owner", "by_county", "by_branch")),
        )
