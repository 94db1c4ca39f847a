"""Least squares on a design, in one or two stages."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ...store.errors import FitError
from ..sample import Floats
from .fixed_effects import Design


@dataclass(frozen=True)
class Solution:
    """The coefficients, and what their covariance is made from.

    `loadings` has a row for each observation, and the coefficients are `loadings.T @ outcome`.
    """

    names: list[str]
    coefficients: Floats
    residuals: Floats
    loadings: Floats

    @property
    def influence(self) -> Floats:
        """Each observation's part in the coefficients' sampling error."""
        return self.loadings * self.residuals[:, None]


def least_squares(design: Design, outcome: Floats, regressors: list[str]) -> Solution:
    matrix = design.matrix(regressors)
    loadings = _loadings(design, matrix, regressors)
    coefficients = loadings.T @ outcome
    return Solution(regressors, coefficients, outcome - matrix @ coefficients, loadings)


def two_stage(
    design: Design,
    outcome: Floats,
    regressors: list[str],
    endogenous: list[str],
    instruments: list[str],
) -> Solution:
    names, known = regressors + endogenous, regressors + instruments
    matrix, exogenous = design.matrix(names), design.matrix(known)
    _loadings(design, matrix, names)
    fitted = exogenous @ (_loadings(design, exogenous, known).T @ matrix)
    try:
        loadings = _loadings(design, fitted, names)
    except FitError:
        raise FitError(
            f"The instruments ({', '.join(instruments)}) do not identify the effect of "
            f"{', '.join(endogenous)}: they predict nothing that the other regressors do not. "
            "Find other instruments."
        ) from None
    coefficients = loadings.T @ outcome
    return Solution(names, coefficients, outcome - matrix @ coefficients, loadings)


def _loadings(design: Design, matrix: Floats, names: list[str]) -> Floats:
    """X(X'X)^-1, by QR so that the columns' scales do not matter. Collinearity is refused."""
    if len(matrix) <= len(names):
        raise FitError(
            f"{len(matrix):,} usable rows cannot identify {len(names)} coefficients. Supply more "
            "data, or use fewer regressors."
        )
    basis, triangle = np.linalg.qr(matrix)
    for place, name in enumerate(names):
        if abs(triangle[place, place]) <= design.floors[name]:
            raise FitError(_collinear(design, matrix[:, : place + 1], names[: place + 1]))
    return np.asarray(solve_triangular(triangle, basis.T).T, np.float64)


def _collinear(design: Design, matrix: Floats, names: list[str]) -> str:
    """Say what the last column is a combination of."""
    name, floor = names[-1], design.floors[names[-1]]
    effects = ", ".join(design.sample.effects)
    lengths = np.linalg.norm(matrix, axis=0)
    if lengths[-1] <= floor:
        within = f" apart from the fixed effects ({effects})" if effects else ""
        return f'"{name}" does not vary{within}, so its effect cannot be estimated. Leave it out.'
    parts = np.abs(np.linalg.lstsq(matrix[:, :-1] / lengths[:-1], matrix[:, -1])[0])
    others = [other for other, part in zip(names, parts, strict=False) if part > 1e-6 * parts.max()]
    given = f", given the fixed effects ({effects})" if effects else ""
    return (
        f'"{name}" is collinear with {", ".join(others)}{given}, so their effects cannot be told '
        "apart. Leave one of them out."
    )
