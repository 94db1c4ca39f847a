"""What goes with large refunds (appendix E)."""

from __future__ import annotations

from typing import Any

import polars as pl

from ....store.errors import FitError
from ...regression.regress import regress
from ..data.panel import KEY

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
PREDICTORS = [_SHARE, _OTHER, "log_income"]


def traits(people: pl.DataFrame) -> pl.DataFrame:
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
        .join(traits(people), on="customer")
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
