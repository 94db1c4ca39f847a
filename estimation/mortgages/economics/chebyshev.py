"""Complete Chebyshev polynomials on a box."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from math import comb

import numpy as np
from numpy.polynomial import chebyshev

from ...sample import Codes, Floats

MOST_TERMS = 130
_POINTS_PER_TERM = 4


@dataclass(frozen=True)
class Basis:
    """Beyond the box, each polynomial goes on along its tangent."""

    low: Floats
    high: Floats
    degree: int

    @classmethod
    def around(cls, points: Floats, degree: int) -> Basis:
        """Covering these points. With many states, the degree falls as far as 2."""
        while degree > 2 and comb(points.shape[1] + degree, degree) > MOST_TERMS:
            degree -= 1
        low, high = points.min(axis=0), points.max(axis=0)
        margin = np.maximum(0.02 * (high - low), 1e-4)
        return cls(low - margin, high + margin, degree)

    @cached_property
    def _orders(self) -> Codes:
        count = len(self.low)
        picks = combinations_with_replacement(range(count + 1), self.degree)
        return np.array([np.bincount(pick, minlength=count + 1)[1:] for pick in picks])

    @cached_property
    def nodes(self) -> Floats:
        """The grid of Chebyshev's nodes or, where that is too large, a fixed sample of it."""
        line, count = chebyshev.chebpts1(self.degree + 1), len(self.low)
        most = _POINTS_PER_TERM * len(self._orders)
        if len(line) ** count <= most:
            unit = np.array(list(product(line, repeat=count)))
        else:
            unit = np.random.default_rng(0).choice(line, (most, count))
        return np.asarray(self.low + (unit + 1) / 2 * (self.high - self.low))

    def _factors(self, points: Floats) -> tuple[Floats, Floats]:
        """Each term's factor for each state, and its derivative: by point, term and state."""
        unit = 2 * (points - self.low) / (self.high - self.low) - 1
        inside = np.clip(unit, -1, 1)
        slopes = chebyshev.chebvander(inside, self.degree - 1) @ chebyshev.chebder(
            np.eye(self.degree + 1)
        )
        values = chebyshev.chebvander(inside, self.degree) + slopes * (unit - inside)[..., None]
        states = np.arange(len(self.low))
        width = (self.high - self.low) / 2
        return values[:, states, self._orders], slopes[:, states, self._orders] / width

    def at(self, points: Floats) -> Floats:
        """By point and term."""
        return np.asarray(self._factors(points)[0].prod(axis=2))

    def slopes(self, points: Floats) -> Floats:
        """By point, state and term."""
        values, slopes = self._factors(points)
        others = [np.delete(values, k, axis=2).prod(axis=2) for k in range(len(self.low))]
        return np.asarray(np.stack(others, axis=1) * slopes.swapaxes(1, 2))
