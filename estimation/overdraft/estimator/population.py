"""The population's distribution of tastes, with each account's own tastes integrated out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..economics.kernels import bare
from ..economics.problem import Floats
from ..economics.scales import HIGHEST, LOWEST, TASTES
from ..economics.vector_lanes import WIDTH, every, exp, get, largest, log, put, softplus, sqrt

# The prior of the centres is normal, and that of the spreads half-normal, on the scales' scale.
PRIOR_CENTRE = np.array([6.0, -1.0, 3.0, 2.3, 1.0, -8.0])
PRIOR_CENTRE_SD = np.array([4.0, 1.5, 4.0, 1.5, 1.5, 4.0])
PRIOR_SPREAD = np.array([1.5, 0.5, 1.5, 0.5, 0.5, 1.5])
# A spread in these tastes raises a mean rate, which is what the data show. So the first half of a
# draw is the centre plus half the variance, and lies on no curved ridge.
_BEND = np.array([0, 0, 0, 0, 0, 0.5])


class Population(NamedTuple):
    centre: Floats
    spread: Floats


class Likelihoods(NamedTuple):
    """An account's log-likelihood, at d from `point`, is score d - d'Cd / 2 - hazard exp(lever d).

    The last term is that of staying open, which no quadratic describes.
    """

    point: Floats
    score: Floats
    curvature: Floats
    hazard: Floats
    lever: Floats

    @classmethod
    def joined(cls, parts: Sequence[Likelihoods]) -> Likelihoods:
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Space:
    """A draw holds the centres, then the spreads, of the tastes that are `free` and that `vary`."""

    free: np.ndarray
    varies: bool = True

    @property
    def kept(self) -> np.ndarray:
        return np.concatenate([self.free, self.free & self.varies])

    def population(self, draws: Floats) -> Population:
        whole = np.zeros((*draws.shape[:-1], 2 * TASTES))
        whole[..., self.kept] = draws
        spread = whole[..., TASTES:]
        return Population(whole[..., :TASTES] - _BEND * spread**2, spread)

    def draw(self, population: Population) -> Floats:
        centre, spread = population
        return np.concatenate([centre + _BEND * spread**2, spread], axis=-1)[..., self.kept]

    def log_prior(self, population: Population) -> float:
        far = (population.centre - PRIOR_CENTRE) / PRIOR_CENTRE_SD, population.spread / PRIOR_SPREAD
        return -0.5 * float(self.free @ (far[0] ** 2 + far[1] ** 2))


class Posterior:
    """The log density of a draw. Each of M shards takes a `prior_share` of 1 / M."""

    def __init__(self, space: Space, accounts: Likelihoods, prior_share: float = 1.0) -> None:
        self.space, self.prior_share, count = space, prior_share, len(accounts.point)
        columns = [
            *(accounts.point, accounts.score, accounts.lever),
            accounts.curvature.reshape(count, -1),
            np.log(accounts.hazard + 1e-100),
            np.ones(count),
        ]
        rows = np.pad(np.column_stack(columns), ((0, -count % WIDTH), (0, 0)))
        self._blocks = rows.reshape(-1, WIDTH, rows.shape[1]).transpose(0, 2, 1).copy()

    def log_likelihood(self, population: Population) -> float:
        held = np.empty((TASTES + 3, TASTES, WIDTH))
        return _marginal(self._blocks, *population, held)

    def __call__(self, draw: Floats) -> float:
        population = self.space.population(draw)
        if population.spread.min() < 0:
            return -math.inf
        found = self.log_likelihood(population) + self.prior_share * self.space.log_prior(
            population
        )
        return found if math.isfinite(found) else -math.inf

    def mode(
        self, start: Population, reach: Floats | float = math.inf, widest: Floats = 3 * PRIOR_SPREAD
    ) -> Population:
        """The most likely population whose centres are within `reach` of the start's."""
        space, first = self.space, self.space.draw(start._replace(spread=start.spread + 0.02))
        at = start.centre + _BEND * start.spread**2
        low = np.r_[np.maximum(at - reach, LOWEST[:TASTES]), np.full(TASTES, 1e-3)][space.kept]
        high = np.r_[np.minimum(at + reach, HIGHEST[:TASTES]), widest][space.kept]
        high = np.maximum(high, low + 1e-4)
        first = np.clip(first, low + 1e-7, high)
        scale = self.widths(first)
        found = minimize(  # type: ignore[call-overload]
            lambda x: min(-self(x * scale), 1e30),
            first / scale,
            method="L-BFGS-B",
            bounds=np.column_stack([low, high]) / scale[:, None],
            options={"eps": 1e-5, "ftol": 1e-10, "gtol": 1e-2, "maxiter": 100},
        )
        return space.population(found.x * scale)

    def widths(self, draw: Floats) -> Floats:
        """Roughly the posterior's standard deviation along each axis, with the others held."""
        steps = 0.01 * np.eye(len(draw))
        bends = [self(draw + 2 * step) - 2 * self(draw + step) + self(draw) for step in steps]
        return np.asarray(0.01 / np.sqrt(np.nan_to_num(np.abs(bends), posinf=1.0) + 1e-4))


@bare
def _marginal(blocks: Floats, centre: Floats, spread: Floats, held: Floats) -> float:
    """Eight accounts at a time. The quadratic is integrated exactly, and closure by quadrature."""
    n, total = TASTES, every(0.0)
    for b in range(len(blocks)):
        found, index, variance, volume = (
            every(0.0),
            get(blocks, (b, 3 * n + n * n)),
            every(1e-12),
            every(1.0),
        )
        for i in range(n):
            put(held, (n, i), centre[i] - get(blocks, (b, i)))
        for i in range(n):
            pull, away = every(0.0), get(held, (n, i))
            for j in range(n):
                pull += get(blocks, (b, 3 * n + n * i + j)) * get(held, (n, j))
            score, lever = get(blocks, (b, n + i)), get(blocks, (b, 2 * n + i))
            found += away * (score - 0.5 * pull)
            index += away * lever
            score, lever, root = spread[i] * (score - pull), spread[i] * lever, every(1.0)
            # A row of the Cholesky factor, whose diagonal is kept as its reciprocal.
            for j in range(i + 1):
                entry = spread[i] * spread[j] * get(blocks, (b, 3 * n + n * i + j))
                for k in range(j):
                    entry -= get(held, (i, k)) * get(held, (j, k))
                if j < i:
                    entry *= get(held, (j, j))
                    put(held, (i, j), entry)
                    score -= entry * get(held, (n + 1, j))
                    lever -= entry * get(held, (n + 2, j))
                else:
                    root = 1.0 / sqrt(1.0 + entry)
                    put(held, (i, i), root)
            score, lever, volume = score * root, lever * root, volume * root
            put(held, (n + 1, i), score)
            put(held, (n + 2, i), lever)
            found += 0.5 * score * score
            index += score * lever
            variance += lever * lever
        # A trapezoid rule about the integrand's mode, which Lambert's W gives closely enough. Its
        # error is the same in every account that stays open, so it must be tiny.
        soft, sd = softplus(index + log(variance)), sqrt(variance)
        shift = soft * (1.0 - log(1.0 + soft) / (2.0 + soft))
        middle, width = -1.0 * shift / sd, 1.0 / sqrt(1.0 + shift)
        span = 5.3 + 5.3 * width
        nodes = int(min(largest(span * sqrt(1.0 + shift + variance)) / 0.8, 400.0)) + 1
        peak, mass = -0.5 * middle * middle - exp(index - shift), every(0.0)
        for k in range(nodes):
            z = middle - 5.3 + span * ((k + 0.5) / nodes)
            mass += exp(-0.5 * z * z - exp(index + sd * z) - peak)
        mass *= span * volume / (nodes * math.sqrt(2 * math.pi))
        total += (found + peak + log(mass)) * get(blocks, (b, 3 * n + n * n + 1))
    put(held, (0, 0), total)
    answer = 0.0
    for lane in range(WIDTH):
        answer += held[0, 0, lane]
    return answer


def own_tastes(accounts: Likelihoods, populations: Population) -> tuple[Floats, Floats]:
    """The posterior mean and standard deviation of each account's tastes, over the populations."""
    first, second = np.zeros((2, *accounts.point.shape))
    grid = np.linspace(-9, 5, 57)
    for centre, spread in zip(*populations, strict=True):
        outer = np.outer(spread, spread)
        covariance = outer * np.linalg.inv(np.eye(TASTES) + outer * accounts.curvature)
        away = centre - accounts.point
        pull = accounts.score - np.einsum("nij,nj->ni", accounts.curvature, away)
        away = away + np.einsum("nij,nj->ni", covariance, pull)
        along = np.einsum("nij,nj->ni", covariance, accounts.lever)
        sd = np.sqrt(np.einsum("ni,ni->n", along, accounts.lever) + 1e-12)[:, None]
        index = np.einsum("ni,ni->n", away, accounts.lever)[:, None] + sd * grid
        logs = -0.5 * grid**2 - accounts.hazard[:, None] * np.exp(np.minimum(index, 200))
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        shift, square = (weights @ grid)[:, None], (weights @ grid**2)[:, None]
        mean = accounts.point + away + along / sd * shift
        first += mean
        second += (
            mean**2 + np.einsum("nii->ni", covariance) + (along / sd) ** 2 * (square - shift**2 - 1)
        )
    mean = first / len(populations.centre)
    return mean, np.sqrt(np.maximum(second / len(populations.centre) - mean**2, 0))
