"""A Sparse Markov Perfect Equilibrium, for given attention."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....store.errors import FitError
from ...sample import Floats
from .dynamics import Game, Problem, costs_at
from .policies import Policies, design, polynomial

_MAX_ROUNDS = 80


def solve_equilibrium(
    game: Game,
    attention: list[list[int]],
    costs: Floats,
    values: Floats,
    tolerance: float = 2e-4,
    most_misfit: float | None = 0.1,
) -> Game:
    """Lenders take turns to improve their rates, starting from the game's policy functions.

    Each lender's policy is a polynomial in its states, fitted at nodes that cover the `values`.
    The best rates at those nodes must be within `most_misfit` points of it, on average.
    With None, rates that still circle near an equilibrium are good enough.
    """
    menu = game.market.menu
    terms, coefficients = list(game.policies.terms), list(game.policies.coefficients)
    game = replace(game, policies=Policies(terms, [0] * len(terms), coefficients))
    bases = [game.problem(attended, values).basis for attended in attention]
    plans = game.policies.rates(game.states.standardised(values))
    for turn in range(_MAX_ROUNDS):
        misfit = 0.0
        for lender, attended in enumerate(attention):
            if turn == 4:  # by now the rates lead to about the states that they finally will
                bases[lender] = game.problem(attended, values).basis
            problem = Problem(game, attended, bases[lender])
            own, nodes = costs[:, menu.of(lender)], problem.basis.nodes
            planned = problem.planned.lender(lender)
            value = problem.value(planned.profit(costs_at(own, nodes)))
            sales, _ = problem.climb(planned, own, value, nodes, 2)
            gaps = np.average((sales.rates - planned.rates) ** 2, weights=planned.sold + 1e-300)
            misfit = max(misfit, float(np.sqrt(gaps)))
            points = np.tile(game.states.mean, (len(nodes), 1))
            points[:, attended] = nodes
            terms[lender] = polynomial(attended, problem.basis.degree)
            columns = design(game.states.standardised(points), terms[lender])
            coefficients[lender] = np.tensordot(np.linalg.pinv(columns), sales.rates, 1)
        before, plans = plans, game.policies.rates(game.states.standardised(values))
        if not np.abs(plans).max() < 1000:
            break
        if turn > 4 and np.abs(plans - before).max() < tolerance:
            if most_misfit is None or misfit < most_misfit + 10 * tolerance:
                return game
            break
    if most_misfit is None and np.abs(plans - before).max() < 0.05:
        return game
    raise FitError("The lenders' rates did not settle to a smooth equilibrium.")
