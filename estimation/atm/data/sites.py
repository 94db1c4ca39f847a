"""Joining the listed sites to banks' branches, which brings them tellers and depositors."""

from __future__ import annotations

import polars as pl

from ....store.errors import FitError
from ..options import Options
from .geography import nearest

# A site this near one of its owner's branches is that branch.
MATCH_KM = 0.25
# A place this far from everyone in its county has the wrong coordinates.
FAR_KM = 300
_SAME_SPOT_KM = 0.02
_BANK = ["county_fips", "owner_id"]


def with_branches(
    sites: pl.DataFrame,
    branches: pl.DataFrame,
    points: pl.DataFrame,
    options: Options,
    warnings: list[str],
) -> pl.DataFrame:
    """The sites of a `Region`. A branch that is not listed is added, as in the paper."""
    branches = _located(_of_year(branches, points, options.year), points, warnings)
    sites = sites.with_columns(branch=_matches(sites, branches), is_listed=True)
    unlisted = branches.join(sites, on="branch", how="anti", maintain_order="left")
    warnings += _mismatches(sites.join(branches, on=_BANK, how="anti"), unlisted)
    number = pl.col("branch_id").fill_null(
        pl.format("n{}", pl.int_range(1, pl.len() + 1).over(_BANK))
    )
    added = unlisted.select(
        *_BANK,
        "branch",
        "latitude",
        "longitude",
        site_id=pl.format("branch-{}-{}-{}", "county_fips", "owner_id", number),
        has_atm=pl.lit({"atm": True, "no_atm": False}.get(options.unlisted_branches), pl.Boolean),
        is_listed=False,
    )
    names = branches.group_by(_BANK).agg(owner_name=pl.col("bank_name").min(), is_bank=True)
    sites = (
        pl.concat([sites, added.head(unlisted.height)], how="diagonal")
        .join(branches.select("branch", "deposit_share"), on="branch", how="left")
        .join(names, on=_BANK, how="left")
        .with_columns(
            pl.col("deposit_share").fill_null(0.0),
            pl.col("is_bank").fill_null(False),
            is_branch=pl.col("branch").is_not_null(),
            owner=pl.coalesce("owner " + pl.col("owner_id"), "site " + pl.col("site_id")),
        )
        .drop("branch", "branch_id", "is_withdrawn")
        .sort("county_fips", "site_id")
    )
    if len(twice := sites["site_id"].filter(sites["site_id"].is_duplicated())):
        raise FitError(
            f"Two sites would be named {twice[0]}. Give each branch one row a year, and a listed "
            "site with such a name its branch's owner_id and coordinates."
        )
    return sites


def _of_year(branches: pl.DataFrame, points: pl.DataFrame, year: int | None) -> pl.DataFrame:
    branches = branches.join(points, on="county_fips", how="semi")
    chosen = branches.filter(pl.col("year") == (year or pl.col("year").max().over("county_fips")))
    if year and chosen.is_empty():
        years = ", ".join(f"{known:.0f}" for known in branches["year"].unique().sort()) or "none"
        raise FitError(f"These counties have no branches in {year}. The years loaded: {years}.")
    return chosen.rename({"bank_id": "owner_id"}).sort(*_BANK, "branch_id", "latitude", "deposits")


def _located(branches: pl.DataFrame, points: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """The branches that can be placed, numbered, with their shares of the county's deposits.

    Deposits at the others go to their bank's placed branches. If it has none, its depositors
    count as banking outside the county.
    """
    deposits = pl.col("deposits")
    share = deposits.sum().over(_BANK) / deposits.sum().over("county_fips")
    placed = branches.with_columns(share=share.fill_nan(0.0)).drop_nulls(["latitude", "longitude"])
    placed = placed.filter(nearest(placed, points, "county_fips")[1] <= FAR_KM)
    if lost := branches.height - placed.height:
        warnings.append(
            f"{lost:,} of {branches.height:,} branches have no coordinates, or ones far outside "
            "their county. They are not sites, and their deposits go to their banks' other "
            "branches."
        )
    part = (deposits / deposits.sum().over(_BANK)).fill_nan(1 / pl.len().over(_BANK))
    return placed.with_columns(deposit_share=pl.col("share") * part).with_row_index("branch")


def _matches(sites: pl.DataFrame, branches: pl.DataFrame) -> pl.Series:
    """The branch that each site is, if any: by its branch_id, and otherwise by distance.

    Of several sites at one branch, one with a machine comes first, and then the nearest.
    """
    keys = [*_BANK, "branch_id"]
    named = branches.select(*keys, "branch").unique(keys, keep="first")
    found = sites.join(named, on=keys, how="left", maintain_order="left").with_row_index("row")
    found = found.with_columns(km=pl.lit(0.0))
    branch = pl.col("branch")
    # Each pass offers the branches that are left, so that two near each other both find a site.
    while True:
        order = pl.struct(~pl.col("has_atm").fill_null(False), "km", "row")
        found = found.with_columns(pl.when(order.rank().over("branch") == 1).then(branch))
        row, km = nearest(found, left := branches.join(found, on="branch", how="anti"), *_BANK)
        taken = found["branch"].is_null() & pl.Series(km <= MATCH_KM)
        if not taken.any():
            return found["branch"]
        found = found.with_columns(
            branch=pl.when(taken)
            .then(left["branch"].gather(row.clip(max=left.height - 1)))
            .otherwise(branch),
            km=pl.when(taken).then(pl.Series(km)).otherwise("km"),
        )


def _mismatches(others: pl.DataFrame, unlisted: pl.DataFrame) -> list[str]:
    row, km = nearest(others, unlisted)
    if not (on_top := km <= _SAME_SPOT_KM).any():
        return []
    first = int(on_top.argmax())
    return [
        f"Sites that stand on a bank's branch and are not that bank's: {on_top.sum():,}. Each "
        f"counts as a rival of the branch. If site {others['site_id'][first]} is the branch, set "
        f"its owner_id to the bank_id, {unlisted['owner_id'][int(row[first])]}."
    ]
