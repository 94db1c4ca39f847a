"""One owner's machines and branches as they are changed one at a time, and its week after each."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from ...sample import Floats
from ..data.geography import kilometres
from ..economics.choice_kernels import AWAY, FOREIGN, HOME, REVENUE, TELLER
from ..economics.demand import Demand, gain, rediverted, scaled
from ..economics.kernels import Flags
from ..economics.today import Today

Action = Literal["open", "close", "open_branch", "close_branch"]


class Step(NamedTuple):
    action: Action
    site: int


class Effect(NamedTuple):
    """What a step changes in a week: at its own site, and then for the owner."""

    at_site: float
    transactions: float
    revenue: float
    interchange_saved: float
    teller_savings: float
    fixed_cost: float

    @property
    def profit(self) -> float:
        return self.revenue + self.interchange_saved + self.teller_savings - self.fixed_cost


class Plan:
    """`volumes` has each site's withdrawals by kind, and starts from those that were counted.

    The model gives the shares in which a machine's withdrawals come from elsewhere, or go there.
    """

    def __init__(self, today: Today, demand: Demand, owner: int, branch_cost: float) -> None:
        self.demand, self.owner, self.branch_cost = demand, owner, branch_cost
        self.is_own, self.costs = today.area.owner == owner, today.costs(demand.values)
        self._scales = today.scales(demand)
        self.volumes = scaled(demand.flows.at_sites, self._scales)

    @property
    def transactions(self) -> Floats:
        return np.asarray(self.volumes[:, FOREIGN] + self.volumes[:, HOME])

    def scales(self) -> Floats:
        """A machine's volumes over the model's, and for an empty site those of its spot."""
        modelled = self.demand.flows.at_sites[:, :2]
        return np.divide(self.volumes[:, :2], modelled, out=self._scales.copy(), where=modelled > 0)

    def best(self, action: Action, among: Flags) -> tuple[Step, float]:
        """The machine to open or close that adds most to the owner's profit now, and how much."""
        found = self.demand.values_of_machines(among).scaled(self.scales())
        values = self.demand.values
        worth = gain(found.change, values) + values["deposit_cost"] * found.depositors - self.costs
        gained = worth if action == "open" else -worth
        site = int(np.argmax(np.where(among, gained, -np.inf)))
        return Step(action, site), float(gained[site])

    def take(self, step: Step, luck: float = 1.0, diversion: float = 0.0) -> Effect:
        """`luck` multiplies the forecast for the step's site, and `diversion` is a shock."""
        before, site, values = self.demand, step.site, self.demand.values
        machines, branches = before.outlets.machines.copy(), before.outlets.branches.copy()
        machines[site] = step.action.startswith("open")
        if step.action.endswith("branch"):
            branches[site] = machines[site]
        scale, served = luck * self.scales()[site], self.transactions[site]
        self.demand = after = before.at(machines=machines, branches=branches)
        moved = scaled(after.flows.at_sites - before.flows.at_sites, scale)
        self.volumes = np.maximum(self.volumes + moved, 0.0) * (machines[:, None] > 0)
        change = scaled(after.week(self.owner) - before.week(self.owner), scale)
        change = rediverted(change, moved[site], diversion)
        deposits = self._depositors_served(after) - self._depositors_served(before)
        return Effect(
            at_site=self.transactions[site] - served,
            transactions=change[FOREIGN] + change[HOME],
            revenue=change[REVENUE],
            interchange_saved=-values["interchange"] * change[AWAY],
            teller_savings=values["deposit_cost"] * deposits
            - values["teller_cost"] * change[TELLER],
            fixed_cost=self.costs[site] * (machines - before.outlets.machines)[site]
            + self.branch_cost * (branches - before.outlets.branches)[site],
        )

    def _depositors_served(self, demand: Demand) -> float:
        """Those whose branch has a machine. A closed branch's go to the nearest that is left."""
        area, is_open = demand.area, self.is_own & (demand.outlets.branches > 0)
        if not is_open.any():
            return 0.0
        homes, left = np.flatnonzero(self.is_own & (area.depositors > 0)), np.flatnonzero(is_open)
        nearest = kilometres(area.places[:, homes, None], area.places[:, None, left]).argmin(axis=1)
        used = np.where(is_open[homes], homes, left[nearest])
        return float(area.depositors[homes] @ (1 - demand.untended[used]))
