"""A random forest as plain arrays: scikit-learn grows it, and is not needed to walk it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .profiles import Floats

_SCALE = 65_535


@dataclass(frozen=True)
class Forest:
    """All trees' nodes, end to end. A leaf has the `feature` -1, and a `chance` out of 65,535."""

    roots: NDArray[np.int32]
    feature: NDArray[np.int8]
    threshold: NDArray[np.float32]
    children: NDArray[np.int32]
    chance: NDArray[np.uint16]

    @classmethod
    def of(cls, estimators: Sequence[Any]) -> Forest:
        """From the trees of fitted classifiers whose classes are False and True."""
        trees = [estimator.tree_ for estimator in estimators]
        roots = np.cumsum([0, *(tree.node_count for tree in trees)])[:-1]
        children = [
            np.column_stack([tree.children_left, tree.children_right]) + root
            for tree, root in zip(trees, roots, strict=True)
        ]
        exact = np.concatenate([np.zeros(0), *(tree.threshold for tree in trees)])
        # Features are float32, so rounding a threshold down to one changes no comparison.
        threshold = exact.astype(np.float32)
        threshold = np.where(threshold > exact, np.nextafter(threshold, -np.inf), threshold)
        value = np.concatenate([np.zeros((0, 2)), *(tree.value[:, 0] for tree in trees)])
        feature = np.concatenate([np.zeros(0), *(tree.feature for tree in trees)])
        return cls(
            roots.astype(np.int32),
            np.maximum(feature, -1).astype(np.int8),
            threshold.astype(np.float32),
            np.concatenate([np.zeros((0, 2)), *children]).astype(np.int32).ravel(),
            np.rint(_SCALE * value[:, 1] / value.sum(axis=1)).astype(np.uint16),
        )

    def chances(self, features: NDArray[np.float32]) -> Floats:
        """The trees' mean for each row. It is summed in integers, so batches cannot differ."""
        from .kernels import leaf_totals

        nodes = self.roots, self.feature, self.threshold, self.children, self.chance
        totals = leaf_totals(np.ascontiguousarray(features), *nodes)
        return np.asarray(totals / (_SCALE * max(len(self.roots), 1)))
