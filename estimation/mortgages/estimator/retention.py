"""One lender's own book: who stays when a fixed period ends, and how the rate bears on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from ....store.errors import FitError
from ...regression.inference import WEAK_F
from ...sample import Floats
from ..data.population import Incomes
from ..data.rates import RENEWAL, Rates

LEAST_EACH_WAY = 20


@dataclass(frozen=True)
class Retention:
    """`sensitivity` is the fall in the log odds of staying for a point more on the renewal rate.

    The chances of staying are kept as quantiles, with the mean `margin` over funding, in points.
    """

    sensitivity: float
    replicates: Floats
    chances: Floats
    margin: float
    first_stage_f: float
    controlled: bool


def retention_rate(due: pl.DataFrame) -> tuple[float, Floats]:
    """The share that stayed, and the same with each month left out."""
    months = due.group_by("month").agg(pl.col("left").sum(), pl.len()).sort("month")
    left, count = months["left"].to_numpy(), months["len"].to_numpy()
    return 1 - left.sum() / count.sum(), 1 - (left.sum() - left) / (count.sum() - count)


def fit_retention(
    due: pl.DataFrame, incomes: Incomes, rates: Rates, funding: Floats, control: bool
) -> Retention:
    """A logit of staying on the month's renewal rate, the funding rate and income.

    The funding rate stands for what rivals charge. The number of loans falling due was settled
    years before, so where it moves the lender's rate it is an instrument.
    """
    month = due["month"].to_numpy() - rates.months.start
    stayed, income = 1 - due["left"].to_numpy(), incomes.standardised(due["income"])
    if min(stayed.sum(), (1 - stayed).sum()) < LEAST_EACH_WAY:
        raise FitError(f"it needs {LEAST_EACH_WAY} households that stayed, and as many that left")
    mix = rates.sales[:, RENEWAL].sum(axis=0)
    offer = rates.values[:, RENEWAL] @ mix / max(mix.sum(), 1)
    level = np.column_stack([np.ones(len(offer)), *([funding] if np.ptp(funding) > 1e-9 else [])])
    if _unexplained(offer, level, slice(None)).std() < 0.005:
        raise FitError("it needs a renewal rate that moves apart from the funding rate")
    shifters = np.column_stack([level, np.log1p(np.bincount(month, minlength=len(offer)))])
    alone, shifted = ((_unexplained(offer, x, slice(None)) ** 2).sum() for x in (level, shifters))
    strength = float((alone / max(shifted, 1e-300) - 1) * (len(offer) - shifters.shape[1]))
    controlled = bool(control and strength >= WEAK_F and shifted > 1e-6 * alone)

    def solve(without: int | None, start: Floats | None = None) -> tuple[Floats, Floats]:
        kept = np.arange(len(offer)) != without
        residual = [_unexplained(offer, shifters, kept)] if controlled else []
        monthly = np.column_stack([-(offer - offer.mean()), level, *residual])[month]
        columns = np.column_stack([monthly, *([income] if np.ptp(income) else [])])
        coefficients = binary_logit(columns[kept[month]], stayed[kept[month]], start)
        return coefficients, expit(columns @ coefficients)

    coefficients, chances = solve(None)
    return Retention(
        float(coefficients[0]),
        np.array([solve(t, coefficients)[0][0] for t in range(len(offer))]),
        np.quantile(chances, (np.arange(50) + 0.5) / 50),
        float(np.average((offer - funding)[month], weights=stayed)),
        strength,
        controlled,
    )


def _unexplained(values: Floats, on: Floats, rows: np.typing.NDArray[np.bool_] | slice) -> Floats:
    return np.asarray(values - on @ np.linalg.lstsq(on[rows], values[rows])[0])


def binary_logit(columns: Floats, outcome: Floats, start: Floats | None = None) -> Floats:
    coefficients = np.zeros(columns.shape[1]) if start is None else start
    for _ in range(50):
        chance = expit(columns @ coefficients)
        information = columns.T * (chance * (1 - chance)) @ columns
        step = np.linalg.lstsq(information, columns.T @ (outcome - chance))[0]
        coefficients = coefficients + step
        if np.abs(step).max() < 1e-7:
            return coefficients
    raise FitError("it needs more months in which some households stay and some leave")
