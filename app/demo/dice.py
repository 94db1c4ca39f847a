"""Random draws, a column at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

Ints = NDArray[np.int64]


class Dice:
    """Each method gives one value for each row of a frame."""

    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def uniform(self, rows: pl.DataFrame, low: float = 0, high: float = 1) -> pl.Expr:
        return pl.lit(pl.Series(self.rng.uniform(low, high, rows.height)))

    def chance(self, rows: pl.DataFrame, probability: float | pl.Expr) -> pl.Expr:
        return self.uniform(rows) < probability

    def between(self, rows: pl.DataFrame, low: int | pl.Expr, high: int | pl.Expr) -> pl.Expr:
        """A whole number, with both ends included."""
        return (self.uniform(rows) * (high - low + 1)).cast(pl.Int64) + low

    def around(
        self, rows: pl.DataFrame, median: float | pl.Expr, spread: float | pl.Expr
    ) -> pl.Expr:
        """Lognormal, cut at three standard deviations."""
        normal = pl.Series(self.rng.standard_normal(rows.height).clip(-3, 3))
        return (pl.lit(normal) * spread).exp() * median

    def pick(self, rows: pl.DataFrame, choices: Sequence[object] | Mapping[str, float]) -> pl.Expr:
        """One of the choices, which a mapping weights."""
        if isinstance(choices, Mapping):
            weights = np.array(list(choices.values()))
            at = self.rng.choice(len(weights), rows.height, p=weights / weights.sum())
        else:
            at = self.rng.integers(len(choices), size=rows.height)
        return pl.lit(pl.Series(list(choices), strict=False).gather(at))

    def digits(self, rows: pl.DataFrame, count: int) -> pl.Expr:
        return self.between(rows, 10 ** (count - 1), 10**count - 1).cast(pl.String)

    def some(self, rows: pl.DataFrame, probability: float | pl.Expr) -> pl.DataFrame:
        return rows.filter(self.chance(rows, probability))

    def events(self, rows: pl.DataFrame, per_month: float | pl.Expr) -> pl.DataFrame:
        """Each row repeated for Poisson arrivals, `made` between its `first` and `last` day."""
        first, last = pl.col("first"), pl.col("last")
        expected = rows.select(((last - first + 1) / 30.44 * per_month).clip(0)).to_series()
        rows = rows[np.repeat(np.arange(rows.height), self.rng.poisson(expected.to_numpy()))]
        return rows.with_columns(made=self.between(rows, first, last))


def either(condition: pl.Expr, then: object, otherwise: object = None) -> pl.Expr:
    """A choice in which text is text, and never a column's name."""
    return pl.when(condition).then(as_expr(then)).otherwise(as_expr(otherwise))


def as_expr(value: object) -> pl.Expr:
    return value if isinstance(value, pl.Expr) else pl.lit(value)


def rounded(cents: pl.Expr, step: int | pl.Expr = 1) -> pl.Expr:
    """The nearest multiple of `step`, and at least one step."""
    return (cents / step).round().clip(1).cast(pl.Int64) * step
