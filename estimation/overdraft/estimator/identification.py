"""How sharply the data, without the prior, fix each of the population's means."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize

from ..economics.problem import Floats
from ..economics.scales import ANGER, LOGGED, NAMES, OUTSIDE, PATIENCE
from .population import Population, Posterior

# Twice the fall in the profile likelihood that rejects a value at 5%.
CRITICAL = 3.84


def margin(at: int, centre: float) -> tuple[str, tuple[float, float]]:
    """The change that a useful estimate can tell from none: in words, and as two shifts."""
    share = 0.3 if at == ANGER else 0.15
    if at == PATIENCE:
        return "0.3 in its logit", (-0.3, 0.3)
    if LOGGED[at]:
        return f"{share:.0%}", (math.log1p(-share), math.log1p(share))
    reach = share * max(abs(centre), 1.0)
    return f"{share:.0%}", (-reach, reach)


def profiles(posterior: Posterior, draws: Floats) -> list[dict[str, object]]:
    """For each taste, the likelihood ratio against its mean being a margin higher or lower.

    All other parameters are chosen afresh. The weaker side is the one reported.
    """
    space, count = posterior.space, int(posterior.space.free.sum())
    middle = draws.mean(axis=0)
    covariance = np.cov(draws, rowvar=False) + 1e-10 * np.eye(len(middle))
    typical = space.population(middle)

    def best(at: int, column: int, shift: float) -> float:
        others = np.arange(len(middle)) != column
        slopes = covariance[:, column] / covariance[column, column]
        rest = covariance - np.outer(slopes, covariance[column])
        root = np.linalg.cholesky(rest[others][:, others])

        def loss(x: Floats) -> float:
            draw = middle + slopes * shift
            draw[others] += root @ x
            draw[count:] = np.abs(draw[count:])
            centre, spread = space.population(draw)
            if LOGGED[at]:
                centre[at] += (typical.spread[at] ** 2 - spread[at] ** 2) / 2
            elif at == OUTSIDE:
                centre[at] = typical.centre[at] + shift
            found = posterior.log_likelihood(Population(centre, spread))
            # The others keep their prior, so that a taste which nothing fixes cannot run away.
            prior = space.log_prior(
                Population(np.where(np.arange(6) == at, typical.centre, centre), spread)
            )
            return -found - prior if math.isfinite(found) else 1e30

        settings: Any = {"eps": 1e-4, "gtol": 0.05, "maxiter": 15}
        return -float(minimize(loss, np.zeros(len(root)), method="BFGS", options=settings).fun)

    rows: list[dict[str, object]] = []
    for column, at in enumerate(np.flatnonzero(space.free).tolist()):
        words, shifts = margin(at, float(typical.centre[at]))
        ratio = max(
            2 * (best(at, column, 0.0) - max(best(at, column, shift) for shift in shifts)), 0.0
        )
        rows.append(
            {
                "parameter": NAMES[at],
                "margin": words,
                "likelihood_ratio": ratio,
                "is_sharp": ratio > CRITICAL,
            }
        )
    return rows
