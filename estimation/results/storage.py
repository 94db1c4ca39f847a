"""Saving fits and counterfactuals in a store, and reading them back."""

from __future__ import annotations

import json
from dataclasses import asdict, fields, replace
from typing import Any

import polars as pl

from ... import __version__
from ...store.erasure import without_forgotten
from ...store.errors import FitError, StoreBusyError
from ...store.reader import Store
from ...store.writer import Draft, writing
from ..catalog import outputs
from .checks import Check
from .result import Estimate, Result
from .run_tables import (
    COUNTERFACTUALS,
    ESTIMATES,
    MODEL_CHECKS,
    MODEL_RUNS,
    RUN_TABLES,
    declare_run_tables,
)

# Long enough for another fit to finish saving. A refresh may hold the store for far longer.
WAIT_SECONDS = 10.0
_AS_JSON = ("options", "findings", "warnings", "diagnostics")


class NotSavedError(StoreBusyError):
    """The store was busy. `result` is the work that was done."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


def finish(store: Store, result: Result, save: bool, fit: Result | None = None) -> Result:
    """The last step of a fit on a store, or of a counterfactual, which may be made from a `fit`."""
    result = replace(result, snapshot=store.snapshot, fit_id=fit.fit_id if fit else None)
    if not save:
        return result
    saved = save_fit(store, result)
    return result if result.scenario else replace(result, fit_id=saved)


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
        "version": __version__,
        "saved_at": draft.started_at,
        "fitted_at": draft.started_at,
        **{name: json.dumps(getattr(result, name)) for name in _AS_JSON},
    }
    checks = [asdict(check) | {"bears_on": json.dumps(check.bears_on)} for check in result.checks]
    declare_run_tables(draft, RUN_TABLES)
    for schema, rows in (
        (MODEL_RUNS, [{}]),
        (COUNTERFACTUALS if result.scenario else ESTIMATES, list(map(asdict, result.estimates))),
        (MODEL_CHECKS, checks),
    ):
        if whole := [run | row | {"position": place} for place, row in enumerate(rows, 1)]:
            draft.append(schema, pl.DataFrame(whole, schema=schema.polars()))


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


def counterfactuals_of(store: Store, model: str, fit: Result | None) -> list[Result]:
    """The saved experiments on a fit and those that need none, oldest first.

    Of several with the same options, only the last is given.
    """
    wanted = "model = ? AND scenario IS NOT NULL AND (fit_id = ? OR fit_id IS NULL)"
    latest = "QUALIFY run_id = max(run_id) OVER (PARTITION BY scenario, options) ORDER BY run_id"
    return _runs(store, f"{wanted} {latest}", [model, fit.fit_id if fit else None])


def _runs(store: Store, condition: str, values: list[Any]) -> list[Result]:
    store = store.built_in()
    if MODEL_RUNS.name not in store.manifest.tables:
        return []
    runs = store.sql(f"SELECT * FROM model_runs WHERE {condition}", values)
    return [_result(store, run) for run in runs.iter_rows(named=True)]


def _result(store: Store, run: dict[str, Any]) -> Result:
    source = "counterfactuals WHERE run_id" if run["scenario"] else "estimates WHERE fit_id"

    def saved(kind: type, source: str) -> list[dict[str, Any]]:
        """An older store lacks some columns, which then take their defaults."""
        rows = store.sql(f'SELECT * FROM {source} = ? ORDER BY "position"', [run["run_id"]])
        return rows.select(field.name for field in fields(kind) if field.name in rows).to_dicts()

    has_checks = MODEL_CHECKS.name in store.manifest.tables
    checks = saved(Check, "model_checks WHERE run_id") if has_checks else []
    return Result(
        estimates=tuple(Estimate(**row) for row in saved(Estimate, source)),
        checks=[Check(**row | {"bears_on": json.loads(row["bears_on"])}) for row in checks],
        **{name: run[name] for name in ("model", "scenario", "snapshot", "fit_id")},
        version=run.get("version"),
        **{name: json.loads(run[name]) for name in _AS_JSON},
    )
