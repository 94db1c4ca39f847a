"""The counties as the arrays that the kernels take."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from ...sample import Codes, Floats
from ..economics.kernels import CHUNK, Layout
from .geography import directions, kilometres, members_of, starts_of
from .region import Region


class Markets:
    """A region with its sites grouped into firms, and each firm's sites into blocks.

    With `joint_sites` None every site is a firm of its own. Otherwise an owner is one firm in each
    county, and a block holds up to that many neighbouring sites, whose entry is chosen together.
    `a_b` gives the b of each a. `sites` is in the arrays' order.
    """

    def __init__(self, region: Region, joint_sites: int | None) -> None:
        self.counties = region.counties
        self.count = self.counties.height
        self.is_banned = self.counties["surcharge_ban"].to_numpy()
        groups = self.counties["cost_group"].fill_null("").to_numpy().astype(str)
        self.groups, self.market_group = np.unique(groups, return_inverse=True)
        numbered = self.counties.select("county_fips").with_row_index("market")
        self.sites = sites = _grouped(region.sites.join(numbered, on="county_fips"), joint_sites)
        self.site_market, self.site_firm, self.site_block = (
            sites[name].to_numpy().astype(np.intp) for name in ("market", "firm", "block")
        )
        self.site_share = sites["deposit_share"].to_numpy()
        self.is_branch = sites["is_branch"].to_numpy()
        self.market_site = starts_of(np.bincount(self.site_market))
        self.block_size = np.bincount(self.site_block)
        block_site, block_row = starts_of(self.block_size), starts_of(1 << self.block_size)
        self.block_firm = self.site_firm[block_site[:-1]]
        self.block_market = self.site_market[block_site[:-1]]
        firm_block = starts_of(np.bincount(self.block_firm))
        self.firm_market = self.block_market[firm_block[:-1]]
        self.is_lone = len(self.firm_market) == sites.height

        self.row_block = np.repeat(np.arange(len(self.block_size)), 1 << self.block_size)
        self.row_way = np.arange(block_row[-1]) - block_row[self.row_block]
        self.row_firm = self.block_firm[self.row_block]
        self.row_market = self.block_market[self.row_block]
        self.site_bit = 1 << (np.arange(sites.height) - block_site[self.site_block])
        self.site_row = block_row[self.site_block] + self.site_bit  # where it alone has a machine
        row, site = members_of(block_site, self.row_block)
        has = (self.row_way[row] & self.site_bit[site]) > 0
        self.members = csr_array((np.ones(has.sum()), (row[has], site[has])))
        self._row_sites = (site, has, starts_of(self.block_size[self.row_block])[:-1])

        points = region.points.join(numbered, on="county_fips").sort("market", maintain_order=True)
        self.layout = self._laid_out(points, firm_block, block_site, block_row)
        self.people = np.add.reduceat(self.layout.people.sum(axis=1), self.layout.market_chunk[:-1])
        self.site_depositors = self.site_share * self.people[self.site_market]
        self.row_machines = self.members @ np.ones(sites.height)
        self.row_depositors = self.members @ self.site_depositors

    def _laid_out(
        self, points: pl.DataFrame, firm_block: Codes, block_site: Codes, block_row: Codes
    ) -> Layout:
        """Also sets the distances. A market's last chunk is filled up with empty points."""
        market_point = starts_of(np.bincount(points["market"].to_numpy()))
        chunks = -(-np.diff(market_point) // CHUNK)
        market_chunk, of_chunk = starts_of(chunks), np.repeat(np.arange(self.count), chunks)
        first = market_point[of_chunk] + CHUNK * (np.arange(len(of_chunk)) - market_chunk[of_chunk])
        point, last = first[:, None] + np.arange(CHUNK), market_point[of_chunk + 1, None] - 1
        people = np.where(
            point <= last, points["population"].to_numpy()[np.minimum(point, last)], 0
        )
        self.pair_chunk, self.pair_site = members_of(self.market_site, of_chunk)
        homes = directions(points)[:, np.minimum(point, last)]
        self.site_directions = directions(self.sites)
        self.km = kilometres(
            homes[:, self.pair_chunk], self.site_directions[:, self.pair_site, None]
        )
        located = np.bincount(self.site_market, self.site_share)
        return Layout(
            market_firm=starts_of(np.bincount(self.firm_market)),
            firm_block=firm_block,
            block_site=block_site,
            block_row=block_row,
            market_chunk=market_chunk,
            market_pair=starts_of(chunks * np.diff(self.market_site)),
            people=people.astype(np.float64),
            firm_share=np.bincount(self.site_firm, self.site_share).astype(np.float64),
            outside_share=np.maximum(1.0 - located, 0.0),
        )

    @cached_property
    def has_atm(self) -> Floats:
        """1 or 0 at each site, and NaN where it is not known."""
        return self.sites["has_atm"].cast(pl.Float64).to_numpy()

    def independent(self, entry: Floats) -> Floats:
        """The chance of each row, if each site enters by itself with its chance in `entry`."""
        site, has, starts = self._row_sites
        return np.multiply.reduceat(np.where(has, entry[site], 1.0 - entry[site]), starts)

    def entry(self, chances: Floats) -> Floats:
        """Each site's chance of a machine, from the chances of the rows."""
        return np.asarray(chances @ self.members)


def _grouped(sites: pl.DataFrame, joint_sites: int | None) -> pl.DataFrame:
    if joint_sites is None:
        number = pl.int_range(pl.len())
        return sites.sort("market", "site_id").with_columns(firm=number, block=number)
    sites = sites.sort("market", "owner", "site_id")
    sites = sites.with_columns(firm=pl.struct("market", "owner").rle_id())
    places, firm_site = directions(sites), starts_of(np.bincount(sites["firm"].to_numpy()))
    part = np.arange(sites.height) if joint_sites == 1 else np.zeros(sites.height, np.intp)
    for firm in np.flatnonzero(np.diff(firm_site) > joint_sites) if joint_sites > 1 else ():
        own = np.arange(firm_site[firm], firm_site[firm + 1])
        for place, near in enumerate(_neighbourhoods(own, places, joint_sites)):
            part[near] = place
    sites = sites.with_columns(block=part).sort("firm", "block", maintain_order=True)
    return sites.with_columns(block=pl.struct("firm", "block").rle_id())


def _neighbourhoods(sites: Codes, places: Floats, most: int) -> list[Codes]:
    """Halve the sites across their widest direction until each part is small enough."""
    if len(sites) <= most:
        return [sites]
    own = places[:, sites]
    ordered = sites[np.argsort(own[np.ptp(own, axis=1).argmax()], kind="stable")]
    return [
        part for half in np.array_split(ordered, 2) for part in _neighbourhoods(half, places, most)
    ]
