"""The second step of a fit: what keeps a bank's holders from overdrawing as the paper's would.

Tastes come from spending and checks. Given them, each segment's cost of overdrawing and share of
lapses maximise the likelihood of its overdrafts and of its days below zero. An account's overdrafts
in one period are explained by its segment in each other period. By the same period's,
non-overdrafters would never overdraw again and heavy ones never mend.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations

import numpy as np
import polars as pl
from scipy.special import kl_div

from ...data.sources import SEGMENTS
from ...economics.problem import Floats
from .trial import FEES, MEASURES, OVERDRAFTS, UNDER, Lived, Period

# The values at which holders are solved and simulated. The others are interpolated.
COSTS, LAPSES = (0.0, 100.0, 700.0, 5000.0), (0.0, 0.25, 0.65)
_COST_SCALE = 20.0
_RUNGS = np.linspace(0, len(COSTS) - 1, 46)
_SHARES = LAPSES[-1] * np.linspace(0, 1, 61) ** 2
# Days below zero come in runs, so each is this much less evidence than an overdraft.
_RUN = 10.0
# Beyond so many overdrafts, the error of simulating a sample outweighs that of counting them.
_MOST_EVIDENCE = 500.0
_PRIOR_SHORT_DAYS = 3.0
_PRIOR_FEES = 10.0
_PRIOR_DAYS = 3000.0
_LEAST_CEILING = 3.0


@dataclass(frozen=True)
class Estimated:
    """Arrays follow SEGMENTS. Hazards are for a day, and `fee_hazards` adds to `background`."""

    rungs: Floats
    lapses: Floats
    fee_yield: float
    background: float
    fee_hazards: Floats

    @property
    def costs(self) -> Floats:
        logs = np.interp(self.rungs, range(len(COSTS)), np.log1p(np.array(COSTS) / _COST_SCALE))
        return np.asarray(_COST_SCALE * np.expm1(logs))


def with_habits(accounts: pl.DataFrame, earlier: list[pl.DataFrame]) -> pl.DataFrame:
    """Each account's `cover` and `spending_ceiling`, which are counted from `earlier` periods."""
    c = pl.col
    counts = pl.DataFrame(
        {name: sum(rows[name] for rows in earlier) for name in ("short_days", "covered_days")}
    ).with_columns(earlier[-1]["segment"])
    usual = (c("covered_days").sum() / (c("short_days").sum() + 1)).over("segment")
    cover = (c("covered_days") + _PRIOR_SHORT_DAYS * usual) / (c("short_days") + _PRIOR_SHORT_DAYS)
    tails = np.max([rows["tail"] / accounts["unit"] for rows in earlier], axis=0)
    is_seen = np.any([rows["is_seen"] for rows in earlier], axis=0)
    typical = np.median(tails[is_seen]) if is_seen.any() else np.inf
    ceilings = np.where(is_seen, tails, np.maximum(tails, typical)).clip(_LEAST_CEILING)
    return accounts.with_columns(
        cover=counts.select(cover).to_series(), spending_ceiling=c("unit") * pl.Series(ceilings)
    )


def between(totals: Floats, rungs: Floats, lapses: Floats) -> Floats:
    """From [cost, lapses, measure] at COSTS and LAPSES, to the same at others."""
    if totals.shape[:2] == (1, 1):
        return totals

    def weights(wanted: Floats, known: Floats) -> Floats:
        return np.column_stack([np.interp(wanted, known, own) for own in np.eye(len(known))])

    mixed = weights(lapses, np.array(LAPSES)) @ totals
    logs = np.tensordot(weights(rungs, np.arange(len(COSTS), dtype=float)), np.log(mixed + 1e-3), 1)
    return np.asarray(np.exp(logs) - 1e-3).clip(0)


def estimate(lived: Lived, periods: Sequence[Period]) -> Estimated:
    """From the first two or more of the periods that were `lived`."""
    pairs = list(permutations(range(len(periods)), 2))
    totals, seen = [], []
    for segment in SEGMENTS:
        groups = [(n, periods[by].members(segment)) for n, by in pairs]
        totals.append(np.sum([lived.total(*group)[0] for group in groups], axis=0))
        counts = [periods[n].rows.select(MEASURES).to_numpy()[own].sum(axis=0) for n, own in groups]
        seen.append(np.sum(counts, axis=0))
    rungs, lapses = np.zeros((2, len(SEGMENTS)))
    if lived.has_frictions:
        losses = [
            _deviance(between(total, _RUNGS, _SHARES), own) / (len(periods) - 1)
            for total, own in zip(totals, seen, strict=True)
        ]
        # Neighbouring segments are a priori about one step of COSTS apart.
        best = np.ix_(*(loss.min(axis=1) for loss in losses))
        steps = sum((a - b) ** 2 for a, b in pairwise(np.ix_(*[_RUNGS] * len(SEGMENTS))))
        joint = np.asarray(sum(best) + steps)
        at = np.unravel_index(joint.argmin(), joint.shape)
        rungs = _RUNGS[list(at)]
        lapses = _SHARES[[loss[k].argmin() for loss, k in zip(losses, at, strict=True)]]
    expected = [between(total, rungs[[s]], lapses[[s]])[0, 0] for s, total in enumerate(totals)]
    fee_yield = _fee_yield(np.sum(expected, axis=0), np.sum(seen, axis=0))
    return Estimated(rungs, lapses, fee_yield, *_hazards(periods))


def _deviance(expected: Floats, seen: Floats) -> Floats:
    """Poisson's, for [cost, lapses]. Half an event is added, so that none at all can be fitted."""
    each = 2 * kl_div(seen + 0.5, expected + 0.5)
    loss = each[..., OVERDRAFTS] + each[..., UNDER] / _RUN
    return np.asarray(loss * min(1, _MOST_EVIDENCE / (seen[OVERDRAFTS] + 1)))


def _fee_yield(expected: Floats, seen: Floats) -> float:
    """The ledger's fees for an overdraft over the model's. Waivers lower it, and returns add."""
    if expected[FEES] < 1 or expected[OVERDRAFTS] < 0.1:
        return 1.0
    each = expected[FEES] / expected[OVERDRAFTS]
    return float((seen[FEES] / each + _PRIOR_FEES) / (seen[OVERDRAFTS] + _PRIOR_FEES))


def _hazards(periods: Sequence[Period]) -> tuple[float, Floats]:
    """The background hazard, and each segment's closures that are put down to fees.

    Those are the excess, less a standard error, over accounts that had never paid a fee.
    """
    totals = np.zeros((2, len(SEGMENTS) + 1))
    for then, now in pairwise(periods):
        groups = [then.members(segment) for segment in SEGMENTS]
        groups.append(groups[0] & (now.column("worst") == 0))
        totals += now.rows.select("closures", "days").to_numpy().T @ np.column_stack(groups)
    (closures, days), unharmed = totals[:, :-1], totals[:, -1]
    overall = closures.sum() / max(days.sum(), 1)
    usual = days * (unharmed[0] + overall * _PRIOR_DAYS) / (unharmed[1] + _PRIOR_DAYS)
    excess = (closures - usual - np.sqrt(usual + 1)).clip(0)
    return float((closures - excess).sum() / max(days.sum(), 1)), excess / days.clip(1)
