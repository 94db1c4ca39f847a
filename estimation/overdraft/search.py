"""Rounds of solving and summarising, which end where the solutions lie about the estimates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from . import likelihood
from .accounts import ROUGH_STEP, first_points, grouped, summarise
from .inputs import Panel, sample
from .likelihood import BAND, Singles
from .population import PRIOR_SPREAD, Likelihoods, Population, Posterior, Space, own_tastes
from .problem import GRID, Floats
from .scales import ANGER, HIGHEST, LATENT, LOWEST, OCCASIONS, TASTES, Model

PILOT_ACCOUNTS = 240
_PILOT_ROUNDS = 12
_FINE_ROUNDS = 3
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
    points, totals, below, solves = points.copy(), np.empty(count), np.zeros(len(DECILES) + 1), 0
    forecasts, kept = np.empty((0 if later is None else len(later.days), 6)), []
    for group in grouped(panel, points, groups):
        emulator = group.emulator(model, rough)
        solves += emulator.solves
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
                below += np.r_[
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
    members, *arrays = (np.concatenate(parts) for parts in zip(*kept, strict=True))
    derivatives, strained, *summaries = (array[np.argsort(members)] for array in arrays)
    return Round(
        points,
        Likelihoods(*summaries),
        derivatives,
        values,
        totals,
        strained,
        below,
        forecasts,
        solves,
    )


def _updated(
    model: Model, done: Round, population: Population, is_rough: bool
) -> tuple[Population, Floats, float]:
    """The likeliest population within reach, the accounts' points under it, and how far it moved."""
    reach = 2 * ROUGH_STEP
    widest = _ROUGH_SPREAD if is_rough else 3 * PRIOR_SPREAD
    found = Posterior(space_of(model), done.likelihoods).mode(population, reach, widest)
    if is_rough and model.free[ANGER]:
        # Near zero its logarithm has no slope, so a rough round's error must not send it there.
        found.centre[ANGER] = max(found.centre[ANGER], min(population.centre[ANGER], 0.0))
    # A spread of zero would pin every account to the centre, and hide that it is wrong.
    found = found._replace(
        spread=np.maximum(found.spread, 0.05 * PRIOR_SPREAD) * model.free * model.is_heterogeneous
    )
    tastes = own_tastes(done.likelihoods, Population(found.centre[None], found.spread[None]))[0]
    points, before = done.points.copy(), done.points[:, :TASTES]
    points[:, :TASTES] = np.clip(
        np.clip(tastes, before - reach, before + reach), LOWEST[:TASTES], HIGHEST[:TASTES]
    )
    moved = np.abs(found.centre - population.centre) / ROUGH_STEP * model.free
    return found, points, float(moved.max())


def locate(panel: Panel, model: Model, start: Floats, seed: int) -> tuple[Population, int]:
    """A rough population from a few accounts of the commonest pay cycle, and the solves it took."""
    cycles = panel.accounts["cycle_days"].to_numpy()
    alike = np.flatnonzero(cycles == np.bincount(cycles).argmax())
    pilot = panel.taking(alike[sample(len(alike), PILOT_ACCOUNTS, seed)])
    population = Population(
        start * model.free, 0.4 * _ROUGH_SPREAD * model.free * model.is_heterogeneous
    )
    points, solves = first_points(pilot, population), 0
    for _ in range(_PILOT_ROUNDS):
        done = one_round(pilot, model, population, points, 1, rough=True)
        population, points, moved = _updated(model, done, population, True)
        solves += done.solves
        if moved < 0.5:
            break
    return population, solves


def refine(
    panel: Panel,
    model: Model,
    population: Population,
    groups: int,
    each_alone: bool = False,
    later: Panel | None = None,
) -> tuple[Round, Population, bool]:
    """The last round, the population that it implies, and whether that was near enough its own."""
    done = one_round(panel, model, population, first_points(panel, population), 1, rough=True)
    population, points, _ = _updated(model, done, population, True)
    solves = done.solves
    for _ in range(_FINE_ROUNDS):
        done = one_round(panel, model, population, points, groups, False, later)
        population, points, moved = _updated(model, done, population, False)
        solves += done.solves
        if is_settled := moved < 1 and done.strained.mean() < 0.1:
            break
    if each_alone:
        done = one_round(panel, model, population, points, None, True, later)
        population, points, moved = _updated(model, done, population, False)
        solves, is_settled = solves + done.solves, moved < 1
    return Round(**{**vars(done), "solves": solves}), population, bool(is_settled)
