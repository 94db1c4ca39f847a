"""Training replays history: each stretch of purchases is judged from those before it.

The forest so learns from scores that are out of sample, on the same mix of known, changed and new
merchants that it will meet at night.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .forest import Forest
from .hashing import mixed
from .memory import History, Memory
from .model import BATCH, CANDIDATES, Calibration, Candidates, Model, Witnesses, log_size, winners
from .profiles import CLASSES, EXACT, NAME, Floats, Indexes, Profiles, category_numbers, tally
from .wording import Wording

_STRETCHES = 12
_MOST_TRIALS = 20_000
_ENOUGH_NEW = 1_000
_GROVES, _TREES_IN_GROVE = 4, 25
_FEWEST_TO_CALIBRATE = 20
_SCORE_EDGES = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.98, 0.995])

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class _Trials:
    """Descriptors judged out of sample: `truth` has their rows in each category."""

    candidates: Candidates
    truth: Floats
    merchant: NDArray[np.uint64]


class _Examples:
    """The rows of `examples.labelled_examples`, as arrays."""

    def __init__(self, examples: pl.DataFrame, seed: int) -> None:
        examples = examples.sort("day", "descriptor", "category", nulls_last=True)
        names = examples["descriptor"].unique().sort()
        self.seed, self.profiles = seed, Profiles.of(names)
        self.descriptor = (examples["descriptor"].rank("dense") - 1).to_numpy().astype(np.intp)
        self.category = category_numbers(examples["category"])
        self.rows, self.amount, self.day = (
            examples[name].to_physical().cast(pl.Float64).to_numpy()
            for name in ("rows", "amount", "day")
        )
        keys = self.profiles.keys[self.descriptor]
        self.lot, self.merchant = (mixed(keys[:, at] + np.uint64(seed)) for at in (EXACT, NAME))

    def stretches(self) -> Indexes:
        """Equal parts in the order of time. Examples without a date are spread over all."""
        dated = np.flatnonzero(~np.isnan(self.day))
        stretch = (self.lot % np.uint64(_STRETCHES)).astype(np.intp)
        order = dated[np.lexsort((self.lot[dated], self.day[dated]))]
        stretch[order] = np.arange(len(order)) * _STRETCHES // max(len(order), 1)
        return stretch

    def witnesses(self, chosen: Mask) -> Witnesses:
        day, category = self.day[chosen], self.category[chosen]
        age = np.nan_to_num(np.nan_to_num(day).max() - day)
        past = History(self.descriptor[chosen], category, self.rows[chosen], age)
        size = log_size(self.amount[chosen])
        sized = ~np.isnan(size)
        counts = np.maximum(np.bincount(category[sized], minlength=CLASSES), 1)
        return Witnesses(
            Memory.of(self.profiles, past),
            Wording.of(self.profiles, past, self.seed),
            np.bincount(category[sized], size[sized], CLASSES) / counts,
        )

    def trials(self, learned: Mask, judged: Mask) -> Iterator[_Trials]:
        if not (learned.any() and judged.any()):
            return
        witnesses, at = self.witnesses(learned), np.flatnonzero(judged)
        _, first, row = np.unique(self.lot[at], return_index=True, return_inverse=True)
        truth = tally(row, self.category[at], self.rows[at], len(first))
        for start in range(0, min(len(first), _MOST_TRIALS), BATCH):
            batch = at[first[start : start + BATCH]]
            found = witnesses.candidates(self.profiles[self.descriptor[batch]], self.amount[batch])
            yield _Trials(found, truth[start : start + BATCH], self.merchant[batch])


def train_model(examples: pl.DataFrame, seed: int) -> Model:
    """The same examples, in any order, and the same seed give the same model."""
    data = _Examples(examples, seed)
    witnesses = data.witnesses(np.ones(examples.height, np.bool_))
    trials: list[_Trials] = []
    if len(np.unique(data.category)) > 1:
        stretch = data.stretches()
        for number in range(1, _STRETCHES):
            trials += data.trials(stretch < number, stretch == number)
        if sum((trial.candidates.likeness > NAME).sum() for trial in trials) < _ENOUGH_NEW:
            # A short history shows few new merchants, so each is also left out in its turn.
            fold = (data.merchant >> np.uint64(32)) % np.uint64(5)
            for number in range(5):
                trials += data.trials(fold != number, fold == number)
    return Model(witnesses, *_judge(trials, witnesses.wording.prior, seed))


def _judge(
    trials: list[_Trials], prior: Floats, seed: int
) -> tuple[Forest, Calibration, Calibration]:
    """Each grove of the forest is grown without some merchants, which then calibrate it."""
    from sklearn.ensemble import RandomForestClassifier

    untried = Calibration(np.zeros(0), np.zeros(0))
    if not trials:
        return Forest.of([]), untried, untried
    found = Candidates(
        *(
            np.concatenate([getattr(t.candidates, f.name) for t in trials])
            for f in fields(Candidates)
        )
    )
    truth = np.concatenate([trial.truth for trial in trials])
    grove = np.concatenate([trial.merchant for trial in trials]) % np.uint64(_GROVES)
    rows = truth.sum(axis=1)
    right = np.take_along_axis(truth, found.categories, axis=1) / rows[:, None]
    scores, trees = np.full(right.shape, np.nan), []
    for number in range(_GROVES):
        inside = grove != number
        features = found.features[inside].reshape(-1, found.features.shape[2])
        # A candidate that was right for some of a descriptor's rows is an example of both.
        parts = np.column_stack([1 - right[inside].ravel(), right[inside].ravel()])
        at, is_right = np.nonzero(parts)
        if len(np.unique(is_right)) < 2:
            continue
        classifier = RandomForestClassifier(
            _TREES_IN_GROVE,
            min_samples_leaf=10 if len(at) > 3_000 else 3,
            max_samples=min(len(at), max(len(at) * 2 // 3, 3_000), 100_000),
            max_features=1 / 3,
            random_state=(seed + number) % 2**32,
            n_jobs=-1,
        )
        weights = parts[at, is_right] * np.repeat(rows[inside] ** 0.25, CANDIDATES)[at]
        grown = classifier.fit(features[at], is_right, weights).estimators_
        held_out = found.features[~inside].reshape(-1, features.shape[1])
        scores[~inside] = Forest.of(grown).chances(held_out).reshape(-1, CANDIDATES)
        trees += grown
    best, tried = winners(np.nan_to_num(scores), found.categories, prior), ~np.isnan(scores[:, 0])
    score, hit = scores[range(len(best)), best], right[range(len(best)), best]
    known, new = (
        _calibration(score[at], hit[at], np.sqrt(rows[at]))
        if at.sum() >= _FEWEST_TO_CALIBRATE
        else untried
        for at in (tried & (found.likeness == EXACT), tried & (found.likeness != EXACT))
    )
    return Forest.of(trees), known, new


def _calibration(scores: Floats, right: Floats, weights: Floats) -> Calibration:
    """Isotonic on bins. Two imagined trials in each keep a thin bin near its own score."""
    from scipy.optimize import isotonic_regression

    edges = np.concatenate([[0], _SCORE_EDGES, [1]])
    middles, bins = (edges[1:] + edges[:-1]) / 2, np.searchsorted(_SCORE_EDGES, scores)
    totals = np.bincount(bins, weights, len(middles)) + 2
    means, hits = (
        (np.bincount(bins, weights * values, len(middles)) + 2 * imagined) / totals
        for values, imagined in ((scores, middles), (right, 0.9 * middles))
    )
    return Calibration(means, isotonic_regression(hits, weights=totals).x)
