"""Regression with a control function, and errors that allow for its first stage."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .fixed_effects import Design
from .inference import Covariance, covariance
from .least_squares import Solution, least_squares

RESIDUAL = "first_stage_residual"


def control_function(
    design: Design, outcome: str, regressors: list[str], endogenous: str, instruments: list[str]
) -> tuple[Solution, Covariance]:
    """Regress on `regressors`, `endogenous`, and the residual of that on `instruments` alone.

    The covariance is that of the two stages' moments stacked, since the residual is an estimate.
    """
    first = least_squares(design, design.columns[endogenous], instruments)
    design = replace(
        design,
        columns={**design.columns, RESIDUAL: first.residuals},
        floors={**design.floors, RESIDUAL: design.floors[endogenous]},
    )
    second = least_squares(design, design.columns[outcome], [*regressors, endogenous, RESIDUAL])

    # The derivative of the second stage's coefficients by the first's. The residual moves both
    # the second stage's error and the last of its regressors.
    shifters = design.matrix(instruments)
    through_error = second.coefficients[-1] * second.loadings.T @ shifters
    bread = second.loadings.T @ second.loadings
    through_regressor = np.outer(bread[:, -1], second.residuals @ shifters)
    influence = second.influence + first.influence @ (through_error - through_regressor).T
    return second, covariance(design.sample, second, influence=influence)
