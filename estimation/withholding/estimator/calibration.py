"""`risk_scale` and `discount_factor` by the method of simulated moments."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from ...sample import Floats
from ..economics.economy import UNCERTAIN, Economy, Outcome, outcome
from ..economics.household import MOMENTS
from ..options import MOST_PATIENCE

# The moment that each parameter is fitted to.
TARGETS = {"risk_scale": "mean_refund", "discount_factor": "balance"}
_SCAN = (1.0, 0.6, 0.35, 0.15, 0.0)
_LEAST_DISCOUNT, _ROUNDS = 0.7, 6


@dataclass
class Calibration:
    """`met` says whether risk_scale gives the mean refund, and `rival` is another value that does.

    `nearest_balance` is set if no discount factor gives the mean balance. The assumed one stands.
    """

    economy: Economy
    outcome: Outcome
    met: bool = False
    with_discount: bool = False
    rival: float | None = None
    nearest_balance: float | None = None

    @property
    def fitted(self) -> list[str]:
        return list(TARGETS) if self.with_discount else ["risk_scale"]

    def value(self, name: str) -> float:
        return float(getattr(self.economy.households[0], name))

    def move(self, name: str, value: float) -> Outcome:
        self.economy = self.economy.at(**{name: value})
        self.outcome = outcome(self.economy, self.outcome)
        return self.outcome


def calibrate(economy: Economy, data: dict[str, float], with_discount: bool) -> Calibration:
    """Each parameter moves the other's moment little, so they are solved for in turn."""
    found = Calibration(economy, outcome(economy))
    found.met = _fit_scale(found, data)
    assumed = replace(found)
    for _ in range(_ROUNDS if with_discount else 0):
        before = found.value("risk_scale")
        if not _fit_discount(found, data["balance"]):
            nearest = outcome(found.economy, found.outcome)["balance"]
            found = replace(assumed, nearest_balance=nearest)
            break
        found.with_discount = True
        found.met = (found.met and _polish_scale(found, data)) or _fit_scale(found, data)
        if abs(found.value("risk_scale") - before) < 1e-3:
            break
    found.outcome = outcome(found.economy, found.outcome, spending=True)
    return found


def _refund_gap(found: Calibration, data: dict[str, float]) -> Callable[[float], float]:
    return cache(lambda scale: found.move("risk_scale", scale)["mean_refund"] - data["mean_refund"])


def _fit_scale(found: Calibration, data: dict[str, float]) -> bool:
    """Where payroll alone withholds too much, refunds first fall in the scale and then rise.

    Two scales can then give the mean refund. The share of years with a refund decides.
    """
    gap = _refund_gap(found, data)
    gaps = [gap(scale) for scale in _SCAN]
    if max(gaps) - min(gaps) < 1:
        found.move("risk_scale", 1.0)
        return False
    points = dict(zip(_SCAN, gaps, strict=True))
    if min(gaps) > 0:  # The dip may lie between two points.
        lowest = min(points, key=points.__getitem__)
        points |= {s: gap(s) for s in np.clip(lowest + np.linspace(-0.15, 0.15, 7), 0, 1).tolist()}
    scales = sorted(points)
    roots = [
        float(brentq(gap, low, high, xtol=1e-4))
        for low, high in pairwise(scales)
        if points[low] * points[high] <= 0
    ]
    if len(roots) > 1:
        shares = {root: found.move("risk_scale", root)["refund_share"] for root in roots}
        roots.sort(key=lambda root: abs(shares[root] - data["refund_share"]))
    found.rival = roots[1] if len(roots) > 1 else None
    found.economy = found.economy.at(
        risk_scale=roots[0] if roots else min(points, key=lambda scale: abs(points[scale]))
    )
    return bool(roots)


def _polish_scale(found: Calibration, data: dict[str, float]) -> bool:
    gap, scale = _refund_gap(found, data), found.value("risk_scale")
    low, high = max(scale - 0.03, 0), min(scale + 0.03, 1)
    if gap(low) * gap(high) > 0:
        return False
    found.economy = found.economy.at(risk_scale=float(brentq(gap, low, high, xtol=1e-4)))
    return True


def _fit_discount(found: Calibration, balance: float) -> bool:
    """Wealth is nearly linear in the logarithm of impatience, so that is what is searched."""
    interest = 1 + found.value("interest_rate")

    def discount(impatience: float) -> float:
        return (1 - math.exp(impatience)) / interest

    @cache
    def gap(impatience: float) -> float:
        return found.move("discount_factor", discount(impatience))["balance"] - balance

    patient, impatient = math.log(1 - MOST_PATIENCE), math.log(1 - _LEAST_DISCOUNT * interest)
    now = min(max(math.log(1 - found.value("discount_factor") * interest), patient), impatient)
    low, high = (patient, now) if gap(now) < 0 else (now, impatient)
    near = min(max(now + math.copysign(0.2, gap(now)), low), high)
    if gap(near) * gap(now) <= 0:
        low, high = sorted((near, now))
    met = gap(low) * gap(high) <= 0
    best = float(brentq(gap, low, high, xtol=1e-3)) if met else (low if gap(now) < 0 else high)
    found.economy = found.economy.at(discount_factor=discount(best))
    return met


def sampling_error(
    found: Calibration, observed: dict[str, Floats], groups: Floats
) -> tuple[list[list[float]], dict[str, float]]:
    """The covariance of `UNCERTAIN`, and the standard errors of those and of `mpc_model`.

    Row 0 of the moments is the sample's, and the rest are bootstrap draws. Each draw is refitted on
    the model's tangent, so the error in the income process reaches the fitted parameters.
    """
    names = [*found.fitted, *MOMENTS]
    wanted = [*(TARGETS[name] for name in found.fitted), "mpc"]
    base, slopes = found.outcome, []
    for economy, step in found.economy.nudges(names):
        moved = outcome(economy, base, spending=True)
        slopes.append([(moved[name] - base[name]) / step for name in wanted])
    jacobian, count = np.array(slopes), len(found.fitted)

    levels = np.log(np.maximum((groups[..., :1] * groups[..., 2:]).sum(axis=1), 1e-6))
    draws = levels[1:] - levels[0]
    moments = np.column_stack([observed[name] for name in wanted[:-1]])
    left = moments[1:] - moments[0] - draws @ jacobian[count:, :-1]
    draws = np.column_stack([np.linalg.solve(jacobian[:count, :-1].T, left.T).T, draws])
    covariance = np.zeros((len(UNCERTAIN), len(UNCERTAIN)))
    places = [UNCERTAIN.index(name) for name in names]
    covariance[np.ix_(places, places)] = np.cov(draws.T)
    errors = dict(zip(UNCERTAIN, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    return covariance.tolist(), errors | {"mpc_model": float(np.std(draws @ jacobian[:, -1]))}
