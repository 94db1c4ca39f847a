"""The walk down the forest's trees. Import this only where it is used."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..store.compiled import kernel


@kernel
def leaf_totals(
    features: NDArray[np.float32],
    roots: NDArray[np.int32],
    feature: NDArray[np.int8],
    threshold: NDArray[np.float32],
    children: NDArray[np.int32],
    chance: NDArray[np.uint16],
) -> NDArray[np.int64]:
    """A tree at a time, so that it stays in the cache."""
    totals = np.zeros(len(features), np.int64)
    for root in roots:
        for row in range(len(features)):
            node = root
            while feature[node] >= 0:
                node = children[2 * node + (features[row, feature[node]] > threshold[node])]
            totals[row] += chance[node]
    return totals
