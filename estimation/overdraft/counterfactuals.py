"""What other fees would do: to last year's ledger, and once holders have adjusted to them."""

from __future__ import annotations

from typing import Any

import polars as pl

from ...store.errors import FitError, UsageError
from ...store.reader import Store
from ..options import read_options, read_scenario
from ..results.result import Result
from ..results.storage import finish, last_fit
from . import tables
from .data.book import Book, read_book
from .data.sources import Source
from .economics.schedule import Terms
from .options import Options
from .scenarios.experiment import experiment
from .scenarios.options import SCENARIOS, Experiment, Replay
from .scenarios.replay import replay


def counterfactual(
    store: Store, scenario: str | None = None, *, save: bool = True, **options: Any
) -> Result:
    """A fee change on the store's ledger and, but for `replay`, its last fit.

    `options` are the fields of the scenario.
    """
    name, settings = read_scenario(SCENARIOS, scenario, options)
    store = store.built_in()
    if isinstance(settings, Replay):
        configured = read_options(Options, store, "overdraft", {})
        bank_id = settings.bank_id or configured.bank_id
        # The configured terms are those of the configured bank.
        stated = configured if configured.bank_id in (None, bank_id) else Terms()
        return finish(store, replay(read_book(Source(store), bank_id, stated), settings), save)
    assert isinstance(settings, Experiment)
    fit = last_fit(store, "overdraft")
    accounts, risk = (store.sql(f"FROM {own.name}") for own in (tables.ACCOUNTS, tables.RISK))
    result = experiment(name, settings, fit, _open(accounts, risk), _book_of(store, fit))
    return finish(store, result, save, fit)


def counterfactual_frames(fit: Result, scenario: str | None = None, **options: Any) -> Result:
    """As `counterfactual`, on what `fit_frames` or `fit` returned.

    Today's level is the ledger's, as the fit recorded it. With no ledger to replay, the mechanical
    change is the model's.
    """
    if fit.model != "overdraft" or fit.scenario or tables.RISK.name not in fit.tables:
        raise UsageError(
            "Pass the result of an overdraft fit, with its tables. `last_fit` does not read them: "
            "for a saved fit, use `counterfactual(store)`."
        )
    name, settings = read_scenario(SCENARIOS, scenario, options)
    if not isinstance(settings, Experiment):
        raise UsageError('A replay reads a ledger, not a fit. Use counterfactual(store, "replay").')
    rows = _open(fit.tables[tables.ACCOUNTS.name], fit.tables[tables.RISK.name])
    return experiment(name, settings, fit, rows, None)


def _open(accounts: pl.DataFrame, risk: pl.DataFrame) -> pl.DataFrame:
    rows = accounts.join(risk, "account_id")
    if rows.is_empty():
        raise FitError(
            "No fitted account is open and on a pay calendar, so no holder can respond to a fee. "
            "`replay` needs none."
        )
    return rows


def _book_of(store: Store, fit: Result) -> Book | None:
    """None if the store no longer holds the ledger that was fitted."""
    stated = Terms(**{name: fit.options.get(name) for name in Terms.model_fields})
    try:
        return read_book(Source(store), fit.options["bank_id"], stated)
    except FitError:
        return None
