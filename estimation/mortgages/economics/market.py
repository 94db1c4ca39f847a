"""Aggregate demand, and its derivatives by a lender's rates, at many states at once.

Axes are named n (state), p (previous lender), s (choice set), y (income node), g (income group),
d (lender chosen, the last being none), r (kind of customer), and j or k (offer).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...sample import Floats
from ..data.menu import Menu
from ..data.rates import NEW, RENEWAL
from .logit import RATE, SWITCH

_TINY = 1e-280


@dataclass(frozen=True)
class Market:
    """Demand with no shock to quality. Rates are in percentage points."""

    menu: Menu
    coefficients: Floats
    income: Floats
    mix: Floats
    can_exit: Floats
    restricted: NDArray[np.bool_]

    @cached_property
    def sensitivity(self) -> Floats:
        return np.asarray(np.exp(np.polyval(self.coefficients[::-1, RATE], self.income)))

    @cached_property
    def _tastes(self) -> Floats:
        level, slope = self.coefficients[:, :RATE] @ self.menu.traits()[1].T
        return np.asarray(level + self.income[:, None] * slope)

    @cached_property
    def _friction(self) -> Floats:
        return np.asarray(np.exp(-np.exp(np.polyval(self.coefficients[::-1, SWITCH], self.income))))

    @cached_property
    def _sets(self) -> Floats:
        return np.stack([~self.restricted, np.ones(len(self.menu))])

    def appeal(self, rates: Floats, lender: int) -> Floats:
        """The exponential of each of a lender's offers' utility: nrsyk, from rates as nrk."""
        own = self.menu.of(lender)
        utility = self._tastes[:, own] - self.sensitivity[:, None] * rates[:, :, None]
        return np.exp(np.clip(utility, -300, 300))[:, :, None] * self._sets[:, None, own]

    def pulls(self, rates: Floats) -> Floats:
        """Those, summed by lender: nrsyd, from all the rates as nrj."""
        lenders = range(len(self.menu.lenders))
        sums = [self.appeal(rates[:, :, self.menu.of(b)], b).sum(axis=-1) for b in lenders]
        return np.stack([*sums, np.ones_like(sums[0])], axis=-1)

    def attractions(self, pulls: Floats) -> Floats:
        """What each lender is worth to each type, after any switching cost: npsyd."""
        count = pulls.shape[-1]
        values = np.repeat((pulls[:, NEW] * self._friction[:, None])[:, None], count, axis=1)
        for lender in range(count):
            values[:, lender, :, :, lender] = pulls[:, RENEWAL, :, :, lender]
        values[..., -1] *= self.can_exit[:, None, None]
        return values

    def weights(self, cells: Floats) -> Floats:
        """Each type's share of the market: npsy."""
        return np.repeat(cells, 2, axis=2)[:, :, None] * self.mix

    def at(self, rates: Floats, cells: Floats) -> Outcome:
        return Outcome(self, rates, self.weights(cells), self.pulls(rates))


def by_group(values: Floats, axis: int = -1) -> Floats:
    """Sum each pair of income nodes. The groups become the last axis."""
    values = np.moveaxis(values, axis, -1)
    return values[..., ::2] + values[..., 1::2]


@dataclass(frozen=True)
class Outcome:
    """What households choose at these rates."""

    market: Market
    rates: Floats
    weights: Floats
    pulls: Floats

    @cached_property
    def attractions(self) -> Floats:
        return self.market.attractions(self.pulls)

    @cached_property
    def chances(self) -> Floats:
        """npsyd."""
        return np.asarray(self.attractions / (self.attractions.sum(axis=-1)[..., None] + _TINY))

    @cached_property
    def flows(self) -> Floats:
        """The market's share that goes to each lender, by income group: ndg."""
        return by_group(np.einsum("npsy,npsyd->ndy", self.weights, self.chances))

    def lender(self, lender: int, rates: Floats | None = None) -> Sales:
        """One lender's sales, at other rates of its own if they are given."""
        own = self.market.menu.of(lender)
        appeal = self.market.appeal(self.rates[:, :, own] if rates is None else rates, lender)
        pull, outcome = appeal.sum(axis=-1), self
        if rates is not None:
            everyone, pulls = self.rates.copy(), self.pulls.copy()
            everyone[:, :, own], pulls[..., lender] = rates, pull
            outcome = Outcome(self.market, everyone, self.weights, pulls)
        return Sales(outcome, lender, appeal / (pull[..., None] + _TINY))

    @cached_property
    def sold(self) -> Floats:
        """nrj."""
        lenders = range(len(self.market.menu.lenders))
        return np.concatenate([self.lender(b).sold for b in lenders], axis=2)


@dataclass(frozen=True)
class Sales:
    """`within` is each offer's share of the lender's sales to a type: nrsyk.

    The lender's objective is its profit at `costs` (nk) plus the flows times their `worth` (ndg).
    """

    outcome: Outcome
    lender: int
    within: Floats

    @property
    def rates(self) -> Floats:
        return self.outcome.rates[:, :, self.outcome.market.menu.of(self.lender)]

    @property
    def _alpha(self) -> Floats:
        return self.outcome.market.sensitivity

    @cached_property
    def _won(self) -> Floats:
        return self.outcome.weights * self.outcome.chances[..., self.lender]

    def _by_kind(self, values: Floats) -> Floats:
        """Sum over previous lenders, with the lender's own customers apart: np... to nr..."""
        own = values[:, self.lender]
        return np.stack([np.delete(values, self.lender, axis=1).sum(axis=1), own], axis=1)

    def _by_offer(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("nrsy,nrsyk->nrk", self._by_kind(values), self.within))

    @cached_property
    def sold(self) -> Floats:
        """nrk."""
        return self._by_offer(self._won)

    @cached_property
    def _slope(self) -> Floats:
        return self._by_offer(self._won * self._alpha)

    def profit(self, costs: Floats) -> Floats:
        return np.asarray((self.sold * (self.rates - costs[:, None])).sum(axis=(1, 2)))

    def gradient(self, costs: Floats, worth: Floats) -> Floats:
        """Of the objective, by each rate: nrk."""
        chances, worth = self.outcome.chances, np.repeat(worth, 2, axis=2)
        margins = self.rates - costs[:, None]
        kind = np.arange(chances.shape[1]) == self.lender
        margin = np.einsum("nrsyk,nrk->nrsy", self.within, margins)[:, kind.astype(np.intp)]
        expected = chances[..., self.lender] * margin + np.einsum("npsyd,ndy->npsy", chances, worth)
        forgone = expected - worth[:, None, None, self.lender]
        return self._by_offer(self._won * (1 + self._alpha * forgone)) - margins * self._slope

    def improved(self, costs: Floats, worth: Floats, one_price: bool) -> Floats:
        """Rates nearer to the first-order conditions: the fixed point of Morrow and Skerlos."""
        gradient, slope = (
            tied(part, one_price) for part in (self.gradient(costs, worth), self._slope)
        )
        return self.rates + gradient / (slope + _TINY)

    def sales_slopes(self) -> Floats:
        """Of each offer's sales, by each rate for the same kind of customer: nrkk, symmetric."""
        twice = self._by_kind(self._won * self.outcome.chances[..., self.lender]) * self._alpha
        within = self.within.reshape(*self.sold.shape[:2], -1, self.sold.shape[2])
        diverted = within.swapaxes(2, 3) * twice.reshape(*within.shape[:2], 1, -1) @ within
        return np.asarray(diverted - self._slope[..., None] * np.eye(self.sold.shape[2]))

    def flow_slopes(self) -> Floats:
        """Of the flows, by each rate: nrkdg."""
        lost = self._won * self._alpha
        moved = self._by_kind(lost[..., None] * self.outcome.chances)
        moved[..., self.lender] -= self._by_kind(lost)
        slopes = self.within.transpose(0, 1, 3, 4, 2) @ moved.swapaxes(2, 3)
        return by_group(slopes, axis=2)


def tied(values: Floats, one_price: bool) -> Floats:
    """Derivatives by the rates that a lender sets: under one price, the two kinds' sum."""
    return values.sum(axis=1, keepdims=True) if one_price else values
