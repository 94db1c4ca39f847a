"""Demand fitted to machines' withdrawals, and its forecasts of machines that were left out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit

from ...sample import Codes, Floats
from ..economics.choice_kernels import FOREIGN, HOME
from ..economics.demand import Demand, nearness
from ..economics.game import Values
from ..economics.hot_spots import flattening, local_factors, log_misses
from ..economics.kernels import Flags
from ..economics.today import Today
from ..parameters import PLAIN

FOLDS = 10
# With fewer spots than this, leaving some out shows nothing.
FEWEST_SPOTS = 10
# A miss of more than this many standard deviations counts linearly: a casino must not set the fit.
_ROBUST = 1.5
# The spread of the log of volumes about the model, until the machines say otherwise.
USUAL_SPREAD, _LEAST_SPREAD, _USUAL_WEIGHT = 0.5, 0.05, 1.0
_SHARE_SPREAD = 0.03


class Prior(NamedTuple):
    """A parameter is `shown` of a coordinate, which is normal before any volume is seen."""

    shown: Callable[[Floats], Floats]
    mean: float
    sd: float


def _negative(coordinate: Floats) -> Floats:
    return -np.exp(coordinate)


PRIORS = {
    "visits": Prior(np.exp, np.log(0.5), 2.0),
    "distance": Prior(_negative, 0.0, 1.2),
    "distance_curve": Prior(expit, 0.0, 1.5),
    "benefit": Prior(np.positive, 1.0, 3.0),
    "price": Prior(_negative, np.log(0.35), 0.7),
    "own_bank": Prior(np.exp, np.log(0.6), 1.0),
    "off_premises": Prior(np.positive, 0.0, 0.7),
    "local_customers": Prior(expit, 0.0, 1.5),
    "from_centres": Prior(expit, -1.5, 1.5),
}
# People who always take the best machine have all of these large at once. So one more coordinate,
# the log of a common factor, ties their priors together.
_UTILITIES, _SHARPNESS_SD = ("distance", "benefit", "price", "own_bank"), 0.7
# Beyond this, what is left of a logit's sum without its largest term is rounding error.
_MOST_BENEFIT = 25.0
# Starts, in prior standard deviations: the middle, people who roam, and people who go next door.
_STARTS: tuple[dict[str, float], ...] = (
    {},
    {"distance": -1.0, "benefit": -1.0},
    {"benefit": 1.0, "sharpness": 1.5},
)
_FURTHEST, _INTERVAL_DRAWS = 5.0, 4000


@dataclass(frozen=True)
class VolumeFit:
    """`observed` and `held_out` have the volumes of the machines in `sites`.

    `cloud` has draws of each free parameter, and `draws` a few whole sets. `spread` is the standard
    deviation of the log of a forecast's miss.
    """

    values: dict[str, float]
    cloud: dict[str, Floats]
    draws: list[dict[str, float]]
    sites: Codes
    folds: Codes
    observed: Floats
    held_out: Floats | None
    foreign_held_out: Floats | None
    spread: float
    converged: bool


class _Problem:
    """Penalised least squares of log volumes, in coordinates that the priors make standard."""

    def __init__(self, today: Today) -> None:
        self.today, self.sites = today, np.flatnonzero(today.is_measured)
        area = today.area.narrowed(today.area.is_outlet, today.is_measured)
        self.first = today.demand(area=area)
        supplied = set(today.options.supplied)
        supplied |= {"distance_curve"} if "distance" in supplied else set()
        self.names = [name for name in PRIORS if name not in supplied]
        totals, own = today.totals[self.sites], today.own[self.sites]
        self.is_total, self.is_split = ~np.isnan(totals), ~np.isnan(totals + own)
        self.observed, self.own = np.where(self.is_total, totals, own), own
        self.nearness = lru_cache(4)(self._nearness)
        # Every fold's search starts at one point, and takes the same differences there.
        self._forecasts = lru_cache(1000)(self._forecast)

    def _nearness(self, distance: float, curve: float) -> Floats:
        return nearness(self.first.area.reach.km, {"distance": distance, "distance_curve": curve})

    def columns(self, points: Floats) -> dict[str, Floats]:
        *coordinates, sharpness = points.T
        found = {}
        for name, at in zip(self.names, coordinates, strict=True):
            factor = np.exp(_SHARPNESS_SD * sharpness * (name in _UTILITIES))
            found[name] = factor * PRIORS[name].shown(PRIORS[name].mean + PRIORS[name].sd * at)
        if "benefit" in found:
            found["benefit"] = _MOST_BENEFIT * np.tanh(found["benefit"] / _MOST_BENEFIT)
        return found

    def values(self, point: Floats) -> dict[str, float]:
        free = {name: float(value) for name, value in self.columns(point).items()}
        return {**PLAIN, **self.today.every[0], **free}

    def withdrawals(self, values: Values) -> tuple[Floats, Floats]:
        """At the measured machines: by other banks' customers, and by the owner's."""
        near, first = self.nearness(values["distance"], values["distance_curve"]), self.first
        at_sites = Demand(first.area, values, first.outlets, first.only, near).flows.at_sites
        return at_sites[self.sites, FOREIGN], at_sites[self.sites, HOME]

    def forecast(self, point: Floats) -> tuple[Floats, Floats]:
        """Of what was counted at each machine, and of the share of its use that is foreign."""
        return self._forecasts(point.tobytes())

    def _forecast(self, point: bytes) -> tuple[Floats, Floats]:
        foreign, home = self.withdrawals(self.values(np.frombuffer(point)))
        return home + self.is_total * foreign, foreign / np.maximum(foreign + home, 1e-300)

    def misses(self, forecast: Floats) -> Floats:
        return log_misses(self.observed, forecast)

    def left_out(self, start: Floats, out: Flags, spread: float) -> tuple[Floats, Floats]:
        """The `forecast` of some machines, from the others alone."""
        forecast, shares = self.forecast(self.solve(start, ~out, spread)[0])
        places, misses = self.first.area.places[:, self.sites], self.misses(forecast)
        flatter = flattening(misses[~out], forecast[~out], forecast)
        factors = local_factors(places[:, ~out], (misses - flatter)[~out], places[:, out])
        return (forecast * np.exp(flatter))[out] * factors, shares[out]

    def _residuals(self, point: Floats, used: Flags, spread: float) -> Floats:
        forecast, foreign = self.forecast(point)
        splits = np.log((self.own / self.observed + 0.02) / (1 - foreign + 0.02))
        misses = (
            np.concatenate([self.misses(forecast)[used], splits[used & self.is_split]]) / spread
        )
        parts = [misses * np.sqrt(2 / (1 + np.sqrt(1 + (misses / _ROBUST) ** 2))), point]
        if (wanted := self.today.options.foreign_share) is not None:
            share = np.clip(self.foreign_share(foreign, used), 1e-9, 1 - 1e-9)
            parts.append(np.array([(logit(share) - logit(wanted)) / _SHARE_SPREAD]))
        return np.concatenate(parts)

    def foreign_share(self, foreign: Floats, used: Flags) -> float:
        totals = self.observed / np.where(self.is_total, 1.0, np.maximum(1 - foreign, 0.05))
        return float(np.average(foreign[used], weights=totals[used]))

    def levelled(self, point: Floats, like: float = 0.0) -> Floats:
        """The point with the `visits` at which the median miss is `like`."""
        ratios = self.observed / np.maximum(self.forecast(point)[0], 1e-300)
        level = point.copy()
        level[0] += (np.log(np.median(ratios)) - like) / PRIORS["visits"].sd
        return np.clip(level, -_FURTHEST, _FURTHEST)

    def solve(
        self, start: Floats, used: Flags, spread: float
    ) -> tuple[Floats, float, Floats, bool]:
        """The best point, its cost, its covariance, and whether the search converged."""
        found = least_squares(
            self._residuals,
            start,
            bounds=(-_FURTHEST, _FURTHEST),
            args=(used, spread),
            ftol=1e-3,
            max_nfev=60,
        )
        slopes = np.asarray(found.jac)
        return found.x, found.cost, np.linalg.inv(slopes.T @ slopes), found.success

    def spread(self, misses: Floats, parameters: float = 0.0) -> float:
        """A standard deviation that a few wild machines do not set, and that few do not shrink."""
        bound = 3 * max(1.4826 * float(np.median(np.abs(misses))), _LEAST_SPREAD)
        squares = np.minimum(misses**2, bound**2).sum() + _USUAL_WEIGHT * USUAL_SPREAD**2
        return float(np.sqrt(squares / (max(len(misses) - parameters, 0) + _USUAL_WEIGHT)))


def fit_volumes(today: Today) -> VolumeFit:
    problem, options = _Problem(today), today.options
    everyone = np.ones(len(problem.sites), np.bool_)
    coordinates = (*problem.names, "sharpness")
    starts = [np.array([start.get(name, 0.0) for name in coordinates]) for start in _STARTS]
    ends = [problem.solve(problem.levelled(start), everyone, USUAL_SPREAD / 2) for start in starts]
    point, _, covariance, converged = min(ends, key=lambda end: end[1])
    for _ in range(2):
        learned = len(point) - np.trace(covariance)  # the parameters' worth that the data set
        spread = problem.spread(problem.misses(problem.forecast(point)[0]), learned)
        point, _, covariance, converged = problem.solve(point, everyone, spread)
    fitted, _ = problem.forecast(point)

    folds, spots = _folds(today, problem.sites)
    held_out = foreign_held_out = None
    if spots >= FEWEST_SPOTS:
        held_out, foreign_held_out = np.zeros((2, len(folds)))
        for out in (folds == fold for fold in range(FOLDS)):
            held_out[out], foreign_held_out[out] = problem.left_out(point, out, spread)
        spread = problem.spread(problem.misses(held_out))
    else:
        spread = max(spread, USUAL_SPREAD)

    rng = np.random.default_rng(options.seed)
    # The default's singular vectors change sign with rounding error, and so would every interval.
    count = max(_INTERVAL_DRAWS, options.draws)
    cloud = rng.multivariate_normal(point, covariance, count, method="cholesky")
    cloud = np.clip(cloud, -_FURTHEST, _FURTHEST)
    # Many pairs of benefit and visits give one level, along a curve that a normal does not follow.
    level = float(np.log(np.median(problem.observed / np.maximum(fitted, 1e-300))))
    return VolumeFit(
        values=problem.values(point),
        cloud=problem.columns(cloud),
        draws=[problem.values(problem.levelled(draw, level)) for draw in cloud[: options.draws]],
        sites=problem.sites,
        folds=folds,
        observed=problem.observed,
        held_out=held_out,
        foreign_held_out=foreign_held_out,
        spread=spread,
        converged=converged,
    )


def _folds(today: Today, sites: Codes) -> tuple[Codes, int]:
    """Each machine's fold, and the number of spots. Machines at one spot are left out together."""
    spots, count = today.area.spots, today.sites.height
    joined = (spots.overlap > 0.5) & today.is_measured[spots.site] & today.is_measured[spots.other]
    links = (spots.overlap[joined], (spots.site[joined], spots.other[joined]))
    _, groups = connected_components(coo_array(links, (count, count)))
    labels, spot = np.unique(groups[sites], return_inverse=True)
    order = np.random.default_rng(today.options.seed).permutation(len(labels))
    return order[spot] % FOLDS, len(labels)
