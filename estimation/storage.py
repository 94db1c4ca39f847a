"""The table `estimates`: every saved fit, with the snapshot that it was fitted on."""

from __future__ import annotations

import json
from dataclasses import fields

import polars as pl

from ..store.errors import FitError, StoreBusyError
from ..store.reader import Store
from ..store.schema import Column, Schema
from ..store.writer import writing
from .results import Estimate, Result

# Long enough for another fit to finish saving. A refresh may hold the store for far longer.
WAIT_SECONDS = 10.0

ESTIMATES = Schema(
    name="estimates",
    description="Each saved fit's estimates, and the snapshot that it was fitted on.",
    grain=("fit_id", "name"),
    columns=(
        Column(
            "fit_id", "INTEGER", "The snapshot that saved the fit. Later fits have higher ones."
        ),
        Column("model", "VARCHAR", "The model, as `bankmicro fit` names it."),
        Column("snapshot", "INTEGER", "The snapshot whose data were fitted."),
        Column("fitted_at", "TIMESTAMP", "When the fit was saved, in UTC."),
        Column("position", "INTEGER", "The estimate's place in the fit's summary, from 1."),
        Column("name", "VARCHAR", "The parameter."),
        Column("estimate", "DOUBLE", "Its estimate."),
        Column("std_error", "DOUBLE", "Its standard error. Null where it has none."),
        Column("conf_low", "DOUBLE", "The lower end of its 95% confidence interval."),
        Column("conf_high", "DOUBLE", "The upper end of that interval."),
        Column("diagnostics", "VARCHAR", "The fit's diagnostics, as a JSON object."),
        Column("warnings", "VARCHAR", "The fit's warnings, as a JSON list. Read them before use."),
    ),
    needs="a fit, such as `bankmicro fit deposits`",
)


def save_fit(store: Store, result: Result, wait_seconds: float = WAIT_SECONDS) -> int:
    """Add a fit to the store's newest snapshot, and return the snapshot that this publishes."""
    rows = result.tidy().with_row_index("position", offset=1)
    try:
        with writing(store.root, wait_seconds=wait_seconds) as draft:
            rows = rows.with_columns(
                fit_id=pl.lit(draft.workspace.snapshot),
                model=pl.lit(result.model),
                snapshot=pl.lit(result.snapshot),
                fitted_at=pl.lit(draft.started_at),
                diagnostics=pl.lit(json.dumps(result.to_dict()["diagnostics"])),
                warnings=pl.lit(json.dumps(result.warnings)),
            )
            draft.append(ESTIMATES, rows)
            return draft.publish(f"fit {result.model}")
    except StoreBusyError as error:
        raise StoreBusyError(f"The fit was not saved. {error}") from None


def last_fit(store: Store, model: str) -> Result:
    """The model's latest fit in the store's snapshot. Open the store again to see a newer one."""
    rows = pl.DataFrame()
    if ESTIMATES.name in store.manifest.tables:
        rows = store.sql(
            "SELECT * FROM estimates WHERE model = ? "
            'QUALIFY fit_id = max(fit_id) OVER () ORDER BY "position"',
            [model],
        )
    if rows.is_empty():
        raise FitError(
            f'Snapshot {store.snapshot} holds no fit of "{model}". Run `bankmicro fit {model}`, '
            "then open the store again."
        )
    estimates = rows.select(field.name for field in fields(Estimate))
    return Result(
        model=model,
        estimates=tuple(Estimate(*row) for row in estimates.iter_rows()),
        diagnostics=json.loads(rows["diagnostics"][0]),
        warnings=json.loads(rows["warnings"][0]),
        snapshot=rows["snapshot"][0],
    )
