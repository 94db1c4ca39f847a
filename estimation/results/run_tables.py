"""The tables that record every saved fit and counterfactual."""

from __future__ import annotations

from ...store.schema import Column, Schema
from ..catalog import MODELS, outputs

_MODEL = Column("model", "VARCHAR", "The model, as `bankmicro fit` names it.")
_FIT = Column("fit_id", "INTEGER", "The snapshot that saved the fit. Later fits have higher ones.")
_RUN = Column("run_id", "INTEGER", "The snapshot that saved the run. A fit's is its fit_id.")
_SNAPSHOT = Column("snapshot", "INTEGER", "The snapshot whose data were used.")
_SCENARIO = Column("scenario", "VARCHAR", "The policy experiment. Null for a fit.")
_OPTIONS = Column("options", "VARCHAR", "The options of the run, as a JSON object.")
_WARNINGS = Column("warnings", "VARCHAR", "Its warnings, as a JSON list. Read them before use.")
_ESTIMATE = (
    Column("position", "INTEGER", "The estimate's place in the summary, from 1."),
    Column("name", "VARCHAR", "The parameter or effect."),
    Column("estimate", "DOUBLE", "Its estimate."),
    Column("std_error", "DOUBLE", "Its standard error. Null where it has none."),
    Column("conf_low", "DOUBLE", "The lower end of its 95% interval."),
    Column("conf_high", "DOUBLE", "The upper end of that interval."),
    _WARNINGS,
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
    ),
    _A_FIT,
)


def model_tables() -> list[Schema]:
    """Every table that a fit or a counterfactual writes."""
    return [ESTIMATES, COUNTERFACTUALS, MODEL_RUNS, *(s for m in MODELS for s in outputs(m))]
