"""The tables that record every saved fit and counterfactual."""

from __future__ import annotations

from collections.abc import Iterable

import polars as pl

from ...store.schema import Column, Schema
from ...store.writer import Draft
from ..catalog import MODELS, outputs

_MODEL = Column("model", "VARCHAR", "The model, as `bankmicro fit` names it.")
_FIT = Column("fit_id", "INTEGER", "The snapshot that saved the fit. Null if none was needed.")
_RUN = Column("run_id", "INTEGER", "The snapshot that saved the run. A fit's is its fit_id.")
_SNAPSHOT = Column("snapshot", "INTEGER", "The snapshot whose data were used.")
_SCENARIO = Column("scenario", "VARCHAR", "The policy experiment. Null for a fit.")
_OPTIONS = Column("options", "VARCHAR", "The options of the run, as a JSON object.")
_WARNINGS = Column("warnings", "VARCHAR", "Its warnings, as a JSON list. Read them before use.")
_UNIT = Column("unit", "VARCHAR", "The figures' unit. A share, rate or spread is a fraction.")
_ESTIMATE = (
    Column("position", "INTEGER", "The estimate's place in the summary, from 1."),
    Column("name", "VARCHAR", "The parameter or effect."),
    Column("estimate", "DOUBLE", "Its estimate."),
    Column("std_error", "DOUBLE", "Its standard error. Null where it has none."),
    Column("conf_low", "DOUBLE", "The lower end of its 95% interval."),
    Column("conf_high", "DOUBLE", "The upper end of that interval."),
    _WARNINGS,
    Column("standing", "VARCHAR", "measured, tested, untested or failed."),
    Column("basis", "VARCHAR", "Why it has that standing."),
    _UNIT,
)
_A_FIT = "a fit, such as `bankmicro fit deposits`"

ESTIMATES = Schema(
    "estimates",
    "Each saved fit's estimates, and the snapshot that it was fitted on.",
    ("fit_id", "name"),
    (
        *(_FIT, _MODEL, _SNAPSHOT),
        Column("fitted_at", "TIMESTAMP", "When the fit was saved, in UTC."),
        *_ESTIMATE,
    ),
    _A_FIT,
)
COUNTERFACTUALS = Schema(
    "counterfactuals",
    "Each saved policy experiment's effects.",
    ("run_id", "name"),
    (_RUN, _FIT, _MODEL, _SCENARIO, _OPTIONS, *_ESTIMATE),
    "a fit, and then `bankmicro counterfactual MODEL`",
)
MODEL_RUNS = Schema(
    "model_runs",
    "Each saved fit and policy experiment, with its options, findings and diagnostics.",
    ("run_id",),
    (
        *(_RUN, _FIT, _MODEL, _SCENARIO, _SNAPSHOT),
        Column("saved_at", "TIMESTAMP", "When it was saved, in UTC."),
        _OPTIONS,
        Column("findings", "VARCHAR", "What it found, as a JSON list of sentences."),
        _WARNINGS,
        Column("diagnostics", "VARCHAR", "Its diagnostics, as a JSON object."),
        Column("version", "VARCHAR", "The version of bankmicro that saved it. Null for 0.1.0."),
    ),
    _A_FIT,
)
MODEL_CHECKS = Schema(
    "model_checks",
    "How each saved fit and policy experiment did against the data that it was given.",
    ("run_id", "name"),
    (
        *(_RUN, _FIT, _MODEL, _SCENARIO),
        Column("position", "INTEGER", "The check's place in the summary, from 1."),
        Column("name", "VARCHAR", "What was checked."),
        Column("observed", "DOUBLE", "The figure in the data."),
        Column("predicted", "DOUBLE", "The model's figure."),
        Column("benchmark", "DOUBLE", "The simple forecast's figure, if there is one."),
        Column("is_held_out", "BOOLEAN", "True if the prediction was made without these data."),
        Column("passed", "BOOLEAN", "Whether the model came close enough for a decision."),
        Column("meaning", "VARCHAR", "What the outcome means, in a sentence."),
        Column("bears_on", "VARCHAR", "The estimates that it tests, in JSON. * is any text."),
        _UNIT,
    ),
    _A_FIT,
)
RUN_TABLES = (ESTIMATES, COUNTERFACTUALS, MODEL_RUNS, MODEL_CHECKS)


def model_tables() -> list[Schema]:
    """Every table that a fit or a counterfactual writes."""
    return [*RUN_TABLES, *(schema for model in MODELS for schema in outputs(model))]


def declare_run_tables(draft: Draft, schemas: Iterable[Schema]) -> None:
    """Bring the tables to today's columns. An estimate saved with no standing is untested."""
    for schema in schemas:
        lacked = "standing" not in draft.table(schema).schema.names
        draft.declare(schema)
        if lacked and schema in (ESTIMATES, COUNTERFACTUALS):
            draft.overwrite(schema, draft.read(schema).with_columns(standing=pl.lit("untested")))
