"""`simulate deposits`: counties in which three banks play the solved equilibrium."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from ....store.errors import FitError
from ....store.section import validated
from ...options import check_draw
from ...sample import Codes, Floats
from ...simulation import Simulation
from ..economics.equilibrium import Equilibrium, Game, solve
from ..economics.short_rates import RateProcess
from ..parameters import Parameters
from . import extracts
from .balances import month_ends

# What a dollar of pay for each employee, and of premises for each dollar of assets, adds to cost.
# The paper's 5.1e-9 and 0.013 would move rates too little to serve as instruments.
COST_SALARIES, COST_PREMISES = 5e-8, 0.4
_SALARY, _PREMISES = 70_000, 0.004
# A bank's two shifters also move in ways that cancel, by up to this much of cost.
_OFFSET = 0.0004
# The equilibrium is refused if deviating gains more, in units of 1 / |spread_sensitivity|.
_MOST_MEAN_REGRET = 0.0025


@dataclass(frozen=True)
class _Types:
    """Every kind of market, and the kind that each ordered triple of bank types makes."""

    equilibrium: Equilibrium
    kinds: Codes


def simulate(size: int = 1500, seed: int = 0, **values: Any) -> Simulation:
    """Draw `size` counties, with their banks' rates, deposits, call reports and accounts."""
    check_draw(size, seed, least=10, most=5999)
    given = validated(Parameters, values, "simulate deposits")
    rng, years = np.random.default_rng(seed), given.years
    game = Game(
        sleepiness=given.sleepiness,
        spread_sensitivity=given.spread_sensitivity,
        cost_short_rate=given.cost_short_rate,
        discount=given.discount,
        shock_scale=given.shock_scale,
        demand_sd=given.demand_sd,
    )
    qualities = _levels(given.quality_gap, given.quality_types)
    shifts = _levels(given.cost_gap, given.cost_types)
    usual_cost = given.cost_intercept + COST_SALARIES * _SALARY + COST_PREMISES * _PREMISES
    types = _solve_types(game, tuple(qualities), tuple(usual_cost + shifts))

    count = max(size // 5, min(size // 2, 60))
    banks = np.array([rng.choice(count, 3, replace=False) for _ in range(size)])
    standing = (rng.random(count)[banks] + rng.random(banks.shape)) / 2
    quality_types = (standing * len(qualities)).astype(np.intp)
    cost_types = rng.integers(len(shifts), size=(years, count))
    for year in range(1, years):
        kept = rng.random(count) >= given.cost_change
        cost_types[year, kept] = cost_types[year - 1, kept]
    short_rates = _rate_cycle(game.process, years, rng)

    quality = qualities[quality_types]
    held = rng.gamma(6 * np.exp(quality))
    held[rng.random(size) < given.entry_share, 2] = 0
    held *= rng.lognormal(np.log(4e8), 0.6, (size, 1)) / held.sum(axis=1, keepdims=True)
    deposits, rates, active, worth, regret = np.zeros((5, years, size, 3))
    deposits[0] = held
    aside = np.random.default_rng([seed, 1])
    shocks = aside.lognormal(-(given.noise**2) / 2, given.noise, deposits.shape)
    for year in range(1, years):
        carried = deposits[year - 1] * (1 + rates[year - 1])
        market = carried.sum(axis=1, keepdims=True)
        own_types = quality_types * len(shifts) + cost_types[year, banks]
        order = own_types.argsort(axis=1, kind="stable")
        kinds = types.kinds[tuple(own_types.T)]
        shares = np.take_along_axis(carried / market, order, axis=1)
        play = types.equilibrium.play(short_rates[year], kinds, shares)
        for into, found in ((rates, play.draw(rng)), (worth, play.values), (regret, play.regret)):
            np.put_along_axis(into[year], order, found, axis=1)
        utility = quality - given.spread_sensitivity * rates[year]
        odds = np.exp(utility + given.demand_sd * rng.standard_normal(utility.shape))
        active[year] = odds / odds.sum(axis=1, keepdims=True)
        deposits[year] = given.sleepiness * carried + (1 - given.sleepiness) * market * active[year]
        deposits[year] *= shocks[year]
        worth[year] *= market
    _check_solved(types.equilibrium, float(regret[1:].mean()))

    # Growth moves no share, and banks' discount factor is taken to be net of it.
    grown = (1 + given.growth) ** np.arange(1.0 - years, 1)[:, None, None]
    deposits, worth = deposits * grown, worth * grown

    shift, offset = shifts[cost_types], rng.uniform(-_OFFSET, _OFFSET, (years, count))
    history = extracts.History(
        banks=banks,
        short_rates=short_rates,
        deposits=deposits,
        rates=rates,
        active_shares=active,
        salaries=_SALARY + (shift / 2 + offset) / COST_SALARIES,
        premises=_PREMISES + (shift / 2 - offset) / COST_PREMISES,
    )
    costs = usual_cost + shift[:, banks] + given.cost_short_rate * short_rates[:, None, None]
    markups, followed = short_rates[:, None, None] - rates - costs, deposits[:-1] > 0
    truth = {
        **given.model_dump(),
        "cost_salaries": COST_SALARIES,
        "cost_premises": COST_PREMISES,
        "mean_marginal_cost": float(costs[1:][followed].mean()),
        "mean_markup": float(markups[1:][followed].mean()),
        "franchise_value": float(worth[-1].sum()),
        "franchise_value_per_dollar": float(worth[-1].sum() / deposits[-1].sum()),
        "equilibrium_residual": types.equilibrium.residual,
        "mean_regret": float(regret[1:].mean()),
        "largest_regret": float(regret.max()),
    }
    details = {"marginal_cost": costs, "active_share": active, "franchise_value": worth}
    files = extracts.files(history, game, given.accounts, rng)
    if given.accounts and given.book_accounts:
        books = (files["accounts_deposits.csv"], files["short_rate_deposits.csv"])
        files["stated_balances_deposits.csv"] = month_ends(*books, given, aside)
    return Simulation(
        model="deposits",
        truth=truth,
        files=files,
        options={"discount": given.discount} if "discount" in values else {},
        details={"markets": history.frame(**details).filter(extracts.AFTER_FIRST_YEAR)},
    )


def _levels(gap: float, count: int) -> Floats:
    return np.linspace(-gap / 2, gap / 2, count) if count > 1 and gap else np.zeros(1)


@lru_cache(maxsize=4)
def _solve_types(game: Game, qualities: tuple[float, ...], costs: tuple[float, ...]) -> _Types:
    """Banks are listed in the order of their types, and only differences in quality matter."""
    types = list(product(qualities, costs))
    kinds = np.zeros((len(types),) * 3, np.intp)
    found: dict[tuple[float, ...], int] = {}
    numbers: dict[tuple[int, ...], int] = {}
    for triple in combinations_with_replacement(range(len(types)), 3):
        quality, cost = np.array([types[at] for at in triple]).T
        key = (*(quality - quality[0]).round(12), *cost)
        numbers[triple] = found.setdefault(key, len(found))
    for triple in np.ndindex(kinds.shape):
        kinds[triple] = numbers[tuple(sorted(triple))]
    rows = np.array(list(found))
    return _Types(solve(game, rows[:, :3], rows[:, 3:], "Solving the equilibrium"), kinds)


def _rate_cycle(process: RateProcess, years: int, rng: np.random.Generator) -> Floats:
    """A path that visits both low and high rates, as the paper's sample does.

    A sample spent near zero, where no bank pays interest, says little about demand or costs.
    """
    while True:
        paths = [np.full(256, process.mean)]
        for _ in range(years - 1):
            paths.append(process.step(paths[-1], rng))
        later = np.array(paths[1:])
        low, high = np.quantile(later, [0.15, 0.85], axis=0)
        cycles = np.flatnonzero((low < 0.015) & (high > 0.045) & (later.max(axis=0) < 0.08))
        if cycles.size:
            return np.asarray(np.array(paths)[:, cycles[0]].round(6), np.float64)


def _check_solved(equilibrium: Equilibrium, regret: float) -> None:
    game, residual = equilibrium.game, equilibrium.residual
    if not (equilibrium.settled and regret < _MOST_MEAN_REGRET / -game.spread_sensitivity):
        raise FitError(
            f"No equilibrium was found at these values: franchise values still move by "
            f"{residual * 1e4:.2g} bp of the market, and the mean gain from deviating is "
            f"{regret * 1e4:.2g} bp. Banks' best replies go round in circles when much is at "
            f"stake beside their private shocks. Raise shock_scale from {game.shock_scale:g}."
        )
