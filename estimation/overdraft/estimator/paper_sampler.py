"""The paper's sampler, after Imai, Jain and Ching: it solves the model while it samples.

A proposal's value function is one Bellman sweep from a kernel average of the account's last
hundred. Two things differ from the paper's Appendix A2: proposals follow each account's curvature,
and every other iteration moves a taste's centre and spread together with all accounts.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from ..data.inputs import Panel
from ..economics.problem import Floats
from ..economics.scales import HIGHEST, LATENT, LOWEST, OCCASIONS, TASTES, Model
from ..economics.solver import Solver
from . import likelihood
from .account_likelihoods import ledger_precision
from .checkpoints import Arrays, Checkpoint
from .population import PRIOR_CENTRE, PRIOR_CENTRE_SD, PRIOR_SPREAD, Population
from .search import space_of

STORED = 100
DEFAULT_DRAWS = 750
_BANDWIDTH = 0.5
_REFRESH = 20
_SPREADS = np.linspace(0.002, 3, 1500) ** 2


class Chain:
    """`summary` has the arrays of a shard's last round, from which proposals are shaped."""

    def __init__(self, panel: Panel, model: Model, summary: Arrays, prior_share: float) -> None:
        self.panel, self.model, self.share = panel, model, prior_share
        self.anchors, self.first_values = summary["points"], summary["values"]
        self.scores, self.curvatures = summary["derivatives"][:, 0], summary["derivatives"][:, 1:]
        ledgers = np.column_stack([np.zeros((len(panel), TASTES)), panel.coordinates()])
        self.ledgers = ledgers[:, :LATENT]
        self.ledger_precision = ledger_precision(ledgers, panel.column("drift_sd"))
        self.moves = np.r_[model.free, True, True]
        self.state: Arrays = {}

    def run(
        self, start: Population, iterations: int, seed: tuple[int, ...], kept: Checkpoint
    ) -> Arrays:
        """Each iteration has its own random stream, so a resumed chain is the same chain."""
        self.state = state = kept.read() or self._begin(start, np.random.default_rng([*seed, 0]))
        for iteration in range(len(state["draws"]), iterations):
            random = np.random.default_rng([*seed, iteration + 1])
            if iteration % _REFRESH == 0:
                state["logs"] = self._log_likelihoods(state["points"])
            self._move_accounts(random)
            if iteration % 2:
                self._move_together(random)
            self._move_population(random)
            draw = space_of(self.model).draw(Population(state["centre"], state["spread"]))
            state["draws"] = np.vstack([state["draws"], draw])
            state["trace"] = np.concatenate([state["trace"], state["points"][None, :, :TASTES]])
            if (iteration + 1) % 50 == 0 or iteration + 1 == iterations:
                kept.write(state)
        return {name: state[name][:iterations] for name in ("draws", "trace")}

    def _begin(self, start: Population, random: np.random.Generator) -> Arrays:
        free, count = self.model.free, len(self.panel)
        information = np.einsum("nii->i", self.curvatures)[:TASTES] + PRIOR_CENTRE_SD**-2.0
        shift = free * random.standard_normal(TASTES) * 2 / np.sqrt(information)
        points = self.anchors[:, :LATENT] + np.r_[np.clip(shift, -1, 1), 0, 0]
        return {
            "points": np.clip(points, LOWEST, HIGHEST),
            "centre": start.centre + np.clip(shift, -1, 1),
            "spread": np.maximum(start.spread, 0.2 * PRIOR_SPREAD) * free,
            "past_points": np.repeat(self.anchors[:, None, :LATENT], STORED, axis=1),
            "past_values": np.repeat(self.first_values[:, None], STORED, axis=1),
            "slot": np.zeros((), int),
            "draws": np.empty((0, 2 * free.sum())),
            "trace": np.empty((0, count, TASTES)),
        }

    def _log_likelihoods(self, points: Floats) -> Floats:
        """Pseudo-likelihoods, with the ledger's evidence. Each leaves a value function behind."""
        state, slot = self.state, int(self.state["slot"])
        away = points - self.ledgers
        logs = -0.5 * np.einsum("ni,nij,nj->n", away, self.ledger_precision, away)
        for n in range(len(self.panel)):
            if ((points[n] < LOWEST) | (points[n] > HIGHEST))[self.moves].any():
                logs[n] = -np.inf
                continue
            apart = state["past_points"][n] - points[n]
            far = np.einsum("ki,ij,kj->k", apart, self.curvatures[n], apart) / (2 * _BANDWIDTH**2)
            weights = np.exp(far.min() - far)
            value = np.tensordot(weights / weights.sum(), state["past_values"][n], 1)
            point = np.r_[points[n], self.anchors[n, LATENT:]]
            solver = Solver(self.model.problem(point, self.panel.kind(n)))
            value = solver.sweep(value)[0]
            state["past_points"][n, slot], state["past_values"][n, slot] = points[n], value
            days = self.panel.days_of(n)
            odds = likelihood.odds_under(solver.problem, solver.policy(value), days)
            logs[n] += likelihood.log_likelihoods(odds, days, expit(point[OCCASIONS])).sum()
        state["slot"] = np.array((slot + 1) % STORED)
        return np.asarray(logs)

    def _move_accounts(self, random: np.random.Generator) -> None:
        state, anchors = self.state, self.anchors[:, :LATENT]
        prior = np.r_[np.maximum(state["spread"], 1e-6) ** -2.0, 0, 0]
        centre, precision = np.r_[state["centre"], 0, 0], self.curvatures + np.diag(prior)
        pull = self.scores + prior * (centre - anchors)
        mean = anchors + np.linalg.solve(precision, pull[..., None])[..., 0]
        root = np.linalg.cholesky(precision).transpose(0, 2, 1)
        noise = np.linalg.solve(root, random.standard_normal((*mean.shape, 1)))[..., 0]
        # This step leaves that normal distribution as it is, so only the misfit is tested.
        proposed = np.where(
            self.moves, mean + 0.6 * (state["points"] - mean) + 0.8 * noise, state["points"]
        )

        def misfit(points: Floats, logs: Floats) -> Floats:
            apart = (points - mean) * self.moves
            normal = np.einsum("ni,nij,nj->n", apart, precision, apart)
            return np.asarray(logs + 0.5 * (normal - (points - centre) ** 2 @ (prior * self.moves)))

        logs = self._log_likelihoods(proposed)
        gain = misfit(proposed, logs) - misfit(state["points"], state["logs"])
        taken = gain > np.log(random.random(len(gain)))
        state["points"][taken], state["logs"][taken] = proposed[taken], logs[taken]

    def _move_together(self, random: np.random.Generator) -> None:
        state, space = self.state, space_of(self.model)
        at = random.choice(np.flatnonzero(self.model.free))
        before = Population(state["centre"], state["spread"])
        after = Population(before.centre.copy(), before.spread.copy())
        priors = np.array([PRIOR_CENTRE_SD[at], PRIOR_SPREAD[at]])
        steps = (
            1.3
            / np.sqrt(self.curvatures[:, at, at].sum() + priors**-2.0)
            * random.standard_normal(2)
        )
        after.centre[at] += steps[0]
        after.spread[at] = abs(after.spread[at] + steps[1])
        points = state["points"].copy()
        places = (points[:, at] - before.centre[at]) / before.spread[at]
        points[:, at] = after.centre[at] + after.spread[at] * places
        logs = self._log_likelihoods(points)
        gain = (logs - state["logs"]).sum() + self.share * (
            space.log_prior(after) - space.log_prior(before)
        )
        if gain > np.log(random.random()):
            state.update(points=points, logs=logs, centre=after.centre, spread=after.spread)

    def _move_population(self, random: np.random.Generator) -> None:
        state, count = self.state, len(self.panel)
        for at in np.flatnonzero(self.model.free):
            own, prior = state["points"][:, at], self.share / PRIOR_CENTRE_SD[at] ** 2
            precision = count / state["spread"][at] ** 2 + prior
            mean = (own.sum() / state["spread"][at] ** 2 + prior * PRIOR_CENTRE[at]) / precision
            state["centre"][at] = mean + random.standard_normal() / np.sqrt(precision)
            squares = np.square(own - state["centre"][at]).sum()
            # The spread is drawn on a grid that is even in its square root.
            logs = (0.5 - count) * np.log(_SPREADS) - squares / (2 * _SPREADS**2)
            logs -= self.share * (_SPREADS / PRIOR_SPREAD[at]) ** 2 / 2
            state["spread"][at] = _SPREADS[np.argmax(logs + random.gumbel(size=len(logs)))]
