"""Whether the states that a lender attends to are those that it would cost it most to ignore."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ....store.errors import FitError
from ...sample import Floats
from ..economics.dynamics import Game, Problem, costs_at
from ..economics.market import tied
from ..economics.policies import Policies

BOOTSTRAP_DRAWS = 1000
_FIRST_STEP = 0.1
_RATE_STEP, _STATE_STEP = 1e-3, 1e-3


@dataclass(frozen=True)
class Curvature:
    """Of a lender's objective at its default action: by rates twice, and by rates and states."""

    rates: Floats
    by_rates: Floats
    by_states: Floats

    @property
    def responses(self) -> Floats:
        """Of the best rates to each state, by the implicit function theorem."""
        return np.asarray(-np.linalg.solve(self.by_rates, self.by_states))

    @property
    def losses(self) -> Floats:
        """What ignoring each state costs, per unit of its variance."""
        return np.asarray((self.responses * self.by_states).sum(axis=0) / 2)


def curvature(problem: Problem, lender: int, costs: Floats, value: Floats) -> Curvature:
    """By central differences of the exact gradient."""
    game = problem.game
    default = game.states.mean[None, problem.attended]
    rates = problem.best_rates(lender, costs, value, default).rates[0, : 1 if game.one_price else 2]
    sd = game.states.sd[problem.attended]
    steps = np.append(np.full(rates.size, _RATE_STEP), _STATE_STEP * np.where(sd > 0, sd, 1))
    moves = np.vstack([np.diag(steps), -np.diag(steps)])
    points = default + moves[:, rates.size :]
    tried = rates + moves[:, : rates.size].reshape(-1, *rates.shape)
    sales = game.perceived(problem.attended, points).lender(lender, tried)
    gradients = sales.gradient(costs_at(costs, points), problem.worth(value, points, sales.outcome))
    up, down = tied(gradients, game.one_price).reshape(2, len(steps), -1)
    slopes = ((up - down) / (2 * steps[:, None])).T
    # A rate that nobody may take has no bearing on anything.
    idle = np.diag(~slopes.any(axis=1))
    return Curvature(rates, slopes[:, : rates.size] - idle, slopes[:, rates.size :])


def attention_tests(
    game: Game, chosen: Policies, costs: Floats, values: Floats, loan: float, seed: int | None
) -> list[dict[str, Any]]:
    """For each lender, the test of its `chosen` states, and bounds on its cost of attention.

    With no `seed` there is no bootstrap, and a p-value only where no inequality is violated.
    """
    menu, states = game.market.menu, game.states
    rows: list[dict[str, Any]] = []
    problem_for = cache(lambda considered: game.problem(list(considered), values))
    for lender, name in enumerate(menu.lenders):
        attended, own = chosen.attended(lender), costs[:, menu.of(lender)]
        considered = sorted({*range(len(menu.lenders) + 1), *attended})
        problem, heeded = problem_for(tuple(considered)), np.isin(considered, attended)
        try:
            found = curvature(problem, lender, own, problem.value_of_plan(lender, own))
        except FitError:
            found = None
        if found is None or np.linalg.eigvalsh(found.by_rates)[-1] >= 0 or heeded.all():
            rows.append({"lender": name, "p_value": None})
            continue
        losses = (values - states.mean)[:, considered] ** 2 * found.losses * loan / 100
        moments = (losses[:, heeded, None] - losses[:, None, ~heeded]).reshape(len(values), -1)
        p_value = None if (moments.mean(axis=0) < 0).any() else 1.0
        if seed is not None:
            rng = np.random.default_rng([seed, lender])
            p_value = two_step_p_value(moments, block_draws(len(values), BOOTSTRAP_DRAWS, rng))
        mean = losses.mean(axis=0)
        rows.append(
            {
                "lender": name,
                "p_value": p_value,
                "violated": float((moments.mean(axis=0) < 0).mean()),
                "least_loss_attended": mean[heeded].min(),
                "most_loss_ignored": mean[~heeded].max(),
                "most_missed": states.names[considered[int(np.where(heeded, -1, mean).argmax())]],
            }
        )
    return rows


def block_draws(months: int, count: int, rng: np.random.Generator) -> np.typing.NDArray[np.int64]:
    """Months resampled in circular blocks, since states persist."""
    length = round(months ** (1 / 3))
    starts = rng.integers(months, size=(count, -(-months // length), 1))
    return np.asarray((starts + np.arange(length)) % months).reshape(count, -1)[:, :months]


def two_step_p_value(moments: Floats, draws: np.typing.NDArray[np.int64]) -> float:
    """Of the hypothesis that no column of `moments` has a mean below zero.

    It is the least size at which the test of Romano, Shaikh and Wolf rejects, with a tenth of the
    size spent on the first step's lower bounds.
    """
    root = np.sqrt(len(moments))
    scale = np.maximum(moments.std(axis=0), 1e-12 * np.abs(moments).max() + 1e-300)
    means, resampled = moments.mean(axis=0), moments[draws]
    statistic = np.max(-root * means / scale)
    if statistic <= 0:
        return 1.0
    scales = np.maximum(resampled.std(axis=1), 1e-6 * scale)
    errors = root * (resampled.mean(axis=1) - means) / scales
    sizes = np.arange(1, 1000) / 1000
    reaches = np.quantile(errors.max(axis=1), 1 - _FIRST_STEP * sizes)
    for size, reach in zip(sizes, reaches, strict=True):
        slack = np.maximum(means - reach * scale / root, 0)
        under_null = np.max(-errors - root * slack / scales, axis=1)
        if np.mean(under_null >= statistic) <= (1 - _FIRST_STEP) * size:
            return float(size)
    return 1.0
