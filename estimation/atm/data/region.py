"""The counties under study, with their sites and people."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

# A shard holds about this many pairs of a site and a population point, which bounds its memory.
SHARD_PAIRS = 400_000


@dataclass(frozen=True)
class Region:
    """Checked frames, in which every county has people, and a site unless it came by `beside`.

    `counties`: county_fips, surcharge_ban, is_stated (whether its rule was given), cost_group.
    `sites`: site_id, owner_id, owner (never null), owner_name, site_name, county_fips, latitude,
    longitude, has_atm, is_listed, is_branch, is_bank (its owner has a branch in the county),
    deposit_share, and where they are known withdrawals, own_withdrawals, surcharge and fixed_cost.
    `points`: county_fips, population, latitude, longitude.
    """

    counties: pl.DataFrame
    sites: pl.DataFrame
    points: pl.DataFrame

    @property
    def volumes(self) -> int:
        """The number of machines whose withdrawals are known."""
        return int(self.sites.select(pl.coalesce("withdrawals", "own_withdrawals").count()).item())

    def beside(self, other: Region) -> Region:
        """These counties, and then some others."""
        return Region(
            pl.concat([self.counties, other.counties]),
            pl.concat([self.sites, other.sites]),
            pl.concat([self.points, other.points]),
        )

    def where(self, condition: pl.Expr) -> Region:
        """The counties that meet a condition on `counties`."""
        return self._within(self.counties.filter(condition))

    def _within(self, counties: pl.DataFrame) -> Region:
        kept = pl.col("county_fips").is_in(counties["county_fips"].implode())
        return Region(counties, self.sites.filter(kept), self.points.filter(kept))

    def shards(self) -> list[Region]:
        """Runs of whole counties. Counties do not interact, so no result depends on the split."""
        sites, points = (
            pl.col("county_fips").replace_strict(*frame["county_fips"].value_counts().get_columns())
            for frame in (self.sites, self.points)
        )
        pairs = sites.cast(pl.Int64) * points.clip(lower_bound=32)
        parts = self.counties.with_columns(_shard=pairs.cum_sum() // SHARD_PAIRS)
        return [self._within(part) for part in parts.partition_by("_shard", include_key=False)]
