"""A simulated mortgage market, as the yearly snapshots that its lenders would report."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.signal import lfilter

from ....store.section import validated
from ...options import check_draw
from ...sample import Codes, Floats
from ...simulation import Simulation
from ..data.menu import Menu
from ..data.months import first_day
from ..data.rates import NEW, RENEWAL
from ..economics.dynamics import costs_at
from ..economics.logit import RATE, SWITCH
from ..economics.welfare import compare
from ..parameters import Parameters
from .books import FIRST_MONTH, MEAN_LOAN, Households, write_books
from .world import ELIGIBLE_SHARE, MEAN_FUNDING, World, build_world, due_shares, standard_income


@dataclass(frozen=True)
class _Path:
    """The market month by month, from the first month before the ban."""

    funding: Floats
    cells: Floats
    one_price: Floats
    planned: Floats
    rates: Floats


def simulate(size: int = 100_000, seed: int = 0, **values: object) -> Simulation:
    """Draw `size` households that are in the market between the first snapshot and the last.

    Lenders play a solved equilibrium. Households that chose before the ban come on top of `size`.
    """
    check_draw(size, seed, least=1000, most=20_000_000)
    parameters = validated(Parameters, values, "simulate mortgages")
    world, rng = build_world(parameters), np.random.default_rng(seed)
    earlier = parameters.months_before_ban if parameters.ban else 0
    households, path = draw_market(world, parameters, size, earlier, rng)
    menu = world.game.market.menu
    loans, switchers = write_books(households, path.rates, earlier, world, parameters, rng)

    files = {
        f"loans_{day.year}.parquet": rows.sort("lender_id", "account_id")
        for (day,), rows in loans.sort("snapshot_date").group_by(
            "snapshot_date", maintain_order=True
        )
    }
    months = range(FIRST_MONTH - earlier, FIRST_MONTH + parameters.months)
    files["funding_rate.csv"] = pl.DataFrame(
        {"date": [first_day(month) for month in months], "rate": (path.funding / 100).round(6)}
    )
    if parameters.reporting_lenders == 1:
        files["market_rates.csv"] = _rivals_rates(menu, path.rates, months)
    if (survey := _survey(households, world, parameters, rng)).height:
        files["household_survey.csv"] = survey

    sold = set(loans["product"])
    restricted = {menu.products[k] for k in menu.product[world.game.market.restricted]} & sold
    options: dict[str, object] = {"history_months": earlier, "loan_size": MEAN_LOAN}
    options |= {"restricted_products": sorted(restricted)} if restricted else {}
    options |= {"discount_factor": world.discount_factor}
    options |= {"ban_date": first_day(FIRST_MONTH)} if parameters.ban else {}
    costs = costs_at(world.costs, path.funding[earlier:].mean().reshape(1, 1))[0]
    return Simulation(
        model="mortgages",
        truth=_truth(world, parameters, path, earlier),
        files=files,
        options=options,
        details={
            "mortgage_costs": menu.frame().drop("offer").with_columns(cost=costs / 100),
            "mortgage_switchers": switchers,
        },
    )


def _rivals_rates(menu: Menu, rates: Floats, months: range) -> pl.DataFrame:
    """The mean of what the first lender's rivals ask of new customers, by fixed period."""
    return pl.concat(
        pl.DataFrame(
            {
                "date": [first_day(month) for month in months],
                "fixed_years": years,
                "rate": rates[:, NEW, (menu.owner > 0) & (menu.period == k)].mean(axis=1) / 100,
            }
        ).with_columns(pl.col("rate").round(6))
        for k, years in enumerate(menu.periods)
    )


def _wander(rng: np.random.Generator, persistence: float, *shape: int) -> Floats:
    """Stationary autoregressions of unit variance, along the first axis."""
    shocks = rng.standard_normal(shape)
    shocks[1:] *= np.sqrt(1 - persistence**2)
    return np.asarray(lfilter([1], [1, -persistence], shocks, axis=0), np.float64)


def draw_market(
    world: World, parameters: Parameters, size: int, earlier: int, rng: np.random.Generator
) -> tuple[Households, _Path]:
    game, months, lenders = world.game, earlier + parameters.months, parameters.lenders
    trend = np.append(np.full(earlier, 0.6), np.linspace(0.7, -0.7, parameters.months))
    funding = (MEAN_FUNDING + trend + 0.3 * _wander(rng, 0.85, months)).round(4)
    expected = due_shares(world.shares, _wander(rng, 0.5, months, lenders))
    for _ in range(5 * parameters.typical_months):
        shares = expected[earlier:] / expected[earlier:].sum(axis=1, keepdims=True)
        expected *= game.states.default.sum(axis=1) / shares.mean(axis=0)
    running = np.cumsum(expected[::-1] * size / expected[earlier:].sum()).round()
    counts = np.diff(running, prepend=0).astype(np.intp).reshape(months, -1)[::-1]
    month, previous = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), lenders + 1)
    income = standard_income(rng.random(len(month)))
    eligible = (previous < lenders) & (rng.random(len(month)) < ELIGIBLE_SHARE)

    cells = np.zeros((months, lenders + 1, len(world.group_shares)))
    np.add.at(cells, (month, previous, world.incomes.group(income)), world.incomes.loan(income))
    cells[:, -1] = counts[:, -1].mean() * world.group_shares
    cells /= cells.sum(axis=(1, 2), keepdims=True)
    policy = game.policies.rates(game.states.standardised(game.states.of(funding, cells)))
    planned = policy.copy()
    planned[:earlier] += parameters.new_rate_gap
    planned[:earlier, RENEWAL] += parameters.renewal_premium
    shocks = parameters.rate_shock_sd * rng.standard_normal((months, 1, planned.shape[2]))
    rates = (planned + shocks).round(2)

    quality = parameters.quality_response * shocks[:, 0]
    choice = np.empty(len(month), np.intp)
    for at in np.array_split(np.arange(len(month)), 1 + len(month) // 5000):
        who = (income[at], previous[at], eligible[at])
        choice[at] = _choose(world, *who, rates[month[at]], quality[month[at]], rng)
    households = Households(month - earlier, previous, income, eligible, choice)
    return households, _Path(funding, cells, policy, planned, rates)


def _choose(
    world: World,
    income: Floats,
    previous: Codes,
    eligible: np.typing.NDArray[np.bool_],
    rates: Floats,
    quality: Floats,
    rng: np.random.Generator,
) -> Codes:
    market = world.game.market
    own = np.column_stack([np.ones(len(income)), income]) @ market.coefficients
    alpha, cost = np.exp(own[:, RATE, None]), np.exp(own[:, SWITCH, None])
    stays = market.menu.owner == previous[:, None]
    paid = np.where(stays, alpha * rates[:, RENEWAL], alpha * rates[:, NEW] + cost)
    loan = np.exp(own[:, :RATE] @ market.menu.traits()[1].T - paid + quality)
    loan *= eligible[:, None] | ~market.restricted
    none = np.exp(-cost * (previous < len(market.menu.lenders))[:, None])
    ladder = np.cumsum(np.hstack([loan, none]), axis=1)
    return np.asarray((ladder < rng.random((len(income), 1)) * ladder[:, -1:]).sum(axis=1), np.intp)


def _survey(
    households: Households, world: World, parameters: Parameters, rng: np.random.Generator
) -> pl.DataFrame:
    """A random sample of each month's first-time households that took no loan."""
    none = (households.previous == parameters.lenders) & (households.month >= 0)
    none &= households.choice == len(world.game.market.menu)
    month = FIRST_MONTH + households.month[none]
    everyone = pl.DataFrame(
        {
            "year": month // 12,
            "month": month % 12 + 1,
            "income": (world.incomes.mean + world.incomes.sd * households.income[none]).round(),
        }
    )[rng.permutation(len(month))]
    count = pl.len().over("year", "month")
    asked = (count * parameters.survey_share).ceil()
    sample = everyone.with_columns(weight=(count / asked).round(6)).filter(
        pl.int_range(pl.len()).over("year", "month") < asked
    )
    return sample.sort("year", "month", maintain_order=True).with_row_index("respondent", 1)


def _truth(world: World, parameters: Parameters, path: _Path, earlier: int) -> dict[str, object]:
    game = world.game
    truth: dict[str, object] = parameters.model_dump(exclude_none=True)
    truth["discount_factor"] = world.discount_factor
    truth["states"] = {
        name: [game.states.names[state] for state in attended]
        for name, attended in zip(game.market.menu.lenders, world.attention, strict=True)
    }
    if not earlier:
        del truth["renewal_premium"], truth["new_rate_gap"]
        return truth
    cells = path.cells[:earlier]
    before, after = (
        game.market.at(rates[:earlier], cells) for rates in (path.planned, path.one_price)
    )
    change = compare(before, after, costs_at(world.costs, path.funding[:earlier, None]), MEAN_LOAN)
    truth["ban_effects"] = change.totals
    return truth
