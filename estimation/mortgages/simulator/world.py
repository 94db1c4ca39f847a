"""The simulated market's tastes, costs and equilibrium, which are the same for every seed."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from ....store.errors import FitError, UsageError
from ...sample import Floats
from ..data.menu import Menu
from ..data.population import Incomes, quadrature, type_mix
from ..economics.dynamics import Game, survival
from ..economics.equilibrium import solve_equilibrium
from ..economics.market import Market
from ..economics.policies import Policies
from ..economics.states import FUNDING, define_states
from ..options import Options
from ..parameters import Parameters

# Thiel's Table 7: each taste's constant and slope in income. Costs follow his Table 8.
_LENDERS = [(-0.342, -0.888), (-0.22, -0.721), (-1.866, -0.61), (-0.841, -0.868)]
_LENDERS += [(-0.196, -0.869), (-0.435, -0.898)]
_PRODUCTS = {
    "annuity": (0, 0, 0.0),
    "bullet": (0.009, 0.325, -0.38),
    "linear": (-2.641, 0.327, -0.23),
    "savings": (0.311, 0.331, -0.35),
    "life": (-0.195, -0.256, 0.1),
    "investment": (-1.569, -0.102, -0.11),
}
_PERIODS = {5: (0, 0, 0.87), 10: (2.042, -0.338, 1.49), 15: (-0.395, -0.44, 1.82)}
_PERIODS |= {20: (0.6, -0.28, 1.89)}
_AMORTISING = ("annuity", "linear")
MEAN_FUNDING, FUNDING_SD = 1.37, 0.55
INCOME_SHAPE, LOAN_SLOPE = (4.0, 5.0), 0.2
RENEWING_SHARE, SHARE_SD, ELIGIBLE_SHARE = 0.6, 0.35, 0.85
PERIOD_YEARS = 10
_WIDEST = 2.2
# The discount factors to try in turn, each with the roughness in points that is borne.
_ATTEMPTS = ((Options().discount_factor, 0.03), (0.9, 0.03), (0.6, 0.3))
_RATES = (-6, 25)


@dataclass(frozen=True)
class World:
    """`costs` are each offer's intercept and slope in funding. `shares` are the mean states.

    With very high switching costs a lender's best rates jump between winning customers and milking
    them, and no smooth equilibrium exists. The `discount_factor` is then lowered until one does.
    """

    game: Game
    incomes: Incomes
    costs: Floats
    attention: list[list[int]]
    shares: Floats
    group_shares: Floats
    discount_factor: float


def standard_income(uniform: Floats) -> Floats:
    """A bounded, slightly skewed income, with mean 0 and variance 1."""
    a, b = INCOME_SHAPE
    grid = np.linspace(0, 1, 2001)
    grid = (1 - np.cos(np.pi * grid)) / 2
    values = np.interp(uniform, grid, betaincinv(a, b, grid))
    return np.asarray((values - a / (a + b)) / np.sqrt(a * b / (a + b + 1)) * (a + b))


def due_shares(mean: Floats, shocks: Floats) -> Floats:
    """Each lender's loans falling due vary about their mean. First-time buyers do not."""
    logs = SHARE_SD * np.clip(shocks, -_WIDEST, _WIDEST) - SHARE_SD**2 / 2
    return np.asarray(mean * np.exp(np.pad(logs, ((0, 0), (0, 1)))))


def build_world(parameters: Parameters) -> World:
    """Parameters that do not bear on the equilibrium share one solution of it."""
    names = {name for name in Parameters.model_fields if name.startswith("log_")}
    names |= {"ban", "lenders", "products", "fixed_periods", "attention"}
    return _world(Parameters(**parameters.model_dump(include=names)))


@lru_cache(maxsize=8)
def _world(parameters: Parameters) -> World:
    market, incomes, costs = _market(parameters)
    lenders = parameters.lenders
    typical = np.full((1, 2, len(market.menu)), 4.0)
    pull = market.pulls(typical)[0, 0, 1, len(incomes.nodes) // 2, :-1] ** 0.7
    mean = np.append(RENEWING_SHARE * pull / pull.sum(), 1 - RENEWING_SHARE)
    loans = (incomes.node_weights * incomes.loan(incomes.nodes)).reshape(-1, 2).sum(axis=1)

    shocks = np.clip(
        np.random.default_rng(0).standard_normal((200, lenders + 1)), -_WIDEST, _WIDEST
    )
    sizes = due_shares(mean, shocks[:, 1:])
    cells = (sizes / sizes.sum(axis=1, keepdims=True))[:, :, None] * loans / loans.sum()
    funding = MEAN_FUNDING + 0.3 + 1.3 * FUNDING_SD * shocks[:, 0]
    states = define_states(market.menu.lenders, funding, cells)

    level = costs[0] + states.mean[FUNDING] * costs[1] + 1 / market.sensitivity.mean()
    start = np.stack([level, costs[1] * states.sd[FUNDING]])[:, None].repeat(2, axis=1)
    policies = Policies(
        [[(FUNDING,)]] * lenders,
        [0] * lenders,
        [start[:, :, market.menu.of(b)] for b in range(lenders)],
    )
    game = Game(market, states, policies, parameters.ban, 0.0, 0.9)
    attention, values = _attention(parameters), states.of(funding, cells)
    for patience, misfit in _ATTEMPTS:
        with suppress(FitError):
            game = replace(game, discount=patience**PERIOD_YEARS)
            solved = _settled(game, attention, costs, values, misfit)
            rates = solved.policies.rates(states.standardised(values))
            if _RATES[0] < rates.min() and rates.max() < _RATES[1]:
                return World(solved, incomes, costs, attention, mean, loans / loans.sum(), patience)
    raise UsageError(
        f"At these values the lenders find no equilibrium with rates from {_RATES[0]}% to "
        f"{_RATES[1]}%. Raise log_rate_sensitivity, bring its slope in income nearer to zero, "
        'lower log_switching_cost, or set attention = "funding".'
    )


def _settled(
    game: Game, attention: list[list[int]], costs: Floats, values: Floats, misfit: float
) -> Game:
    """An equilibrium in which as many loans survive as keep the market's make-up steady."""
    for tolerance in (0.02, 0.005):
        game = solve_equilibrium(game, attention, costs, values, tolerance, misfit)
        usual = game.outcome(*game.states.sparse([FUNDING], np.array([[MEAN_FUNDING]])))
        game = replace(game, survival=survival(game.states.default[None], usual))
    return solve_equilibrium(game, attention, costs, values, 5e-4, misfit)


def _attention(parameters: Parameters) -> list[list[int]]:
    attention = []
    for lender in range(parameters.lenders):
        own, rival = 1 + lender, 2 if lender == 0 else 1
        kinds = {"own": [own], "rival": [rival], "own_and_rival": [own, rival], "funding": []}
        mixed = [own] if 3 * lender < 2 * parameters.lenders else []
        attention.append(sorted([FUNDING, *kinds.get(parameters.attention, mixed)]))
    return attention


def _market(parameters: Parameters) -> tuple[Market, Incomes, Floats]:
    products = list(_PRODUCTS)[: parameters.products]
    periods = sorted([10, 5, 20, 15][: parameters.fixed_periods])
    owner, product, period = np.indices((parameters.lenders, len(products), len(periods)))
    menu = Menu(
        [f"bank_{letter}" for letter in "abcdefghij"[: parameters.lenders]],
        *(products, periods, owner.ravel(), product.ravel(), period.ravel()),
    )
    by_product = np.array([_PRODUCTS[name] for name in products])
    by_period = np.array([_PERIODS[years] for years in periods])
    by_lender = np.array([_LENDERS[b % len(_LENDERS)] for b in range(parameters.lenders)])
    named = [
        (parameters.log_rate_sensitivity, parameters.log_rate_sensitivity_income),
        (parameters.log_switching_cost, parameters.log_switching_cost_income),
        (0, 0),
    ]
    baseline = by_period[0, :2]
    tastes = [by_lender + baseline, by_product[1:, :2], by_period[1:, :2] - baseline, named]

    edges, nodes, weights = quadrature(
        standard_income((np.arange(8000) + 0.5) / 8000), np.full(8000, 1 / 8000)
    )
    incomes = Incomes(45_000, 13_000, np.inf, edges, nodes, weights, LOAN_SLOPE)
    eligible = np.full((parameters.lenders + 1, len(edges) + 1), ELIGIBLE_SHARE)
    eligible[-1] = 0
    market = Market(
        *(menu, np.vstack(tastes).T, nodes, type_mix(eligible, incomes)),
        np.ones(parameters.lenders + 1),
        ~np.isin(products, _AMORTISING)[menu.product],
    )

    # Lenders differ in their level of costs, and a little in each product's and period's.
    rng = np.random.default_rng(1)
    level = np.resize([0.1, -0.15, 0.2, -0.05, -0.25, 0.15], 10)[menu.owner]
    level = (
        level
        + (by_product[:, 2] + rng.normal(0, 0.1, (10, 6))[:, : len(products)])[
            menu.owner, menu.product
        ]
    )
    level += (by_period[:, 2] + rng.normal(0, 0.1, (10, 4))[:, : len(periods)])[
        menu.owner, menu.period
    ]
    slope = (0.8 + 0.01 * np.array(periods) + rng.normal(0, 0.1, (10, 4))[:, : len(periods)])[
        menu.owner, menu.period
    ]
    return market, incomes, np.stack([level - MEAN_FUNDING * slope, slope])
