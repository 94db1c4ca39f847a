"""Cash machines, the sites that could have one, and who uses which."""

from __future__ import annotations

import numpy as np
import polars as pl
from polars import col

from ..dice import Dice, either
from ..items import Code
from ..people import BANK_ID
from .branches import IS_OURS, clienteles
from .places import COORDINATES, address, in_towns, pull, scattered, shares
from .rates import Floats

_OFF_PREMISES, _INDEPENDENT, _CANDIDATES = 40, 14, 20
_WITHDRAWALS_A_RESIDENT = 0.25  # a week
_REACH_KM = 1.0
# The share of withdrawals that start from the shops or from work, and not from home.
_AWAY = 0.3
# How much more a person likes a machine of their own bank's, which is free.
_OWN_BANK = 12.0
# The pull of a teller or of cash back at a till, where a machine next door has 1.
_NO_MACHINE = 0.15


def sites(dice: Dice, towns: pl.DataFrame, offices: pl.DataFrame) -> pl.DataFrame:
    """Every branch has a machine. `visibility` is what no file tells of a site."""

    def in_shops(count: int, owner: str | None, has_atm: bool) -> pl.DataFrame:
        rows = scattered(dice, in_towns(dice, towns, count, 0.6), 0.8)
        return rows.with_columns(
            bank_id=pl.lit(owner, pl.String), address=address(dice, rows), has_atm=has_atm
        )

    s = pl.concat(
        [
            offices.filter(IS_OURS).with_columns(has_atm=True),
            in_shops(_OFF_PREMISES, BANK_ID, True),
            in_shops(_CANDIDATES, BANK_ID, False),
            offices.filter(~IS_OURS).with_columns(has_atm=True),
            in_shops(_INDEPENDENT, "CASHPOST", True),
        ],
        how="diagonal",
    )
    kind = either(IS_OURS, either(col("has_atm"), "ATM-", "SITE-"), "RIVAL-")
    s = s.with_columns(kind=kind)
    number = pl.int_range(1, pl.len() + 1).over("kind").cast(pl.String).str.zfill(2)
    rent = dice.around(s, either(col("branch_id").is_null(), 190.0, 150.0), 0.15).round()
    return s.with_columns(
        site_id=col("kind") + number,
        visibility=dice.around(s, 1.0, 0.3),
        surcharge=either(col("bank_id") == "CASHPOST", 3.5, 3.0),
        fixed_cost=either(IS_OURS, rent),
    )


def _use(points: pl.DataFrame, machines: pl.DataFrame, liking: Floats | float = 1.0) -> Floats:
    """The share of each point's withdrawals that each machine gets."""
    drawn = pull(points, machines, _REACH_KM) * machines["visibility"].to_numpy() * liking
    from_here = drawn / (drawn.sum(axis=1, keepdims=True) + _NO_MACHINE)
    trips = shares(pull(points, points, 10 * _REACH_KM) * points["population"].to_numpy())
    return np.asarray((1 - _AWAY) * from_here + _AWAY * trips @ from_here, np.float64)


def visited(
    dice: Dice,
    points: pl.DataFrame,
    places: pl.DataFrame,
    accounts: pl.DataFrame,
    posted: pl.DataFrame,
) -> pl.DataFrame:
    """A withdrawal's text names its machine, and at the bank's own it has a `terminal`."""
    machines = places.filter("has_atm")
    use, is_ours = _use(points, machines), (machines["bank_id"] == BANK_ID).to_numpy()
    homes = accounts["home"].to_numpy()[posted["ledger"].to_numpy()]
    chosen = np.full(posted.height, np.nan)
    for code, usable in ((Code.ATM_WITHDRAWAL, is_ours), (Code.FOREIGN_ATM_WITHDRAWAL, ~is_ours)):
        at = np.flatnonzero(posted["code"].to_numpy() == code)
        edges = shares(use * usable).cumsum(axis=1)[homes[at]]
        chosen[at] = (dice.rng.random((len(at), 1)) * edges[:, -1:] >= edges).sum(axis=1)
    place = pl.Series(chosen, nan_to_null=True).cast(pl.Int64)
    is_own = col("code") == Code.ATM_WITHDRAWAL
    lead = either(is_own, "ATM WITHDRAWAL ", "NETWORK ATM W/D ")
    return posted.with_columns(
        terminal=either(is_own, pl.lit(machines["site_id"].gather(place))),
        text=pl.coalesce(lead + pl.lit(machines["address"].gather(place)), "text"),
    )


def listed(
    dice: Dice,
    points: pl.DataFrame,
    offices: pl.DataFrame,
    places: pl.DataFrame,
    counted: pl.DataFrame,
) -> pl.DataFrame:
    """The sites as the bank knows them. Its machines' `withdrawals` are the last 52 weeks' mean:
    those `counted` in its ledger, and those of other banks' customers.
    """
    machines, banking = places.filter("has_atm"), clienteles(points, offices)
    weekly = np.zeros(machines.height)
    for bank in offices["bank_id"].unique(maintain_order=True):
        share = banking[:, (offices["bank_id"] == bank).to_numpy()].sum(axis=1)
        liking = np.where((machines["bank_id"] == bank).to_numpy(), _OWN_BANK, 1.0)
        weekly += points["population"].to_numpy() * share @ _use(points, machines, liking)
    others = dice.rng.poisson(52 * _WITHDRAWALS_A_RESIDENT * weekly)
    counts = pl.concat(
        [counted, pl.DataFrame({"terminal": machines["site_id"], "len": others})],
        how="vertical_relaxed",
    )
    counts = counts.group_by(site_id="terminal").agg(col("len").sum())
    return places.join(counts, on="site_id", how="left", maintain_order="left").select(
        "site_id",
        col("bank_id").alias("owner_id"),
        *("branch_id", "address", "county_fips", *COORDINATES, "has_atm"),
        withdrawals=either(IS_OURS, (col("len") / 52).round(1)),
        surcharge="surcharge",
        fixed_cost="fixed_cost",
    )
