"""Standard errors, confidence intervals, and the strength of instruments."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ...store.errors import FitError
from ..results.result import Estimate
from ..sample import Codes, Floats, Sample
from .fixed_effects import Design
from .least_squares import Solution, least_squares, two_stage

FEW_CLUSTERS = 30
WEAK_F = 10


@dataclass(frozen=True)
class Covariance:
    matrix: Floats
    degrees_of_freedom: int


def group_count(codes: Codes) -> int:
    return int(codes.max()) + 1


def covariance(
    sample: Sample, solution: Solution, *, iid: bool = False, influence: Floats | None = None
) -> Covariance:
    """Clustered if the sample has clusters, else robust (HC1) or iid.

    `influence` replaces the solution's own where an earlier stage adds to the error.
    """
    influence = solution.influence if influence is None else influence
    rows, clusters = sample.rows, sample.clusters
    spare = rows - len(solution.names) - _effect_parameters(sample, None)
    if spare <= 0:
        raise FitError(
            f"{rows:,} usable rows are too few for {rows - spare:,} coefficients and fixed "
            "effects. Supply more data, or use coarser effects."
        )
    if clusters is None:
        if iid:
            variance = solution.residuals @ solution.residuals / spare
            return Covariance(variance * solution.loadings.T @ solution.loadings, spare)
        return Covariance(rows / spare * influence.T @ influence, spare)
    count = group_count(clusters)
    if count < 2:
        raise FitError("All rows are in one cluster. Clustered errors need at least two.")
    spare = rows - len(solution.names) - _effect_parameters(sample, clusters)
    sums = np.column_stack([np.bincount(clusters, column) for column in influence.T])
    return Covariance(count / (count - 1) * (rows - 1) / spare * sums.T @ sums, count - 1)


def _effect_parameters(sample: Sample, clusters: Codes | None) -> int:
    """The degrees of freedom that the effects use. One nested in the clusters uses none."""
    free = (
        group_count(codes) - 1
        for codes in sample.effects.values()
        if clusters is None or not _nested(codes, clusters)
    )
    return 1 + sum(free) if sample.effects else 0


def _nested(codes: Codes, clusters: Codes) -> bool:
    cluster_of = np.empty(group_count(codes), np.intp)
    cluster_of[codes] = clusters
    return bool((cluster_of[codes] == clusters).all())


def estimates(solution: Solution, spread: Covariance) -> tuple[Estimate, ...]:
    """The coefficients, with 95% intervals from Student's t."""
    critical = float(stdtrit(spread.degrees_of_freedom, 0.975))
    errors = np.sqrt(np.diag(spread.matrix))
    return tuple(
        Estimate(name, value, error, value - critical * error, value + critical * error)
        for name, value, error in zip(solution.names, solution.coefficients, errors, strict=True)
    )


def first_stage_f(
    design: Design,
    regressors: list[str],
    endogenous: list[str],
    instruments: list[str],
    *,
    iid: bool = False,
) -> dict[str, float]:
    """The F statistic of the instruments for each endogenous regressor, or NaN if it has none.

    With several, each is conditional on the others (Sanderson and Windmeijer, "A weak instrument
    F-test in linear IV models with multiple endogenous variables").
    """
    strengths = {}
    for name in endogenous:
        target = design.columns[name]
        if others := [other for other in endogenous if other != name]:
            target = two_stage(design, target, regressors, others, instruments).residuals
        stage = least_squares(design, target, regressors + instruments)
        spread, skip = covariance(design.sample, stage, iid=iid), len(regressors)
        if design.sample.clusters is not None and spread.degrees_of_freedom < len(instruments):
            strengths[name] = math.nan
        else:
            wald = _wald(stage.coefficients[skip:], spread.matrix[skip:, skip:])
            strengths[name] = wald / (len(instruments) - len(others))
    return strengths


def _wald(values: Floats, matrix: Floats) -> float:
    errors = np.sqrt(np.diag(matrix))
    if not errors.all():
        return math.inf
    scores, correlation = values / errors, matrix / np.outer(errors, errors)
    return float(scores @ np.linalg.pinv(correlation, hermitian=True) @ scores)


def weak_instrument_warnings(strengths: dict[str, float]) -> list[str]:
    return [
        f"There are too few clusters to measure the strength of the instruments for {name}."
        if math.isnan(strength)
        else f"The instruments for {name} are weak: the first-stage F is {strength:.2f}, under "
        f"{WEAK_F}. Estimates that rest on them can be biased, and their intervals too narrow."
        for name, strength in strengths.items()
        if not strength >= WEAK_F
    ]


def few_cluster_warnings(sample: Sample, cluster: str | None) -> list[str]:
    if sample.clusters is None or (count := group_count(sample.clusters)) >= FEW_CLUSTERS:
        return []
    return [
        f"There are only {count} clusters ({cluster}). With fewer than {FEW_CLUSTERS}, clustered "
        "standard errors tend to be too small."
    ]
