"""What lies within each of the paper's four distances of a site, in its own county."""

from __future__ import annotations

import numpy as np
import polars as pl

from ..tables import BANDS
from .geography import kilometres, members_of
from .markets import Markets


def band_features(markets: Markets) -> pl.DataFrame:
    """The counts of `atm_site_features`, in the order of `markets.sites`."""
    count = markets.sites.height
    site, other = members_of(markets.market_site, markets.site_market)
    apart = kilometres(markets.site_directions[:, site], markets.site_directions[:, other])
    owner = markets.sites["owner"].rank("dense").to_numpy()
    neighbours = {
        "sites": 1.0 * (site != other),
        "deposit_share": markets.site_share[other],
        "own_sites": 1.0 * ((site != other) & (owner[site] == owner[other])),
    }
    people, columns = markets.layout.people[markets.pair_chunk], {}
    for band, km in BANDS.items():
        reached = np.einsum("ij,ij->i", people, markets.km <= km)
        columns[f"people_{band}"] = np.bincount(markets.pair_site, reached, count)
        for name, weights in neighbours.items():
            columns[f"{name}_{band}"] = np.bincount(site, weights * (apart <= km), count)
    return pl.DataFrame(columns)
