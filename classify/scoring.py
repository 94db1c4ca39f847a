"""How good a set of predictions is."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import polars as pl

from .categories import CATEGORIES, NONDURABLE

_actual, _predicted, _rows = pl.col("actual"), pl.col("predicted"), pl.col("rows")


@dataclass(frozen=True)
class Scores:
    """Every figure counts transactions.

    `categories` has each one's precision, recall, F1 and share of the rows, and `nondurable` the
    same for the aggregate, with its accuracy. `confusion` has a row for each actual category and a
    column for each predicted one. `calibration` compares confidence with accuracy, in tenths.
    """

    rows: int
    accuracy: float
    macro_f1: float
    nondurable: dict[str, float | None]
    categories: pl.DataFrame
    confusion: pl.DataFrame
    calibration: pl.DataFrame

    def to_dict(self) -> dict[str, Any]:
        return {
            k: v.to_dicts() if isinstance(v, pl.DataFrame) else v for k, v in vars(self).items()
        }


def score(outcomes: pl.DataFrame) -> Scores:
    """`outcomes` has `actual`, `predicted`, `confidence`, and the number of such `rows`."""
    present = {*outcomes["actual"].unique(), *outcomes["predicted"].unique()}
    names = [name for name in CATEGORIES if name in present]
    categories = pl.concat(
        outcomes.select(category=pl.lit(name), **_measures(_actual == name, _predicted == name))
        for name in names
    )
    is_so, said_so = (side.is_in(sorted(NONDURABLE)) for side in (_actual, _predicted))
    nondurable = outcomes.select(**_measures(is_so, said_so), accuracy=_share(is_so == said_so))
    confusion = (
        outcomes.group_by("actual")
        .agg(_rows.filter(_predicted == name).sum().alias(name) for name in names)
        .sort(_actual.cast(pl.Enum(CATEGORIES)))
    )
    confidence = pl.col("confidence")
    calibration = (
        outcomes.group_by(confidence_from=(confidence * 10).floor().clip(0, 9).truediv(10).round(1))
        .agg(_rows.sum(), confidence=_share(confidence), accuracy=_share(_actual == _predicted))
        .sort("confidence_from")
    )
    return Scores(
        outcomes.select(_rows.sum()).item(),
        outcomes.select(_share(_actual == _predicted)).item(),
        categories.select(pl.col("f1").mean()).item(),
        nondurable.row(0, named=True),
        categories,
        confusion,
        calibration,
    )


def _share(values: pl.Expr) -> pl.Expr:
    return (_rows * values).sum() / _rows.sum()


def _measures(is_so: pl.Expr, said_so: pl.Expr) -> dict[str, pl.Expr]:
    """A ratio of nothing to nothing is null."""
    both, actual, said = (_rows.filter(rows).sum() for rows in (is_so & said_so, is_so, said_so))
    ratios = {
        "precision": both / said,
        "recall": both / actual,
        "f1": 2 * both / (actual + said),
        "share": actual / _rows.sum(),
    }
    return {name: ratio.fill_nan(None) for name, ratio in ratios.items()}
