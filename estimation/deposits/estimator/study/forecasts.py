"""The study's checks: last year's run-off and rates, beside their forecasts from earlier years."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np

from ....results.checks import Check
from ..stages import Report, basis_points


@dataclass(frozen=True)
class Forecast:
    """For the year to `month`, a test of estimates `of` these kinds.

    A miss within `tolerance` would change no decision. One within `chance` shows nothing.
    """

    observed: float
    predicted: float
    benchmark: float
    tolerance: float
    chance: float
    month: date
    of: tuple[str, ...] = ("average_life",)

    @property
    def allowed(self) -> float:
        return max(self.tolerance, self.chance)

    @property
    def miss(self) -> float:
        return abs(self.observed - self.predicted)


def pooled(forecasts: list[Forecast], balances: list[float]) -> Forecast:
    """The whole bank's, so that many small products cannot all miss unseen."""
    figures = [(f.observed, f.predicted, f.benchmark, f.tolerance, f.chance) for f in forecasts]
    observed, predicted, latest, tolerance, chance = np.average(figures, axis=0, weights=balances)
    of = tuple(dict.fromkeys(kind for each in forecasts for kind in each.of))
    month = max(each.month for each in forecasts)
    return Forecast(observed, predicted, latest, tolerance, chance, month, of)


def check_runoff(report: Report, found: Forecast, product: str | None) -> None:
    meaning = (
        f"In the year to {found.month:%B %Y}, {found.observed:.1%} of {spoken(product or 'all')} "
        f"balances ran off, against {found.predicted:.1%} forecast from earlier years, with a miss "
        f"of {100 * found.allowed:.1f} points allowed."
    )
    if found.miss > found.allowed:
        meaning += " If early years in runoff_by_year were unlike today, set study_from."
    _check(report, "runoff", found, product, meaning)


def check_rate(report: Report, found: Forecast, product: str | None) -> None:
    meaning = (
        f"In {found.month:%B %Y} the rate on {spoken(product or 'all')} balances was "
        f"{found.observed:.2%}, against {found.predicted:.2%} forecast from the betas of a year "
        f"earlier, with a miss of {basis_points(found.allowed)} allowed."
    )
    _check(report, "rate", found, product, meaning)


def spoken(product: str) -> str:
    return product.replace("_", " ")


def _check(report: Report, name: str, found: Forecast, product: str | None, meaning: str) -> None:
    suffix = f"_{product}" if product else ""
    check = Check(
        name=name + suffix,
        observed=found.observed,
        predicted=found.predicted,
        benchmark=found.benchmark,
        is_held_out=True,
        passed=found.miss <= found.allowed,
        meaning=meaning,
        bears_on=tuple(kind + suffix for kind in found.of),
    )
    report.add_check(check, found.tolerance)
