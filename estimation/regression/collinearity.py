"""Choosing the regressors that the data can tell apart."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..sample import Floats

_LEFT = 1e-5


def independent(columns: Mapping[str, Floats]) -> list[str]:
    """The names of the columns that are not combinations of those before them."""
    matrix = np.column_stack(list(columns.values()))
    lengths = np.linalg.norm(matrix, axis=0)
    matrix = matrix / np.where(lengths > 0, lengths, 1)
    products, kept = matrix.T @ matrix, []
    for place, name in enumerate(columns):
        if (left := products[place, place]) > _LEFT**2:
            kept.append(name)
            products = products - np.outer(products[place], products[place]) / left
    return kept
