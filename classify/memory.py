"""What the labelled purchases say of a descriptor, of its chain, and of names that begin alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .profiles import CLASSES, EXACT, LEVELS, NAME, Floats, Indexes, Profiles, shares, tally

_NEVER = 9999.0
_RECENT_DAYS = 45


@dataclass(frozen=True)
class History:
    """Labelled purchases in groups: `rows` of one `descriptor` and `category`, `age` days old."""

    descriptor: Indexes
    category: Indexes
    rows: Floats
    age: Floats

    def weights(self, half_life: float) -> Floats:
        return self.rows * 0.5 ** np.minimum(self.age / half_life, 100)


@dataclass(frozen=True)
class Memory:
    """An entry for each key and category that occurred together, in the order of the keys.

    A descriptor has one of the `votes`, which fades by half a year after its last purchase, so
    that a chain is judged by its shops and not by its busiest one. `recent` counts purchases, and
    fades within weeks, so that it follows a merchant that changes its MCC.
    """

    keys: NDArray[np.uint64]
    category: NDArray[np.uint8]
    votes: NDArray[np.float32]
    recent: NDArray[np.float32]
    rows: NDArray[np.float32]
    age: NDArray[np.float32]

    @classmethod
    def of(cls, profiles: Profiles, past: History) -> Memory:
        pairs, pair_of = np.unique(past.descriptor * CLASSES + past.category, return_inverse=True)
        descriptor, category = np.divmod(pairs, CLASSES)
        age = _least(pair_of, past.age, len(pairs))
        weight = np.bincount(pair_of, past.weights(365))
        votes = weight / np.bincount(descriptor, weight)[descriptor] * 0.5 ** (age / 365)
        recent = np.bincount(pair_of, past.weights(_RECENT_DAYS))
        # A key's last bits are free, and take the category: one sort then groups by both.
        keys = _by_level(profiles)[descriptor]
        pair, level = np.nonzero(keys)
        entries, entry_of = np.unique(
            keys[pair, level] | category[pair].astype(np.uint64), return_inverse=True
        )
        sums = (
            np.bincount(entry_of, values[pair]).astype(np.float32)
            for values in (votes, recent, np.bincount(pair_of, past.rows))
        )
        return cls(
            entries & ~np.uint64(15),
            (entries & np.uint64(15)).astype(np.uint8),
            next(sums),
            next(sums),
            next(sums),
            _least(entry_of, age[pair], len(entries)).astype(np.float32),
        )

    def evidence(self, profiles: Profiles) -> dict[str, Floats]:
        """Each value has a row for each descriptor, and a column for each category or just one."""
        height, found = len(profiles.keys), {}
        closest, likeness = np.zeros((height, CLASSES)), np.full((height, 1), float(len(LEVELS)))
        for level, (name, keys) in enumerate(zip(LEVELS, _by_level(profiles).T, strict=True)):
            first = np.searchsorted(self.keys, keys)
            counts = np.searchsorted(self.keys, keys, side="right") - first
            row = np.repeat(np.arange(height), counts)
            entry = np.arange(len(row)) + np.repeat(first + counts - np.cumsum(counts), counts)
            category = self.category[entry].astype(np.intp)
            votes, recent, rows = (
                tally(row, category, values[entry].astype(np.float64), height)
                for values in (self.votes, self.recent, self.rows)
            )
            known = counts[:, None] > 0
            found[f"{name}_votes"] = np.where(known, votes / (votes.sum(1)[:, None] + 0.1), -1)
            if level <= NAME:
                found[f"{name}_recent"] = np.where(known, shares(recent), -1)
            if level == EXACT:
                age = np.full((height, CLASSES), _NEVER)
                age[row, category] = self.age[entry]
                last = age.min(axis=1, keepdims=True)
                found |= {"rows": rows, "last_seen": last, "superseded_for": age - last}
            if name != "last_word":
                closest = np.where(known & (likeness > level), shares(recent), closest)
                likeness = np.where(known, np.minimum(likeness, level), likeness)
        return found | {"closest": closest, "likeness": likeness}


def _by_level(profiles: Profiles) -> NDArray[np.uint64]:
    """Keys that differ between levels and end in four zero bits. An empty one stays 0."""
    odd = np.arange(1, 2 * len(LEVELS), 2, dtype=np.uint64)
    return (profiles.keys * odd) & ~np.uint64(15)


def _least(groups: Indexes, values: Floats, size: int) -> Floats:
    least = np.full(size, np.inf)
    np.minimum.at(least, groups, values)
    return least
