"""A shard's task: read its accounts, summarise their likelihoods, and forecast their week."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit

from ..data.inputs import Panel, read_panel, sample
from ..data.sources import Source
from ..economics import paths
from ..economics.problem import GRID, LONGEST_GAP, Floats
from ..economics.scales import OCCASIONS, Model
from ..economics.solver import Solver, solved
from ..options import Options
from . import likelihood, paper_sampler
from .chains import sample_posterior
from .checkpoints import Arrays, Checkpoint
from .population import Likelihoods, Population, Posterior
from .search import Round, refine, space_of

RISK_DAYS = 7
_RISK_PATHS = 1000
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


def fit_shard(task: Task) -> Shard:
    options, model = task.options, task.model
    panel = read_panel(task.source, task.accounts, model)
    if not len(panel):
        return Shard(panel.accounts, panel.funnel, 0, {})
    work = (model, options.method, options.groups, options.seed, *task.population)
    depends_on = (*work, panel.days, panel.starts, panel.coordinates())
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
        "risks": _risks(panel, model, done, options.seed),
    }
    if options.method == "ijc":
        summary |= {"values": done.values, "derivatives": done.derivatives}
    return summary


def _emulation_errors(panel: Panel, model: Model, done: Round, seed: int) -> Floats:
    """For a few accounts, the exact log-likelihood less the emulated one, for each day."""
    errors = []
    for n in sample(len(panel), _CHECKED_ACCOUNTS, seed).tolist():
        days, point = panel.days_of(n), done.points[n]
        problem = model.problem(point, *panel.accounts.select("cycle_days", "bill_spread").row(n))
        odds = likelihood.odds_under(
            problem, solved(problem, done.values[n].astype(float))[1], days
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


def _risks(panel: Panel, model: Model, done: Round, seed: int) -> Floats:
    """The chance of an overdraft in the week after each open account's last day."""
    random = np.random.default_rng([seed, 1])
    draws = paths.draws(random, _RISK_PATHS, RISK_DAYS)
    # Large bills cause most surprises, so each day's are spread evenly over the paths.
    evenly = np.tile((np.arange(_RISK_PATHS) + 0.5) / _RISK_PATHS, (RISK_DAYS, 1))
    uniforms = random.permuted(evenly, axis=1).T.copy()
    risks = np.full(len(panel), np.nan)
    for n, row in enumerate(panel.accounts.iter_rows(named=True)):
        if row["is_open"]:
            problem = model.problem(done.points[n], row["cycle_days"], row["bill_spread"])
            to_payday, pay = paths.even_calendar(problem.budget, row["days_to_payday"], RISK_DAYS)
            policy = Solver(problem).policy(done.values[n].astype(float), set(to_payday - 1))
            gap = row["days_since_check"] or LONGEST_GAP
            state = paths.State(row["balance"], gap, row["worst_fee_ratio"])
            luck = paths.Luck(paths.believed_bills(problem, uniforms), draws)
            week = paths.live([(problem, policy)], to_payday, pay, state, luck)
            risks[n] = week[:, :, paths.OVERDRAFTS].any(axis=1).mean()
    return risks
