"""Linear regression with absorbed fixed effects, weights, instruments and clustered errors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from ...store.errors import FitError, UsageError
from ..results.result import Result
from ..sample import Effect, select_sample
from . import inference
from .fixed_effects import Design, absorb
from .least_squares import Solution, least_squares, two_stage

INTERCEPT = "intercept"


def regress(
    data: pl.DataFrame,
    outcome: str,
    regressors: str | Sequence[str] = (),
    *,
    effects: str | Sequence[Effect] = (),
    endogenous: str | Sequence[str] = (),
    instruments: str | Sequence[str] = (),
    weights: str | None = None,
    cluster: str | None = None,
    errors: Literal["robust", "iid"] = "robust",
) -> Result:
    """Regress one column on others, by two-stage least squares if some are `endogenous`.

    Each of `effects` is a column, or a tuple of columns whose combinations are the groups. With
    no effects there is an intercept. Errors are robust, and clustered if `cluster` names a column.
    """
    regressors, endogenous, instruments = map(_listed, (regressors, endogenous, instruments))
    effects = [effects] if isinstance(effects, str) else list(effects)
    numbers = [outcome, *regressors, *endogenous, *instruments]
    _check_roles(numbers if effects else [*numbers, INTERCEPT], endogenous, instruments)
    if effects and not regressors + endogenous:
        raise UsageError("Name at least one regressor. The fixed effects are not reported.")
    if errors not in ("robust", "iid"):
        raise UsageError(f'errors is "robust" or "iid", not {errors!r}. To cluster, set cluster.')
    if errors == "iid" and cluster:
        raise UsageError('Clustered errors are not iid. Leave out either cluster or errors="iid".')

    sample = select_sample(data, numbers, effects, weights, cluster)
    if not effects:
        sample = replace(sample, columns={**sample.columns, INTERCEPT: np.ones(sample.rows)})
        regressors = [INTERCEPT, *regressors]
    design = absorb(sample)
    values, iid = design.columns[outcome], errors == "iid"
    if endogenous:
        solution = two_stage(design, values, regressors, endogenous, instruments)
    else:
        solution = least_squares(design, values, regressors)
    spread = inference.covariance(sample, solution, iid=iid)
    strengths = inference.first_stage_f(design, regressors, endogenous, instruments, iid=iid)

    warnings = inference.weak_instrument_warnings(strengths)
    warnings += inference.few_cluster_warnings(sample, cluster)
    if missing := sample.dropped["missing"]:
        warnings.append(f"{missing:,} of {data.height:,} rows lack a value and were left out.")
    return Result(
        model="regression",
        estimates=inference.estimates(solution, spread),
        diagnostics={
            "observations": sample.rows,
            "dropped": sample.dropped,
            "effects": {name: inference.group_count(c) for name, c in sample.effects.items()},
            "errors": "clustered" if cluster else errors,
            "clusters": None if sample.clusters is None else inference.group_count(sample.clusters),
            "degrees_of_freedom": spread.degrees_of_freedom,
            "within_r_squared": within_r_squared(design, outcome, solution),
            "first_stage_f": strengths,
        },
        warnings=warnings,
    )


def within_r_squared(design: Design, outcome: str, solution: Solution) -> float:
    """The share explained of what the effects or the intercept leave. They must leave some."""
    values, root = design.columns[outcome], np.sqrt(design.sample.weights)
    length = np.linalg.norm(values - root * (root @ values) / (root @ root))
    if length <= design.floors[outcome]:
        apart = " apart from the fixed effects" if design.sample.effects else ""
        raise FitError(f'"{outcome}" does not vary{apart}, so there is nothing to explain.')
    return float(1 - (np.linalg.norm(solution.residuals) / length) ** 2)


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check_roles(names: list[str], endogenous: list[str], instruments: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1 and name == INTERCEPT:
            raise UsageError(f'"{INTERCEPT}" is added for you. Leave that column out or rename it.')
        if count > 1:
            raise UsageError(
                f'"{name}" is named twice. A column is the outcome, a regressor, endogenous or an '
                "instrument, and only one of these."
            )
    if instruments and not endogenous:
        raise UsageError("There are instruments but nothing to instrument. Set endogenous.")
    if len(instruments) < len(endogenous):
        raise UsageError(
            f"Each endogenous regressor needs an instrument: there are {len(instruments)} for "
            f"{len(endogenous)}. Add to instruments."
        )
