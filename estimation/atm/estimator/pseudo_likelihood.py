"""The two-step pseudo-likelihood estimator, and full maximum likelihood."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....store.errors import FitError
from ...sample import Floats
from .identification import Evidence
from .likelihood import PRECISION, Likelihood, inverse, maximise

ROUGH = 0.01


@dataclass(frozen=True)
class Solution:
    """A point of the space, its covariance, and the log likelihood of each stage."""

    point: Floats
    covariance: Floats
    log_likelihoods: list[float]
    converged: bool


class Estimator:
    """One set of machines, `has_atm`, at the evidence's sites."""

    def __init__(self, evidence: Evidence, has_atm: Floats) -> None:
        self.space, markets = evidence.space, evidence.markets
        self.is_penalised = evidence.is_penalised
        self.steps = []
        for step in evidence.steps:
            seen = has_atm[markets.is_banned[markets.site_market] == step.is_banned]
            self.steps.append(
                (Likelihood(step.markets, seen, step.sieve.beliefs(seen)), step.names)
            )
        full = [(Likelihood(markets, has_atm), self.space.names)] if evidence.is_full else []
        self.stages = full or self.steps

    def estimate(self) -> Solution:
        """From the best of several starts. The two-step estimate starts the full likelihood."""
        likelihood, names = self.steps[0]
        costs = [name for name in names if name not in ("distance", "benefit", "price")]
        peaks = []
        for point in self.space.starts():
            if "fixed_cost_sd" in names:  # a shock of about the size of a site's profit
                [place] = self.space.places(["fixed_cost_sd"])
                point[place] -= np.log(max(likelihood.typical_gain(self.space.values(point)), 1e-4))
            peaks.append(maximise(likelihood, self.space, point, costs, ROUGH))
        point = max(peaks, key=lambda peak: peak.log_likelihood).point
        if self.stages is not self.steps:
            for likelihood, names in self.steps:
                point = maximise(
                    likelihood, self.space, point, names, ROUGH, self.is_penalised
                ).point
        found = self.climb(point, penalised=self.is_penalised)
        if not np.isfinite(found.log_likelihoods).all():
            raise FitError(
                "The likelihood cannot be computed, since best responses do not settle on an "
                "equilibrium. Fill in has_atm at every site, or supply a larger fixed_cost_sd."
            )
        return found

    def climb(
        self, point: Floats, hold: str = "", precision: float = PRECISION, penalised: bool = False
    ) -> Solution:
        """Maximise each stage in turn. A later one inherits the error of those before it."""
        space, size = self.space, len(point)
        covariance, heights, converged = np.zeros((size, size)), [], True
        earlier: list[str] = []
        for likelihood, free in self.stages:
            names = [name for name in free if name != hold]
            peak = maximise(likelihood, space, point, names, precision, penalised)
            point, converged = peak.point, converged and peak.converged
            heights.append(peak.log_likelihood)
            new, old = space.places(names), space.places(earlier)
            covariance[np.ix_(new, new)] = own = inverse(peak.information)
            if earlier and np.isfinite(peak.log_likelihood):
                # The regimes share no county, so the steps' scores are independent.
                cross = likelihood.slopes(space, point, names + earlier)[1][: len(new), len(new) :]
                follows = -own @ cross
                shared = follows @ covariance[np.ix_(old, old)]
                covariance[np.ix_(new, old)], covariance[np.ix_(old, new)] = shared, shared.T
                covariance[np.ix_(new, new)] += shared @ follows.T
            earlier += names
        return Solution(point, covariance, heights, converged)
