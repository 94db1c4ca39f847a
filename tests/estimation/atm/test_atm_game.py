"""The ATM game against printed values, closed forms and exhaustive enumeration."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import expit

from bankmicro.estimation import atm
from bankmicro.estimation.atm.data.geography import directions, kilometres
from bankmicro.estimation.atm.data.inputs import read_inputs
from bankmicro.estimation.atm.data.markets import Markets
from bankmicro.estimation.atm.economics import network_kernels as terms
from bankmicro.estimation.atm.economics import quadrature
from bankmicro.estimation.atm.economics.entry_choices import choice, mean_shock
from bankmicro.estimation.atm.economics.equilibrium import has_others, solve
from bankmicro.estimation.atm.economics.game import (
    BAN,
    FIRST_BEST,
    FREE_TELLERS,
    SURCHARGES,
    Game,
    Regime,
)
from bankmicro.estimation.atm.economics.outcomes import Outcomes
from bankmicro.estimation.atm.parameters import PAPER

VALUES = {**PAPER, "interchange": 0.35}
# Machines that matter to each other: a high benefit, and a cost shock that is small beside it.
SHARP = {**VALUES, "benefit": 0.7, "fixed_cost": 2000.0, "fixed_cost_sd": 600.0}
KM = 180 / math.pi / 6371.0088  # in degrees of latitude


def frames(sites, points, ban=False):
    """Sites are (owner, km north, deposits or None, has_atm), and points (km north, people)."""
    place = {"county_fips": "19001", "longitude": -94.0}
    rows = [
        {"site_id": f"s{n}", "owner_id": owner, "latitude": 43 + km * KM, "has_atm": has, **place}
        for n, (owner, km, _, has) in enumerate(sites)
    ]
    branches = [
        {"year": 2002, "bank_id": owner, "latitude": 43 + km * KM, "deposits": deposits, **place}
        for owner, km, deposits, _ in sites
        if deposits is not None
    ]
    people = [{"latitude": 43 + km * KM, "population": count, **place} for km, count in points]
    rule = pl.DataFrame({"county_fips": ["19001"], "surcharge_ban": [ban]})
    return (
        pl.DataFrame(rows),
        pl.DataFrame(people),
        rule,
        pl.DataFrame(branches) if branches else None,
    )


def markets_of(sites, points, joint_sites=None):
    sites = [(*site, None)[:4] for site in sites]
    return Markets(read_inputs(atm.Options(), *frames(sites, points)).region, joint_sites)


POINTS = [(0.37 * n - 4, 150 + 11 * n) for n in range(40)]  # more than one chunk
THREE = [("a", 0, 60), ("b", 3, 40), ("store", 1.5, None)]
# Bank a has two branches and a site off its premises, and the chain has two stores.
CHAINS = [("a", 0, 45), ("a", 2, 15), ("a", 5, None), ("b", 3, 40), ("c", 1, None), ("c", 7, None)]
CASES = {"lone": (THREE, None), "joint": (CHAINS, 6), "split": (CHAINS, 2), "apart": (CHAINS, 1)}


@dataclass
class Enumeration:
    """Equations 2 and 3 as they are written, for one set of machines at a time."""

    markets: Markets
    values: dict
    regime: Regime

    def week(self, machines, prices):
        """Each firm's profit before cost shocks, consumer surplus, and each site's withdrawals."""
        v, firm, share = self.values, self.markets.site_firm, self.markets.site_share
        north = (self.markets.sites["latitude"].to_numpy() - 43) / KM
        homes, people = np.array(POINTS).T
        plain = v["benefit"] + v["distance"] * np.abs(homes[:, None] - north)
        teller_price = v["teller_cost"] if self.regime.priced_tellers else 0
        saved = v["deposit_cost"] * share * people.sum()
        profit = np.bincount(firm, machines * (saved - v["fixed_cost"]))
        consumers, withdrawals = 0, np.zeros(len(firm))
        for bank in set(firm[share > 0]):
            own, depositors = firm == bank, people * share[firm == bank].sum()
            teller = own & self.markets.is_branch & (machines == 0)
            paid = np.where(own, teller * teller_price, prices[firm])
            appeal = np.exp(plain + v["price"] * paid) * ((machines == 1) | teller)
            uses = depositors @ (appeal / (1 + appeal.sum(axis=1, keepdims=True)))
            profit += np.bincount(firm, ~own * uses * (0.35 + (1 - self.regime.tax) * paid))
            profit[bank] -= 0.35 * uses[~own].sum()
            profit[bank] -= (v["teller_cost"] - teller_price) * uses[teller].sum()
            consumers += depositors @ np.log1p(appeal.sum(axis=1)) / -v["price"]
            consumers += self.regime.tax * (uses * paid)[~own].sum()
            withdrawals += uses * machines
        return profit, consumers, withdrawals

    def expected(self, chances, prices):
        starts, totals = self.markets.layout.block_row, (0, 0, 0)
        for rows in itertools.product(*map(range, starts[:-1], starts[1:], strict=True)):
            if chance := chances[list(rows)].prod():
                week = self.week(self.markets.members[list(rows)].sum(axis=0), prices)
                totals = [total + chance * part for total, part in zip(totals, week, strict=True)]
        return totals

    def payoffs(self, chances, prices):
        """What each row is worth to whoever chooses it."""
        found = []
        for row, block in enumerate(self.markets.row_block):
            certain = np.where(self.markets.row_block == block, 0, chances)
            certain[row] = 1
            profit, consumers, _ = self.expected(certain, prices)
            own = profit[self.markets.row_firm[row]]
            found.append(profit.sum() + consumers if self.regime.planner else own)
        return np.array(found)


def test_great_circles():
    places = pl.DataFrame({"latitude": [51.5, 0, 0, 90.0], "longitude": [0.0, 179.5, -179.5, 0.0]})
    at = directions(places)
    assert kilometres(at[:, 1], at[:, 2]) == pytest.approx(111.195, abs=1e-3)
    assert kilometres(at[:, 0], at[:, 3]) == pytest.approx(38.5 * 111.19508)


@pytest.mark.parametrize("level", [1, 2, 3, 6, 12, quadrature.LEVELS])
def test_the_rules_hold_over_their_range(level):
    total = 2 ** np.linspace(0, level, 1001)
    basis = np.exp(-np.outer(total - 1, quadrature.nodes(level)))
    rule = quadrature.rules()[level]
    inverse, square, logarithm = rule[:, : basis.shape[1]] @ basis.T
    assert inverse == pytest.approx(1 / total, rel=3e-5)
    assert square == pytest.approx(1 / total**2, rel=3e-4)
    assert logarithm + rule[2, -1] == pytest.approx(np.log(total), abs=1e-5)


def test_the_papers_tradeoffs():
    def share(km, surcharge):
        game = Game(markets_of([("store", km, None)], [(0, 1000)]), {**VALUES, "benefit": 0.0})
        return game.demand(np.array([0.0, 1.0]), np.array([surcharge]))[1, terms.FOREIGN] / 1000

    assert share(0, 0.0) == pytest.approx(0.5, abs=1e-6)
    assert round(share(1, 0.0), 3) == 0.462
    assert round(share(0, 0.1), 3) == 0.470
    found = atm.fit_frames(*frames([("store", 0, None, None)], [(0, 1000)]))
    assert round(found["km_value"].estimate, 3) == 0.126


def test_one_firm_has_the_closed_form():
    """Equations 6 to 9."""
    markets = markets_of([("store", 0, None)], [(0, 3000)])

    def profit(price):
        return 3000 * expit(-1.209 - 1.213 * price) * (0.35 + price)

    best = minimize_scalar(lambda p: -profit(p), bounds=(0, 3), options={"xatol": 1e-9}).x
    for regime, price in ((BAN, 0), (SURCHARGES, best), (Regime(cap=0.25), 0.25)):
        found = solve(Game(markets, VALUES, regime))
        assert found.prices[0] == pytest.approx(price, abs=1e-6)
        assert found.chances[1] == pytest.approx(expit((profit(price) - 98) / 291.2), abs=1e-6)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("regime", [BAN, Regime(tax=0.2), FIRST_BEST, FREE_TELLERS])
def test_equilibrium_agrees_with_enumeration(case, regime):
    sites, joint_sites = CASES[case]
    markets = markets_of(sites, POINTS, joint_sites)
    game, oracle = Game(markets, SHARP, regime), Enumeration(markets, SHARP, regime)
    found = solve(game)
    assert found.converged.all()
    index = oracle.payoffs(found.chances, found.prices) / SHARP["fixed_cost_sd"]
    response, _ = choice(markets, index, np.arange(len(markets.block_size)))
    assert found.chances == pytest.approx(response, abs=5e-5)
    assert markets.entry(found.chances).min() < 0.9

    profit, consumers, withdrawals = oracle.expected(found.chances, found.prices)
    profit += np.bincount(markets.block_firm, SHARP["fixed_cost_sd"] * mean_shock(markets, index))
    outcomes = Outcomes(game, found)
    assert outcomes.firms["profit"] == pytest.approx(profit, abs=0.05)
    assert outcomes.markets["producer_surplus"] == pytest.approx(profit.sum(), abs=0.1)
    assert outcomes.markets["consumer_surplus"] == pytest.approx(consumers, rel=1e-5)
    assert outcomes.markets["transactions"] == pytest.approx(withdrawals.sum(), rel=2e-5)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("regime", [Regime(tax=0.2), Regime(cap=0.6)])
def test_no_firm_gains_by_another_price(case, regime):
    markets = markets_of(CASES[case][0], POINTS, CASES[case][1])
    found, oracle = solve(Game(markets, SHARP, regime)), Enumeration(markets, SHARP, regime)
    profit = oracle.expected(found.chances, found.prices)[0]
    for firm, price in enumerate(found.prices):
        for other in (0, price - 0.003, price + 0.003, 2 * price):
            prices = found.prices.copy()
            prices[firm] = min(other, regime.cap)
            assert oracle.expected(found.chances, prices)[0][firm] <= profit[firm]


def test_joint_choices_match_the_best_of_simulated_shocks():
    markets = markets_of([("a", km, 10) for km in (0, 1, 2)], POINTS, 6)
    index = np.array([0, 1.5, 0.8, 0.9, -0.4, 1.2, -0.6, -1.0])  # far from additive
    shocks = np.random.default_rng(0).logistic(size=(400_000, 3)) @ markets.members.T
    best = (index + shocks).argmax(axis=1)
    block = np.array([0])
    chances, slopes = choice(markets, index, block, np.eye(8))
    assert chances == pytest.approx(np.bincount(best) / len(best), abs=0.003)
    assert mean_shock(markets, index)[0] == pytest.approx(
        shocks[np.arange(len(best)), best].mean(), abs=0.01
    )
    moved = [choice(markets, index + 1e-7 * step, block)[0] for step in np.eye(8)]
    assert slopes == pytest.approx((np.transpose(moved) - chances[:, None]) / 1e-7, abs=1e-5)


def test_crowded_markets_do_not_underflow():
    sites = [("a", n / 100, 1) for n in range(60)] + [(f"s{n}", 0, None) for n in range(200)]
    markets = markets_of([*sites, ("b", 1, 60)], [(0, 1000)], 1)
    game = Game(markets, {**VALUES, "benefit": 3.0}, BAN)
    demand = game.demand(markets.independent(np.ones(261)), np.zeros(202))[1::2]
    appeal = np.exp(3 - 0.153 * (markets.sites["latitude"].to_numpy() - 43) / KM)
    served = demand[:, terms.BLOCK_FOREIGN] + demand[:, terms.BLOCK_HOME]
    assert served == pytest.approx(1000 * appeal / (1 + appeal.sum()), rel=5e-5)


def test_twin_stores_have_several_equilibria_when_shocks_are_small():
    markets = markets_of([("one", 0, None), ("two", 0, None)], [(0, 1000)])
    tight = {**VALUES, "benefit": 2.0, "fixed_cost": 240.0}  # alone $308, together $164 each
    for scale, expected in ((10.0, True), (100.0, False)):
        game = Game(markets, {**tight, "fixed_cost_sd": scale}, BAN)
        found = solve(game)
        assert found.converged.all()
        assert has_others(game, found)[0] == expected


def test_site_values_are_profit_with_less_profit_without():
    sites = [(*site, has) for site, has in zip(CHAINS, (1, 0, 0, 1, 1, 1), strict=True)]
    given = frames(sites, POINTS)
    supplied = {name: SHARP[name] for name in PAPER}
    values = atm.fit_frames(*given, **supplied, demand="paper").tables["atm_site_values"]
    markets = Markets(read_inputs(atm.Options(), *given).region, 1)
    oracle, firm = Enumeration(markets, SHARP, SURCHARGES), markets.site_firm
    assert values["site_id"].equals(markets.sites["site_id"])
    prices = values["surcharge"].to_numpy()[np.unique(firm, return_index=True)[1]]
    for site, row in enumerate(values.iter_rows(named=True)):
        without, with_it = (
            oracle.week(np.where(np.arange(6) == site, has, markets.has_atm), prices)
            for has in (0, 1)
        )
        others = (firm == firm[site]) & (np.arange(6) != site)
        assert row["net_profit"] == pytest.approx((with_it[0] - without[0])[firm[site]], abs=0.05)
        assert row["transactions"] == pytest.approx(with_it[2][site], rel=2e-5)
        taken = (without[2] - with_it[2])[others].sum()
        assert row["taken_from_own"] == pytest.approx(taken, abs=0.05)
    assert values["lost_revenue"][1] > 10
    assert values["interchange_saved"][2] > 10
    assert values["interchange_saved"][1] == pytest.approx(0, abs=1e-6)
    assert values.filter(owner_id="a").sort("owner_rank")["net_profit"].is_sorted(descending=True)
