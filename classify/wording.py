"""What a descriptor's spelling says: a linear model, its words' records and its neighbours."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .hashing import BUCKET_BITS
from .memory import History
from .profiles import CLASSES, PATTERN, Floats, Indexes, Profiles, margins, shares, tally

ABSENT = -2.0
_MOST_PATTERNS = 150_000
_WORD_WEIGHT = 0.4
_RULE_WEIGHT = 0.3
# A run of characters that more descriptors share makes no neighbours. This bounds the search.
_COMMON = 200


@dataclass(frozen=True)
class Vocabulary:
    """The hash buckets that occurred in training, and how rare each was. Others count as rarest."""

    buckets: NDArray[np.int32]
    rarity: NDArray[np.float32]

    @classmethod
    def of(cls, marks: sparse.csr_array) -> Vocabulary:
        buckets, counts = np.unique(marks.indices, return_counts=True)
        rarity = (1 + np.log((1 + marks.shape[0]) / (1 + np.append(counts, 0)))) ** 0.75
        return cls(buckets.astype(np.int32), rarity.astype(np.float32))

    @cached_property
    def _columns(self) -> NDArray[np.int32]:
        columns = np.full(1 << BUCKET_BITS, len(self.buckets), np.int32)
        columns[self.buckets] = np.arange(len(self.buckets))
        return columns

    def weigh(self, marks: sparse.csr_array) -> sparse.csr_array:
        """Rows of length 1, or less by the part that training never saw."""
        height, width = marks.shape[0], len(self.buckets)
        column = self._columns[marks.indices]
        row = np.repeat(np.arange(height, dtype=np.int32), np.diff(marks.indptr))
        values = self.rarity[column].astype(np.float64)
        values /= np.sqrt(np.bincount(row, values**2))[row]
        seen = column < width
        return sparse.csr_array((values[seen], (row[seen], column[seen])), shape=(height, width))


@dataclass(frozen=True)
class Wording:
    """`coefficients` are a linear SVM's, on character runs, words and rules, in that order.

    `word_counts` say how many descriptors of each category had each word. The `neighbour_` arrays
    are a sparse matrix from character runs to the labelled descriptors that have them.
    """

    grams: Vocabulary
    words: Vocabulary
    coefficients: NDArray[np.float16]
    intercepts: Floats
    prior: Floats
    word_counts: NDArray[np.float32]
    neighbour_starts: NDArray[np.int32]
    neighbour_rows: NDArray[np.int32]
    neighbour_weights: NDArray[np.float16]
    neighbour_category: NDArray[np.uint8]

    @classmethod
    def of(cls, profiles: Profiles, past: History, seed: int) -> Wording:
        descriptor, category, weights = _patterns(profiles, past)
        known = profiles[descriptor]
        grams, words = Vocabulary.of(known.grams), Vocabulary.of(known.words)
        by_gram, by_word = grams.weigh(known.grams), words.weigh(known.words)
        design = _design(by_gram, by_word, known)
        coefficients, intercepts = _fit_linear(design, category, weights, seed)
        labels = np.eye(CLASSES)[category]
        index = by_gram.T.tocsr()
        counts = np.diff(index.indptr)
        index.data[np.repeat(counts >= _COMMON, counts)] = 0
        index.eliminate_zeros()
        return cls(
            grams,
            words,
            coefficients.astype(np.float16),
            intercepts,
            labels.mean(axis=0) + 1e-4,
            (by_word.sign().T @ labels).astype(np.float32),
            index.indptr.astype(np.int32),
            index.indices.astype(np.int32),
            index.data.astype(np.float16),
            category.astype(np.uint8),
        )

    def evidence(self, profiles: Profiles) -> dict[str, Floats]:
        """Each value has a row for each descriptor, and a column for each category or just one."""
        by_gram, by_word = self.grams.weigh(profiles.grams), self.words.weigh(profiles.words)
        design, used = _narrowed(_design(by_gram, by_word, profiles))
        linear = design @ self.coefficients[used].astype(np.float64) + self.intercepts
        return {
            "linear": linear,
            "linear_margin": margins(linear),
            "grams_known": by_gram.power(2).sum(axis=1)[:, None],
            "words_known": by_word.power(2).sum(axis=1)[:, None],
            "prior": np.broadcast_to(self.prior, linear.shape),
            **self._word_records(by_word),
            **self._neighbours(by_gram),
        }

    def _word_records(self, by_word: sparse.csr_array) -> dict[str, Floats]:
        present, used = _narrowed(by_word.sign())
        counts = self.word_counts[used].astype(np.float64)
        chances = (counts + self.prior) / (counts.sum(axis=1, keepdims=True) + 1)
        strongest = np.zeros((present.shape[0], CLASSES))
        if len(rows := np.flatnonzero(np.diff(present.indptr))):
            strongest[rows] = np.maximum.reduceat(chances[present.indices], present.indptr[rows])
        together = 0.5 * (present @ np.log(chances / self.prior)) + np.log(self.prior)
        return {"words_margin": margins(together), "strongest_word": strongest}

    @cached_property
    def _shares(self) -> NDArray[np.float32]:
        return self.neighbour_weights.astype(np.float32)

    def _neighbours(self, by_gram: sparse.csr_array) -> dict[str, Floats]:
        from .kernels import neighbour_scores

        starts, grams = by_gram.indptr.astype(np.int32), by_gram.indices.astype(np.int32)
        best, votes = np.zeros((2, by_gram.shape[0], CLASSES))
        rows = starts, grams, by_gram.data.astype(np.float32)
        index = self.neighbour_starts, self.neighbour_rows, self._shares
        neighbour_scores(rows, index, self.neighbour_category, best, votes)
        return {
            "neighbours": shares(votes),
            "nearest": best,
            "nearest_margin": margins(best),
        }


def _patterns(profiles: Profiles, past: History) -> tuple[Indexes, Indexes, Floats]:
    """A descriptor, category and weight for each labelled pattern: a chain's shops count once."""
    _, first, pattern = np.unique(
        profiles.keys[past.descriptor, PATTERN], return_index=True, return_inverse=True
    )
    age = np.full(len(first), np.inf)
    np.minimum.at(age, pattern, past.age)
    weights = shares(tally(pattern, past.category, past.weights(365), len(first)))
    weights *= 0.5 ** (age[:, None] / 1460)
    weights[np.argsort(age, kind="stable")[_MOST_PATTERNS:]] = 0
    chosen, category = np.nonzero(weights)
    return past.descriptor[first[chosen]], category, weights[chosen, category]


def _design(
    by_gram: sparse.csr_array, by_word: sparse.csr_array, profiles: Profiles
) -> sparse.csr_array:
    rules = sparse.csr_array(np.hstack([profiles.rules == 1, profiles.rules == 2]) * _RULE_WEIGHT)
    return sparse.csr_array(sparse.hstack([by_gram, _WORD_WEIGHT * by_word, rules], format="csr"))


def _narrowed(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Indexes]:
    """The matrix without its empty columns, and the numbers of those that are left."""
    is_used = np.bincount(matrix.indices, minlength=matrix.shape[1]) > 0
    used, columns = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[matrix.indices]
    shape = (matrix.shape[0], len(used))
    return sparse.csr_array((matrix.data, columns, matrix.indptr), shape=shape), used


def _fit_linear(
    design: sparse.csr_array, category: Indexes, weights: Floats, seed: int
) -> tuple[Floats, Floats]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import LinearSVC

    coefficients, intercepts = np.zeros((design.shape[1], CLASSES)), np.full(CLASSES, ABSENT)
    present = np.unique(category)
    if len(present) == 1:
        intercepts[present] = 0
        return coefficients, intercepts
    machine = LinearSVC(C=0.8, tol=0.05, dual=True, random_state=seed)
    with warnings.catch_warnings():
        # The forest learns how far to trust these scores, converged or not.
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The number of unique classes")
        machine.fit(design, category, weights / weights.mean())
    # With two classes there is one score, which speaks for the second.
    signs = np.array([-1, 1]) if len(present) == 2 else 1
    coefficients[:, present] = machine.coef_.T * signs
    intercepts[present] = machine.intercept_ * signs
    return coefficients, intercepts
