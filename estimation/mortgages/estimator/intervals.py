"""Intervals from a jackknife over months, and how a finding words them."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from ...results.result import Estimate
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
    return Estimate(name, factor * estimate.estimate, error, low, high)


def span(estimate: Estimate, style: str = ".2f") -> str:
    return f"95% interval {estimate.conf_low:{style}} to {estimate.conf_high:{style}}"


def is_clear(estimate: Estimate) -> bool:
    """Whether the interval leaves out zero."""
    return (estimate.conf_low or 0) > 0 or (estimate.conf_high or 0) < 0
