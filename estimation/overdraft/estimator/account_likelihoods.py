"""Each account's likelihood, found and summarised near the tastes that best explain its days."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..data.inputs import Panel
from ..economics.problem import Floats
from ..economics.scales import (
    COORDINATES,
    DRIFT,
    HIGHEST,
    LATENT,
    LOWEST,
    OCCASIONS,
    TASTES,
    Kind,
    Model,
)
from . import likelihood
from .emulator import REACH, Emulator
from .likelihood import PARTS, Singles
from .population import Likelihoods, Population

# In each coordinate, the spread within a group that a quadratic bears about equally well.
_BEARABLE = np.array([0.8, 0.2, 1.2, 0.5, 0.8, 3.0, np.inf, 0.9, 0.25, 0.7, 1.0])
# Shorter steps would measure the grid's roughness, and mistake it for information.
_LEAST_STEP = np.array([0.6, 0.12, 0.4, 0.25, 0.45, 0.8, 0.12, 0.3, 0, 0, 0])
_MOST_STEP = np.array([1.5, 0.45, 1.5, 0.7, 0.7, 2.0, 0.3, 1.5, 1.2, 1.5, 1.5])
ROUGH_STEP = np.array([1.0, 0.35, 1.0, 0.5, 0.5, 1.2])
_LEAST_GROUP = 25
_BATCH = 32
_NEWTON_STEPS = 12


class Group(NamedTuple):
    """`points` holds all coordinates of each member, as far as they are known."""

    members: np.ndarray
    points: Floats
    kind: Kind
    drift_sd: float

    def emulator(self, model: Model, rough: bool = False) -> Emulator:
        steps = 1.3 * self.points.std(axis=0)
        steps[DRIFT] = max(steps[DRIFT], self.drift_sd)
        steps = np.clip(steps, _LEAST_STEP, _MOST_STEP) * (steps + _LEAST_STEP > 1e-3)
        if rough and len(self.members) > 1:
            steps[:TASTES] = np.maximum(steps[:TASTES], ROUGH_STEP)
        steps[:TASTES] *= model.free
        centre = self.points.mean(axis=0)
        return Emulator(model, self.kind, centre, steps, rough)


def grouped(panel: Panel, points: Floats, most: int | None) -> list[Group]:
    """Accounts of one class, halved where they differ most. With no `most`, each is alone."""
    classes = panel.classes()

    def ranked(members: np.ndarray) -> tuple[float, int, int, np.ndarray]:
        spread = points[members].std(axis=0) / _BEARABLE
        is_wide = spread.max() > 0.5 and len(members) >= 2 * _LEAST_GROUP
        strain = len(members) * float(spread @ spread) * is_wide
        return -strain, int(members[0]), int(spread.argmax()), members

    heap = sorted(ranked(np.flatnonzero(classes == own)) for own in np.unique(classes))
    while most and len(heap) < most and heap[0][0] < 0:
        *_, axis, members = heapq.heappop(heap)
        is_low = points[members, axis] <= points[members, axis].mean()
        for half in (members[is_low], members[~is_low]):
            heapq.heappush(heap, ranked(half))
    sets = [entry[-1] for entry in heap] if most else list(np.arange(len(panel))[:, None])
    spreads, drifts = panel.column("bill_spread"), panel.column("drift_sd")
    return [
        Group(
            own,
            points[own],
            panel.kind(int(own[0]))._replace(bill_spread=float(np.median(spreads[own]))),
            float(drifts[own].mean()),
        )
        for own in sets
    ]


@dataclass(frozen=True)
class Batch:
    """Some accounts of a group. `odds` is [day, part] for each, and `strained` if at the edge."""

    members: np.ndarray
    points: Floats
    likelihoods: Likelihoods
    derivatives: Floats  # [account, (score, curvature's rows), latent coordinate]
    odds: list[Singles]
    strained: np.ndarray


def summarise(
    panel: Panel, group: Group, emulator: Emulator, population: Population
) -> Iterator[Batch]:
    """Newton's method on each member's posterior under `population`."""
    ledgers = np.column_stack([np.zeros((len(panel), TASTES)), panel.coordinates()])
    drifts = panel.column("drift_sd")
    reach = REACH * emulator.steps[:LATENT]
    box = (
        np.maximum(emulator.centre[:LATENT] - reach, LOWEST),
        np.minimum(emulator.centre[:LATENT] + reach, HIGHEST),
    )
    for at in range(0, len(group.members), _BATCH):
        members = group.members[at : at + _BATCH]
        days = [panel.days_of(n) for n in members]
        search = _Search(emulator, days, population, ledgers[members], drifts[members])
        yield search.run(members, group.points[at : at + _BATCH].copy(), box)


def ledger_precision(ledgers: Floats, drifts: Floats) -> Floats:
    """The ledger shows income net of bills, but for noise. That ties the two corrections."""
    tie = np.zeros((len(drifts), LATENT))
    tie[:, DRIFT], tie[:, OCCASIONS] = 1 / drifts, expit(-ledgers[:, OCCASIONS]) / drifts
    precision = tie[:, :, None] * tie[:, None, :]
    precision[:, OCCASIONS, OCCASIONS] += 1.0
    return precision


class _Search:
    def __init__(
        self,
        emulator: Emulator,
        days: list[Singles],
        population: Population,
        ledgers: Floats,
        drifts: Floats,
    ) -> None:
        self.emulator, self.days, count = emulator, days, len(days)
        self.looked_up = [emulator.look_up(own).reshape(-1, emulator.solves) for own in days]
        self.prior_mean = ledgers[:, :LATENT].copy()
        self.prior_mean[:, :TASTES] = population.centre
        self.precision = np.diag(np.r_[np.maximum(population.spread, 0.01) ** -2.0, 0, 0])
        self.ledger_precision = ledger_precision(ledgers, drifts)
        self.sums, self.events = np.zeros((count, 3, LATENT + 2, LATENT)), np.zeros((count, 2, 2))
        self.odds: list[Singles] = [np.empty(0, np.float32)] * count

    def _measure(self, points: Floats, which: np.ndarray) -> None:
        slopes = np.zeros((PARTS + 1, LATENT))
        slopes[PARTS, OCCASIONS] = 1
        self.sums[which], self.events[which] = 0, 0
        for n, basis in zip(which, self.emulator.basis(points[which]), strict=True):
            odds = (self.looked_up[n] @ basis).reshape(-1, PARTS, LATENT + 1)
            occasions = float(expit(points[n, OCCASIONS]))
            likelihood.accumulate(
                odds, self.days[n], occasions, slopes, self.sums[n], self.events[n]
            )
            self.odds[n] = odds[:, :, LATENT]

    def _events(self) -> tuple[Floats, Floats]:
        """Checks and closures as `rate * exp(lever d)`, matching three derivatives."""
        weight = self.events[:, :, 0] + 1e-100
        skew = np.clip(self.events[:, :, 1] / weight, 0.3, 1)
        return weight / skew**2, self.sums[:, 1:, -1] * (skew / weight)[:, :, None]

    def run(self, members: np.ndarray, points: Floats, box: tuple[Floats, Floats]) -> Batch:
        latent = points[:, :LATENT]
        latent[:] = np.clip(latent, *box)
        moving, pace = np.arange(len(points)), np.ones(len(points))
        covariance, last = np.zeros((len(points), LATENT, LATENT)), np.zeros_like(latent)
        for step in range(_NEWTON_STEPS):
            self._measure(points, moving)
            rate, lever = self._events()
            # A rate is convex in its index, so it is averaged over what the index might be.
            variance = np.einsum("nei,nij,nej->ne", lever, covariance, lever)
            extra = rate * np.expm1(np.minimum(variance / 2, 2)) * [1, 0]
            bend = np.einsum("ne,nei,nej->nij", extra, lever, lever)
            curvature = self.sums[:, :, 1:-1].sum(axis=1) + bend + self.ledger_precision
            score = self.sums[:, :, 0].sum(axis=1) - np.einsum("ne,nei->ni", extra, lever)
            score -= np.einsum("nij,nj->ni", self.ledger_precision, latent - self.prior_mean)
            covariance = np.linalg.inv(curvature + self.precision)
            pull = score - (latent - self.prior_mean) @ self.precision
            move = np.einsum("nij,nj->ni", covariance, pull)
            pace[np.einsum("ni,nij,nj->n", move, curvature, last) < 0] *= 0.6
            longest = np.abs(move / np.maximum(self.emulator.steps[:LATENT], 0.1)).max(axis=1)
            move = (
                np.clip(latent + move * (pace / np.maximum(longest / 2, 1))[:, None], *box) - latent
            )
            distance = np.einsum("ni,nij,nj->n", move, curvature + self.precision, move)
            moving = np.flatnonzero(distance > 0.02 * (step > 0) - 1e-30)
            if step == _NEWTON_STEPS - 1 or not len(moving):
                break
            latent[moving] += move[moving]
            last[moving] = move[moving]
        derivatives = np.concatenate([score[:, None], curvature], axis=1)
        hazard, lever = rate[:, 1], lever[:, 1]
        curvature -= hazard[:, None, None] * lever[:, :, None] * lever[:, None, :]
        own, rest = slice(TASTES), slice(TASTES, LATENT)
        through = curvature[:, own, rest] @ np.linalg.inv(curvature[:, rest, rest])
        summary = Likelihoods(
            points[:, own].copy(),
            score[:, own]
            - np.einsum("nij,nj->ni", through, score[:, rest])
            + hazard[:, None] * lever[:, own],
            curvature[:, own, own] - through @ curvature[:, rest, own],
            hazard,
            lever[:, own],
        )
        at_edge = ((latent <= box[0]) | (latent >= box[1])) & (box[1] > box[0])
        return Batch(
            members, points, summary, derivatives, self.odds, at_edge[:, own].sum(axis=1) > 0
        )


def first_points(panel: Panel, population: Population) -> Floats:
    points = np.empty((len(panel), COORDINATES))
    points[:, :TASTES], points[:, TASTES:] = population.centre, panel.coordinates()
    return points
