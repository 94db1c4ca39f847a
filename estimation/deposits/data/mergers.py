"""Deposits that changed owner between two Junes, which would otherwise look like new business."""

from __future__ import annotations

import polars as pl

from .rates import YEAR_TO_JUNE

_ROW = ["year", "bank_id", "county_fips"]
# About 100 metres. A branch's coordinates are revised now and then.
_DIGITS = 3
# A newcomer with less than this much of a branch's deposits has only taken its building.
_LEAST_KEPT = 0.25


def transfers(shares: pl.DataFrame, branches: pl.DataFrame, mergers: pl.DataFrame) -> pl.DataFrame:
    """`bought`: last year's deposits that each bank took over in a county, less those it sold.

    A listed merger moves all of a bank's deposits. Otherwise a branch has been sold if another
    bank now stands in its place, and a bank that has vanished goes to its main buyer.
    """
    held = shares.with_columns(pl.col("year") + 1)
    gone = held.join(shares, on=["year", "bank_id"], how="anti")
    listed = _listed(gone, mergers)
    sold = _branch_sales(branches).join(listed, on=["year", "bank_id"], how="anti")
    main_buyers = (
        sold.group_by("year", "bank_id", "buyer_id")
        .agg(pl.col("deposits").sum())
        .sort("deposits", "buyer_id")
        .group_by("year", "bank_id")
        .agg(pl.col("buyer_id").last())
    )
    rest = (
        gone.join(main_buyers, on=["year", "bank_id"])
        .join(sold.group_by(_ROW).agg(sold=pl.col("deposits").sum()), on=_ROW, how="left")
        .with_columns((pl.col("deposits") - pl.col("sold").fill_null(0)).clip(0))
    )
    moved = pl.concat(part.select(*_ROW, "buyer_id", "deposits") for part in (listed, sold, rest))
    gains = moved.select("year", pl.col("buyer_id").alias("bank_id"), "county_fips", "deposits")
    losses = moved.select(*_ROW, -pl.col("deposits"))
    flows = pl.concat([gains, losses]).sort(*_ROW, "deposits")
    return flows.group_by(_ROW).agg(bought=pl.col("deposits").sum())


def _listed(gone: pl.DataFrame, mergers: pl.DataFrame) -> pl.DataFrame:
    """A buyer that is itself bought in the same year passes the deposits on."""
    deals = mergers.drop_nulls().select("bank_id", "buyer_id", year=YEAR_TO_JUNE)
    onward = deals.select("year", buyer_id="bank_id", final="buyer_id")
    for _ in range(3):
        deals = deals.join(onward, on=["year", "buyer_id"], how="left")
        deals = deals.select("year", "bank_id", buyer_id=pl.coalesce("final", "buyer_id"))
    return gone.join(deals, on=["year", "bank_id"])


def _branch_sales(branches: pl.DataFrame) -> pl.DataFrame:
    """Places that one bank left and one other bank came to, with last year's deposits."""
    place = ["year", "county_fips", "latitude", "longitude"]
    now = (
        branches.drop_nulls()
        .filter((pl.col("latitude") != 0) | (pl.col("longitude") != 0))
        .with_columns(pl.col("latitude", "longitude").round(_DIGITS))
        .group_by(*place, "bank_id")
        .agg(pl.col("deposits").sum())
    )
    before = now.with_columns(pl.col("year") + 1)
    left = before.join(now, on=[*place, "bank_id"], how="anti")
    came = now.join(before, on=[*place, "bank_id"], how="anti")
    # A bank that leaves one place and comes to another may only have had its coordinates revised.
    steps = pl.concat([left.select(*_ROW, step=-1), came.select(*_ROW, step=1)])
    change = steps.group_by(_ROW).agg(pl.col("step").sum())
    sellers, buyers = change.filter(pl.col("step") < 0), change.filter(pl.col("step") > 0)
    came = came.join(buyers, on=_ROW, how="semi").filter(pl.len().over(place) == 1)
    arrivals = came.select(*place, buyer_id="bank_id", found="deposits")
    pairs = left.join(sellers, on=_ROW, how="semi").join(arrivals, on=place)
    return pairs.filter(pl.col("found") >= _LEAST_KEPT * pl.col("deposits"))
