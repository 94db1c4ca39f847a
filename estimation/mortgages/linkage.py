"""Which new borrower at one lender is which leaver from another, when their IDs differ.

Candidates are near neighbours within blocks. Each pair's likelihood ratio comes from how its
records differ, after Fellegi and Sunter, and is fitted by EM. Belief propagation then turns the
ratios into probabilities under which nobody is matched twice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from ..sample import Codes, Floats
from .book import SLACK, Book

NEIGHBOURS = 6
LEAST_PROBABILITY = 0.01
_RANDOM_PAIRS = 100_000
_ITERATIONS = 25
_RELATIVE = np.array([0.001, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5])
_WHOLE = np.array([0.5, 1.5, 2.5, 5.5, 10.5])
# For each comparison, a typical difference within one household, and the edges of its bins.
_COMPARISONS = {
    "birth_year": (0.5, _WHOLE),
    "maturity_year": (4.0, _WHOLE),
    "balance": (0.04, _RELATIVE),
    "income": (0.12, _RELATIVE),
    "timing": (1.0, _WHOLE),
    "product": (0.5, np.array([0.5])),
}
_COLUMN = {name: place for place, name in enumerate(_COMPARISONS)}
# Each pass holds one item equal, and looks for neighbours in the others that it names.
_PASSES = (
    ("birth_year", ("balance", "income", "maturity_year")),
    ("birth_year", ("balance", "income", "timing")),
    ("maturity_year", ("balance", "income", "birth_year", "timing")),
)


@dataclass(frozen=True)
class _Side:
    """`values` has a column for each comparison, with NaN for what is unknown."""

    rows: pl.DataFrame
    values: Floats
    lender: Codes


def link_households(book: Book) -> pl.DataFrame:
    """Likely pairs: the new loan's `row`, the `previous_row`, and the `probability`."""
    leavers = _side(book, book.leavers, "due")
    arrivals = _side(book, book.purchases.filter(~pl.col("was_here")), "fixed_start_date")
    old, new, rivals, chance = _candidates(leavers, arrivals)
    probability = np.zeros(0)
    if len(old):
        probability = _probabilities(leavers, arrivals, (old, new), rivals, chance)
    links = pl.DataFrame(
        {
            "row": arrivals.rows["row"].gather(new),
            "previous_row": leavers.rows["row"].gather(old),
            "probability": probability,
        }
    )
    return links.filter(pl.col("probability") >= LEAST_PROBABILITY).sort("row", "previous_row")


def _side(book: Book, rows: pl.DataFrame, day: str) -> _Side:
    def numbered(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Enum(book.holdings[name].unique().sort())).to_physical()

    values = rows.select(
        "birth_year",
        "maturity_year",
        pl.col("balance", "income").log(),
        (pl.col(day).cast(pl.Int32) / 30.44).alias("timing"),
        numbered("product"),
    )
    lender = rows.select(numbered("lender_id")).to_series().to_numpy().astype(np.intp)
    return _Side(rows, values.cast(pl.Float64).to_numpy(), lender)


def _candidates(leavers: _Side, arrivals: _Side) -> tuple[Codes, Codes, Floats, Codes]:
    """The pairs, the number of arrivals that each leaver might be, and pairs made at random."""
    starts, width = arrivals.rows["fixed_start_date"], max(arrivals.rows.height, 1)
    rivals, rng = np.ones(leavers.rows.height), np.random.default_rng(0)
    keys, chance = [np.zeros(0, np.intp)], [np.zeros((2, 0), np.intp)]
    windows = leavers.rows.with_row_index("at").group_by("snapshot_date", "after").agg("at")
    for opens, closes, places in windows.sort("snapshot_date", "after").iter_rows():
        old = np.array(places, np.intp)
        inside = starts.is_between(opens - SLACK, closes + SLACK)
        new = inside.arg_true().to_numpy().astype(np.intp)
        if not len(new):
            continue
        rivals[old] = len(new)
        draws = 1 + _RANDOM_PAIRS * len(old) // len(rivals)
        chance.append(np.stack([rng.choice(old, draws), rng.choice(new, draws)]))
        for block, items in _PASSES:
            ours, theirs = _neighbours(leavers.values[old], arrivals.values[new], block, items)
            keys.append(old[ours] * width + new[theirs])
    old, new = np.divmod(np.unique(np.concatenate(keys)), width)
    # A renewal under an ID that is new to its lender is one that the lender has renumbered.
    renumbered = arrivals.rows["is_renewal"].fill_null(False).to_numpy()[new]
    possible = (leavers.lender[old] == arrivals.lender[new]) == renumbered
    return old[possible], new[possible], rivals, np.hstack(chance)


def _neighbours(
    old: Floats, new: Floats, block: str, items: tuple[str, ...]
) -> tuple[Codes, Codes]:
    """Each leaver's nearest arrivals in its block. An unknown item is left out of the distance."""
    columns = np.array([_COLUMN[name] for name in (block, *items)])
    apart = 1e6
    scales = np.array([1 / apart, *(_COMPARISONS[name][0] for name in items)])
    old, new = old[:, columns] / scales, new[:, columns] / scales
    bits = 1 << np.arange(len(columns))
    old_known, new_known = ~np.isnan(old) @ bits, ~np.isnan(new) @ bits
    pairs = [np.zeros((2, 0), np.intp)]
    for ours in np.unique(old_known):
        asking = np.flatnonzero(old_known == ours)
        for theirs in np.unique(new_known):
            among, shared = np.flatnonzero(new_known == theirs), (ours & theirs & bits) > 0
            _, nearest = KDTree(new[among][:, shared]).query(
                old[asking][:, shared], k=NEIGHBOURS, distance_upper_bound=apart / 2
            )
            at, rank = np.nonzero(np.asarray(nearest) < len(among))
            pairs.append(np.stack([asking[at], among[np.asarray(nearest)[at, rank]]]))
    found = np.hstack(pairs)
    return found[0], found[1]


def _levels(differences: Floats) -> list[tuple[Codes, Floats]]:
    """Each comparison's bin, the last being unknown, and a first guess at the log of its ratio."""
    levels = []
    for name, (typical, edges) in _COMPARISONS.items():
        values = differences[:, _COLUMN[name]]
        values = np.abs(values) if name == "product" else values
        bins = np.searchsorted(np.concatenate([-edges[::-1], edges]), values)
        guess = -np.minimum(np.concatenate([edges[::-1], [0], edges]) / typical, 8)
        levels.append((np.where(np.isnan(values), len(guess), bins), guess))
    return levels


def _probabilities(
    leavers: _Side, arrivals: _Side, pairs: tuple[Codes, Codes], rivals: Floats, chance: Codes
) -> Floats:
    old, new = pairs
    levels = _levels(arrivals.values[new] - leavers.values[old])
    by_chance = _levels(arrivals.values[chance[1]] - leavers.values[chance[0]])
    unmatched = [
        _shares(np.bincount(bins, minlength=len(g) + 1)[:-1] + 0.5) for bins, g in by_chance
    ]
    matched = [_shares(u * np.exp(guess)) for u, (_, guess) in zip(unmatched, levels, strict=True)]
    # A household that leaves when its fixed period ends is likelier to have switched.
    kind = leavers.rows["due"].is_not_null().to_numpy().astype(np.intp)
    sizes = np.bincount(kind, minlength=2)
    switching, linked, probability = np.array([0.1, 0.4]), 0.3, np.zeros(len(old))
    for _ in range(_ITERATIONS):
        odds = (switching / (1 - switching))[kind[old]] / ((1 - linked) * rivals[old])
        for (bins, _), m, u in zip(levels, matched, unmatched, strict=True):
            odds *= np.append(m / u, 1.0)[bins]
        live = np.flatnonzero(odds > 1e-5)
        before, probability = probability, np.zeros(len(old))
        probability[live] = one_to_one(odds[live], old[live], new[live])
        if np.abs(probability - before).sum() < 1e-3 * (1 + probability.sum()):
            break
        # Ten matches' worth of the last round's shares keep an empty bin from ruling a pair out.
        matched = [
            _shares(np.bincount(bins[live], probability[live], len(m) + 1)[:-1] + 10 * m + 1e-3)
            for (bins, _), m in zip(levels, matched, strict=True)
        ]
        switching = (np.bincount(kind[old], probability, 2) + 0.5) / (sizes + 1)
        linked = (probability.sum() + 0.5) / (arrivals.rows.height + 1)
    return probability


def _shares(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum(), np.float64)


def one_to_one(odds: Floats, old: Codes, new: Codes, sweeps: int = 12) -> Floats:
    """Each pair's probability, given its odds against both staying single.

    This is the message passing of Williams and Lau, "Approximate evaluation of marginal
    association probabilities with belief propagation". It is exact where the pairs form no loop.
    """

    def others(values: Floats, groups: Codes) -> Floats:
        return np.asarray(1 + np.maximum(np.bincount(groups, values)[groups] - values, 0))

    free = np.ones(len(odds))
    for _ in range(sweeps):
        free = 1 / others(odds / others(odds * free, old), new)
    claims = odds * free
    shares = claims / (1 + np.bincount(old, claims)[old])
    return np.asarray(shares / np.maximum(np.bincount(new, shares)[new], 1), np.float64)
