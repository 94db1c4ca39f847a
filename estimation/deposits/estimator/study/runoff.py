"""How the balance of a fixed set of accounts runs off."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.special import stdtrit, xlogy

from ....results.result import Estimate
from ....sample import Codes, Floats
from ...data.book import Product
from .forecasts import Forecast

# Whatever is left after this many years is taken to leave then.
HORIZON = 30
# Last year's run-off may miss by this share of itself, or by the first of these, or by chance up to
# the second.
_SHARE, _LEAST, _MOST = 0.25, 0.03, 0.1
# The error of an average life is found by leaving out each of this many groups of accounts.
_GROUPS = 20
# Early months lack their closed accounts if those come at under this share of the later rate, with
# a Poisson log likelihood ratio above the second figure.
_STRAY_RATE, _EVIDENCE = 1 / 3, 8.0


@dataclass(frozen=True)
class Runoff:
    """Sums over every month that is stated, with the one a year later.

    Of the balance `held`, some is `gone` a year later, some of that in accounts that `closed`, and
    `errors` are the accounts' parts in the error of `gone`. `curve` is the share left by month,
    `seen` for the first ones. `stable` is the least that was ever left within a year. `years` has
    what was held, gone and closed in each year, counted back from the last month.
    """

    held: float
    gone: float
    closed: float
    errors: Floats
    stable: float
    curve: Floats
    seen: int
    life: Estimate
    forecast: Forecast | None
    years: list[tuple[int, float, float, float]]


def past_survivors(product: Product) -> Product:
    """Without the first months, if they hold only accounts that outlived them.

    A core forgets closed accounts after some years, and a history that is pulled from it then
    starts with years in which next to nobody leaves.
    """
    count, lived = len(product.months), product.last >= product.first
    came, went = (np.bincount(at[lived], minlength=count) for at in (product.first, product.last))
    at_risk = (came.cumsum() - went.cumsum() + went)[:-1]
    if count <= 13 or not went[:-1].any():
        return product
    # A month in which the bank closed a batch must not make the others look purged.
    went = np.minimum(went[:-1], 3 * np.quantile(went[:-1][went[:-1] > 0], 0.75))
    early, share = went.cumsum()[:-12], at_risk.cumsum()[:-12] / at_risk.sum()
    late, due = went.sum() - early, (went.sum() * share).clip(1e-9)
    evidence = xlogy(early, early / due) + xlogy(late, late / (went.sum() - due).clip(1e-9))
    evidence *= early * (1 - share) < _STRAY_RATE * late * share
    # Between quarter ends no account is seen to go, so the last stated month before one does.
    since = np.flatnonzero(product.stated[: evidence.argmax() + 2])
    if evidence.max() < _EVIDENCE or not since.size or since[-1] < product.stated.argmax() + 12:
        return product
    return replace(product, stated=product.stated & (np.arange(count) >= since[-1]))


def runoff(product: Product) -> Runoff | None:
    """None where no two stated months are a year apart."""
    count, balances = len(product.months), product.balances
    # By group, what the accounts that were on hand at one month hold at another.
    group = np.arange(len(product.first)) % _GROUPS
    cell = group * count + product.first
    entered = np.array([np.bincount(cell, row, _GROUPS * count) for row in balances])
    grouped = entered.T.reshape(_GROUPS, count, count).cumsum(axis=1)
    kept = grouped.sum(axis=0)
    starts = _starts(product, kept, 12)
    if not starts.size:
        return None
    held, lost = _by_account(product, starts)
    closed = np.array(
        [np.bincount(group, balances[t] * (product.last < t + 12), _GROUPS) for t in starts]
    )
    curve, seen = _curve(product, kept, closed.sum())
    return Runoff(
        held=float(held.sum()),
        gone=float(lost.sum()),
        closed=float(closed.sum()),
        errors=lost - lost.sum() / held.sum() * held,
        stable=float(min(kept[t, t : t + 13].min() / kept[t, t] for t in starts)),
        curve=curve,
        seen=seen,
        life=_life(product, curve, grouped, closed.sum(axis=0)),
        forecast=_held_out(product, starts),
        years=[
            (t, kept[t, t], kept[t, t] - kept[t, t + 12], each.sum())
            for t, each in zip(starts.tolist(), closed, strict=True)
            if (count - 1 - t) % 12 == 0
        ],
    )


def _life(product: Product, curve: Floats, grouped: Floats, closed: Floats) -> Estimate:
    """The area under the curve, in years, with the jackknife's interval for its log."""

    def area(left: Floats) -> float:
        return float((left[1:] + left[:-1]).sum() / 24)

    life, lives = area(curve), []
    for others in ~np.eye(_GROUPS, dtype=np.bool_):
        kept = grouped[others].sum(axis=0)
        if len(product.first) < _GROUPS or not _starts(product, kept, 12).size:
            return Estimate("", life)
        lives.append(area(_curve(product, kept, closed[others].sum())[0]))
    error = float(np.log(lives).std() * np.sqrt(_GROUPS - 1))
    if error < 1e-9:  # as where nothing runs off
        return Estimate("", life)
    factor = float(np.exp(stdtrit(_GROUPS - 1, 0.975) * error))
    return Estimate("", life, life * error, life / factor, min(life * factor, HORIZON))


def _curve(product: Product, kept: Floats, closed: float) -> tuple[Floats, int]:
    """Each year's fall is chained to the last. Gives the curve, and its months that were seen."""
    curve, months, starts = [1.0], np.arange(13), _starts(product, kept, 12)
    for age in range(0, len(kept) - 12, 12):
        since = _starts(product, kept, age, age + 12)
        ends = since[:, None] + age + months
        # A later year needs enough starts that no one month decides it.
        if since.size < starts.size / 4 or not (left := kept[since[:, None], ends].sum(axis=0))[0]:
            break
        stated = product.stated[ends].mean(axis=0) > 0.5
        year = np.interp(months, months[stated], left[stated] / left[0])
        curve.extend(curve[-1] * year[1:])
    # Growth in the accounts that stay is not projected to outrun closures beyond the data.
    later = curve[-1] * steady_curve(max(1 - year[-1], closed / kept[starts, starts].sum()))[1:]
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


def _held_out(product: Product, starts: Codes) -> Forecast | None:
    if not (earlier := starts[starts <= starts[-1] - 12]).size:
        return None
    rates, variances = [], []
    for part in (starts[-1:], earlier, earlier[-1:]):
        held, lost = _by_account(product, part)
        rates.append(float(lost.sum() / held.sum()))
        variances.append(np.sum((lost - rates[-1] * held) ** 2) / held.sum() ** 2)
    observed, predicted, latest = rates
    tolerance = max(_SHARE * abs(observed), _LEAST)
    chance = min(3 * float(np.sqrt(sum(variances[:2]))), _MOST)
    return Forecast(observed, predicted, latest, tolerance, chance, product.months[starts[-1] + 12])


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
