"""Markov chains on the population's posterior, their diagnostics, and products of posteriors."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..economics.problem import Floats
from .population import Population, Posterior

GOOD_R_HAT = 1.05
GOOD_SIZE = 200
_AIM_R_HAT, _AIM_SIZE = 1.02, 400
_LEG, _MOST_DRAWS = 750, 15_000
_FREEDOM = 7


@dataclass(frozen=True)
class _Proposal:
    """A multivariate t."""

    mean: Floats
    root: Floats

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        normal = random.standard_normal((count, len(self.mean))) @ self.root.T
        return self.mean + normal / np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)

    def log_density(self, draws: Floats) -> Floats:
        far = np.square(np.linalg.solve(self.root, (draws - self.mean).T)).sum(axis=0)
        return np.asarray(-(_FREEDOM + len(self.mean)) / 2 * np.log1p(far / _FREEDOM))


def _tuned(posterior: Posterior, mode: Population, random: np.random.Generator) -> _Proposal:
    """From the curvature at the mode, then from the moments of weighted draws."""
    mean = posterior.space.draw(mode)
    widths, count = np.minimum(posterior.widths(mean), 1.0), len(mean)
    is_spread = np.arange(count) >= posterior.space.free.sum()
    mean = np.where(is_spread, np.maximum(mean, widths), mean)
    steps = np.diag(widths / 2)
    single = np.array([posterior(mean + step) for step in steps])
    double = np.array([[posterior(mean + a + b) for b in steps] for a in steps])
    bends, axes = np.linalg.eigh(4 * (single[:, None] + single - double - posterior(mean)))
    covariance = (axes / np.maximum(bends, 0.02)) @ axes.T * np.outer(widths, widths)
    for _ in range(5):
        proposal = _Proposal(mean, np.linalg.cholesky(covariance))
        draws = proposal.draw(random, 500)
        logs = np.array([posterior(draw) for draw in draws]) - proposal.log_density(draws)
        for power in 0.8 ** np.arange(40):
            weights = np.exp(power * (logs - logs.max()))
            weights /= weights.sum()
            if weights @ weights < 1 / 60:
                break
        mean = weights @ draws
        covariance = 0.3 * covariance + 0.7 * (draws - mean).T * weights @ (draws - mean)
        if power == 1 and weights @ weights < 1 / 250:
            break
    return _Proposal(mean, np.linalg.cholesky(covariance))


Leg = tuple[Posterior, _Proposal, Floats, int, tuple[int, ...]]


def _leg(task: Leg) -> Floats:
    """Metropolis-Hastings. Two proposals in three are independent, and one is a short step."""
    posterior, proposal, here, count, seed = task
    random = np.random.default_rng(seed)
    leaps, bars = proposal.draw(random, count), np.log(random.random(count))
    steps = random.standard_normal(leaps.shape) @ proposal.root.T * 2 / math.sqrt(len(here))
    leap_logs, own_log = proposal.log_density(leaps), proposal.log_density(here[None])[0]
    out, height = np.empty_like(leaps), posterior(here)
    for n in range(count):
        is_leap = n % 3 < 2
        there = leaps[n] if is_leap else here + steps[n]
        found = posterior(there)
        if found - height + is_leap * (own_log - leap_logs[n]) > bars[n]:
            here, height = there, found
            own_log = leap_logs[n] if is_leap else proposal.log_density(here[None])[0]
        out[n] = here
    return out


def sample_posterior(
    posterior: Posterior,
    start: Population,
    chains: int,
    draws: int | None,
    seed: Sequence[int],
    run: Callable[[Callable[[Leg], Floats], list[Leg]], Iterable[Floats]] = map,
) -> Floats:
    """[chain, draw, parameter]. With no number of `draws`, the chains run until they agree."""
    random = np.random.default_rng([*seed, 0])
    proposal = _tuned(posterior, posterior.mode(start), random)
    scattered = _Proposal(proposal.mean, 2 * proposal.root).draw(random, chains)
    heads = np.where(
        np.arange(scattered.shape[1]) >= posterior.space.free.sum(), np.abs(scattered), scattered
    )
    kept = np.empty((chains, 0, heads.shape[1]))
    for leg in range(1, 1_000_000):
        count = 250 if leg == 1 else _LEG
        tasks = [(posterior, proposal, heads[n], count, (*seed, leg, n)) for n in range(chains)]
        new = np.array(list(run(_leg, tasks)))
        heads = new[:, -1]
        if leg == 1:
            continue
        kept = np.concatenate([kept, new], axis=1)
        if kept.shape[1] >= (draws or _MOST_DRAWS):
            break
        if not draws and r_hat(kept).max() < _AIM_R_HAT and effective_size(kept).min() > _AIM_SIZE:
            break
    return kept[:, :draws]


def _halves(draws: Floats) -> Floats:
    """Each chain split in two, with ranks turned into normal scores (Vehtari and others, 2021)."""
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]])
    ranks = rankdata(split.reshape(-1, split.shape[2]), axis=0)
    return np.asarray(ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(split.shape))


def _variances(scores: Floats) -> tuple[Floats, Floats]:
    within = scores.var(axis=1, ddof=1).mean(axis=0) + 1e-12
    return within, within * (1 - 1 / scores.shape[1]) + scores.mean(axis=1).var(axis=0, ddof=1)


def r_hat(draws: Floats) -> Floats:
    """For each parameter, the worse of split R-hat in the bulk and in the tails."""
    folded = np.abs(draws - np.median(draws, axis=(0, 1)))
    ratios = [total / within for within, total in (_variances(_halves(x)) for x in (draws, folded))]
    return np.asarray(np.sqrt(np.max(ratios, axis=0)))


def effective_size(draws: Floats) -> Floats:
    """In the bulk, by Geyer's initial monotone sequence."""
    scores = _halves(draws)
    (chains, length, _), (within, total) = scores.shape, _variances(scores)
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    lagged = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, : length // 2 * 2].mean(axis=0) / length
    correlations = 1 - (within - lagged) / total
    pairs = np.minimum.accumulate(np.maximum(correlations[::2] + correlations[1::2], 0))
    return np.asarray(chains * length / np.maximum(2 * pairs.sum(axis=0) - 1, 0.3))


def gaussian_product(shards: Sequence[Floats], count: int, random: np.random.Generator) -> Floats:
    """Draws from the product of the normal distributions that match each shard's draws."""
    precisions = [np.linalg.pinv(np.cov(draws, rowvar=False), hermitian=True) for draws in shards]
    covariance = np.linalg.pinv(sum(precisions), hermitian=True)
    pull = sum(
        precision @ draws.mean(axis=0) for precision, draws in zip(precisions, shards, strict=True)
    )
    return random.multivariate_normal(covariance @ pull, covariance, count)


def nonparametric_product(
    shards: Sequence[Floats], count: int, random: np.random.Generator
) -> Floats:
    """Neiswanger, Wang and Xing's product of kernel densities, by Gibbs steps on its mixture.

    Draws are whitened first, and each shard's are shrunk so that its kernel density keeps their
    variance. Without that, the bandwidth of a dozen dimensions would widen the product by a third.
    """
    root = np.linalg.cholesky(np.mean([np.cov(draws, rowvar=False) for draws in shards], axis=0))
    size = len(root)
    width = min(len(draws) for draws in shards) ** (-1 / (size + 4))
    white = [np.linalg.solve(root, draws.T).T for draws in shards]
    white = [x.mean(axis=0) + math.sqrt(1 - width**2) * (x - x.mean(axis=0)) for x in white]
    squares = [np.square(x).sum(axis=1) / 2 for x in white]
    here, out = np.mean([x.mean(axis=0) for x in white], axis=0), np.empty((count + 200, size))
    for n in range(len(out)):
        chosen = [
            x[np.argmax((x @ here - square) / width**2 + random.gumbel(size=len(x)))]
            for x, square in zip(white, squares, strict=True)
        ]
        here = np.mean(chosen, axis=0) + random.standard_normal(size) * width / math.sqrt(
            len(shards)
        )
        out[n] = here
    return out[200:] @ root.T
