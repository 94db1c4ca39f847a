"""Withdrawals at known machines, and what one more or one fewer does to its owner's week.

It is the paper's logit, with the freedoms that observed volumes call for (`PLAIN`), and with
machines at one spot counted as one choice.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...sample import Codes, Floats
from ..data.catchments import Catchments
from ..data.geography import members_of, starts_of
from ..parameters import PLAIN
from . import choice_kernels
from .choice_kernels import AWAY, FOREIGN, HOME, REVENUE, TELLER, People
from .game import Values
from .kernels import Flags

# A ledger shows customers where their bank has no branch, or none that is loaded.
_EVERYWHERE = 0.005
# The standard deviation of the log of the odds in `rediverted`.
_DIVERSION_SD = 1.0


@dataclass(frozen=True)
class Outlets:
    """At each site: the chance of a machine, 1 if it has tellers, and its surcharge."""

    machines: Floats
    branches: Floats
    surcharges: Floats


class Flows(NamedTuple):
    """Withdrawals by site and kind, those away by entry of `Customers`, and utility by point."""

    at_sites: Floats
    away: Floats
    utility: Floats

    @property
    def transactions(self) -> Floats:
        return np.asarray(self.at_sites[:, FOREIGN] + self.at_sites[:, HOME])


def nearness(km: Floats, values: Values) -> Floats:
    """Exponential in distance at a curve of 1, and towards 0 a power of 1 + km, as in Huff's."""
    curve = values["distance_curve"]
    felt = km if curve == 1 else np.expm1(curve * np.log1p(km)) / curve
    return np.asarray(np.exp(np.maximum(values["distance"] * felt, -80.0)))


class Demand:
    """One set of parameters, at some outlets.

    With `only`, the people are those of that owner's customers alone.
    """

    def __init__(
        self,
        area: Catchments,
        values: Values,
        outlets: Outlets,
        only: int | None = None,
        near: Floats | None = None,
    ) -> None:
        """`near` saves working out `nearness` again."""
        self.area, self.values, self.outlets, self.only = area, {**PLAIN, **values}, outlets, only
        self.near = nearness(area.reach.km, self.values) if near is None else near
        # What a machine's appeal is multiplied by, for someone who is not its owner's customer.
        self.kept = np.exp(
            np.maximum(values["price"] * outlets.surcharges - self.values["own_bank"], -60.0)
        )
        self.margins = values["interchange"] + outlets.surcharges

    def at(self, **outlets: Floats) -> Demand:
        """The same people, with some of the fields of `Outlets` changed."""
        changed = replace(self.outlets, **outlets)
        return Demand(self.area, self.values, changed, self.only, self.near)

    @cached_property
    def people(self) -> People:
        area, local = self.area, self.values["local_customers"]
        starts, bank, by_county, by_branch = area.customers
        share, points = np.asarray((1 - local) * by_county + local * by_branch), len(area.people)
        point = np.repeat(np.arange(points), np.diff(starts))
        unbanked = np.maximum(1 - np.bincount(point, share, points), 0.0)
        if self.only is not None:
            own = np.bincount(point, share * (bank == self.only), points)
            share = np.asarray(own + _EVERYWHERE, np.float64)
            starts, bank = np.arange(points + 1), np.full(points, self.only)
            unbanked = np.zeros(points)
        by_day = self.values["from_centres"]
        count = self.values["visits"] * ((1 - by_day) * area.people + by_day * area.by_day)
        reach = area.reach
        return People(count, reach.starts, reach.site, self.near, starts, bank, share, unbanked)

    @cached_property
    def _own_nearby(self) -> Floats:
        """The owner's other machines at each site's spot."""
        spots = self.area.spots
        beside = spots.is_own * spots.overlap * self.outlets.machines[spots.other]
        return np.bincount(spots.site, beside, len(self.kept)).astype(np.float64)

    @cached_property
    def _presence(self) -> Floats:
        """An owner's machines at one spot count as one."""
        return self.outlets.machines / (1 + self._own_nearby)

    def _rivalry(self, at: Codes, sources: Codes, presence: Floats, count: int) -> Floats:
        """Sums by `at` of the presence of rival `sources`, times their `kept` and its square."""
        kept = self.kept[sources]
        return np.column_stack([np.bincount(at, presence * kept**n, count) for n in (1, 2)])

    @cached_property
    def _rivals_nearby(self) -> Floats:
        site, other, overlap, is_own = self.area.spots
        presence = (1 - is_own) * overlap * self._presence[other]
        return self._rivalry(site, other, presence, len(self.kept))

    @cached_property
    def _appeal(self) -> Floats:
        spots, premises = self.area.spots, self.outlets.branches.copy()
        beside = spots.is_own * spots.overlap * self.outlets.branches[spots.other]
        np.maximum.at(premises, spots.site, beside)
        away = self.values["off_premises"] * (1 - premises)
        return np.asarray(np.exp(self.values["benefit"] + away))

    def _weights(self, sites: Codes, machines: Floats, own: Floats, rivalry: Floats) -> Floats:
        """A spot has the appeal of one machine, and the cheaper owners there get more of it."""
        rivals, squares = np.maximum(rivalry.T, 0.0)
        kept, presence = self.kept[sites], machines / (1 + own)
        # An owner's customers leave its rivals at the spot their foreign weights, and no more.
        left = np.maximum(1 - squares / (kept + rivals), 1 / (1 + rivals))
        tellers = self.outlets.branches[sites] * _untended(machines, own)
        weights = [presence * kept**2 / (kept + rivals), presence * left, tellers * left]
        return np.asarray(np.column_stack(weights) * self._appeal[sites, None])

    @cached_property
    def weights(self) -> Floats:
        sites = np.arange(len(self.kept))
        return self._weights(sites, self.outlets.machines, self._own_nearby, self._rivals_nearby)

    @cached_property
    def untended(self) -> Floats:
        """1 at a site where its owner has no machine, and 0 where it has."""
        return _untended(self.outlets.machines, self._own_nearby)

    @cached_property
    def flows(self) -> Flows:
        people = self.people
        found = Flows(
            np.zeros_like(self.weights), np.zeros(len(people.bank)), np.zeros(len(people.visits))
        )
        choice_kernels.withdrawals(people, self.area.owner, self.weights, *found)
        return found

    def week(self, owner: int) -> Floats:
        """An owner's totals, in the columns of `choice_kernels`."""
        own = self.area.owner == owner
        at_sites = self.flows.at_sites[own]
        away = self.flows.away[self.people.bank == owner].sum()
        return np.array([*at_sites.sum(axis=0), at_sites[:, FOREIGN] @ self.margins[own], away])

    def _set_to(self, target: float, wanted: Flags) -> MachineValues:
        """What would change if each wanted site alone had `target` machines."""
        area, machines, count = self.area, self.outlets.machines, len(wanted)
        is_outlet = (machines > 0) | (self.outlets.branches > 0)
        spots = area.spots.where(is_outlet[area.spots.other])
        # A change is felt first by its own site and the owner's others at the spot.
        causes = np.flatnonzero(wanted & (machines != target))
        felt = (spots.is_own > 0) & np.isin(spots.site, causes)
        cause, moved = (np.concatenate([causes, side[felt]]) for side in spots[:2])
        after, own = np.where(moved == cause, target, machines[moved]), self._own_nearby[moved]
        own[len(causes) :] += spots.overlap[felt] * (target - machines[spots.site[felt]])
        by = self._weights(moved, after, own, self._rivals_nearby[moved])
        tended = area.depositors[moved] * (self.untended[moved] - _untended(after, own))
        depositors = np.bincount(cause, tended, count).astype(np.float64)

        # Then by the rivals beside any of those.
        across = spots.where(spots.is_own == 0)
        entry, pair = members_of(starts_of(np.bincount(across.site, minlength=count)), moved)
        keys, row = np.unique(cause[entry] * count + across.other[pair], return_inverse=True)
        shift = across.overlap[pair] * (after / (1 + own) - self._presence[moved])[entry]
        rivals = keys % count
        rivalry = self._rivals_nearby[rivals] + self._rivalry(row, moved[entry], shift, len(keys))
        theirs = self._weights(rivals, machines[rivals], self._own_nearby[rivals], rivalry)

        cause, moved = np.concatenate([cause, keys // count]), np.concatenate([moved, rivals])
        order, by = np.argsort(cause, kind="stable"), np.vstack([by, theirs]) - self.weights[moved]
        starts = starts_of(np.bincount(cause, minlength=count))
        weeks, at_sites = np.zeros((count, 5)), np.zeros((count, 3))
        if len(causes):
            state = (self.people, area.owner, self.weights, self.margins)
            choice_kernels.changes(*state, starts, moved[order], by[order], weeks, at_sites)
        return MachineValues(at_sites, weeks, depositors)

    def with_machines(self) -> Floats:
        """Each site's withdrawals, if it had a machine and the other sites were as they are."""
        is_short = self.outlets.machines < 1
        return np.where(is_short[:, None], self._set_to(1.0, is_short)[0], self.flows.at_sites)

    def values_of_machines(self, wanted: Flags) -> MachineValues:
        """Each wanted site with a machine against the same site without."""
        at_sites, with_it, gained = self._set_to(1.0, wanted)
        _, without, lost = self._set_to(0.0, wanted)
        at_sites = np.where((self.outlets.machines == 1)[:, None], self.flows.at_sites, at_sites)
        return MachineValues(at_sites, with_it - without, gained - lost)


class MachineValues(NamedTuple):
    """A machine's own withdrawals, its effect on its owner's week, and the depositors it serves."""

    at_sites: Floats
    change: Floats
    depositors: Floats

    def scaled(self, scales: Floats) -> MachineValues:
        return MachineValues(scaled(self.at_sites, scales), scaled(self.change, scales), self[2])


def scaled(terms: Floats, scales: Floats) -> Floats:
    """Multiplies the terms about others' customers by one scale, and the rest by another."""
    return np.asarray(terms * scales[..., [FOREIGN, HOME, HOME, FOREIGN, HOME][: terms.shape[-1]]])


def rediverted(change: Floats, at_site: Floats, shock: float) -> Floats:
    """`change`, if the odds of a withdrawal `at_site` being new to its owner are off by a shock.

    No count shows where a machine's users would otherwise go, so intervals must allow for this.
    """
    net, whole = change[..., :2], at_site[..., :2]
    new = np.divide(net, whole, out=np.ones_like(net), where=whole != 0).clip(0, 1)
    odds = np.exp(_DIVERSION_SD * shock)
    return scaled(change, odds / (new * odds + 1 - new))


def gain(change: Floats, values: Values) -> Floats:
    """What changes in owners' weeks, on the last axis, are worth to them in dollars."""
    return np.asarray(
        change[..., REVENUE]
        - values["interchange"] * change[..., AWAY]
        - values["teller_cost"] * change[..., TELLER]
    )


def _untended(machines: Floats, own_nearby: Floats) -> Floats:
    return np.asarray((1 - machines) * np.clip(1 - own_nearby, 0.0, 1.0))
