"""What the data say about refunds, and the bootstrap of every moment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...results.result import Estimate
from ...sample import Floats
from ..options import Options

_CELLS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Observed:
    """Means over the customers' years. `sums` and `counts` have a row for each customer."""

    names: list[str]
    sums: Floats
    counts: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Observed:
        refund = pl.col("refund")
        values = {
            "mean_refund": refund,
            "refund_share": (refund > 0).cast(pl.Float64),
            "refund_sd": refund**2,
            "tax_payments": pl.col("tax_payments"),
            "balance": pl.col("balance"),
        }
        people = rows.select("customer", **values).group_by("customer", maintain_order=True)
        sums, counts = (
            people.agg(each).drop("customer").to_numpy().astype(np.float64)
            for each in (pl.all().sum(), pl.all().count())
        )
        return cls(list(values), sums, counts)

    def __call__(self, weights: Floats) -> Floats:
        """A row of moments for each row of customers' weights. One that no year has is NaN."""
        with np.errstate(invalid="ignore"):
            means = (weights @ self.sums) / (weights @ self.counts)
        means[:, 2] = np.sqrt(np.maximum(means[:, 2] - means[:, 0] ** 2, 0))
        return np.asarray(means)


def bootstrap(
    statistics: Sequence[Callable[[Floats], Floats]], customers: int, options: Options
) -> list[Floats]:
    """Each statistic on the sample (row 0), and on the same resamplings of whole customers."""
    random, batch = np.random.default_rng(options.seed), max(_CELLS_AT_ONCE // customers, 1)
    found = [[statistic(np.ones((1, customers)))] for statistic in statistics]
    for start in range(0, options.bootstrap_draws, batch):
        picks = (
            random.integers(customers, size=customers)
            for _ in range(min(batch, options.bootstrap_draws - start))
        )
        weights = np.array([np.bincount(each, minlength=customers) for each in picks], np.float64)
        for results, statistic in zip(found, statistics, strict=True):
            results.append(statistic(weights))
    return [np.concatenate(results) for results in found]


def bootstrapped(name: str, draws: Floats) -> Estimate:
    """The sample's value comes first, and then the bootstrap's."""
    return Estimate.normal(name, draws[0], spread(draws))


def spread(draws: Floats) -> float:
    return float(np.nanstd(draws[1:], ddof=1))
