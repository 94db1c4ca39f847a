"""Markups and values, summed by bank, county, year and concentration."""

from __future__ import annotations

from typing import Any

import polars as pl

from ..economics.policy import Policy
from ..tables import BANK_FRANCHISE_VALUES, COUNTY_FRANCHISE_VALUES, DEPOSIT_MARKUPS

Table = list[dict[str, Any]]
_HHI_BANDS = (1000, 1800, 2500, 3500, 4000, 5000)


def _weighted(name: str) -> pl.Expr:
    return (pl.col(name) * pl.col("deposits")).sum() / pl.col("deposits").sum()


def tables(rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    totals = [
        pl.col("deposits").sum(),
        _weighted("markup"),
        _weighted("expected_markup"),
        pl.col("franchise_value").sum(),
    ]
    count = pl.len().cast(pl.Int32)
    banks = rows.group_by("year", "bank_id").agg(count.alias("counties"), *totals)
    counties = rows.group_by("year", "county_fips").agg(
        count.alias("banks"), pl.col("hhi").first(), *totals
    )
    return {
        DEPOSIT_MARKUPS.name: rows,
        BANK_FRANCHISE_VALUES.name: banks.sort("year", "bank_id"),
        COUNTY_FRANCHISE_VALUES.name: counties.sort("year", "county_fips"),
    }


def by_year(rows: pl.DataFrame, *markups: str) -> Table:
    """The paper's Figures 4 and 5(a): plain means over banks and counties, in basis points."""
    means = (pl.col(name).mean().mul(1e4).alias(f"{name}_bp") for name in markups)
    values = pl.col("^.*franchise_value$").sum()
    table = rows.group_by("year").agg(pl.col("short_rate").first(), *means, values)
    return table.sort("year").with_columns(pl.col("year").cast(pl.String)).to_dicts()


def by_concentration(rows: pl.DataFrame, *markups: str) -> Table:
    """Figure 5(b): each market's markup, weighted by deposits, less its year's mean and plus the
    whole sample's, so that a year of high rates does not pass for concentration.
    """
    names = pl.col(markups)
    markets = rows.group_by("year", "county_fips").agg(
        pl.col("hhi").first(), *map(_weighted, markups)
    )
    markets = markets.sort("year", "county_fips").with_columns(
        names - names.mean().over("year") + names.mean(),
        band=pl.sum_horizontal(pl.col("hhi") >= edge for edge in _HHI_BANDS),
    )
    table = markets.group_by("band").agg(
        pl.len().alias("markets"), (names.mean() * 1e4).name.suffix("_bp")
    )
    edges = (0, *_HHI_BANDS, 10_000)
    return [
        {"hhi": f"{edges[band]:,} to {edges[band + 1]:,}", **row}
        for row in table.sort("band").to_dicts()
        for band in [row.pop("band")]
    ]


def policy_table(policies: list[Policy]) -> Table:
    """Table 5, for the deposit rate and not the spread, and Table A1 for the bonus."""
    names = dict(zip(("deposit_rate", "bonus"), policies, strict=False))
    return [
        {"state": state, **{name: policy.coefficients.get(state) for name, policy in names.items()}}
        for state in policies[0].coefficients
    ]
