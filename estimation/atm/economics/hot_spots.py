"""Demand that no table shows, such as a mall's or a resort's, read from the machines near it."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ...sample import Floats
from ..data.geography import kilometres

# How far a miss may carry, and how much of its variance may be shared with neighbours.
_LENGTHS_KM, _SHARED = (0.5, 1.0, 2.0, 4.0, 8.0), (0.2, 0.4, 0.6, 0.8)
_FEWEST, _WILDEST = 9, 2.5
_TARGETS_AT_ONCE = 2000


def log_misses(observed: Floats, forecast: Floats) -> Floats:
    """A machine for which the model sees nobody is a large miss, and not an endless one."""
    floor = 0.02 * np.median(observed)
    return np.asarray(np.log((observed + floor) / (forecast + floor)))


def local_factors(places: Floats, misses: Floats, targets: Floats) -> Floats:
    """What to multiply forecasts at `targets` by, given the log `misses` at `places`.

    It is kriging, averaged over covariances by their likelihood. Misses that have no pattern in
    space give factors near 1.
    """
    count, size = len(misses), float(np.sqrt(np.mean(misses**2))) if len(misses) else 0.0
    if count < _FEWEST or size == 0:
        return np.ones(targets.shape[1])
    misses = np.clip(misses, -_WILDEST * size, _WILDEST * size)
    apart = kilometres(places[:, :, None], places[:, None])
    heights = np.zeros((len(_LENGTHS_KM), len(_SHARED)))
    pulls = np.zeros((*heights.shape, count))
    for at in np.ndindex(heights.shape):
        length, shared = _LENGTHS_KM[at[0]], _SHARED[at[1]]
        root = cho_factor(shared * np.exp(-apart / length) + (1 - shared) * np.eye(count))
        solved = cho_solve(root, misses)
        heights[at] = -count / 2 * np.log(misses @ solved) - np.log(np.diag(root[0])).sum()
        pulls[at] = shared * solved
    unrelated = -count / 2 * np.log(misses @ misses) + np.log(len(_LENGTHS_KM))
    weights = np.exp(heights - np.logaddexp.reduce([unrelated, *heights.ravel()]))
    by_length = np.einsum("ls,lsn->ln", weights, pulls)
    logs = np.zeros(targets.shape[1])
    for first in range(0, len(logs), _TARGETS_AT_ONCE):
        some = slice(first, first + _TARGETS_AT_ONCE)
        apart = kilometres(targets[:, some, None], places[:, None])
        for length, pull in zip(_LENGTHS_KM, by_length, strict=True):
            logs[some] += np.exp(-apart / length) @ pull
    return np.exp(logs)
