"""Making sales comparable: each rate net of the price of risk, in the month that it was set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ...sample import Floats

# Rates for one offer, month and kind of customer count as one if they spread less than this.
ONE_RATE = 0.05
CELL = ["lender_id", "product", "fixed_years", "month"]
# An offer holds for some months, and a renewal may be signed as long before it takes effect.
_OFFER_MONTHS = 4
# With this many sales a lender, loan-to-value is taken in steps of one point, and else of five.
_MANY_SALES = 1000
_GROUP = [*CELL, "is_renewal"]
_POINTS = pl.col("points")


@dataclass(frozen=True)
class LikeLoans:
    """`sales` gain `points`, the rate less its add-on for risk, and `month` is when that was set.

    `risk` names the columns that the add-ons come from. A sale that lacks them has no `points`.
    `spread` is the standard deviation that is left among rates which ought to be equal.
    """

    sales: pl.DataFrame
    risk: list[str]
    spread: float
    redated: int


def like_loans(sales: pl.DataFrame) -> LikeLoans:
    sales = sales.with_columns(points=100 * pl.col("rate"), signed="month")
    spread = _spread(sales)
    risk = _risk_columns(sales)
    sales = _net_of_risk(sales, risk)
    if spread <= ONE_RATE:
        return LikeLoans(sales, risk, _spread(sales) if risk else spread, 0)
    # Add-ons are estimated, so a net rate meets its month's only roughly.
    sales = _net_of_risk(_redated(sales, 0.02 if risk else 0.002), risk)
    return LikeLoans(sales, risk, _spread(sales), int((sales["month"] != sales["signed"]).sum()))


def with_risk_classes(sales: pl.DataFrame, risk: list[str]) -> tuple[pl.DataFrame, list[str]]:
    """Add a column of classes for each column of `risk`, within a lender, and give their names."""
    step = 0.01 if sales.height >= _MANY_SALES * sales["lender_id"].n_unique() else 0.05
    classes = {
        "price_band": pl.col("price_band"),
        "loan_to_value": (pl.col("loan_to_value") / step - 1e-6).ceil(),
        "is_insured": pl.col("is_insured"),
    }
    columns = {
        f"{name}_class": pl.when(pl.col(name).is_not_null()).then(
            pl.col("row").min().over("lender_id", classes[name])
        )
        for name in risk
    }
    return sales.with_columns(**columns), list(columns)


def _risk_columns(sales: pl.DataFrame) -> list[str]:
    """Those that vary, and are known for most new loans and for most renewals."""
    kinds = sales.drop_nulls("is_renewal").partition_by("is_renewal")
    return [
        name
        for name in ("price_band", "loan_to_value", "is_insured")
        if sales[name].drop_nulls().n_unique() > 1
        and all(2 * kind[name].null_count() < kind.height for kind in kinds)
    ]


def _spread(sales: pl.DataFrame) -> float:
    groups = (
        sales.drop_nulls(["is_renewal", "points"])
        .group_by(_GROUP)
        .agg(squares=((_POINTS - _POINTS.mean()) ** 2).sum(), free=pl.len() - 1)
    )
    squares, free = groups.select("squares", "free").sum().row(0)
    return round(float(np.sqrt(squares / max(free, 1))), 9)


def _net_of_risk(sales: pl.DataFrame, risk: list[str]) -> pl.DataFrame:
    """Add-ons are fitted within offer, month and kind of customer, and average zero."""
    if not risk:
        return sales
    classed, names = with_risk_classes(sales, risk)
    known = classed.drop_nulls(names).with_columns(group=pl.col("row").min().over(_GROUP))
    rates = 100 * known["rate"].to_numpy()
    blocks = [_dummies(known[name]) for name in ("group", *names)]
    effects = lsqr(sparse.hstack(blocks), rates - rates.mean(), atol=1e-10, btol=1e-10)[0]
    add_ons: Floats = sparse.hstack(blocks[1:]) @ effects[blocks[0].shape[1] :]
    add_on = pl.col("add_on") - pl.col("add_on").mean().over("lender_id")
    net = known.with_columns(add_on=add_ons).select("row", points=100 * pl.col("rate") - add_on)
    return sales.drop("points").join(net, on="row", how="left", maintain_order="left")


def _dummies(labels: pl.Series) -> sparse.csr_array:
    """Each column has unit length, which makes least squares converge quickly."""
    _, codes, counts = np.unique(labels.to_numpy(), return_inverse=True, return_counts=True)
    return sparse.csr_array((counts[codes] ** -0.5, (np.arange(len(codes)), codes)))


def _redated(sales: pl.DataFrame, tolerance: float) -> pl.DataFrame:
    """Move a sale whose rate is not its month's to the nearest month whose rate it is."""
    known = sales.drop_nulls(["is_renewal", "points"]).select("row", *_GROUP, "points")
    usual = (
        known.group_by(*_GROUP, step=(_POINTS / (2 * tolerance)).round())
        .agg(usual=_POINTS.median(), count=pl.len())
        .filter(pl.col("count") > 1)
        .sort("count", "usual")
        .unique(_GROUP, keep="last")
    )
    shifts = pl.DataFrame({"shift": range(-_OFFER_MONTHS, _OFFER_MONTHS + 1)}).cast(pl.Int32)
    tried = known.join(shifts, how="cross").with_columns(month=pl.col("month") + pl.col("shift"))
    moves = (
        tried.join(usual, on=_GROUP)
        .filter((_POINTS - pl.col("usual")).abs() <= tolerance)
        .sort(pl.col("shift").abs(), "shift")
        .unique("row", keep="first")
        .select("row", priced="month")
    )
    moved = sales.join(moves, on="row", how="left", maintain_order="left")
    return moved.with_columns(month=pl.coalesce("priced", "month")).drop("priced")
