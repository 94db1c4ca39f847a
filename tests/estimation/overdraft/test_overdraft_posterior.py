"""The overdraft model's hierarchical posterior, on likelihoods whose answers are known."""

import numpy as np
import pytest
from scipy import signal, special, stats

from bankmicro.estimation.overdraft.economics.scales import from_moments, moments
from bankmicro.estimation.overdraft.estimator import chains
from bankmicro.estimation.overdraft.estimator.identification import profiles
from bankmicro.estimation.overdraft.estimator.population import (
    PRIOR_CENTRE,
    Likelihoods,
    Population,
    Posterior,
    Space,
    own_tastes,
)

ALL = Space(np.ones(6, bool))
TRUTH = Population(PRIOR_CENTRE, np.array([0.4, 0.1, 0.3, 0.2, 0.3, 0.8]))


def measured(count, precisions, seed=0):
    """Accounts whose tastes are each seen once, with normal noise."""
    random = np.random.default_rng(seed)
    noise = np.sqrt(TRUTH.spread**2 + 1 / precisions) * random.standard_normal((count, 6))
    curvature, none = np.tile(np.diag(precisions), (count, 1, 1)), np.zeros((count, 6))
    return Likelihoods(TRUTH.centre + noise, none, curvature, np.zeros(count), none)


@pytest.mark.parametrize("closing_spread", [0.3, 2.5])
def test_integrating_out_tastes_matches_quasi_monte_carlo(closing_spread):
    random = np.random.default_rng(0)
    roots = 0.5 * random.standard_normal((11, 6, 6)) * [1, 1, 1, 1, 1, 0]
    lever, closed = 0.2 * random.standard_normal((11, 6)) + np.eye(6)[5], np.arange(11) % 2
    score = 0.5 * random.standard_normal((11, 6)) * [1, 1, 1, 1, 1, 0] + closed[:, None] * lever
    accounts = Likelihoods(
        TRUTH.centre + 0.3 * random.standard_normal((11, 6)),
        *(score, roots.transpose(0, 2, 1) @ roots, random.uniform(0.01, 0.5, 11), lever),
    )
    population = TRUTH._replace(spread=np.r_[TRUTH.spread[:5], closing_spread])
    normal = special.ndtri(stats.qmc.Sobol(6, seed=0).random(1 << 16))
    tastes = population.centre + population.spread * normal
    total, means, errors = 0.0, [], []
    for point, slope, curvature, hazard, own in zip(*accounts, strict=True):
        d = tastes - point
        weights = np.exp(d @ slope - (d @ curvature * d).sum(axis=1) / 2 - hazard * np.exp(d @ own))
        total += np.log(weights.mean())
        means.append(np.average(tastes, 0, weights))
        errors.append(np.average((tastes - means[-1]) ** 2, 0, weights) ** 0.5)
    assert Posterior(ALL, accounts).log_likelihood(population) == pytest.approx(total, abs=0.01)
    found = own_tastes(accounts, Population(*(part[None] for part in population)))
    assert np.allclose(found, [means, errors], atol=0.01)


def test_the_chance_of_staying_open_is_exact_enough_for_thousands_of_accounts():
    zeros, lever = np.zeros((1, 6)), np.eye(6)[[5]]
    posterior = Posterior(
        ALL, Likelihoods(zeros, zeros, np.zeros((1, 6, 6)), np.array([0.01]), lever)
    )
    for spread in (0.5, 2.5, 4.0):
        exact = stats.norm.expect(lambda z, s=spread: np.exp(-0.01 * np.exp(min(s * z, 50))))
        found = posterior.log_likelihood(Population(np.zeros(6), spread * lever[0]))
        assert found == pytest.approx(np.log(exact), abs=1e-5)


def test_sharded_and_single_chains_agree_with_the_known_posterior():
    precisions = np.array([20, 400, 30, 60, 30, 6.0])
    accounts = measured(900, precisions)
    whole = chains.sample_posterior(Posterior(ALL, accounts), TRUTH, 2, 1500, [0])
    assert chains.r_hat(whole).max() < 1.02
    single = np.hstack(ALL.population(whole.reshape(-1, 12)))
    errors = accounts.point.std(axis=0) / 30
    assert np.abs((single[:, :6].mean(axis=0) - accounts.point.mean(axis=0)) / errors).max() < 0.2
    assert np.allclose(single[:, :6].std(axis=0), errors, rtol=0.12)
    shards = [
        Posterior(ALL, Likelihoods(*(array[n::3] for array in accounts)), 1 / 3) for n in range(3)
    ]
    draws = [
        chains.sample_posterior(shard, TRUTH, 2, 1500, [1]).reshape(-1, 12) for shard in shards
    ]
    product = np.hstack(
        ALL.population(chains.gaussian_product(draws, 4000, np.random.default_rng(0)))
    )
    assert np.abs((product.mean(axis=0) - single.mean(axis=0)) / single.std(axis=0)).max() < 0.6
    assert np.allclose(product.std(axis=0), single.std(axis=0), rtol=0.15)


@pytest.mark.parametrize("product", [chains.gaussian_product, chains.nonparametric_product])
def test_products_of_gaussian_shards_whatever_their_units(product):
    random, units = np.random.default_rng(0), np.array([1e-4, 1, 500])
    covariances = [
        np.array([[1, r, 0], [r, 1, 0], [0, 0, v]]) for r, v in ((0.5, 1), (0, 2), (0.3, 0.7))
    ]
    means = 0.5 * random.standard_normal((3, 3))
    shards = [
        units * random.multivariate_normal(*own, 2000)
        for own in zip(means, covariances, strict=True)
    ]
    precisions = np.linalg.inv(covariances)
    covariance = np.linalg.inv(precisions.sum(axis=0))
    draws = product(shards, 3000, random) / units
    assert np.allclose(
        draws.mean(axis=0), covariance @ np.einsum("sij,sj->i", precisions, means), atol=0.1
    )
    assert np.allclose(np.cov(draws, rowvar=False), covariance, atol=0.07)


def test_diagnostics_on_autoregressive_and_stuck_chains():
    noise = np.random.default_rng(0).standard_normal((4, 5000, 1))
    slow = signal.lfilter([1], [1, -0.8], noise, axis=1)
    assert chains.effective_size(noise)[0] == pytest.approx(20_000, rel=0.1)
    assert chains.effective_size(slow)[0] == pytest.approx(20_000 / 9, rel=0.15)
    assert chains.r_hat(slow)[0] < 1.01
    one = (np.arange(4) == 0)[:, None, None]
    assert chains.r_hat(noise + one)[0] > 1.05 and chains.r_hat(noise * (1 + 3 * one))[0] > 1.05


def test_the_profile_likelihood_tells_sharp_from_vague():
    accounts = measured(200, np.array([20, 400, 30, 60, 0.02, 6]))
    posterior = Posterior(ALL, accounts)
    rows = profiles(
        posterior, chains.sample_posterior(posterior, TRUTH, 2, 750, [0]).reshape(-1, 12)
    )
    assert [row["parameter"] for row in rows if not row["is_sharp"]] == ["dissatisfaction"]
    # With a normal sample, the ratio against a shift d in the mean is n log(1 + d^2 / variance).
    expected = 200 * np.log1p(0.3**2 / accounts.point[:, 0].var())
    assert rows[0]["likelihood_ratio"] == pytest.approx(expected, rel=0.05)


def test_reported_means_and_spreads_are_the_populations():
    means, deviations = np.array([0.9, 0.5, 5, 5, 8, -8.6]), np.array([0.1, 0.2, 0.1, 1, 1, 2])
    centre, spread = from_moments(means, deviations)
    assert np.allclose(moments(centre, spread), [means, deviations])
    shocks = stats.lognorm(spread[1], scale=np.exp(centre[1]))
    assert (shocks.mean(), shocks.std()) == pytest.approx((0.5, 0.2))
