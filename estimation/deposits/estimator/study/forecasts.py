"""The study's checks: last year's run-off and rates, beside their forecasts from earlier years."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np

from ....results.checks import Check, within
from ..stages import basis_points


@dataclass(frozen=True)
class Forecast:
    """For the year to `month`. It may miss by `allowed`, and tests estimates `of` these kinds."""

    observed: float
    predicted: float
    benchmark: float
    allowed: float
    month: date
    of: tuple[str, ...] = ("average_life",)

    @property
    def passed(self) -> bool:
        return within(self.observed, self.predicted, amount=self.allowed)


def pooled(forecasts: list[Forecast], balances: list[float]) -> Forecast:
    """The whole bank's, so that many small products cannot all miss unseen."""
    figures = [(f.observed, f.predicted, f.benchmark, f.allowed) for f in forecasts]
    observed, predicted, benchmark, allowed = np.average(figures, axis=0, weights=balances)
    of = tuple(dict.fromkeys(kind for each in forecasts for kind in each.of))
    return Forecast(observed, predicted, benchmark, allowed, max(f.month for f in forecasts), of)


def runoff_check(found: Forecast, product: str | None) -> Check:
    meaning = (
        f"In the year to {found.month:%B %Y} {found.observed:.1%} of {product or 'all'} balances "
        f"ran off, and in the years before {found.predicted:.1%} a year. They may differ by "
        f"{100 * found.allowed:.1f} points."
    )
    if not found.passed:
        meaning += " If early years in runoff_by_year were unlike today, set study_from."
    return _check("runoff", found, product, meaning)


def rate_check(found: Forecast, product: str | None) -> Check:
    meaning = (
        f"In {found.month:%B %Y} {product or 'the book'} was priced at {found.observed:.2%}. From "
        f"the short rate and the betas of a year earlier it would have been {found.predicted:.2%}. "
        f"A miss of {basis_points(found.allowed)} is allowed."
    )
    return _check("rate", found, product, meaning)


def _check(name: str, found: Forecast, product: str | None, meaning: str) -> Check:
    suffix = f"_{product}" if product else ""
    return Check(
        name=name + suffix,
        observed=found.observed,
        predicted=found.predicted,
        benchmark=found.benchmark,
        is_held_out=True,
        passed=found.passed,
        meaning=meaning,
        bears_on=tuple(kind + suffix for kind in found.of),
    )
