"""How the balance of a fixed set of accounts runs off."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from ....results.checks import Check, within
from ....sample import Codes, Floats
from ...data.book import Product

# Whatever is left after this many years is taken to leave then.
HORIZON = 30
# Last year's run-off may miss by this share of itself, or by the first of these, or by chance up to
# the second.
_SHARE, _LEAST, _MOST = 0.25, 0.03, 0.1


@dataclass(frozen=True)
class Runoff:
    """Sums over every month that is stated, with the one a year later.

    Of the balance `held`, some is `gone` a year later, some of that in accounts that `closed`, and
    `variance` is that of `gone`. `curve` is the share left by month, `seen` for the first ones.
    `stable` is the least that was ever left within a year.
    """

    held: float
    gone: float
    closed: float
    variance: float
    stable: float
    curve: Floats
    seen: int
    check: Check | None

    @property
    def decay_rate(self) -> float:
        return self.gone / self.held


def runoff(product: Product) -> Runoff | None:
    """None where no two stated months are a year apart."""
    count, balances = len(product.months), product.balances
    # What the accounts that were on hand at one month hold at another.
    entered = [np.bincount(product.first, row, count) for row in balances]
    kept = np.array(entered).T.cumsum(axis=0)
    starts = _starts(product, kept, 12)
    if not starts.size:
        return None
    held, lost = _by_account(product, starts)
    closed = sum(balances[start] @ (product.last < start + 12) for start in starts)
    decay, closing = lost.sum() / held.sum(), float(closed / held.sum())
    curve, seen = _curve(product, kept, starts.size, closing)
    least = min(kept[t, t : t + 13].min() / kept[t, t] for t in starts)
    return Runoff(
        held=float(held.sum()),
        gone=float(lost.sum()),
        closed=float(closed),
        variance=float(np.sum((lost - decay * held) ** 2)),
        stable=float(least),
        curve=curve,
        seen=seen,
        check=_held_out(product, starts),
    )


def _curve(product: Product, kept: Floats, starts: int, closing: float) -> tuple[Floats, int]:
    """Each year's fall is chained to the last. Gives the curve, and its months that were seen."""
    curve, months = [1.0], np.arange(13)
    for age in range(0, len(kept) - 12, 12):
        since = _starts(product, kept, age, age + 12)
        ends = since[:, None] + age + months
        # A later year needs enough starts that no one month decides it.
        if since.size < starts / 4 or not (left := kept[since[:, None], ends].sum(axis=0))[0]:
            break
        stated = product.stated[ends].mean(axis=0) > 0.5
        year = np.interp(months, months[stated], left[stated] / left[0])
        curve.extend(curve[-1] * year[1:])
    # Growth in the accounts that stay is not projected to outrun closures beyond the data.
    later = curve[-1] * steady_curve(max(1 - year[-1], closing))[1:]
    return np.minimum.accumulate([*curve, *later])[: 12 * HORIZON + 1], len(curve) - 1


def steady_curve(decay_rate: float) -> Floats:
    return np.asarray(max(1 - decay_rate, 0) ** (np.arange(12 * HORIZON + 1) / 12), np.float64)


def _starts(product: Product, kept: Floats, *later: int) -> Codes:
    starts = np.arange(len(product.months) - max(later))
    stated = np.all([product.stated[starts + months] for months in (0, *later)], axis=0)
    return np.asarray(starts[stated & (kept[starts, starts] > 0)])


def _by_account(product: Product, starts: Codes) -> tuple[Floats, Floats]:
    """Each account's balance at the starts, and its fall over the year that followed, summed."""
    held, lost = np.zeros((2, len(product.first)))
    for start in starts:
        held += product.balances[start]
        lost += product.balances[start] - product.balances[start + 12] * (product.first <= start)
    return held, lost


def _held_out(product: Product, starts: Codes) -> Check | None:
    if not (earlier := starts[starts <= starts[-1] - 12]).size:
        return None
    rates, variances = [], []
    for part in (starts[-1:], earlier, earlier[-1:]):
        held, lost = _by_account(product, part)
        rates.append(float(lost.sum() / held.sum()))
        variances.append(np.sum((lost - rates[-1] * held) ** 2) / held.sum() ** 2)
    observed, predicted, latest = rates
    allowed = max(_SHARE * abs(observed), np.clip(3 * np.sqrt(sum(variances[:2])), _LEAST, _MOST))
    return Check(
        name=f"runoff_{product.name}",
        observed=observed,
        predicted=predicted,
        benchmark=latest,
        is_held_out=True,
        passed=within(observed, predicted, amount=allowed),
        meaning=f"In the last year {observed:.1%} of {product.name} balances ran off, and in the "
        f"years before {predicted:.1%} a year. They may differ by {100 * allowed:.1f} points.",
        bears_on=(f"average_life_{product.name}",),
    )


def average_life(curve: Floats) -> float:
    """The area under the curve, in years."""
    return float((curve[1:] + curve[:-1]).sum() / 24)


def curves(product: Product, found: Runoff) -> pl.DataFrame:
    """The rows of `deposit_runoff`. A vintage is followed from its first stated month once it is
    whole, so one that opened before the data starts with them.
    """
    ahead = np.arange(len(found.curve))
    frames = [
        pl.DataFrame(
            {"months": ahead, "share_left": found.curve, "is_projected": ahead > found.seen}
        ).with_columns(vintage=pl.lit("all"), balance=product.balance * pl.col("share_left"))
    ]
    stated = np.flatnonzero(product.stated)
    ends = np.array([(product.months[at].year, product.months[at].month) for at in stated])
    opened = product.accounts["opened_date"].dt.year().fill_null(0).to_numpy()
    for year in np.unique(opened[opened > 0]):
        if not (since := stated[ends @ [12, 1] >= 12 * year + 12]).size:
            continue
        members = np.flatnonzero((opened == year) & (product.first <= since[0]))
        totals = product.balances[np.ix_(since, members)].sum(axis=1)
        if totals[0] > 0:
            rows = {"months": since - since[0], "share_left": totals / totals[0], "balance": totals}
            dates = pl.Series([product.months[at] for at in since])
            own = pl.DataFrame(rows).with_columns(vintage=pl.lit(str(year)), date=dates)
            frames.append(own.with_columns(is_projected=False))
    return pl.concat(frames, how="diagonal").with_columns(product=pl.lit(product.name))
