"""The income process of appendix G, for each customer, pooled, and for groups of like customers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...sample import Floats
from ..options import Options
from ..parameters import MOST_VARIATION

# Each kind of income's name in the estimates, and its column in the panel.
INCOMES = {"paycheck": "pay", "other_income": "other_income"}
_LEAST_IN_GROUP = 50


def with_levelled(rows: pl.DataFrame, detrend: bool) -> pl.DataFrame:
    """Adds each income as `..._level`, divided by an index of what all customers share."""
    for column in INCOMES.values():
        income, index = pl.col(column), pl.col("index")
        rows = rows.with_columns(index=1.0)
        # One round is exact if all customers have the same years.
        for _ in range(10 if detrend else 0):
            rows = rows.with_columns(own=(income.sum() / index.sum()).over("customer"))
            shared = (income.sum() / pl.col("own").sum()).over("year")
            rows = rows.with_columns(
                index=pl.when(shared > 0).then(shared).fill_nan(None).fill_null(1)
            )
        rows = rows.with_columns((income / index).round(4).alias(f"{column}_level"))
    return rows.drop("index", "own", strict=False)


def by_customer(rows: pl.DataFrame) -> pl.DataFrame:
    """Equations 5, 9, 13, 17, 21 and 25, with variances corrected for degrees of freedom."""
    columns = {}
    for name, column in INCOMES.items():
        sd = pl.col(f"{column}_level").std()
        columns[f"{name}_mean"] = pl.col(column).mean()
        columns[f"{name}_mean_se"] = sd / pl.len().sqrt()
        columns[f"{name}_sd"] = sd
        columns[f"{name}_sd_biweekly"] = pl.col(f"{column}_within").mean().sqrt()
    people = rows.group_by("customer", maintain_order=True).agg(years=pl.len(), **columns)
    income = pl.col("paycheck_mean") + pl.col("other_income_mean")
    return people.with_columns(
        income=income,
        paycheck_share=pl.col("paycheck_mean") / income,
        income_tercile=quantile_group(income, 3) + 1,
    )


def quantile_group(values: pl.Expr, count: int) -> pl.Expr:
    """From 0 for the lowest. Equal values share a group, so the groups can be uneven."""
    return ((values.rank("average") - 0.5) * count / values.count()).floor().cast(pl.Int32)


@dataclass(frozen=True)
class Pooled:
    """Means over customers, or for a standard deviation the root of the mean variance."""

    names: list[str]
    terms: Floats

    @classmethod
    def of(cls, people: pl.DataFrame) -> Pooled:
        names = [f"{name}_{part}" for name in INCOMES for part in ("mean", "sd")]
        names += [*(f"{name}_sd_biweekly" for name in INCOMES), "paycheck_share"]
        terms = people.select(pl.col(name) ** (2 if "_sd" in name else 1) for name in names)
        return cls(names, terms.to_numpy())

    def __call__(self, weights: Floats) -> Floats:
        """A row of values for each row of customers' weights."""
        means = weights @ self.terms / weights.sum(axis=1, keepdims=True)
        return np.asarray(means ** np.array([0.5 if "_sd" in name else 1 for name in self.names]))


@dataclass(frozen=True)
class Groups:
    """Customers of like incomes. `terms` has each customer's part in each group's sums.

    Grouping customers by their own means would put luck into the groups' moments. So every pair of
    a customer's years is grouped by the mean of the other years, and measures that group alone.
    """

    pay_group: list[int]
    terms: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame, options: Options) -> Groups:
        """A customer weighs as much as the number of years whose refund can be seen."""
        levels = [f"{column}_level" for column in INCOMES.values()]
        years = rows.select("customer", "year", *levels).with_columns(
            pl.col(levels).sum().over("customer").name.suffix("_all"),
            years=pl.len().over("customer"),
        )
        seen = rows.group_by("customer").agg(
            pl.col("payroll_gap").mean(), seen=pl.col("refund").count()
        )
        pairs = (
            years.join(years.select("customer", "year", *levels), on="customer", suffix="_2")
            .filter(pl.col("year") < pl.col("year_2"))
            .join(seen.filter(pl.col("seen") > 0), on="customer")
        )
        others = pl.col("years") - 2
        pay, other = (
            ((pl.col(f"{c}_all") - pl.col(c) - pl.col(f"{c}_2")) / others).round(2) for c in levels
        )
        # Pay sets the tax bracket, so even a small sample is split by it. It is also steady enough
        # for a pair to be grouped by its own pay, if the customer has no other year.
        pay = pl.when(others > 0).then(pay).otherwise(pl.col(f"{levels[0]}_all") / 2)
        count = options.income_groups
        splits = min(count, seen.height // (count * _LEAST_IN_GROUP))
        other_group = quantile_group(other, splits).over("pay_group")
        pairs = pairs.with_columns(pay_group=quantile_group(pay, count)).with_columns(
            other_group=other_group if splits > 1 and options.min_years > 2 else pl.lit(0)
        )
        pairs = pairs.with_columns(
            group=(pl.col("pay_group") * 100 + pl.col("other_group")).rank("dense") - 1
        )

        weight = pl.col("seen") / pl.len().over("customer")
        sums = [weight, weight * pl.col("payroll_gap")]
        for level in levels:
            first, second = pl.col(level), pl.col(f"{level}_2")
            sums += [
                weight * x
                for x in ((first + second) / 2, (first - second) ** 2 / 2, first * second)
            ]
        pairs = pairs.sort("customer", "year", "year_2")
        groups = pairs.unique("group").sort("group")["pay_group"].to_list()
        terms = np.zeros((seen.height, len(groups), len(sums)))
        values = pairs.select(term.alias(str(place)) for place, term in enumerate(sums)).to_numpy()
        np.add.at(terms, (pairs["customer"].to_numpy(), pairs["group"].to_numpy()), values)
        return cls(groups, terms)

    def __call__(self, weights: Floats) -> Floats:
        """For each row of weights and each group: its share, its payroll gap and the four moments.

        Risk is taken to be proportional to mean income within a group. The standard deviation is
        then that of a customer at the group's mean, and no root mean square that its richest raise.
        """
        sums = np.tensordot(weights, self.terms, 1)
        total = np.maximum(sums[..., 0], 1e-300)
        columns = [total / total.sum(axis=1, keepdims=True), sums[..., 1] / total]
        for name, first in zip(INCOMES, (2, 5), strict=True):
            mean, noise, square = (sums[..., first + place] / total for place in range(3))
            variation = np.sqrt(noise / np.maximum(square, 1e-6))
            columns += [mean, mean * np.minimum(variation, MOST_VARIATION[name])]
        return np.stack(columns, axis=-1)
