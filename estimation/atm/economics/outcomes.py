"""Entry, prices, volume and surplus in an equilibrium, a week."""

from __future__ import annotations

import numpy as np

from ...sample import Floats
from .entry_choices import mean_shock
from .equilibrium import Equilibrium
from .game import Game
from .network_kernels import AWAY, BLOCK_FOREIGN, BLOCK_HOME, UTILITY


class Outcomes:
    """Expected totals by firm, and by market."""

    def __init__(self, game: Game, found: Equilibrium, shocks: Floats | None = None) -> None:
        """`shocks` takes the place of `mean_shock`, where something is known about them."""
        markets, values, chances = game.markets, game.values, found.chances
        demand = found.demand
        if markets.is_lone and not game.regime.planner:
            demand = game.demand(chances, found.prices, in_full=True)
        blocks = np.diff(markets.layout.firm_block)

        def by_firm(rows: Floats) -> Floats:
            return np.bincount(markets.row_firm, chances * rows).astype(np.float64)

        def by_market(firms: Floats) -> Floats:
            return np.bincount(markets.firm_market, firms).astype(np.float64)

        if shocks is None:
            shocks = mean_shock(markets, game.index(demand, found.prices))
        shocks = values["fixed_cost_sd"] * shocks
        # A term about the whole firm or market has the same mean in each of its blocks.
        profit = by_firm(game.traffic_profit(demand, found.prices)) / blocks
        profit += by_firm(game.machine_profit()) + np.bincount(markets.block_firm, shocks)
        utility = by_market(by_firm(demand[:, UTILITY])) / by_market(1.0 * blocks)
        machines, foreign = by_firm(markets.row_machines), by_firm(demand[:, BLOCK_FOREIGN])
        transactions = foreign + by_firm(demand[:, BLOCK_HOME])
        is_bank = np.bincount(markets.site_firm, markets.sites["is_bank"].to_numpy()) > 0
        # Banks with no branch in the county pay interchange too, which keeps it a transfer.
        absent = values["interchange"] * by_market(foreign - by_firm(demand[:, AWAY]) / blocks)
        rebate = game.regime.tax * by_market(found.prices * foreign)
        consumers, producers = utility / -values["price"] + rebate, by_market(profit) - absent

        self.firms = {"atms": machines, "transactions": transactions, "profit": profit}
        self.markets = {
            "people": markets.people,
            "consumer_surplus": consumers,
            "producer_surplus": producers,
            "total_surplus": consumers + producers,
            "atms": by_market(machines),
            "bank_atms": by_market(machines * is_bank),
            "nonbank_atms": by_market(machines * ~is_bank),
            "transactions": by_market(transactions),
            "surcharge": by_market(machines * found.prices)
            / np.maximum(by_market(machines), 1e-300),
        }
