"""Rounds of solving and summarising, which end where the solutions lie about the estimates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from ....store.workers import run_tasks
from ..data.inputs import Panel, sample
from ..economics.problem import GRID, Floats
from ..economics.scales import ANGER, HIGHEST, LATENT, LOWEST, OCCASIONS, TASTES, Model
from . import likelihood
from .account_likelihoods import ROUGH_STEP, Group, first_points, grouped, summarise
from .likelihood import BAND, Singles
from .population import PRIOR_SPREAD, Likelihoods, Population, Posterior, Space, own_tastes

PILOT_ACCOUNTS = 240
_PILOT_ROUNDS = 12
_FINE_ROUNDS = 3
# The farthest that one round moves a centre, and the moves that are small enough to end the rounds.
_REACH, _SETTLED = 2 * ROUGH_STEP, np.array([0.5, 0.15, 0.5, 0.25, 0.5, 1.2])
# A rough emulator knows no interactions, and would mistake them for a spread in the weaker tastes.
_ROUGH_SPREAD = np.array([1.5, 0.6, 0.5, 0.15, 0.15, 0.5])
DECILES = np.linspace(0.1, 0.9, 9)


@dataclass(frozen=True)
class Round:
    """Arrays have a row for each account of the panel. `forecasts` has one for each later day."""

    points: Floats
    likelihoods: Likelihoods
    derivatives: Floats
    values: Singles
    log_likelihood: Floats
    strained: np.ndarray
    below_deciles: Floats  # days whose spending was below each decile that was predicted, and all
    forecasts: Floats  # the three log-likelihoods, then the chances of an overdraft, check, closure
    solves: int


def space_of(model: Model) -> Space:
    return Space(model.free, model.is_heterogeneous)


def one_round(
    panel: Panel,
    model: Model,
    population: Population,
    points: Floats,
    groups: int | None,
    rough: bool,
    later: Panel | None = None,
) -> Round:
    count = len(panel)
    values = np.empty((count, len(GRID.balances), 2, len(GRID.gaps)), np.float32)
    points, totals, below = points.copy(), np.empty(count), np.zeros((count, len(DECILES) + 1))
    forecasts = np.empty((0 if later is None else len(later.days), 6))

    def fill(group: Group) -> tuple[int, list[tuple[np.ndarray, ...]]]:
        """Writes the rows of the group's own members alone, so groups can run side by side."""
        emulator = group.emulator(model, rough)
        kept: list[tuple[np.ndarray, ...]] = []
        for batch in summarise(panel, group, emulator, population):
            points[batch.members] = batch.points
            kept.append((batch.members, batch.derivatives, batch.strained, *batch.likelihoods))
            if rough and groups:
                continue
            bases = emulator.basis(batch.points)[:, :, LATENT]
            for n, point, odds, basis in zip(
                batch.members, batch.points, batch.odds, bases, strict=True
            ):
                days, occasions = panel.days_of(n), float(expit(point[OCCASIONS]))
                values[n] = emulator.value(point)
                totals[n] = likelihood.log_likelihoods(odds, days, occasions).sum()
                low, high = (
                    edge[days[:, BAND] >= 0] for edge in likelihood.chances(odds, days, occasions)
                )
                below[n] = np.r_[
                    np.clip((DECILES[:, None] - low) / (high - low), 0, 1).sum(axis=1), len(low)
                ]
                if later is not None:
                    own = slice(later.starts[n], later.starts[n + 1])
                    days = later.days_of(n).copy()
                    odds = emulator.look_up(days) @ basis
                    forecasts[own, :3] = likelihood.log_likelihoods(odds, days, occasions)
                    days[:, BAND] = later.free_band[own]
                    beyond = (
                        1 - likelihood.chances(emulator.look_up(days) @ basis, days, occasions)[1]
                    )
                    forecasts[own, 3:] = np.column_stack([beyond, expit(odds[:, 2:4])])
        return emulator.solves, kept

    done = list(run_tasks(fill, grouped(panel, points, groups)))
    kept = [batch for _, batches in done for batch in batches]
    members, *arrays = (np.concatenate(parts) for parts in zip(*kept, strict=True))
    derivatives, strained, *summaries = (array[np.argsort(members)] for array in arrays)
    return Round(
        points,
        Likelihoods(*summaries),
        derivatives,
        values,
        totals,
        strained,
        below.sum(axis=0),
        forecasts,
        sum(solves for solves, _ in done),
    )


def _updated(
    model: Model, done: Round, population: Population, reach: Floats, widest: Floats
) -> tuple[Population, Floats, float]:
    """The likeliest population within reach, the accounts' points, and how far it moved."""
    space = space_of(model)
    centre, spread = Posterior(space, done.likelihoods).mode(population, reach, widest)
    # A spread of zero would pin every account to the centre, and hide that it is wrong.
    found = Population(centre, np.maximum(spread, 0.05 * PRIOR_SPREAD) * space.kept[TASTES:])
    tastes = own_tastes(done.likelihoods, Population(centre[None], found.spread[None]))[0]
    points, before = done.points.copy(), done.points[:, :TASTES]
    tastes = np.clip(tastes, before - _REACH, before + _REACH)
    points[:, :TASTES] = np.clip(tastes, LOWEST[:TASTES], HIGHEST[:TASTES])
    moved = (space.draw(found) - space.draw(population))[: model.free.sum()] / _SETTLED[model.free]
    return found, points, float(np.abs(moved).max())


def locate(panel: Panel, model: Model, start: Floats, seed: int) -> Population:
    """A rough population, from a few accounts of the commonest class."""
    classes = panel.classes()
    alike = np.flatnonzero(classes == np.bincount(classes).argmax())
    pilot = panel.taking(alike[sample(len(alike), PILOT_ACCOUNTS, seed)])
    population = Population(start * model.free, 0.4 * _ROUGH_SPREAD * space_of(model).kept[TASTES:])
    points, reach = first_points(pilot, population), _REACH.copy()
    for number in range(_PILOT_ROUNDS):
        # Near zero a logarithm has no slope, so early errors must not send this one there.
        reach[ANGER] = _REACH[ANGER] * (number >= 2 and population.centre[ANGER] > 0)
        done = one_round(pilot, model, population, points, 1, rough=True)
        population, points, moved = _updated(model, done, population, reach, _ROUGH_SPREAD)
        if moved < 1 and number >= 2:
            break
    return population


def refine(
    panel: Panel,
    model: Model,
    population: Population,
    groups: int,
    each_alone: bool = False,
    later: Panel | None = None,
) -> tuple[Round, Population, bool]:
    """The last round, the population that it implies, and whether that was near enough its own."""
    # The rough round only sorts the accounts, and leaves the weaker tastes where they are.
    done = one_round(panel, model, population, first_points(panel, population), 1, rough=True)
    reach, widest = _REACH * [1, 1, 1, 0, 0, 0], np.maximum(_ROUGH_SPREAD, population.spread)
    population, points, _ = _updated(model, done, population, reach, widest)
    solves = done.solves
    for sharing in (groups, None)[: 1 + each_alone]:
        for number in range(_FINE_ROUNDS):
            done = one_round(panel, model, population, points, sharing, sharing is None, later)
            population, points, moved = _updated(model, done, population, _REACH, 3 * PRIOR_SPREAD)
            solves += done.solves
            # Accounts that a second round leaves at the edge of their groups mostly stay there.
            if moved < 1 and done.strained.mean() < (0.2 if number else 0.1):
                break
    return replace(done, solves=solves), population, bool(moved < 2 and done.strained.mean() < 0.2)
