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

from ...sample import Codes, Floats
from .loan_events import SLACK, Book

NEIGHBOURS = 6
LEAST_PROBABILITY = 0.01
_LINK = {"row": pl.UInt32, "previous_row": pl.UInt32, "probability": pl.Float64}
_ITERATIONS = 60
_RELATIVE = np.array([0.001, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5])
_YEARS = np.array([0.5, 1.5, 2.5, 5.5, 10.5])
_DAYS = np.array([0.5, 3.5, 7.5, 15.5, 31.5, 45.5, 62.5, 92.5])
# For each comparison, a typical difference within one household, and the edges of its bins.
_COMPARISONS = {
    "birth_year": (0.15, _YEARS),
    "maturity_year": (4.0, _YEARS),
    "balance": (0.06, _RELATIVE),
    "income": (0.15, _RELATIVE),
    "day": (25.0, _DAYS),
    "region": (0.2, np.array([0.5])),
}
_COLUMN = {name: place for place, name in enumerate([*_COMPARISONS, "product"])}
# Each pass holds some items equal, and looks for neighbours in others, in these units. A household
# that changes any one item, by moving, extending its term or borrowing more, is found by some pass.
_BLOCK, _APART = 1e-6, 5e5
_PASSES = (
    {"birth_year": _BLOCK, "balance": 0.05, "income": 0.12, "day": 15},
    {"birth_year": _BLOCK, "region": _BLOCK, "balance": 0.15, "income": 0.12, "day": 20},
    {"birth_year": _BLOCK, "maturity_year": _BLOCK, "balance": 0.2, "income": 0.1, "day": 15},
    {"region": _BLOCK, "birth_year": 4, "balance": 0.04, "income": 0.12, "day": 10},
)


@dataclass(frozen=True)
class _Side:
    """`values` has a column for each comparison, with NaN for what is unknown."""

    rows: pl.DataFrame
    values: Floats
    lender: Codes


def link_households(book: Book) -> pl.DataFrame:
    """Likely pairs: the new loan's `row`, the `previous_row`, and the `probability`."""
    arrived = book.purchases.filter(~pl.col("was_here"))
    # Within one lender, only a renewal under a new ID can be somebody who seemed to leave.
    if book.waves["lender_id"].n_unique() == 1 and not arrived["is_renewal"].any():
        return pl.DataFrame(schema=_LINK)
    leavers, arrivals = _side(book, book.leavers, "due"), _side(book, arrived, "fixed_start_date")
    old, new, rivals = _candidates(leavers, arrivals)
    if not len(old):
        return pl.DataFrame(schema=_LINK)
    old, new, probability = _probabilities(leavers, arrivals, old, new, rivals)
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
        labels = book.holdings[name].append(book.sales[name]).drop_nulls().unique().sort()
        return pl.col(name).cast(pl.Enum(labels)).to_physical()

    values = rows.select(
        "birth_year",
        "maturity_year",
        pl.col("balance", "income").log(),
        pl.col(day).cast(pl.Int32),
        numbered("region"),
        numbered("product"),
    )
    lender = rows.select(numbered("lender_id")).to_series().to_numpy().astype(np.intp)
    return _Side(rows, values.cast(pl.Float64).to_numpy(), lender)


def _candidates(leavers: _Side, arrivals: _Side) -> tuple[Codes, Codes, Floats]:
    """The pairs, and for each leaver the number of arrivals that it might be."""
    starts, count = arrivals.rows["fixed_start_date"], max(arrivals.rows.height, 1)
    rivals, keys = np.full(leavers.rows.height, float(count)), [np.zeros(0, np.intp)]
    windows = leavers.rows.with_row_index("at").group_by("snapshot_date", "after").agg("at")
    for opens, closes, places in windows.iter_rows():
        old = np.array(places, np.intp)
        inside = starts.is_between(opens - SLACK, closes + SLACK)
        new = inside.arg_true().to_numpy().astype(np.intp)
        rivals[old[np.isnan(leavers.values[old, _COLUMN["day"]])]] = max(len(new), 1)
        for units in _PASSES:
            ours, theirs = _neighbours(leavers.values[old], arrivals.values[new], units)
            keys.append(old[ours] * count + new[theirs])
    ordered = np.sort(np.concatenate(keys))
    old, new = np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], count)
    # A renewal under an ID that is new to its lender is one that the lender has renumbered.
    renumbered = arrivals.rows["is_renewal"].fill_null(False).to_numpy()[new]
    possible = (leavers.lender[old] == arrivals.lender[new]) == renumbered
    return old[possible], new[possible], rivals


def _neighbours(old: Floats, new: Floats, units: dict[str, float]) -> tuple[Codes, Codes]:
    """Each leaver's nearest arrivals in its block. An unknown item is left out of the distance."""
    columns, scales = [_COLUMN[name] for name in units], np.array(list(units.values()))
    old, new = old[:, columns] / scales, new[:, columns] / scales
    bits = 1 << np.arange(len(columns))
    old_known, new_known = ~np.isnan(old) @ bits, ~np.isnan(new) @ bits
    pairs = [np.zeros((2, 0), np.intp)]
    for ours in np.unique(old_known):
        asking = np.flatnonzero(old_known == ours)
        for theirs in np.unique(new_known):
            among, shared = np.flatnonzero(new_known == theirs), (ours & theirs & bits) > 0
            tree = KDTree(new[among][:, shared], balanced_tree=False)
            found = tree.query(old[asking][:, shared], NEIGHBOURS, distance_upper_bound=_APART)
            nearest = np.asarray(found[1])
            at, rank = np.nonzero(nearest < len(among))
            pairs.append(np.stack([asking[at], among[nearest[at, rank]]]))
    asked, answered = np.hstack(pairs)
    return asked, answered


def _differences(
    name: str, leavers: _Side, arrivals: _Side, old: Codes, new: Codes
) -> tuple[Codes, Floats, Floats]:
    """Each pair's bin, with the last for unknown; the share of all arrivals that would fall in it
    for that leaver; and a first guess at the bins' shares among true pairs, as one row."""
    typical, half = _COMPARISONS[name]
    ours, theirs = leavers.values[:, _COLUMN[name]], arrivals.values[:, _COLUMN[name]]
    edges, known = np.concatenate([-half[::-1], half]), np.sort(theirs[~np.isnan(theirs)])
    below = np.searchsorted(known, ours[:, None] + edges, "right")
    shares = np.diff(below, prepend=0, append=len(known)) / max(len(known), 1)
    gaps = theirs[new] - ours[old]
    bins = np.searchsorted(edges, gaps)
    tails = np.exp(-np.append(half, np.inf) / typical)
    guess = np.concatenate([-np.diff(tails)[::-1], [2 * (1 - tails[0])], -np.diff(tails)]) + 1e-3
    if name == "region":  # two either agree or do not
        bins, shares = (bins == 1).astype(np.intp), np.outer(shares[:, 1], [-1, 1]) + np.eye(2)[0]
        guess = np.array([2 * guess[0], guess[1]])
    unknown = np.isnan(gaps)
    by_chance = np.where(unknown, 1, np.maximum(shares[old, bins], 1 / max(len(known), 1)))
    return np.where(unknown, len(guess), bins), by_chance, _shares(guess[None])


def _product_moves(
    leavers: _Side, arrivals: _Side, old: Codes, new: Codes
) -> tuple[Codes, Floats, Floats]:
    """The same for products, with a bin for each move and a row for each product left."""
    ours, theirs = (
        side.values[:, _COLUMN["product"]].astype(np.intp) for side in (leavers, arrivals)
    )
    count = max(ours.max(), theirs.max()) + 1
    shares = np.bincount(theirs, minlength=count) / len(theirs)
    return ours[old] * count + theirs[new], shares[theirs[new]], _shares(shares + np.eye(count) / 2)


def _probabilities(
    leavers: _Side, arrivals: _Side, old: Codes, new: Codes, rivals: Floats
) -> tuple[Codes, Codes, Floats]:
    parts = [_differences(name, leavers, arrivals, old, new) for name in _COMPARISONS]
    parts.append(_product_moves(leavers, arrivals, old, new))
    bins, matched = [part[0] for part in parts], [part[2].copy() for part in parts]
    at_lender = np.bincount(arrivals.lender, minlength=leavers.lender.max() + 1)
    own = (at_lender / at_lender.sum())[leavers.lender[old]]
    by_chance = rivals[old] * np.where(leavers.lender[old] == arrivals.lender[new], own, 1 - own)
    by_chance *= np.prod([part[1] for part in parts], axis=0)
    # A household that leaves when its fixed period ends is likelier to have switched. So is an
    # arrival who is unlike a first-time buyer, in age, product or years left to repay.
    kind = leavers.rows["due"].is_not_null().to_numpy().astype(np.intp)
    traits, sizes = _traits(arrivals.rows), np.bincount(kind, minlength=2)
    switching, first_time = np.array([0.1, 0.5]), np.full(arrivals.rows.height, 0.5)
    probability, free = np.zeros(len(old)), np.ones(len(old))
    for iteration in range(_ITERATIONS):
        odds = (switching / (1 - switching))[kind[old]] / first_time[new] / by_chance
        for level, shares in zip(bins, matched, strict=True):
            odds *= np.append(shares, 1.0)[level]
        before, (probability, free) = probability, one_to_one(odds, old, new, free)
        if np.abs(probability - before).sum() < 2e-4 * (1 + probability.sum()):
            break
        # The first guess counts for some matches, so that a few coincidences cannot make a pattern.
        for level, shares, (_, _, guess) in zip(bins, matched, parts, strict=True):
            counts = np.bincount(level, probability, shares.size + 1)[:-1].reshape(shares.shape)
            shares[:] = _shares(counts + 30 * guess)
        switching = (np.bincount(kind[old], probability, 2) + 0.5) / (sizes + 1)
        linked = np.bincount(new, probability, len(first_time)).astype(np.float64)
        first_time = _first_time(traits, 1 - linked)
        if iteration in (2, 8):
            live = np.flatnonzero((odds > 1e-3) | (probability > 1e-4))
            old, new, bins = old[live], new[live], [level[live] for level in bins]
            by_chance, probability, free = by_chance[live], probability[live], free[live]
    return old, new, probability


def _traits(arrivals: pl.DataFrame) -> list[Codes]:
    """Numbers for each arrival's product, age and term, and last for the three together."""
    year = pl.col("fixed_start_date").dt.year()
    age, term = (year - pl.col("birth_year")) // 10, (pl.col("maturity_year") - year + 1) // 5
    keys = [*(pl.struct(key) for key in ("product", age, term)), pl.struct("product", age, term)]
    return [arrivals.select(key.rank("dense") - 1)[:, 0].to_numpy().astype(np.intp) for key in keys]


def _first_time(traits: list[Codes], unlinked: Floats) -> Floats:
    """The share of unlinked arrivals among those alike, shrunk to what each trait alone implies."""
    *single, profile = traits
    total, alike = unlinked.sum() + 0.1, np.bincount(profile)[profile]
    shares = [(np.bincount(trait, unlinked)[trait] + 0.1) / total for trait in single]
    expected = np.minimum(total * np.prod(shares, axis=0) / alike, 1)
    seen = np.bincount(profile, unlinked)[profile]
    return np.asarray(np.maximum((seen + 5 * expected) / (alike + 5), 1e-4), np.float64)


def _shares(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum(axis=1, keepdims=True), np.float64)


def one_to_one(
    odds: Floats, old: Codes, new: Codes, free: Floats, sweeps: int = 5
) -> tuple[Floats, Floats]:
    """Each pair's probability, given its odds against both staying single, and the next `free`.

    This is belief propagation, which is exact where the pairs form no loop. `free` is each
    arrival's message to a leaver: the chance that no other leaver claims it.
    """

    def others(values: Floats, groups: Codes) -> Floats:
        return np.asarray(1 + np.maximum(np.bincount(groups, values)[groups] - values, 0))

    for _ in range(sweeps):
        free = 1 / others(odds / others(odds * free, old), new)
    claims = odds * free
    shares = claims / (1 + np.bincount(old, claims)[old])
    return np.asarray(shares / np.maximum(np.bincount(new, shares)[new], 1), np.float64), free
