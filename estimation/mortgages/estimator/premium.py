"""How much more renewing customers pay than new ones, for the same loan in the same month."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ....store.errors import FitError
from ...regression.regress import regress
from ...results.result import Estimate

_LEAST_CELLS = 5


@dataclass(frozen=True)
class Premium:
    """In percentage points. `before` covers the months before a ban, or all if there is none."""

    before: Estimate | None
    after: Estimate | None
    by_year: list[dict[str, Any]]
    by_lender: list[dict[str, Any]]


def yearly_cost(points: float, loan: float, tax_rate: float) -> float:
    """What a gap in rates costs a borrower in a year, after deducting interest from tax."""
    return points / 100 * loan * (1 - tax_rate)


def renewal_premium(sales: pl.DataFrame, ban: int | None) -> Premium:
    cell = pl.col("row").min().over("lender_id", "product", "fixed_years", "month")
    sales = sales.drop_nulls("is_renewal").select(
        "lender_id",
        "is_renewal",
        cell=cell,
        year=pl.col("month") // 12,
        points=100 * pl.col("rate"),
        after_ban=pl.lit(False) if ban is None else pl.col("month") >= ban,
    )
    # Only a cell with both kinds of customer says anything about the gap between them.
    sales = sales.filter(pl.col("is_renewal").n_unique().over("cell") == 2)
    before, after = sales.filter(~pl.col("after_ban")), sales.filter("after_ban")
    return Premium(
        _gap(before, "renewal_premium"),
        _gap(after, "renewal_premium_after_ban"),
        _table(sales, "year"),
        _table(before if before.height else after, "lender_id"),
    )


def _gap(sales: pl.DataFrame, name: str) -> Estimate | None:
    if sales["cell"].n_unique() < _LEAST_CELLS:
        return None
    if sales.select((pl.col("points").n_unique().over("cell") == 1).all()).item():
        return Estimate(name, 0.0, 0.0, 0.0, 0.0)
    try:
        found = regress(sales, "points", "is_renewal", effects="cell", cluster="cell")
    except FitError:
        return None
    return replace(found["is_renewal"], name=name)


def _table(sales: pl.DataFrame, by: str) -> list[dict[str, Any]]:
    groups = sorted(sales.partition_by(by, as_dict=True).items(), key=lambda item: item[0])
    return [
        {by: key, "n": rows.height, "premium": gap.estimate, "std_error": gap.std_error}
        for (key,), rows in groups
        if (gap := _gap(rows, by))
    ]
