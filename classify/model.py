"""The trained model: three candidate categories for a descriptor, and a forest to judge them."""

from __future__ import annotations

import io
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, get_type_hints

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..store.workers import run_tasks
from .categories import CATEGORIES
from .forest import Forest
from .memory import Memory
from .profiles import CLASSES, EXACT, LEVELS, NAME, Floats, Indexes, Profiles
from .wording import ABSENT, Wording

CANDIDATES = 3
BATCH = 5_000
_BY_WORDS = LEVELS.index("first_word")


@dataclass(frozen=True)
class Candidates:
    """Each descriptor's likeliest `categories`, and the forest's `features` for each of them.

    `likeness` is the closest of LEVELS at which the descriptor was known. `remembered` is the share
    of its own labelled rows that had each candidate, pulled towards a half where they are few.
    """

    categories: Indexes
    features: NDArray[np.float32]
    likeness: Floats
    remembered: Floats


@dataclass(frozen=True)
class Witnesses:
    """All that is learned from the labelled descriptors before the forest."""

    memory: Memory
    wording: Wording
    typical_amounts: Floats

    def candidates(self, profiles: Profiles, amounts: Floats) -> Candidates:
        size = log_size(amounts)[:, None]
        rules = profiles.rules
        found = self.memory.evidence(profiles) | self.wording.evidence(profiles)
        found |= {
            "rule": np.where(rules > 0, rules, -rules.max(axis=1, keepdims=True)),
            "category": np.arange(CLASSES, dtype=np.float64)[None, :],
            "letters": profiles.letters[:, None],
            "amount": np.nan_to_num(size, nan=-9),
            "amount_above_typical": np.nan_to_num(size - self.typical_amounts, nan=-99),
            "amount_is_whole": (amounts[:, None] % 1 == 0).astype(np.float64),
        }
        likeness = found["likeness"]
        promise = (
            found["linear"] + 2 * found["closest"] * (likeness <= _BY_WORDS) + 0.3 * (rules > 0)
        )
        promise += 9 * (found["descriptor_recent"] > 0.5) - 99 * (self.wording.intercepts == ABSENT)
        chosen = np.argsort(-promise, axis=1, kind="stable")[:, :CANDIDATES]

        def picked(values: Floats) -> Floats:
            return np.take_along_axis(np.broadcast_to(values, promise.shape), chosen, axis=1)

        rows = found["rows"].sum(axis=1, keepdims=True)
        return Candidates(
            chosen,
            np.stack([picked(values) for values in found.values()], axis=2).astype(np.float32),
            likeness[:, 0],
            picked((found["closest"] * rows + 0.5) / (rows + 1)),
        )


@dataclass(frozen=True)
class Calibration:
    """How often the best candidate was right, by its score. It has no points if none was tried."""

    scores: Floats
    right: Floats

    def __call__(self, scores: Floats, otherwise: Floats | float) -> Floats:
        if len(self.scores):
            return np.interp(scores, self.scores, self.right)
        return np.broadcast_to(otherwise, scores.shape)


@dataclass(frozen=True)
class Model:
    """`known` calibrates descriptors that were in training, and `new` the others."""

    witnesses: Witnesses
    forest: Forest
    known: Calibration
    new: Calibration

    def predict(self, descriptors: pl.Series, amounts: Floats) -> pl.DataFrame:
        """`category`, `confidence` and `is_known`, which says that training had the merchant."""
        starts = range(0, len(descriptors), BATCH)
        batches = ((descriptors.slice(at, BATCH), amounts[at : at + BATCH]) for at in starts)
        return pl.concat(run_tasks(lambda batch: self._predict(*batch), batches))

    @property
    def categories(self) -> list[str]:
        """Those that it had examples of."""
        return [CATEGORIES[n] for n in np.flatnonzero(self.witnesses.wording.intercepts != ABSENT)]

    def _predict(self, descriptors: pl.Series, amounts: Floats) -> pl.DataFrame:
        found = self.witnesses.candidates(Profiles.of(descriptors), amounts)
        features, is_exact = found.features, found.likeness == EXACT
        scores = self.forest.chances(features.reshape(-1, features.shape[2])).reshape(
            -1, CANDIDATES
        )
        if not len(self.known.scores):
            # Training never met a descriptor twice, so the forest cannot judge the memory.
            scores[is_exact] = found.remembered[is_exact]
        scores[self.witnesses.wording.intercepts[found.categories] == ABSENT] = -1
        best = winners(scores, found.categories, self.witnesses.wording.prior)
        score = scores[range(len(best)), best]
        confidence = np.where(is_exact, self.known(score, score), self.new(score, 1 / CLASSES))
        return pl.DataFrame(
            {
                "category": pl.Series(CATEGORIES).gather(found.categories[range(len(best)), best]),
                "confidence": confidence.clip(0.01, 0.999).round(3),
                "is_known": found.likeness <= NAME,
            }
        )

    def to_bytes(self) -> bytes:
        """A NumPy .npz archive of numbers only."""
        archive = io.BytesIO()
        np.savez(archive, **_arrays(self, ""))
        return archive.getvalue()

    @classmethod
    def from_bytes(cls, saved: bytes) -> Model:
        with np.load(io.BytesIO(saved), allow_pickle=False) as arrays:
            model: Model = _assembled(cls, arrays, "")
        return model


def winners(scores: Floats, categories: Indexes, prior: Floats) -> Indexes:
    """Each row's best candidate. Near ties go to the rarer category, which trees underrate."""
    return np.asarray((scores * prior[categories] ** -0.1).argmax(axis=1), np.intp)


def log_size(amounts: Floats) -> Floats:
    return np.log(np.maximum(np.abs(amounts), 0.01))


def _arrays(part: Any, prefix: str) -> dict[str, Any]:
    if not is_dataclass(part):
        return {prefix[:-1]: part}
    pieces = (_arrays(getattr(part, f.name), f"{prefix}{f.name}.") for f in fields(part))
    return {name: array for piece in pieces for name, array in piece.items()}


def _assembled(kind: Any, arrays: Any, prefix: str) -> Any:
    if not (isinstance(kind, type) and is_dataclass(kind)):
        return arrays[prefix[:-1]]
    hints = get_type_hints(kind)
    return kind(**{name: _assembled(hints[name], arrays, f"{prefix}{name}.") for name in hints})
