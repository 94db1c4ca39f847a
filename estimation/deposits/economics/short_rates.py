"""What banks expect of the short rate: a Cox-Ingersoll-Ross process, in steps of a year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chndtr

from ...sample import Floats


@dataclass(frozen=True)
class RateProcess:
    """The defaults are those of the paper's appendix B."""

    reversion: float = 0.11
    mean: float = 0.03
    volatility: float = 0.08

    def expected(self, rate: float, years: int) -> Floats:
        """The mean of the rate in each of the next years."""
        kept: Floats = np.exp(-self.reversion * np.arange(1, years + 1))
        return self.mean + (rate - self.mean) * kept

    def step(self, rates: Floats, rng: np.random.Generator) -> Floats:
        """Next year's rates, from the exact distribution: a scaled noncentral chi-square."""
        scale, freedom, centres = self._shape(rates)
        return np.asarray(scale * rng.noncentral_chisquare(freedom, centres), np.float64)

    def paths(self, rate: float, means: Floats, count: int, rng: np.random.Generator) -> Floats:
        """One row for each coming year, scaled so that its mean is that year's in `means`."""
        rows = [np.full(count, rate)]
        for _ in means:
            rows.append(self.step(rows[-1], rng))
        draws = np.array(rows[1:])
        return np.asarray(draws * (means.clip(0) / draws.mean(axis=1))[:, None], np.float64)

    def transitions(self, rates: Floats, levels: Floats) -> Floats:
        """The weight of each level next year, from each rate, under linear interpolation."""
        scale, freedom, centres = self._shape(rates)
        edges = np.linspace(0, 1, 801) ** 2 * (2 * levels[-1] + 20 * scale)
        mass = np.diff(chndtr(edges / scale, freedom, centres[:, None]), axis=1)
        weights = mass @ interpolation((edges[1:] + edges[:-1]) / 2, levels)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float64)

    def _shape(self, rates: Floats) -> tuple[float, float, Floats]:
        kept, variance = np.exp(-self.reversion), self.volatility**2
        scale = variance * (1 - kept) / (4 * self.reversion)
        return scale, 4 * self.reversion * self.mean / variance, rates.clip(0) * kept / scale


def interpolation(values: Floats, levels: Floats) -> Floats:
    """Each value's weights on the two levels around it. Beyond the last, the line goes on."""
    below = (np.searchsorted(levels, values) - 1).clip(0, len(levels) - 2)
    part = (values - levels[below]) / (levels[below + 1] - levels[below])
    weights, rows = np.zeros((len(values), len(levels))), np.arange(len(values))
    weights[rows, below], weights[rows, below + 1] = 1 - part, part
    return weights
