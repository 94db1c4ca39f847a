"""Expectations over rivals' entry with no random draws.

A logit share needs the mean of 1/D, where D is one plus the appeal of whichever machines enter.
If 1/D is a weighted sum of exp(-t D) over a few nodes t, that mean is a product over firms, since
they enter independently. The same holds for 1/D² and log D. Each node is twice the one before, so
one exponential and repeated squaring give them all.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ...sample import Floats

# The rule of level L holds for D up to 2**L, and has L + SPARE_NODES nodes.
LEVELS = 24
SPARE_NODES = 5
TOP_NODE = 7.0
INVERSE, INVERSE_SQUARE, LOGARITHM = range(3)


def nodes(level: int) -> Floats:
    return TOP_NODE / 2.0 ** np.arange(level + SPARE_NODES - 1, -1, -1)


@cache
def rules() -> Floats:
    """Least-squares weights on exp(-t (D - 1)), by level, function and node.

    The logarithm also has a constant, in the last place.
    """
    table = np.zeros((LEVELS + 1, 3, LEVELS + SPARE_NODES + 1))
    spacing = (1 - np.cos(np.linspace(0, np.pi, 200))) / 2
    for level in range(1, LEVELS + 1):
        total = 2.0 ** (level * spacing)
        basis = np.exp(-np.outer(total - 1, nodes(level)))
        count = basis.shape[1]
        for place, power in ((INVERSE, 1), (INVERSE_SQUARE, 2)):
            scaled = basis * total[:, None] ** power
            size = scaled.max(axis=0)
            fitted = np.linalg.lstsq(scaled / size, np.ones_like(total))[0]
            table[level, place, :count] = fitted / size
        fitted = np.linalg.lstsq(np.column_stack([basis, np.ones_like(total)]), np.log(total))[0]
        table[level, LOGARITHM, :count], table[level, LOGARITHM, -1] = fitted[:-1], fitted[-1]
    return table
