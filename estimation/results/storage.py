"""Saving fits and counterfactuals in a store, and reading them back."""

from __future__ import annotations

import json
from dataclasses import fields, replace
from typing import Any

import polars as pl

from ...store.erasure import without_forgotten
from ...store.errors import FitError, StoreBusyError
from ...store.reader import Store
from ...store.writer import Draft, writing
from ..catalog import outputs
from .result import Estimate, Result
from .run_tables import COUNTERFACTUALS, ESTIMATES, MODEL_RUNS

# Long enough for another fit to finish saving. A refresh may hold the store for far longer.
WAIT_SECONDS = 10.0
_AS_JSON = ("options", "findings", "warnings", "diagnostics")


class NotSavedError(StoreBusyError):
    """The store was busy. `result` is the work that was done."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


def finish(store: Store, result: Result, save: bool, fit: Result | None = None) -> Result:
    """The last step of a fit on a store, or of a counterfactual that was made from `fit`."""
    result = replace(result, snapshot=store.snapshot, fit_id=fit.fit_id if fit else None)
    if not save:
        return result
    saved = save_fit(store, result)
    return result if fit else replace(result, fit_id=saved)


def save_fit(store: Store, result: Result, wait_seconds: float = WAIT_SECONDS) -> int:
    """Add a result to the store's newest snapshot, and return the snapshot that this publishes."""
    command = "counterfactual" if result.scenario else "fit"
    try:
        with writing(store.root, wait_seconds=wait_seconds) as draft:
            _record(draft, result)
            _write_outputs(draft, result)
            return draft.publish(f"{command} {result.model}")
    except StoreBusyError as error:
        raise NotSavedError(f"The {command} was not saved. {error}", result) from None


def _record(draft: Draft, result: Result) -> None:
    run_id = draft.workspace.snapshot
    run = {
        "run_id": run_id,
        "fit_id": result.fit_id if result.scenario else run_id,
        "model": result.model,
        "scenario": result.scenario,
        "snapshot": result.snapshot,
        "saved_at": draft.started_at,
        "fitted_at": draft.started_at,
        **{name: json.dumps(getattr(result, name)) for name in _AS_JSON},
    }
    estimates = result.tidy().with_row_index("position", offset=1)
    table = COUNTERFACTUALS if result.scenario else ESTIMATES
    for schema, rows in ((MODEL_RUNS, pl.DataFrame()), (table, estimates)):
        draft.declare(schema)
        constants = [pl.lit(run[name]).alias(name) for name in schema.names if name in run]
        draft.append(schema, rows.with_columns(constants) if rows.width else pl.select(constants))


def _write_outputs(draft: Draft, result: Result) -> None:
    """A new fit empties the tables that it does not fill, since they described the one before."""
    schemas = {schema.name: schema for schema in outputs(result.model)}
    if unknown := result.tables.keys() - schemas.keys():
        raise ValueError(f"{result.model} does not declare the tables {sorted(unknown)}.")
    for name, schema in schemas.items():
        if name in result.tables:
            draft.overwrite(schema, without_forgotten(draft.root, schema, result.tables[name]))
        elif not result.scenario:
            draft.put(schema, ())


def last_fit(store: Store, model: str) -> Result:
    """The model's latest fit in the store's snapshot. Open the store again to see a newer one.

    Its `tables` are not read: query them by name.
    """
    runs = _runs(store, "model = ? AND scenario IS NULL ORDER BY run_id DESC LIMIT 1", [model])
    if not runs:
        raise FitError(
            f'Snapshot {store.snapshot} holds no fit of "{model}". Run `bankmicro fit {model}`, '
            "then open the store again."
        )
    return runs[0]


def counterfactuals_of(store: Store, fit: Result) -> list[Result]:
    """The saved experiments on a fit, each with the same options once, oldest first."""
    latest = "QUALIFY run_id = max(run_id) OVER (PARTITION BY scenario, options) ORDER BY run_id"
    return _runs(store, f"fit_id = ? AND scenario IS NOT NULL {latest}", [fit.fit_id])


def _runs(store: Store, condition: str, values: list[Any]) -> list[Result]:
    if MODEL_RUNS.name not in store.manifest.tables:
        return []
    runs = store.sql(f"SELECT * FROM model_runs WHERE {condition}", values)
    return [_result(store, run) for run in runs.iter_rows(named=True)]


def _result(store: Store, run: dict[str, Any]) -> Result:
    source = "counterfactuals WHERE run_id" if run["scenario"] else "estimates WHERE fit_id"
    rows = store.sql(f'SELECT * FROM {source} = ? ORDER BY "position"', [run["run_id"]])
    estimates = rows.select(field.name for field in fields(Estimate))
    return Result(
        estimates=tuple(Estimate(*row) for row in estimates.iter_rows()),
        **{name: run[name] for name in ("model", "scenario", "snapshot", "fit_id")},
        **{name: json.loads(run[name]) for name in _AS_JSON},
    )
