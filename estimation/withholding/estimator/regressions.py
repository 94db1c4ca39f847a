"""What goes with large refunds (appendix E), and each customer's predicted refund (appendix D)."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...regression.regress import regress
from ..data.panel import KEY
from .income import quantile_group

LEAST_REFUNDS = 30
_SHARE, _OTHER, _PAY, _EXCESS = "pay_share", "log_var_other", "log_var_pay", "log_excess"
# Table E.1's columns, and whether each keeps to the years that follow one in the sample.
_COLUMNS = [
    ([_SHARE], False),
    ([_OTHER], False),
    ([_OTHER, _PAY], False),
    ([_EXCESS], True),
    ([_SHARE, _OTHER, _EXCESS], True),
    ([_SHARE], True),
    ([_OTHER], True),
]
_PANELS = {"top": [3], "middle": [2], "bottom": [1], "all": [1, 2, 3]}
_PREDICTORS = [_SHARE, _OTHER, "log_income"]


def _traits(people: pl.DataFrame) -> pl.DataFrame:
    """A dollar is added before each logarithm, since a variance or an excess can be 0."""
    return people.select(
        "customer",
        "income_tercile",
        pl.col("paycheck_share").alias(_SHARE),
        (pl.col("other_income_sd") ** 2).log1p().alias(_OTHER),
        (pl.col("paycheck_sd") ** 2).log1p().alias(_PAY),
        log_income=pl.col("income").log(),
    )


def refund_years(rows: pl.DataFrame, people: pl.DataFrame) -> pl.DataFrame:
    """The years in which a refund arrived, with what may explain its size."""
    earlier = rows.select(
        "customer", pl.col("year") + 1, pl.col("excess_withholding").log1p().alias(_EXCESS)
    )
    return (
        rows.filter(pl.col("refund_received") > 0)
        .select(*KEY, "refund_received", log_refund=pl.col("refund_received").log())
        .join(_traits(people), on="customer")
        .join(earlier, on=KEY, how="left")
        .sort(KEY)
    )


def correlates(years: pl.DataFrame) -> list[dict[str, Any]]:
    """Table E.1, a row for each panel and column that the data can estimate."""
    table = []
    for panel, terciles in _PANELS.items():
        chosen = years.filter(pl.col("income_tercile").is_in(terciles))
        for column, (regressors, lagged) in enumerate(_COLUMNS, 1):
            sample = chosen.drop_nulls(_EXCESS) if lagged else chosen
            if sample.height < LEAST_REFUNDS:
                continue
            try:
                fit = regress(sample, "log_refund", regressors, effects="year", cluster="customer")
            except FitError:
                continue
            row: dict[str, Any] = {"income": panel, "column": column}
            for name in (_SHARE, _OTHER, _PAY, _EXCESS):
                row[name] = fit[name].estimate if name in regressors else None
                row[f"{name}_se"] = fit[name].std_error if name in regressors else None
            row |= {
                "refunds": fit.diagnostics["observations"],
                "n": fit.diagnostics["clusters"],
                "r_squared": fit.diagnostics["within_r_squared"],
            }
            table.append(row)
    return table


def with_predictions(people: pl.DataFrame, years: pl.DataFrame) -> pl.DataFrame:
    """A log-linear prediction, scaled so that its mean over the refunds is their mean."""
    if years.height < LEAST_REFUNDS:
        return people.with_columns(
            predicted_refund=pl.lit(None, pl.Float64), refund_quintile=pl.lit(None, pl.Int32)
        )
    known, everyone = (frame.select(_PREDICTORS).to_numpy() for frame in (years, _traits(people)))
    centre, logs = known.mean(axis=0), years["log_refund"].to_numpy()
    # A trait that does not vary gets no weight.
    slopes = np.linalg.lstsq((known - centre).round(9), logs - logs.mean(), rcond=1e-8)[0]
    scale = years["refund_received"].to_numpy().mean() / np.exp((known - centre) @ slopes).mean()
    predicted = (scale * np.exp((everyone - centre) @ slopes)).round(2)
    return people.with_columns(predicted_refund=predicted).with_columns(
        refund_quintile=quantile_group(pl.col("predicted_refund"), 5) + 1
    )


def quintiles(people: pl.DataFrame, years: pl.DataFrame) -> list[dict[str, Any]]:
    """Table D.1, with the mean of the refunds that did arrive."""
    received = years.group_by("customer").agg(total=pl.col("refund_received").sum(), times=pl.len())
    rows = people.drop_nulls("refund_quintile").join(received, on="customer", how="left")
    labels = (pl.col("refund_quintile").cast(pl.String), pl.lit("all"))
    predicted = pl.col("predicted_refund")
    return (
        pl.concat(rows.with_columns(quintile=label) for label in labels)
        .group_by("quintile")
        .agg(
            mean=predicted.mean(),
            **{f"p{part}": predicted.quantile(part / 100, "linear") for part in (25, 50, 75)},
            actual_mean=pl.col("total").sum() / pl.col("times").sum(),
            n=pl.len(),
        )
        .sort("quintile")
        .to_dicts()
    )
