"""The household's problem against closed forms, brute force and econ-ark."""

from dataclasses import replace

import numpy as np
import pytest
from withholding_oracles import (
    ark_agent,
    ark_consumption,
    euler_errors,
    household,
    value_iteration,
)

from bankmicro.estimation.withholding import TaxLaw
from bankmicro.estimation.withholding.economics.household import policy, solve
from bankmicro.estimation.withholding.economics.outcomes import Year, steady_state


def means(home):
    future = solve(home)
    return Year(home, future, steady_state(home, future)).means()


@pytest.mark.parametrize(
    "changes",
    [{}, {"law": TaxLaw()[2013], "polynomial": True, "risk_scale": 0.9, "discount_factor": 0.95}],
)
def test_both_euler_equations_hold_on_every_branch(changes):
    home = household(**changes)
    cash = np.append(np.linspace(30_000, 80_000, 120), np.linspace(81_000, 300_000, 40))
    errors, branches = euler_errors(home, solve(home), cash)
    assert min(branches.values()) > 30
    assert errors.max() < 1e-4


def test_it_agrees_with_value_iteration():
    home = household(discount_factor=0.95)
    cash, consumption, extra = value_iteration(home, sweeps=200, rounds=7)
    found, saving, withheld = policy(home, solve(home)).choices_at(cash)
    inside = cash < 150_000
    assert ((saving == 0) & (withheld > 0)).any() and (withheld == 0).any() and (saving > 0).any()
    # The lattice's step is $50, and its slices of other income are up to $120 of tax apart.
    assert np.abs(found - consumption)[inside].max() < 120
    assert np.abs(withheld - extra)[inside].max() < 120


@pytest.mark.parametrize(("interest", "penalty"), [(0.01, 0.04), (0.005, 0.1), (0.012, 0.02)])
def test_a_saver_who_barely_minds_risk_gets_a_refund_by_the_ratio_of_returns(interest, penalty):
    home = household(
        risk_aversion=0.01,
        discount_factor=0.999 / (1 + interest),
        interest_rate=interest,
        penalty_rate=penalty,
    )
    _, saving, extra = policy(home, solve(home)).choices_at(np.full((len(home.pay), 1), 300_000.0))
    assert (saving > 0).all()
    for due, amount in zip(home.due, extra[:, 0], strict=True):
        chance = np.interp(amount, due, home.risk.below)
        assert chance == pytest.approx((penalty - interest) / penalty, abs=1e-3)


def test_with_no_tax_it_is_econ_arks_consumer():
    pytest.importorskip("HARK")
    home = household(law=None, discount_factor=0.97)
    agent = ark_agent(home, nodes=15, points=150)
    agent.solve()
    cash = np.linspace(20_000, 300_000, 200)
    consumption, _, extra = policy(home, solve(home)).choices_at(np.tile(cash, (len(home.pay), 1)))
    assert not extra.any()
    assert np.abs(consumption / ark_consumption(agent, home, cash) - 1).max() < 3e-4


def test_refunds_rise_steeply_in_the_risk_scale_and_gently_in_patience():
    home = household(interest_rate=0.003)
    table = np.array(
        [
            [
                means(replace(home, risk_scale=scale, discount_factor=factor))["mean_refund"]
                for factor in (0.975, 0.985, 0.995)
            ]
            for scale in (0.3, 0.57, 0.8)
        ]
    )
    assert (np.diff(table, axis=0) > 0).all() and (np.diff(table, axis=1) > 0).all()
    assert (table[-1] / table[0] > 2).all() and (table[:, -1] / table[:, 0] < 1.3).all()


def test_in_the_steady_state_households_spend_what_they_get():
    home = household()
    future = solve(home)
    wealth = steady_state(home, future)
    year = Year(home, future, wealth)
    found = year.means()
    income = home.pay_weights @ home.net_pay + home.other_income_mean + 0.01 * found["saving"]
    spent = home.pay_weights @ year.consumption @ wealth.mass
    assert spent == pytest.approx(income + found["mean_refund"] - found["tax_payments"], abs=1)


@pytest.mark.parametrize(
    "changes",
    [
        {"risk_scale": 0},
        {"other_income_sd": 0, "paycheck_sd": 0},
        {"other_income_mean": 0, "other_income_sd": 0},
    ],
)
def test_a_certain_tax_bill_leaves_no_refund(changes):
    assert means(household(**changes))["mean_refund"] == pytest.approx(0, abs=1)


def test_it_solves_across_the_range_of_its_parameters():
    random, law = np.random.default_rng(0), TaxLaw()
    for _ in range(40):
        pay, other = np.exp(random.uniform(np.log([5e3, 10]), np.log([5e5, 3e5])))
        interest = np.exp(random.uniform(np.log(1e-3), np.log(0.2)))
        home = household(
            paycheck_mean=pay,
            paycheck_sd=pay * 0.75 * random.random() ** 2,
            other_income_mean=other,
            other_income_sd=other * 2.5 * random.random() ** 2,
            risk_scale=random.random(),
            discount_factor=(1 - np.exp(random.uniform(np.log(1e-3), np.log(0.15))))
            / (1 + interest),
            risk_aversion=np.exp(random.uniform(np.log(0.05), np.log(20))),
            interest_rate=interest,
            penalty_rate=interest + 0.3 * random.random() ** 2,
            law=law[random.choice(law.years)],
            polynomial=random.random() < 0.3,
            excess_withholding=random.normal(0, pay / 100),
        )
        found = means(home)
        assert np.isfinite(list(found.values())).all(), home
        assert 0 <= found["refund_share"] <= 1 + 1e-9 and found["mean_refund"] >= -1e-6, home
