"""Intervals that follow the likelihood's ridge, along which benefit trades off with every cost.

A normal approximation is poor along it. So benefit is profiled, and only the other coordinates are
taken as normal, given benefit. Draws from that distribution give the intervals of the parameters,
and of anything that is computed from them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ...sample import Floats
from .pseudo_likelihood import ROUGH, Estimator, Solution
from .search_space import Space

# The profile is followed to this signed root of the likelihood ratio, in steps of about _STRIDE.
_REACH, _STRIDE, _MOST_KNOTS = 2.3, 0.85, 10


@dataclass(frozen=True)
class Ridge:
    """The estimate, and fits at other benefits by their signed roots, in ascending order."""

    space: Space
    best: Solution
    roots: Floats
    knots: list[Solution]

    def draws(self, count: int, seed: int) -> Floats:
        """Points of the space, as a Latin hypercube."""
        rng, size = np.random.default_rng(seed), len(self.best.point)
        strata = np.tile((np.arange(count) + 0.5) / count, (size + 1, 1))
        root, *noise = ndtri(rng.permuted(strata, axis=1))
        points = np.zeros((count, size))
        for knot, tent in zip(self.knots, np.eye(len(self.knots)), strict=True):
            around = knot.point + np.transpose(noise) @ _square_root(knot.covariance)
            points += np.reshape(np.interp(root, self.roots, tent), (-1, 1)) * around
        return np.asarray(np.clip(points, self.space.low, self.space.high))


def follow(estimator: Estimator, best: Solution) -> Ridge:
    """The profile has no penalty. If it leads to a higher peak, the estimate moves there."""
    space, penalised = estimator.space, estimator.is_penalised
    if "benefit" not in space.names:
        return Ridge(space, best, np.zeros(1), [best])

    def objective(found: Solution) -> float:
        return found.log_likelihoods[0] + penalised * space.penalty(found.point)[0]

    top = estimator.climb(best.point, precision=ROUGH / 10) if penalised else best
    for retries in (2, 1, 0):
        down, up = (_walk(estimator, top, direction) for direction in (-1, 1))
        knots = [*reversed(down), estimator.climb(top.point, "benefit", ROUGH), *up]
        falls = top.log_likelihoods[0] - np.array([knot.log_likelihoods[0] for knot in knots])
        if falls.min() > -ROUGH or not retries:
            break
        top = estimator.climb(knots[int(falls.argmin())].point)
    if objective(rival := max(knots, key=objective)) > objective(best) + ROUGH:
        best = estimator.climb(rival.point, penalised=penalised)
    place = np.arange(len(knots)) - len(down)
    roots = np.sign(place) * np.sqrt(2 * np.maximum(falls, 0))
    # Where the profile falls and rises again, the interval takes in the rise.
    roots[len(down) :] = np.minimum.accumulate(roots[len(down) :][::-1])[::-1]
    roots[: len(down) + 1] = np.maximum.accumulate(roots[: len(down) + 1])
    return Ridge(space, best, roots + 1e-9 * place, knots)


def _walk(estimator: Estimator, best: Solution, direction: int) -> list[Solution]:
    space = estimator.space
    knots: list[Solution] = []
    [at] = space.places(["benefit"])
    end = (space.low if direction < 0 else space.high)[at]
    point, root, variance = best.point, 0.0, best.covariance[at, at]
    stride, slope = min(_STRIDE * np.sqrt(variance), 1 + point[at]), best.covariance[at] / variance
    while root < _REACH and abs(point[at] - end) > 1e-7 and len(knots) < _MOST_KNOTS:
        move = direction * min(stride, abs(end - point[at]))
        start = point + np.clip(move * slope, -space.longest / 2, space.longest / 2)
        start[at] = point[at] + move
        knot = estimator.climb(np.clip(start, space.low, space.high), "benefit", ROUGH)
        if not np.isfinite(knot.log_likelihoods).all():
            break
        reached = np.sqrt(2 * max(best.log_likelihoods[0] - knot.log_likelihoods[0], 0.0))
        stride *= np.clip(_STRIDE / max(reached - root, 1e-9), 0.5, 4.0)
        point, root, slope = knot.point, reached, (knot.point - point) / move
        knots.append(knot)
    return knots


def _square_root(covariance: Floats) -> Floats:
    """A root that changes smoothly with the matrix, so that those of two knots can be blended."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    roots, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray((vectors * np.sqrt(np.maximum(roots, 0))) @ vectors.T * scale)


def interval(draws: Floats) -> Floats:
    """The ends of the 95% interval over the first axis, for draws that are stratified."""
    return np.asarray(np.quantile(draws, [0.025, 0.975], axis=0, method="hazen"))
