"""Parameters, policies, and what each way to enter pays: the paper's equations 2 and 3."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...sample import Floats
from ..data.markets import Markets
from .kernels import Flags, lone_demand
from .network_kernels import (
    ALL_TELLERS,
    AWAY,
    FOREIGN,
    SLOPE,
    TELLER,
    TERMS,
    UTILITY,
    network_demand,
)
from .quadrature import rules

# Parameters by name, with "interchange". A cost group's mean fixed cost is under `group_cost`.
Values = Mapping[str, float]


def group_cost(group: str) -> str:
    return f"fixed_cost_group_{group}"


@dataclass(frozen=True)
class Regime:
    """A rule on surcharges, or a planner who sets them to zero and directs entry.

    `tax` is the fraction of surcharges that is handed back to consumers. With `keeps_bans`, the
    counties that ban surcharges today go on doing so.
    """

    cap: float = np.inf
    tax: float = 0.0
    keeps_bans: bool = False
    planner: bool = False
    priced_tellers: bool = False


TODAY, BAN, SURCHARGES = Regime(keeps_bans=True), Regime(cap=0.0), Regime()
FIRST_BEST = Regime(cap=0.0, planner=True, priced_tellers=True)
FREE_TELLERS = Regime(cap=0.0, planner=True)


def nearness(markets: Markets, distance: float) -> Floats:
    exponent = np.maximum(distance * markets.km, -60.0)
    return np.exp(exponent, out=exponent)


class Game:
    """Some markets at one set of parameters, under one regime."""

    def __init__(
        self, markets: Markets, values: Values, regime: Regime = TODAY, near: Floats | None = None
    ) -> None:
        """`near` saves working out `nearness` again."""
        self.markets, self.values, self.regime = markets, values, regime
        self.near = nearness(markets, values["distance"]) if near is None else near
        self.teller_price = max(values["teller_cost"], 0.0) if regime.priced_tellers else 0.0
        caps = np.where(markets.is_banned & regime.keeps_bans, 0.0, regime.cap)
        self.caps = caps[markets.firm_market]
        costs = [values.get(group_cost(name), values["fixed_cost"]) for name in markets.groups]
        self.fixed_costs = np.array(costs)[markets.market_group]

    def demand(
        self,
        chances: Floats,
        prices: Floats,
        active: Flags | None = None,
        out: Floats | None = None,
        *,
        in_full: bool = False,
    ) -> Floats:
        """Each row's terms of `network_kernels`, written to `out` for the `active` markets.

        Unless asked for `in_full`, one-site firms get only the terms that move their choices.
        """
        markets, layout = self.markets, self.markets.layout
        active = np.ones(markets.count, np.bool_) if active is None else active
        out = np.zeros((len(chances), TERMS)) if out is None else out
        appeal = float(np.exp(self.values["benefit"]))
        deterrence = np.exp(self.values["price"] * prices)
        if markets.is_lone and not (in_full or self.regime.planner):
            sites = np.column_stack([out[1::2, FOREIGN], out[1::2, SLOPE], out[::2, TELLER]])
            entry = chances[1::2].copy()
            lone_demand(layout, self.near, appeal, deterrence, entry, rules(), active, sites)
            out[1::2, FOREIGN], out[1::2, SLOPE], out[::2, TELLER] = sites.T
            return out
        tellers = markets.is_branch * np.exp(self.values["price"] * self.teller_price)
        out[active[markets.row_market]] = 0.0
        for market in np.flatnonzero(active).tolist():
            network_demand(
                layout, self.near, appeal, deterrence, tellers, chances, rules(), market, out
            )
        return out

    def margins(self, prices: Floats) -> Floats:
        """What each firm keeps from a withdrawal by another bank's depositor."""
        return self.values["interchange"] + (1 - self.regime.tax) * prices

    def traffic_profit(self, demand: Floats, prices: Floats) -> Floats:
        """Each row's firm's revenue, less the interchange and tellers that its depositors cost."""
        return np.asarray(
            self.margins(prices)[self.markets.row_firm] * demand[:, FOREIGN]
            - self.values["interchange"] * demand[:, AWAY]
            - (self.values["teller_cost"] - self.teller_price) * demand[:, TELLER]
        )

    def machine_profit(self) -> Floats:
        """Each row's saving on deposits, less its machines' mean fixed costs."""
        markets = self.markets
        costs = self.fixed_costs[markets.row_market] * markets.row_machines
        return np.asarray(self.values["deposit_cost"] * markets.row_depositors - costs)

    def index(self, demand: Floats, prices: Floats) -> Floats:
        """Each row's payoff to whoever chooses it, in units of the cost shock."""
        if self.regime.planner:
            unpaid = self.values["teller_cost"] - self.teller_price
            flow = demand[:, UTILITY] / -self.values["price"] - unpaid * demand[:, ALL_TELLERS]
        else:
            flow = self.traffic_profit(demand, prices)
        return np.asarray((flow + self.machine_profit()) / self.values["fixed_cost_sd"])

    def best_prices(self, demand: Floats, chances: Floats) -> Floats:
        """The surcharges that solve equation 5's first-order condition at this demand."""
        # The floor gives a firm that never enters the price that it would set if it did.
        weights, firm = np.maximum(chances, 1e-12), self.markets.row_firm
        volume, slope = (np.bincount(firm, weights * demand[:, term]) for term in (FOREIGN, SLOPE))
        ratio = np.divide(volume, slope, out=np.ones_like(volume), where=slope > 0)
        fee = self.values["interchange"] / (1 - self.regime.tax)
        return np.asarray(np.clip(ratio / -self.values["price"] - fee, 0.0, self.caps))
