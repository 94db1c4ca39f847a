"""Solutions shared by a group of similar accounts.

The model is solved at the group's centre and at steps from it along each coordinate and pair.
The quadratic through those solutions gives the choice probabilities anywhere near.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..economics.problem import GRID, Floats
from ..economics.scales import (
    ANGER,
    BILL_DAYS,
    BILLS,
    COORDINATES,
    COST,
    DRIFT,
    ERROR,
    LATENT,
    OCCASIONS,
    OUTSIDE,
    PATIENCE,
    SHOCKS,
    TASTES,
    UNIT,
    Kind,
    Model,
)
from ..economics.solver import TOLERANCE, solved
from .likelihood import PARTS, Singles, look_up, table

# The pairs of coordinates in which one changes what the other does.
_PAIRS = (
    *combinations((PATIENCE, SHOCKS, OCCASIONS, UNIT, BILLS), 2),
    *((BILL_DAYS, other) for other in (PATIENCE, SHOCKS, BILLS)),
    *((ERROR, other) for other in (PATIENCE, SHOCKS, UNIT, COST, ANGER)),
    *((ANGER, other) for other in (PATIENCE, SHOCKS, UNIT, OUTSIDE)),
    *((COST, other) for other in (PATIENCE, SHOCKS)),
    *((DRIFT, other) for other in (PATIENCE, SHOCKS)),
)
# How far from the centre the quadratic is trusted, in steps.
REACH = 2.5


class Emulator:
    """Coordinates whose `steps` are 0 stay at the `centre`. A `rough` one has no pairs."""

    def __init__(
        self,
        model: Model,
        kind: Kind,
        centre: Floats,
        steps: Floats,
        rough: bool,
    ) -> None:
        self.centre, self.steps = centre, steps
        axes = np.flatnonzero(steps).tolist()
        pairs = [] if rough else [pair for pair in _PAIRS if steps[pair[0]] and steps[pair[1]]]
        # Each term is a product of two of the offsets, the last of which is always 1.
        terms = [(-1, -1), *((a, b) for a in axes for b in (-1, a)), *pairs]
        self._first, self._second = np.array(terms).T
        design = np.array(list(_design(axes, pairs)))
        values: list[Floats] = []
        # What is left of an error lasts as long as she looks ahead, so the patient need more care.
        impatience = 1 - model.tastes(centre[:TASTES]).discount_factor
        tolerance = min(max(impatience, TOLERANCE), 10 * TOLERANCE)
        for n, offsets in enumerate(design):
            problem = model.problem(centre + steps * offsets, kind)
            start = _guess(design, values) if n else None
            solution, policy = solved(problem, start, False, tolerance)
            values.append(solution.value)
            found = table(problem, policy)
            if not n:
                tables = np.empty((len(design), found.size), np.float32)
                at_centre = found
            tables[n] = (found - at_centre).ravel()
        fitting = np.linalg.inv(self._terms(design))
        self._values = np.tensordot(fitting, values, 1)
        coefficients = tables.T @ fitting.T.astype(np.float32)
        coefficients[:, 0] = at_centre.ravel()
        self._tables = coefficients.reshape(*found.shape, -1)
        self.solves = len(design)

    def _offsets(self, points: Floats) -> Floats:
        offsets = (points - self.centre) / np.where(self.steps > 0, self.steps, np.inf)
        return np.asarray(np.clip(offsets, -REACH - 0.5, REACH + 0.5))

    def _terms(self, offsets: Floats) -> Floats:
        padded = np.column_stack([offsets, np.ones(len(offsets))])
        return np.asarray(padded[:, self._first] * padded[:, self._second])

    def basis(self, points: Floats) -> Singles:
        """[point, term, (its slope along each latent coordinate, its value)]."""
        offsets = self._offsets(points)
        padded = np.column_stack([offsets, np.ones(len(offsets))])
        axes = np.arange(LATENT)
        slopes = (self._first[:, None] == axes) * padded[:, self._second, None]
        slopes += (self._second[:, None] == axes) * padded[:, self._first, None]
        slopes /= np.where(self.steps > 0, self.steps, np.inf)[:LATENT]
        return np.dstack([slopes, self._terms(offsets)]).astype(np.float32)

    def look_up(self, days: Singles) -> Singles:
        """[day, part, term]: times `basis`, it gives the log-odds and their slopes."""
        out = np.empty((len(days), PARTS, self.solves), np.float32)
        look_up(self._tables, GRID.balances, np.array(GRID.gaps, float), days, out)
        return out

    def value(self, point: Floats) -> Floats:
        return np.tensordot(self._terms(self._offsets(point[None]))[0], self._values, 1)


def _design(axes: list[int], pairs: list[tuple[int, int]]) -> Iterator[Floats]:
    unit = np.eye(COORDINATES)
    yield np.zeros(COORDINATES)
    for axis in axes:
        yield from (unit[axis], -unit[axis])
    for n, (a, b) in enumerate(pairs):
        yield (-1) ** n * unit[a] + (-1) ** (n // 2) * unit[b]


def _guess(design: Floats, values: list[Floats]) -> Floats:
    """The next point's value, from the effects of the single steps that are already solved."""
    wanted, done, guess = design[len(values)], design[: len(values)], values[0].copy()
    for n in np.flatnonzero(np.count_nonzero(done, axis=1) == 1):
        along = done[n] @ wanted
        if along > 0 or np.count_nonzero(wanted) == 1:
            guess += along * (values[n] - values[0])
    return guess
