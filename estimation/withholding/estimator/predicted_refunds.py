"""Each customer's next federal refund, from her own past ones and her traits (appendix D)."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl
from scipy.optimize import nnls

from ...results.checks import Check
from ...results.gathering import Report
from ...sample import Floats
from ..economics.outcomes import LEAST_REFUND
from .income import quantile_group
from .regressions import LEAST_REFUNDS, PREDICTORS, traits

_HISTORY = ["last", "earlier", "by_traits", "constant"]
_MOST_EXCESS_ERROR = 1.05


def with_predictions(
    report: Report, people: pl.DataFrame, years: pl.DataFrame, seasons: pl.DataFrame
) -> pl.DataFrame:
    """The last refund, the mean of earlier ones and the traits, weighted as they have predicted."""
    if years.height < LEAST_REFUNDS:
        return people.with_columns(
            predicted_refund=pl.lit(None, pl.Float64), refund_quintile=pl.lit(None, pl.Int32)
        )
    people = people.with_columns(by_traits=_by_traits(people, years), constant=1.0)
    refund, count = pl.col("refund"), pl.int_range(pl.len())
    history = seasons.with_columns(
        last=refund,
        earlier=((refund.cum_sum() - refund) / count).fill_nan(refund).over("customer"),
        following=refund.shift(-1).over("customer"),
    ).join(people.select("customer", "by_traits", "constant"), on="customer", maintain_order="left")
    known = history.filter(pl.col("following") > 0)
    predicted = people["by_traits"].to_numpy().copy()
    if known.height >= LEAST_REFUNDS:
        latest = history.unique("customer", keep="last", maintain_order=True)
        predicted[latest["customer"].to_numpy()] = _predict(known, latest)
        report.checks += _backtest(known)
    return people.with_columns(predicted_refund=predicted.round(2)).with_columns(
        refund_quintile=quantile_group(pl.col("predicted_refund"), 5) + 1
    )


def _by_traits(people: pl.DataFrame, years: pl.DataFrame) -> Floats:
    """A log-linear prediction, scaled so that its mean over the refunds is their mean."""
    known, everyone = (frame.select(PREDICTORS).to_numpy() for frame in (years, traits(people)))
    centre, logs = known.mean(axis=0), years["log_refund"].to_numpy()
    # A trait that does not vary gets no weight.
    slopes = np.linalg.lstsq((known - centre).round(9), logs - logs.mean(), rcond=1e-8)[0]
    scale = years["refund_received"].to_numpy().mean() / np.exp((known - centre) @ slopes).mean()
    return np.asarray(scale * np.exp((everyone - centre) @ slopes))


def _predict(known: pl.DataFrame, wanted: pl.DataFrame) -> Floats:
    weights = nnls(known.select(_HISTORY).to_numpy(), known["following"].to_numpy())[0]
    return np.asarray(wanted.select(_HISTORY).to_numpy() @ weights).clip(LEAST_REFUND)


def _backtest(known: pl.DataFrame) -> list[Check]:
    """The last season's refunds, with weights from the seasons before."""
    is_last = pl.col("year") == pl.col("year").max()
    earlier, last = known.filter(~is_last), known.filter(is_last)
    if min(earlier.height, last.height) < LEAST_REFUNDS:
        return []
    seen, guesses = last["following"].to_numpy(), (_predict(earlier, last), last["last"].to_numpy())
    ours, simple = (float(np.sqrt(np.mean((guess - seen) ** 2))) for guess in guesses)
    return [
        Check(
            name="predicted_refund",
            observed=seen.mean(),
            predicted=guesses[0].mean(),
            benchmark=guesses[1].mean(),
            is_held_out=True,
            passed=ours <= _MOST_EXCESS_ERROR * simple + LEAST_REFUND,
            meaning=f"A customer's last refund was typically ${ours:,.0f} from its prediction, and "
            f"${simple:,.0f} from her refund of the year before.",
        )
    ]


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
