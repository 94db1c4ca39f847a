"""The overdraft model's fit, from a store or from frames."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from ...store.reader import Store
from ...store.section import validated
from ...store.workers import current_workers, run_shards
from ..options import read_options
from ..results.result import Result
from ..results.storage import finish
from .data.book import read_book
from .data.inputs import Census, census, read_panel, sample, too_few
from .data.sources import Source, read_schedule
from .economics.problem import Floats
from .economics.scales import Model, scaled
from .estimator import chains, reporting
from .estimator.checkpoints import Arrays, Checkpoint, prepared
from .estimator.descriptive_evidence import describe
from .estimator.forecasts.gathering import forecasts_of
from .estimator.population import Likelihoods, Population, Posterior
from .estimator.search import PILOT_ACCOUNTS, locate, refine, space_of
from .estimator.shards import Fitted, Shard, Task, fit_shard
from .estimator.simpler_models import compare
from .options import Options

LEAST_ACCOUNTS = 5
# The methods that solve for each account take a second or more for each, so their shards are small.
_SLOW_SHARD = 250
log = logging.getLogger("bankmicro")


def fit(store: Store, *, save: bool = True, **options: Any) -> Result:
    """Estimate why the store's account holders overdraw. `options` are the fields of `Options`."""
    store = store.built_in()
    chosen = read_options(Options, store, "overdraft", options)
    return finish(store, _fit(Source(store), chosen, store.root.parent), save)


def fit_frames(
    account_days: pl.DataFrame,
    overdraft_events: pl.DataFrame | None = None,
    *,
    accounts: pl.DataFrame | None = None,
    **options: Any,
) -> Result:
    """As `fit`, on frames like the store's tables. Without `overdraft_events`, state the fees."""
    source = Source.of_frames(
        account_days=account_days, overdraft_events=overdraft_events, accounts=accounts
    )
    return _fit(source, validated(Options, options, "fit overdraft"), Path.cwd())


def _fit(source: Source, given: Options, folder: Path) -> Result:
    # The matrices are small, and BLAS's own threads would only spin beside the workers.
    with threadpool_limits(1, "blas"):
        return _steps(source, given, folder)


def _steps(source: Source, given: Options, folder: Path) -> Result:
    options = given.model_copy(update={"checkpoint": prepared(given.checkpoint, folder)})
    found = census(source, options)
    schedule, warnings = read_schedule(source, found.accounts, options)
    if isinstance(source.tables, Store):
        rules = read_book(source, options.bank_id, options).today
        shown = {"cushion": rules.cushion, "daily_cap": int(rules.daily_cap)}
        schedule = schedule.model_copy(update=shown)
    is_bank = options.specification == "bank"
    model = Model(schedule, found.has_checks, found.has_closures, reads_opt_in=is_bank)
    population = _pilot(source, found, model, options)
    most = options.shard_accounts
    if options.method != "emulated":
        most = min(most, _SLOW_SHARD)
    count = math.ceil(len(found.accounts) / most)
    # Workers that have no shard of their own share the groups of the others.
    threads = max(current_workers().count // count, 1)
    tasks = [
        Task(
            source, found.accounts.gather(part), model, options, population, number, count, threads
        )
        for number, part in enumerate(np.array_split(np.arange(len(found.accounts)), count))
    ]
    shards = list(run_shards(fit_shard, tasks, "Fitting accounts"))
    funnel = [
        *found.funnel,
        *((rule, sum(s.funnel[rule] for s in shards)) for rule in shards[0].funnel),
    ]
    if funnel[-1][1] < LEAST_ACCOUNTS:
        raise too_few(funnel)
    shards = [shard for shard in shards if shard.days]
    posterior = Posterior(space_of(model), Likelihoods.joined([s.likelihoods for s in shards]))
    draws, runs = _draws(posterior, shards, options)
    segments = source.segments(pl.concat(shard.accounts["account_id"] for shard in shards))
    extras: dict[str, Any] = {}
    if options.evidence:
        log.info("Describing the accounts")
        extras |= describe(source, source.segments(found.accounts), options.seed)
    if options.compare:
        extras |= compare(source, found, model, population, options)
    fitted = Fitted(model, options, shards, segments, posterior, draws, runs, funnel)
    ahead = forecasts_of(source, found, model, reporting.by_account(fitted), options)
    return reporting.result(fitted, ahead, given, extras, warnings)


def _pilot(source: Source, found: Census, model: Model, options: Options) -> Population:
    log.info("Locating the population")
    for most in (3 * PILOT_ACCOUNTS, 30 * PILOT_ACCOUNTS):
        chosen = found.accounts.gather(sample(len(found.accounts), most, options.seed))
        panel = read_panel(source, chosen, model)
        if len(panel) >= PILOT_ACCOUNTS / 4 or len(chosen) == len(found.accounts):
            break
    if len(panel) < LEAST_ACCOUNTS:
        tried = [("tried", len(chosen))] if len(chosen) < len(found.accounts) else []
        raise too_few([*found.funnel, *tried, *panel.funnel.items()])
    start = scaled(np.array(list(options.start.model_dump().values())))

    def search() -> Arrays:
        population = locate(panel, model, start, options.seed)
        if len(chosen) < len(found.accounts):
            # From so near, each shard needs only one costly round.
            population = refine(panel, model, population, 1)[1]
        return population._asdict()

    kept = Checkpoint(options.checkpoint, "pilot", model, start, options.seed, panel.days)
    return Population(**kept.or_else(search))


def _draws(
    posterior: Posterior, shards: list[Shard], options: Options
) -> tuple[Floats, list[Floats]]:
    """The posterior's draws, and each run of chains that they came from."""
    runs = [shard.draws for shard in shards if shard.draws is not None]
    if not runs:
        log.info("Sampling the population")

        def run(leg: Callable[[chains.Leg], Floats], legs: list[chains.Leg]) -> Iterable[Floats]:
            return run_shards(leg, legs)

        start, seed = shards[0].population, (options.seed,)
        runs = [chains.sample_posterior(posterior, start, options.chains, options.draws, seed, run)]
    flat = [draws.reshape(-1, draws.shape[2]) for draws in runs]
    if len(flat) == 1:
        return flat[0], runs
    is_kernel = options.combine == "nonparametric"
    product = chains.nonparametric_product if is_kernel else chains.gaussian_product
    draws = product(
        [own[:: max(len(own) // 2000, 1)] for own in flat],
        4000,
        np.random.default_rng(options.seed),
    )
    spreads = slice(int(posterior.space.free.sum()), None)
    draws[:, spreads] = np.abs(draws[:, spreads])
    return draws, runs
