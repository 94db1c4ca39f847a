"""The coordinates in which the likelihood is searched.

Entry shows profit over the cost shock's scale. So a small benefit with small costs looks much like
a large benefit with large ones, and only the business that rivals steal tells them apart. These
coordinates lay that ridge along one axis, and make the entry index nearly linear in the others:

    distance        log(-distance)
    benefit         exp(benefit)
    price           the log of what a small firm gains by its best surcharge
    fixed_cost_sd   log(1000 exp(benefit) / fixed_cost_sd)
    teller_cost     1000 exp(benefit) teller_cost / fixed_cost_sd
    deposit_cost    1000 deposit_cost / fixed_cost_sd
    fixed costs     fixed_cost / fixed_cost_sd
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import lambertw

from ...sample import Floats
from ..economics.game import Values, group_cost

# Each coordinate's lowest and highest value, and its longest step.
_LIMITS = {
    "distance": (np.log(0.002), np.log(5.0), 0.7),
    "benefit": (np.exp(-6.0), np.exp(3.0), 2.0),
    "price": (2e-4, 3.0, 0.5),
    "fixed_cost_sd": (-8.0, 10.0, 1.0),
}
_LINEAR = (-1e4, 1e4, 20.0)


def is_group_cost(name: str) -> bool:
    return name.startswith(group_cost(""))


class Space:
    """The parameters in `names` are free, and the others keep their `held` values."""

    def __init__(self, names: Sequence[str], held: Values) -> None:
        self.names, self.held = list(names), dict(held)
        limits = np.array([_LIMITS.get(name, _LINEAR) for name in names])
        self.low, self.high, self.longest = limits.T

    def places(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def values(self, point: Floats) -> dict[str, float]:
        return {name: float(value) for name, value in self.columns(point).items()}

    def columns(self, points: Floats) -> dict[str, Floats]:
        """Every parameter at each of `points`, whose last axis is the coordinates."""
        at = dict(zip(self.names, points.T, strict=True))
        found = {name: np.full(points.shape[:-1], value) for name, value in self.held.items()}
        if "distance" in at:
            found["distance"] = -np.exp(at["distance"])
        if "benefit" in at:
            found["benefit"] = np.log(at["benefit"])
        if "price" in at:  # the gain is u - 1 - log u, where u = -price * interchange
            found["price"] = lambertw(-np.exp(-1 - at["price"])).real / found["interchange"]
        appeal = 1000 * np.exp(found["benefit"])
        if "fixed_cost_sd" in at:
            found["fixed_cost_sd"] = appeal / np.exp(at["fixed_cost_sd"])
        divisors = {"teller_cost": appeal, "deposit_cost": np.float64(1000)}
        for name in self.names:
            if name not in _LIMITS:
                found[name] = at[name] * found["fixed_cost_sd"] / divisors.get(name, 1.0)
        if groups := [found[name] for name in self.names if is_group_cost(name)]:
            found["fixed_cost"] = np.mean(groups, axis=0)
        return found

    def starts(self) -> list[Floats]:
        """Starts that owe nothing to any estimate: no costs, and a wide range of distances."""
        plain = {"benefit": 1.0, "price": 0.5}
        distances = (0.03, 0.1, 0.4, 1.5) if "distance" in self.names else (1.0,)
        return [
            np.array([{**plain, "distance": np.log(km)}.get(name, 0.0) for name in self.names])
            for km in distances
        ]

    def penalty(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Half the log of s(1 - s), where s is the chance of using a free machine next door.

        It keeps benefit finite where the likelihood peaks at the ridge's end, and fades as data
        grow. Also gives its gradient, and the part of its curvature that is concave.
        """
        at = 1.0 * (np.array(self.names) == "benefit")
        appeal = float(at @ point) or 1.0
        slope, bend = 1 / appeal - 2 / (1 + appeal), 1 / appeal**2 - 2 / (1 + appeal) ** 2
        return (
            np.log(appeal / (1 + appeal) ** 2) / 2,
            at * slope / 2,
            np.diag(at * max(bend, 0) / 2),
        )

    def nudges(self, point: Floats) -> Floats:
        """Steps for finite differences."""
        return np.asarray(1e-4 * np.maximum(np.abs(point), 0.1))

    def at_limits(self, point: Floats) -> list[str]:
        near = (point <= self.low + 1e-7) | (point >= self.high - 1e-7)
        return [name for name, is_near in zip(self.names, near, strict=True) if is_near]

    def errors(
        self, point: Floats, covariance: Floats, function: Callable[[Floats], dict[str, Floats]]
    ) -> dict[str, float]:
        """Standard errors of a function like `columns`, by the delta method."""
        steps = self.nudges(point) / 100
        here, moved = function(point), function(point + np.diag(steps))
        slopes = {name: (moved[name] - here[name]) / steps for name in here}
        return {name: float(np.sqrt(abs(by @ covariance @ by))) for name, by in slopes.items()}
