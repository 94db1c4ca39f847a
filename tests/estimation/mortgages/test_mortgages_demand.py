"""The conditional logit and the Lasso, against oracles and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp
from sklearn.linear_model import LogisticRegression, MultiTaskLasso

from bankmicro.estimation.mortgages.data.menu import Menu
from bankmicro.estimation.mortgages.economics import policies
from bankmicro.estimation.mortgages.economics.kernels import exp_below_zero, lasso_path
from bankmicro.estimation.mortgages.economics.logit import (
    CONTROL,
    RATE,
    SWITCH,
    Choices,
    likelihood,
)
from bankmicro.estimation.mortgages.economics.states import define_states
from bankmicro.estimation.mortgages.estimator import demand
from bankmicro.estimation.mortgages.estimator.intervals import jackknife_error
from bankmicro.estimation.mortgages.estimator.staying import binary_logit
from bankmicro.store.errors import FitError
from bankmicro.store.workers import Workers, using

MENU = Menu(["a", "b", "c"], ["x", "y"], [5, 10], *np.indices((3, 2, 2)).reshape(3, -1))
TRUE = np.array(
    [[0.5, 0.9, 0.2, -0.4, 0.6, -0.4, 0.7, 1.5], [-0.3, -0.2, 0.1, 0.3, -0.2, -0.5, 0.1, 0]]
)


def features(choices, controls):
    """The design that the model never builds: by household, alternative and feature."""
    month = np.repeat(np.arange(choices.months), np.diff(choices.starts))
    away = np.append(choices.owner, 3) != choices.previous[:, None]

    def offered(values):
        values = np.pad(values, ((0, 0), (0, 0), (0, 1)))[month]
        return np.where(away, values[:, 0], values[:, 1])

    traits = np.tile(np.pad(choices.traits.T, ((0, 1), (0, 0))), (len(month), 1, 1))
    design = np.dstack([traits, -offered(choices.rates), -1.0 * away, offered(controls)])
    return design, choices.open[month, choices.choice_set]


def utilities(choices, coefficients, controls):
    design, is_open = features(choices, controls)
    own = coefficients[0] + choices.income[:, None] * coefficients[1]
    own[:, RATE:CONTROL] = np.exp(own[:, RATE:CONTROL])
    return np.where(is_open, np.einsum("ijk,ik->ij", design, own), -np.inf)


def drawn(count, seed=0, months=12):
    rng = np.random.default_rng(seed)
    controls = 0.2 * rng.standard_normal((months, 2, 12))
    is_open = np.ones((months, 2, 13), bool)
    is_open[:, 0, :12] = MENU.product == 0
    choices = Choices(
        starts=np.linspace(0, count, months + 1).astype(np.intp),
        income=rng.uniform(-1.7, 1.7, count),
        previous=rng.integers(4, size=count),
        choice_set=rng.integers(2, size=count),
        choice=np.zeros(count, np.intp),
        weight=rng.uniform(0.5, 2, count),
        doubt=np.full(count, 0.01),
        owner=MENU.owner,
        traits=MENU.traits()[1].T,
        open=is_open,
        rates=rng.uniform(1, 3, controls.shape) + controls,
    )
    noisy = utilities(choices, TRUE, controls) + rng.gumbel(size=(count, 13))
    return replace(choices, choice=noisy.argmax(axis=1)), controls


def test_the_fast_exponential_is_exact_enough():
    points = -np.geomspace(1e-9, 60, 200)
    assert [exp_below_zero(x) for x in points] == pytest.approx(np.exp(points), rel=1e-12, abs=0)
    assert exp_below_zero(-1e9) < 1e-25


def test_likelihood_and_its_derivatives():
    choices, controls = drawn(300)
    point = TRUE * 0.7
    found = likelihood(choices, point, controls)
    values = utilities(choices, point, controls)
    by_hand = values[np.arange(300), choices.choice] - logsumexp(values, axis=1)
    assert found.value.sum() == pytest.approx(choices.weight @ by_hand, rel=1e-11)

    for k in range(point.size - 1):
        step = 1e-5 * np.eye(point.size)[k].reshape(point.shape)
        up, down = (likelihood(choices, point + s, controls, False) for s in (step, -step))
        assert found.score[:, k] == pytest.approx((up.value - down.value) / 2e-5, abs=1e-5)
        slope = (down.score - up.score)[:, :-1] / 2e-5
        assert found.information[:, k, :-1] == pytest.approx(slope, abs=1e-5)


def test_two_levels_of_income_agree_with_xlogit():
    """With two levels, a log-linear coefficient is a linear one under other names."""
    xlogit = pytest.importorskip("xlogit")
    choices, controls = drawn(1200)
    choices = replace(choices, income=1.0 * (choices.income > 0))
    design, is_open = features(choices, controls)
    design = np.dstack([design, design[:, :, :-1] * choices.income[:, None, None]])
    peer = xlogit.MultinomialLogit()
    peer.fit(
        X=design.reshape(-1, 15),
        y=(choices.choice[:, None] == np.arange(13)).ravel(),
        varnames=[f"x{k}" for k in range(15)],
        alts=np.tile(np.arange(13), 1200),
        ids=np.repeat(np.arange(1200), 13),
        avail=is_open.ravel().astype(int),
        weights=np.repeat(choices.weight, 13),
        tol_opts={"ftol": 1e-15, "gtol": 1e-8},
        skip_std_errs=True,
        verbose=0,
    )
    found = demand.maximum(choices, controls)
    linear = found.coefficients.copy()
    low, high = np.exp(linear[:, RATE:CONTROL].cumsum(axis=0))
    linear[:, RATE:CONTROL] = low, high - low
    assert linear.ravel()[:-1] == pytest.approx(peer.coeff_, abs=1e-4)
    assert found.log_likelihood == pytest.approx(peer.loglikelihood, abs=1e-4)


def test_recovery_from_zero_with_any_number_of_workers():
    choices, controls = drawn(20_000)
    with using(Workers(1)):
        alone = demand.maximum(choices, controls)
    with using(Workers(3)):
        assert np.array_equal(demand.maximum(choices, controls).replicates, alone.replicates)
    errors = jackknife_error(alone.replicates)
    assert (np.abs(alone.coefficients - TRUE) <= 4 * errors).all()
    assert errors[:, RATE:CONTROL].max() < 0.04


def test_a_replicate_is_the_fit_without_its_month():
    choices, controls = drawn(6000)
    whole = demand.maximum(choices, controls)
    weight = choices.weight * (np.arange(6000) >= choices.starts[1])
    without = demand.maximum(replace(choices, weight=weight), controls).coefficients
    moved = np.abs(without - whole.coefficients).max()
    assert np.abs(whole.replicates[0] - without).max() < 0.05 * moved


def test_a_weight_of_two_is_two_households():
    choices, controls = drawn(1200)
    names = ("income", "previous", "choice_set", "choice")
    copies = np.where(choices.choice == 12, 2, 1)
    doubled = replace(
        choices,
        starts=np.append(0, np.cumsum(copies))[choices.starts],
        weight=np.ones(copies.sum()),
        **{name: getattr(choices, name).repeat(copies) for name in names},
    )
    weighted = demand.maximum(replace(choices, weight=1.0 * copies), controls)
    assert demand.maximum(doubled, controls).coefficients == pytest.approx(weighted.coefficients)


def test_households_that_prefer_high_rates_get_no_estimate():
    choices, _ = drawn(3000)
    with pytest.raises(FitError, match="do not favour lower rates"):
        demand.maximum(replace(choices, rates=4 - choices.rates))


def test_doubtful_links_add_the_variance_of_counting_more_switches():
    choices, controls = drawn(6000)
    found = demand.maximum(choices, controls)
    lender = np.append(choices.owner, 3)[choices.choice]
    moved, had_loan, has_loan = lender != choices.previous, choices.previous < 3, lender < 3
    switched = moved & had_loan & has_loan
    change = 0.01 * switched
    for seeming in (had_loan & ~has_loan, ~had_loan & has_loan):
        change -= 0.01 * seeming * switched.sum() / seeming.sum()
    recounted = demand.maximum(replace(choices, weight=choices.weight + change), controls)
    shift = (recounted.coefficients - found.coefficients)[0, SWITCH]

    widened = demand.with_doubtful_links(choices, found, controls)
    before, after = (jackknife_error(fit.replicates)[0, SWITCH] for fit in (found, widened))
    assert np.sqrt(after**2 - before**2) == pytest.approx(abs(shift), rel=0.03)
    assert widened.replicates.mean(axis=0) == pytest.approx(found.replicates.mean(axis=0))


def test_the_binary_logit_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((500, 3))
    outcome = columns @ [1, -0.5, 0] + rng.logistic(size=500) > 0
    peer = LogisticRegression(alpha=1e-12, fit_intercept=False, tol=1e-10).fit(columns, outcome)
    blocks, ones = np.arange(500) // 20, np.ones(500)
    assert binary_logit(columns, 1.0 * outcome, ones, np.zeros(3), blocks)[0] == pytest.approx(
        peer.coef_[0], abs=1e-5
    )
    found, replicates = binary_logit(columns, 1.0 * outcome, ones, np.full(3, 10.0), blocks)
    peer.set_params(alpha=10)
    assert found == pytest.approx(peer.fit(columns, outcome).coef_[0], abs=1e-5)
    assert replicates[0] == pytest.approx(peer.fit(columns[20:], outcome[20:]).coef_[0], abs=1e-3)


def test_the_binary_logit_sees_through_households_that_would_have_gone_anyway():
    rng = np.random.default_rng(0)
    columns = np.column_stack([np.ones(40_000), rng.standard_normal(40_000)])
    survival = rng.uniform(0.7, 1, 40_000)
    seen = (columns @ [1.5, -1] + rng.logistic(size=40_000) > 0) & (rng.random(40_000) < survival)
    found, _ = binary_logit(columns, 1.0 * seen, survival, np.zeros(2), np.arange(40_000) % 2)
    assert found == pytest.approx([1.5, -1], abs=0.08)


def test_the_lasso_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((30, 40))
    rates = columns[:, :3] @ rng.standard_normal((3, 5)) + 0.3 * rng.standard_normal((30, 5))
    penalties, path = np.array([1.0, 0.3, 0.1]), np.zeros((3, 40, 5))
    gram, cross = columns.T @ columns / 30, columns.T @ rates / 30
    assert lasso_path(gram, cross, penalties, 40, 1e-9, path) == 3
    for penalty, ours in zip(penalties, path, strict=True):
        peer = MultiTaskLasso(penalty, fit_intercept=False, tol=1e-12, max_iter=10_000)
        assert ours == pytest.approx(peer.fit(columns, rates).coef_.T, abs=1e-6)


@pytest.mark.parametrize(
    "names",
    [
        ["funding rate"],
        ["funding rate", "share of b"],
        ["funding rate", "share of a", "share of c, income half 2"],
        ["funding rate", "share of a, income half 2", "share of a, income quarter 4"],
    ],
)
def test_the_states_are_found_down_to_income_groups(names):
    rng = np.random.default_rng(0)
    cells = rng.lognormal(0, 0.3, (48, 4, 1)) * rng.lognormal(0, 0.2, (48, 4, 8))
    cells /= cells.sum(axis=(1, 2), keepdims=True)
    funding = rng.normal(2, 0.5, 48)
    states = define_states(MENU.lenders, funding, cells)
    standardised = states.standardised(states.of(funding, cells))
    true = [states.names.index(name) for name in names]
    slopes = np.geomspace(0.6, 0.1, len(true))[:, None] * rng.uniform(0.8, 1.2, (len(true), 12))
    rates = 3 + standardised[:, true] @ slopes + 0.05 * rng.standard_normal((48, 12))
    terms = policies.select_terms(states, standardised, rates, [])
    assert sorted(terms) == [(state,) for state in sorted(true)]
