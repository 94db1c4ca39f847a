"""Intervals from a jackknife over months, and how a finding words them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from ...results.result import Estimate
from ...results.units import dollars, figure
from ...sample import Floats


def jackknife_error(replicates: Floats) -> Floats:
    return np.asarray(np.sqrt((len(replicates) - 1) * np.var(replicates, axis=0)), np.float64)


def interval(name: str, value: float, replicates: Floats) -> Estimate:
    error = float(jackknife_error(replicates))
    reach = float(stdtrit(len(replicates) - 1, 0.975)) * error
    return Estimate(name, float(value), error, value - reach, value + reach)


def scaled(estimate: Estimate, name: str, factor: float) -> Estimate:
    parts = (estimate.std_error, estimate.conf_low, estimate.conf_high)
    error, low, high = (None if part is None else factor * part for part in parts)
    if factor < 0:
        error, low, high = error and -error, high, low
    return Estimate(name, factor * estimate.estimate, error, low, high)


def span(estimate: Estimate, write: Callable[[float], str] = "{:z.2f}".format) -> str:
    return f"95% interval {write(estimate.conf_low or 0)} to {write(estimate.conf_high or 0)}"


def basis_points(points: float) -> str:
    return figure(points / 100, "spread")


def moves(money: Estimate) -> str:
    """As in "rises by $5 (95% interval $2 to $8)"."""
    if not is_clear(money):
        return f"shows no clear change ({span(money, roughly)})"
    way = "rises" if money.estimate > 0 else "falls"
    size = money if money.estimate > 0 else scaled(money, "", -1)
    return f"{way} by {roughly(size.estimate)} ({span(size, roughly)})"


def roughly(money: float) -> str:
    return dollars(float(f"{money:.3g}"))


def is_clear(estimate: Estimate) -> bool:
    """Whether the interval leaves out zero."""
    return (estimate.conf_low or 0) > 0 or (estimate.conf_high or 0) < 0
