"""A shard's task: read its accounts and summarise their likelihoods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from ....store.workers import Workers, using
from ..data.inputs import Panel, read_panel, sample
from ..data.sources import Source
from ..economics.problem import GRID, Floats
from ..economics.scales import OCCASIONS, Model
from ..economics.solver import solved
from ..options import Options
from . import likelihood, paper_sampler
from .chains import sample_posterior
from .checkpoints import Arrays, Checkpoint
from .population import Likelihoods, Population, Posterior
from .search import Round, refine, space_of

_CHECKED_ACCOUNTS = 12


@dataclass(frozen=True)
class Task:
    source: Source
    accounts: pl.Series
    model: Model
    options: Options
    population: Population
    number: int
    shards: int
    threads: int


@dataclass(frozen=True)
class Shard:
    """What is left of a shard once its days are dropped. `draws` are its own, if it sampled."""

    accounts: pl.DataFrame
    funnel: dict[str, int]
    days: int
    summary: Arrays
    draws: Floats | None = None
    tastes: tuple[Floats, Floats] | None = None

    @property
    def likelihoods(self) -> Likelihoods:
        return Likelihoods(*(self.summary[name] for name in Likelihoods._fields))

    @property
    def population(self) -> Population:
        return Population(self.summary["centre"], self.summary["spread"])


@dataclass(frozen=True)
class Fitted:
    """All that the first step of a fit has found, before it is reported."""

    model: Model
    options: Options
    shards: list[Shard]
    segments: pl.DataFrame
    posterior: Posterior
    draws: Floats
    runs: list[Floats]
    funnel: list[tuple[str, int]]

    def joined(self, name: str) -> Floats:
        return np.concatenate([shard.summary[name] for shard in self.shards])

    def total(self, name: str) -> Any:
        return sum(shard.summary[name] for shard in self.shards)


def fit_shard(task: Task) -> Shard:
    options, model = task.options, task.model
    panel = read_panel(task.source, task.accounts, model)
    if not len(panel):
        return Shard(panel.accounts, panel.funnel, 0, {})
    work = (model, options.method, options.groups, options.seed, *task.population)
    depends_on = (*work, panel.days, panel.starts, panel.coordinates(), panel.classes())
    summary = Checkpoint(options.checkpoint, "shard", *depends_on).or_else(
        lambda: _summary(task, panel)
    )
    population, seed = Population(summary["centre"], summary["spread"]), (options.seed, task.number)
    draws = tastes = None
    if options.method == "ijc":
        kept = options.draws or paper_sampler.DEFAULT_DRAWS
        runs = [
            paper_sampler.Chain(panel, model, summary, 1 / task.shards).run(
                population,
                kept + kept // 3,
                (*seed, chain),
                Checkpoint(options.checkpoint, "chain", *depends_on, task.shards, chain),
            )
            for chain in range(options.chains)
        ]
        draws, trace = (
            np.array([run[name][-kept:] for run in runs]) for name in ("draws", "trace")
        )
        tastes = trace.mean(axis=(0, 1)), trace.std(axis=(0, 1))
    elif options.combine not in (None, "pooled"):
        accounts = Likelihoods(*(summary[name] for name in Likelihoods._fields))
        posterior = Posterior(space_of(model), accounts, 1 / task.shards)
        draws = sample_posterior(posterior, population, options.chains, options.draws, seed)
    summary = {
        name: array for name, array in summary.items() if name not in ("values", "derivatives")
    }
    return Shard(panel.accounts, panel.funnel, len(panel.days), summary, draws, tastes)


def _summary(task: Task, panel: Panel) -> Arrays:
    options, model = task.options, task.model
    with using(Workers(task.threads)):
        done, population, is_settled = refine(
            panel, model, task.population, options.groups, options.method == "full"
        )
    summary = {
        **done.likelihoods._asdict(),
        **population._asdict(),
        "points": done.points,
        "strained": done.strained,
        "below_deciles": done.below_deciles,
        "solves": done.solves,
        "is_settled": is_settled,
        "errors": _emulation_errors(panel, model, done, options.seed),
        "dollars": _dollars(panel, done),
    }
    if options.method == "ijc":
        summary |= {"values": done.values, "derivatives": done.derivatives}
    return summary


def _emulation_errors(panel: Panel, model: Model, done: Round, seed: int) -> Floats:
    """For a few accounts, the exact log-likelihood less the emulated one, for each day."""
    errors = []
    for n in sample(len(panel), _CHECKED_ACCOUNTS, seed).tolist():
        days, point = panel.days_of(n), done.points[n]
        problem = model.problem(point, panel.kind(n))
        odds = likelihood.odds_under(
            problem, solved(problem, done.values[n].astype(float), False)[1], days
        )
        exact = likelihood.log_likelihoods(odds, days, expit(point[OCCASIONS])).sum()
        errors.append((exact - done.log_likelihood[n]) / len(days))
    return np.array(errors)


def _dollars(panel: Panel, done: Round) -> Floats:
    """The dollars that would make up for one unit of utility, at each holder's usual balance."""
    unit = panel.column("unit")
    at = np.searchsorted(GRID.balances, panel.column("usual_balance") / unit).clip(1)
    rows = np.arange(len(panel))
    rise = done.values[rows, at, 0, 1] - done.values[rows, at - 1, 0, 1]
    return np.asarray(unit * np.diff(GRID.balances)[at - 1] / np.maximum(rise, 1e-9))
