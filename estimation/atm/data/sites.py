"""Joining the listed sites to banks' branches, which brings them tellers and depositors."""

from __future__ import annotations

import polars as pl

from ....store.errors import FitError
from ..options import Options
from .branches import BANK, MATCH_KM
from .geography import nearest

# Geocoders put one address this far apart. Further off, it is the same street name in another town.
_ADDRESS_KM = 15
_SAME_SPOT_KM = 0.02
# Words that one list spells out, another shortens and a third leaves out.
_FILLERS = (
    "n s e w north south east west st street ave av avenue rd road blvd boulevard dr drive ln lane "
    "pkwy parkway tpke turnpike hwy highway rt rte route us ny sr county the"
)
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth"


def with_branches(
    sites: pl.DataFrame, branches: pl.DataFrame, options: Options, warnings: list[str]
) -> pl.DataFrame:
    """The sites of a `Region`. A branch that is not listed is added, as in the paper.

    A withdrawn site leaves its branch behind, without a machine.
    """
    gone, sites = sites.filter("is_withdrawn"), sites.filter(~pl.col("is_withdrawn"))
    sites = sites.with_columns(branch=_matches(sites, branches), is_listed=True)
    unlisted = branches.join(sites, on="branch", how="anti", maintain_order="left")
    warnings += _mismatches(sites.join(branches, on=BANK, how="anti"), unlisted)
    is_emptied = pl.col("branch").is_in(_matches(gone, unlisted).drop_nulls().implode())
    presumed = pl.lit({"atm": True, "no_atm": False}.get(options.unlisted_branches), pl.Boolean)
    number = pl.col("branch_id").fill_null(
        pl.format("n{}", pl.int_range(1, pl.len() + 1).over(BANK))
    )
    added = unlisted.select(
        *BANK,
        "branch",
        "latitude",
        "longitude",
        site_id=pl.format("branch-{}-{}-{}", "county_fips", "owner_id", number),
        site_name="address",
        has_atm=pl.when(is_emptied).then(False).otherwise(presumed),
        is_listed=False,
    )
    names = branches.group_by(BANK).agg(owner_name=pl.col("bank_name").min(), is_bank=True)
    sites = (
        pl.concat([sites, added.head(unlisted.height)], how="diagonal")
        .join(branches.select("branch", "deposit_share"), on="branch", how="left")
        .join(names, on=BANK, how="left")
        .with_columns(
            pl.col("deposit_share").fill_null(0.0),
            pl.col("is_bank").fill_null(False),
            is_branch=pl.col("branch").is_not_null(),
            owner=pl.coalesce("owner " + pl.col("owner_id"), "site " + pl.col("site_id")),
        )
        .drop("branch", "branch_id", "is_withdrawn", "terminal_id", "address")
        .sort("county_fips", "site_id")
    )
    if len(twice := sites["site_id"].filter(sites["site_id"].is_duplicated())):
        raise FitError(
            f"Two sites would be named {twice[0]}. Give each branch one row a year, and a listed "
            "site with such a name its branch's owner_id and coordinates."
        )
    return sites


def _matches(sites: pl.DataFrame, branches: pl.DataFrame) -> pl.Series:
    """The branch that each site is, if any: by its branch_id, its address, or else by distance.

    Of several sites at one branch, one with a machine comes first, and then the nearest.
    """
    keys = [*BANK, "branch_id"]
    named = branches.select(*keys, "branch").unique(keys, keep="first")
    found = sites.join(named, on=keys, how="left", maintain_order="left").with_row_index("row")
    found = found.with_columns(km=pl.lit(0.0), street=_street(pl.coalesce("address", "site_name")))
    branches = branches.with_columns(street=_street(pl.col("address")))
    found = _offered(found, branches.drop_nulls("street"), [*BANK, "street"], _ADDRESS_KM)
    found = _offered(found.with_columns(km=pl.lit(0.0)), branches, BANK, MATCH_KM)
    return found["branch"]


def _offered(
    found: pl.DataFrame, branches: pl.DataFrame, same: list[str], most_km: float
) -> pl.DataFrame:
    """Each pass offers the branches that are left, so that two near each other both find a site."""
    branch = pl.col("branch")
    while True:
        order = pl.struct(~pl.col("has_atm").fill_null(False), "km", "row")
        found = found.with_columns(pl.when(order.rank().over("branch") == 1).then(branch))
        row, km = nearest(found, left := branches.join(found, on="branch", how="anti"), *same)
        taken = found["branch"].is_null() & pl.Series(km <= most_km)
        if not taken.any():
            return found
        found = found.with_columns(
            branch=pl.when(taken)
            .then(left["branch"].gather(row.clip(max=left.height - 1)))
            .otherwise(branch),
            km=pl.when(taken).then(pl.Series(km)).otherwise("km"),
        )


def _street(address: pl.Expr) -> pl.Expr:
    """The house number and the start of the street's name: "148 79" for 148 E. 79th Street."""
    line = address.str.to_lowercase().str.extract(r"(?:^|[,:(]|\s-)\s*(\d[^,]*)")
    number = line.str.extract(r"^(\d+(?:-\d+)?)")
    words = line.str.replace(r"^\S+", "").str.replace_all(r"[.']", "")
    words = words.str.replace_all(r"(\d)(?:st|nd|rd|th)\b", "$1")
    words = words.str.replace(r"\bstate (?:route|rte?|highway|hwy|road|rd)\b", "")
    figures = {word: str(n) for n, word in enumerate(_ORDINALS.split(), 1)}
    names = words.str.extract_all(r"[a-z0-9]+").list.eval(
        pl.element().filter(~pl.element().is_in(_FILLERS.split())).replace(figures)
    )
    # In "12 North Street" the direction is the name.
    name = pl.coalesce(names.list.first(), words.str.extract(r"([a-z0-9]+)"))
    return number + " " + name.str.head(4)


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
