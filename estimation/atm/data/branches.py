"""The branches that stand today, and each one's share of its county's depositors."""

from __future__ import annotations

import polars as pl

from ....store.errors import FitError
from .geography import nearest

BANK = ["county_fips", "owner_id"]
# Two records this near each other are of one branch.
MATCH_KM = 0.25
# A place this far from everyone in its county has the wrong coordinates.
FAR_KM = 300
# A year's rows are a part of a county's branches if they have less of its deposits, or of its
# branches, than this, unless the year has nearly all the branches in the state.
_WHOLE_DEPOSITS, _WHOLE_BRANCHES, _WHOLE_STATE = 0.75, 0.7, 0.9
# A head office books this many times its county's median branch, and either a vast sum, or a
# large one that is more than residents could hold.
_HEAD_TIMES, _VAST, _LARGE, _A_RESIDENT = 10, 500e6, 100e6, 30_000
_COUNTY, _DEPOSITS = pl.col("county_fips"), pl.col("deposits")


def standing(branches: pl.DataFrame, year: int | None) -> pl.DataFrame:
    """Each county's branches in `year`, or else in its latest.

    A year that covers only a part of a county corrects the branches that it has, and leaves the
    others as they last were.
    """
    if year:
        return branches.filter(pl.col("year") == year)
    known = branches.clear()
    for rows in branches.sort("year").partition_by("year"):
        whole = rows.join(_partly_covered(known, rows), on="county_fips", how="anti")
        known = known.join(whole, on="county_fips", how="anti")
        known = pl.concat([known.filter(~_is_restated(known, rows)), rows])
    return known


def _partly_covered(before: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    def totals(frame: pl.DataFrame) -> pl.DataFrame:
        by_county = frame.group_by("county_fips").agg(_DEPOSITS.sum(), count=pl.len())
        return by_county.with_columns(state=pl.col("count").sum().over(_COUNTY.str.head(2)))

    def short(name: str, share: float) -> pl.Expr:
        return pl.col(name) < share * pl.col(f"{name}_right")

    both = totals(rows).join(totals(before), on="county_fips")
    is_short = short("deposits", _WHOLE_DEPOSITS) | short("count", _WHOLE_BRANCHES)
    return both.filter(is_short & short("state", _WHOLE_STATE))


def _is_restated(before: pl.DataFrame, rows: pl.DataFrame) -> pl.Series:
    """Whether `rows` have each branch again: by its number, or else at its place."""
    keys = pl.struct("county_fips", "bank_id", "branch_id")
    by_number = before.select(keys.is_in(rows.select(keys).to_series().implode())).to_series()
    placed = before.with_columns(pl.col("latitude", "longitude").fill_null(0.0))
    _, km = nearest(placed, rows.drop_nulls(["latitude", "longitude"]), "bank_id")
    return by_number | pl.Series(km <= MATCH_KM)


def local(branches: pl.DataFrame, points: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """The branches that can be placed, numbered, with their shares of the county's deposits.

    Deposits at the others go to their bank's placed branches. If it has none, its depositors
    count as banking outside the county.
    """
    people = points.group_by("county_fips").agg(pl.col("population").sum())
    branches = branches.join(people, on="county_fips").rename({"bank_id": "owner_id"})
    branches = branches.sort(*BANK, "branch_id", "latitude", "deposits")
    warnings += _mixed_years(branches)
    branches = _without_booked_money(branches, warnings)
    share = _DEPOSITS.sum().over(BANK) / _DEPOSITS.sum().over("county_fips")
    placed = branches.with_columns(share=share.fill_nan(0.0)).drop_nulls(["latitude", "longitude"])
    placed = placed.filter(nearest(placed, points, "county_fips")[1] <= FAR_KM)
    if lost := branches.height - placed.height:
        warnings.append(
            f"{lost:,} of {branches.height:,} branches have no coordinates, or ones far outside "
            "their county. They are not sites, and their deposits go to their banks' other "
            "branches."
        )
    part = (_DEPOSITS / _DEPOSITS.sum().over(BANK)).fill_nan(1 / pl.len().over(BANK))
    return placed.with_columns(deposit_share=pl.col("share") * part).with_row_index("branch")


def check_year(branches: pl.DataFrame, points: pl.DataFrame, year: int | None) -> None:
    years = branches.join(points, on="county_fips", how="semi")["year"].unique().sort()
    if year and year not in years.to_list():
        loaded = ", ".join(f"{known:.0f}" for known in years) or "none"
        raise FitError(f"These counties have no branches in {year}. The years loaded: {loaded}.")


def _mixed_years(branches: pl.DataFrame) -> list[str]:
    year = pl.col("year")
    mixed = branches.filter(year.n_unique().over("county_fips") > 1)
    if mixed.is_empty():
        return []
    first = mixed.filter(_COUNTY.min() == _COUNTY)
    latest = first.filter(year == year.max())
    share = float(latest["deposits"].sum()) / (float(first["deposits"].sum()) or 1.0)
    return [
        f"Counties whose latest year has only some of their branches: "
        f"{mixed['county_fips'].n_unique():,}. In {first['county_fips'][0]}, the rows of "
        f"{latest['year'][0]:.0f} cover {latest['owner_id'].n_unique():,} of "
        f"{first['owner_id'].n_unique():,} banks and {share:.1%} of deposits. The other branches "
        "stand as they last did. Set year to use one year's rows alone."
    ]


def _without_booked_money(branches: pl.DataFrame, warnings: list[str]) -> pl.DataFrame:
    """A head office counts as its county's largest ordinary branch."""
    usual = _DEPOSITS.filter(_DEPOSITS > 0).quantile(0.5, "lower").over("county_fips")
    is_too_much = (_DEPOSITS > _LARGE) & (_A_RESIDENT * pl.col("population") < _DEPOSITS)
    is_head = (_HEAD_TIMES * usual < _DEPOSITS) & (is_too_much | (_DEPOSITS > _VAST))
    branches = branches.with_columns(is_head=is_head.fill_null(False))
    if (heads := branches.filter("is_head")).is_empty():
        return branches
    head = heads.sort(_DEPOSITS / pl.col("population")).row(-1, named=True)
    warnings.append(
        f"Head offices book money that is not local people's, and {heads.height:,} of the branches "
        f"look like one. That of {head['bank_name'] or head['owner_id']} has "
        f"${head['deposits']:,.0f} in {head['county_fips']}, a county of {head['population']:,.0f} "
        "people. Each counts as its county's largest ordinary branch."
    )
    largest = _DEPOSITS.filter(~pl.col("is_head")).max().over("county_fips")
    return branches.with_columns(deposits=pl.when("is_head").then(largest).otherwise(_DEPOSITS))
