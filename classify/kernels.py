"""The model's two inner loops. Import this only where it is used."""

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


@kernel
def neighbour_scores(
    rows: tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]],
    index: tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]],
    category: NDArray[np.uint8],
    nearest: NDArray[np.float64],
    votes: NDArray[np.float64],
) -> None:
    """Fill each row's best cosine with each category's descriptors, and its sum of fourth powers.

    `rows` and `index` are sparse matrices, each as its starts, columns and positive values.
    """
    (starts, grams, weights), (holder_starts, holders, shares) = rows, index
    cosines, met = np.zeros(len(category), np.float32), np.empty(len(category) + 1, np.int32)
    for row in range(len(starts) - 1):
        count = 0
        for at in range(starts[row], starts[row + 1]):
            for entry in range(holder_starts[grams[at]], holder_starts[grams[at] + 1]):
                other = met[count] = holders[entry]
                count += cosines[other] == 0
                cosines[other] += weights[at] * shares[entry]
        for other in met[:count]:
            cosine, cosines[other] = np.float64(cosines[other]), 0
            if cosine > 0.05:
                nearest[row, category[other]] = max(nearest[row, category[other]], cosine)
                votes[row, category[other]] += cosine**4
