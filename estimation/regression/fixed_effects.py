"""Removing fixed effects from a sample's columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from ...store.errors import FitError
from ..sample import Floats, Sample

TOLERANCE = 1e-14
MAX_ITERATIONS = 50_000
_CONVERGED = {0, 1, 2, 4, 5}  # LSMR's reasons for stopping, less its two limits


@dataclass(frozen=True)
class Design:
    """A sample's columns net of its fixed effects, each row times the root of its weight.

    A column that is no longer than its `floor` holds nothing but rounding error.
    """

    sample: Sample
    columns: dict[str, Floats]
    floors: dict[str, float]

    def matrix(self, names: list[str]) -> Floats:
        return np.column_stack([self.columns[name] for name in names])


def absorb(sample: Sample) -> Design:
    """Project out the effects with LSMR.

    Sweeping out group means in turn stalls where few rows link the groups, as with banks that
    each serve a few neighbouring counties. A Krylov method does not.
    """
    root = np.sqrt(sample.weights)
    dummies = _dummies(sample) if sample.effects else None
    columns, floors = {}, {}
    for name, values in sample.columns.items():
        centred = root * (values - np.average(values, weights=sample.weights))
        length = float(np.linalg.norm(centred))
        floors[name] = max(1e-8 * length, 1e-14 * float(np.linalg.norm(root * values)))
        if dummies is None:
            columns[name] = root * values
        elif length == 0:
            columns[name] = centred
        else:
            columns[name] = length * _residual(dummies, centred / length, name, sample)
    return Design(sample, columns, floors)


def _dummies(sample: Sample) -> sparse.csr_array:
    """One weighted column for each group. Making each of unit length speeds convergence."""
    rows = np.arange(sample.rows)
    blocks = []
    for codes in sample.effects.values():
        entries = np.sqrt(sample.weights / np.bincount(codes, sample.weights)[codes])
        blocks.append(sparse.csr_array((entries, (rows, codes))))
    return sparse.csr_array(sparse.hstack(blocks))


def _residual(dummies: sparse.csr_array, values: Floats, name: str, sample: Sample) -> Floats:
    effects, reason, *_ = lsmr(
        dummies, values, atol=TOLERANCE, btol=TOLERANCE, conlim=0, maxiter=MAX_ITERATIONS
    )
    if reason not in _CONVERGED:
        raise FitError(
            f'Removing the fixed effects ({", ".join(sample.effects)}) from "{name}" did not '
            f"converge in {MAX_ITERATIONS:,} iterations. Too few rows link the groups, or the "
            "weights are too unequal. Use fewer or coarser effects, or trim the weights."
        )
    return np.asarray(values - dummies @ effects, np.float64)
