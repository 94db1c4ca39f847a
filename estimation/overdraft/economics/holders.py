"""From rows of `overdraft_accounts` to holders whose problems can be solved."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import polars as pl

from . import paths
from .problem import Budget, Floats, Frictions, Problem
from .scales import HIGHEST, LOWEST, NAMES, TASTES, Model, scaled


def drawn_tastes(rows: pl.DataFrame, random: np.random.Generator) -> Floats:
    """A draw from each account's posterior, in the coordinates of `scales`."""
    errors = rows.select(f"{name}_error" for name in NAMES).fill_null(0).to_numpy()
    points = scaled(rows.select(NAMES).fill_null(0.5).to_numpy())
    points += errors * random.standard_normal(errors.shape)
    return np.asarray(np.clip(points, LOWEST[:TASTES], HIGHEST[:TASTES]))


def problem_of(row: dict[str, Any], point: Floats, model: Model) -> Problem:
    """A friction that the row lacks, or has as null, is absent."""
    budget = Budget(row["pay_cycle_days"], *(row[name] for name in Budget._fields[1:]))
    frictions = Frictions(
        declines=bool(row.get("declines")),
        ceiling=row.get("spending_ceiling") or math.inf,
        **{name: row.get(name) or 0.0 for name in ("cover", "overdraft_cost", "lapses")},
    )
    return Problem(model.tastes(point), budget, model.schedule, budget.unit, frictions=frictions)


def luck_of(problem: Problem, seed: list[int], count: int, days: int) -> paths.Luck:
    random = np.random.default_rng(seed)
    bills = paths.believed_bills(problem, random.random((count, days)))
    return paths.Luck(bills, paths.draws(random, count, days))
