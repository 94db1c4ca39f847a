"""The paper's Table 2: how entry differs under a ban, with no model."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...regression.regress import regress
from ..data.region import Region
from .first_step import logit

_COUNTY_MODELS = {
    "atms": ["ban", "people_1000s", "sites"],
    "bank_atms": ["ban", "people_1000s", "sites", "bank_sites"],
    "nonbank_atms": ["ban", "people_1000s", "sites", "nonbank_sites"],
}
_ROW = ("outcome", "term", "estimate", "std_error", "observations")


def reduced_form(region: Region, features: pl.DataFrame) -> list[dict[str, Any]]:
    """A regression that the data cannot support is left out."""
    rules = region.counties.filter("is_stated").select("county_fips", ban="surcharge_ban")
    if rules["ban"].n_unique() < 2:
        return []
    sites = region.sites.join(rules, on="county_fips", maintain_order="left")
    rows = _by_county(sites, region.points) + _by_site(sites, features)
    return [dict(zip(_ROW, row, strict=True)) for row in rows]


def _by_county(sites: pl.DataFrame, points: pl.DataFrame) -> list[tuple[Any, ...]]:
    """Least squares of machines per 1,000 people, in counties where all of them are known."""
    has_atm, is_bank = pl.col("has_atm"), pl.col("is_bank")
    people = points.group_by("county_fips").agg(people_1000s=pl.col("population").sum() / 1000)
    counties = (
        sites.filter(has_atm.null_count().over("county_fips") == 0)
        .group_by("county_fips", "ban")
        .agg(
            atms=has_atm.sum(),
            bank_atms=(has_atm & is_bank).sum(),
            nonbank_atms=(has_atm & ~is_bank).sum(),
            sites=pl.len(),
            bank_sites=is_bank.sum(),
            nonbank_sites=(~is_bank).sum(),
        )
        .join(people, on="county_fips")
        .with_columns(pl.col(_COUNTY_MODELS) / pl.col("people_1000s"))
        .sort("county_fips")
    )
    rows = []
    for outcome, terms in _COUNTY_MODELS.items():
        try:
            found = regress(counties, outcome, terms, errors="iid")
        except FitError:
            continue
        name = f"{outcome} per 1,000"
        rows += [(name, t, found[t].estimate, found[t].std_error, counties.height) for t in terms]
    return rows


def _by_site(sites: pl.DataFrame, features: pl.DataFrame) -> list[tuple[Any, ...]]:
    """A logit of entry on what lies within 500 metres."""
    ban, near, people = pl.col("ban"), pl.col("sites_500m"), pl.col("people_500m") / 1000
    known = sites.drop_nulls("has_atm").join(features, on="site_id", maintain_order="left")
    terms = known.select(
        ban=ban,
        nearby_sites=near,
        nearby_people_1000s=people,
        nearby_sites_x_ban=near * ban,
        nearby_people_1000s_x_ban=people * ban,
    ).cast(pl.Float64)
    design = np.column_stack([np.ones(known.height), terms.to_numpy()])
    if known.height < 2 * design.shape[1] or np.linalg.matrix_rank(design) < design.shape[1]:
        return []
    outcome = known["has_atm"].cast(pl.Float64).to_numpy()
    found, covariance, converged = logit(design, outcome, np.full(design.shape[1], 1e-9))
    # A term that predicts entry perfectly has no finite estimate, and shows it by a vast error.
    errors = np.sqrt(np.diag(covariance))
    finite = converged & (errors < 25)
    shown = (np.where(finite, column, np.nan)[1:] for column in (found, errors))
    return [
        ("entry (logit)", *row, known.height) for row in zip(terms.columns, *shown, strict=True)
    ]
