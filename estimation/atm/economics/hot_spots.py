"""What the counted machines' misses say of other sites: of busy ones, and of those near them."""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from ...sample import Floats
from ..data.geography import kilometres

# How far a miss may carry, and how much of its variance may be shared with neighbours.
_LENGTHS_KM, _SHARED = (0.5, 1.0, 2.0, 4.0, 8.0), (0.2, 0.4, 0.6, 0.8)
_FEWEST, _WILDEST = 9, 2.5
_TARGETS_AT_ONCE = 2000
# If log misses slope with log forecasts at all, the slope has this standard deviation.
_SLOPE_SD = 0.25


def log_misses(observed: Floats, forecast: Floats) -> Floats:
    """A machine for which the model sees nobody is a large miss, and not an endless one."""
    floor = 0.02 * np.median(observed)
    return np.asarray(np.log((observed + floor) / (forecast + floor)))


def flattening(misses: Floats, forecast: Floats, targets: Floats) -> Floats:
    """What to add to the logs of the forecasts `targets`, if the model spreads volumes too widely.

    A search picks the highest forecasts, so this is where the excess would do harm. The slope of
    `misses` on `forecast` is weighted by its chance, from even odds, of being more than noise.
    """
    if len(misses) < _FEWEST or not (size := float(misses.std())):
        return np.zeros(len(targets))
    floor = 0.02 * np.median(forecast) + 1e-300
    logs = np.log(forecast + floor)
    apart, misses = logs - logs.mean(), np.clip(misses, -_WILDEST * size, _WILDEST * size)
    precision = apart @ apart / size**2 + 1 / _SLOPE_SD**2
    slope = apart @ misses / size**2 / precision
    chance = expit(slope**2 * precision / 2 - np.log(precision * _SLOPE_SD**2) / 2)
    # A site that serves next to nobody gains no more than the quietest machine does.
    at = np.log(np.maximum(targets, forecast.min()) + floor) - logs.mean()
    return np.asarray(min(float(chance * slope), 0.0) * at)


def local_factors(places: Floats, misses: Floats, targets: Floats) -> Floats:
    """What to multiply forecasts at `targets` by, given the log `misses` at `places`.

    They show demand that no table has, such as a mall's. It is kriging, averaged over covariances
    by their likelihood. Misses that have no pattern in space give factors near 1.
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
