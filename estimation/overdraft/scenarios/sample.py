"""The holders who are solved again for a scenario, and totals over the accounts they stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from ....store.errors import FitError
from ....store.workers import run_shards
from ..data.sources import SEGMENTS
from ..economics.holders import drawn_tastes, problem_of
from ..economics.paths import State
from ..economics.problem import LONGEST_GAP, YEAR, Floats
from ..economics.scales import Model
from .options import Experiment, Plan
from .outcomes import Holder, Leaving, outcomes


@dataclass(frozen=True)
class Sample:
    """Holders drawn within strata. Each stands for `weights` of the open accounts."""

    holders: list[Holder]
    segments: np.ndarray
    strata: np.ndarray
    weights: Floats
    points: Floats

    def outcomes(self, plans: list[Plan], settings: Experiment) -> tuple[Sample, Floats]:
        """The holders who could be solved, who now stand for the others too, and their outcomes."""
        tasks = [(holder, plans, settings) for holder in self.holders]
        with threadpool_limits(1, "blas"):
            values = np.array(list(run_shards(outcomes, tasks, "Solving under the new fees")))
        kept = np.isfinite(values).all(axis=(1, 2))
        if not kept.any():
            raise FitError("No holder's problem can be solved under these fees. Try `replay`.")
        whole, left = (np.bincount(self.strata, self.weights * x) for x in (1, kept))
        strata = self.strata[kept]
        holders = [holder for holder, is_kept in zip(self.holders, kept, strict=True) if is_kept]
        weights = self.weights[kept] * whole[strata] / left[strata]
        return Sample(holders, self.segments[kept], strata, weights, self.points[kept]), values[
            kept
        ]

    def error(self, values: Floats, chosen: np.ndarray, centre_covariance: Floats) -> float:
        """Of a total over the `chosen`: that of sampling them, and of the population's centres."""
        variance, spread, deviations = 0.0, self.points * 0, values * 0
        for stratum in np.unique(self.strata[chosen]):
            own = self.strata == stratum
            variance += self.weights[own].sum() ** 2 * values[own].var() / max(own.sum() - 1, 1)
            root = np.sqrt(self.weights[own])
            spread[own] = (self.points[own] - self.points[own].mean(axis=0)) * root[:, None]
            deviations[own] = (values[own] - values[own].mean()) * root
        # Holders' tastes differ, which shows what a shift in everyone's would do.
        ridge = centre_covariance * self.weights[chosen].sum()
        slopes = np.linalg.pinv(spread.T @ spread + ridge, hermitian=True) @ spread.T @ deviations
        variance += self.weights[chosen].sum() ** 2 * slopes @ centre_covariance @ slopes
        return float(variance**0.5)


def draw_sample(
    rows: pl.DataFrame, model: Model, background: float | None, settings: Experiment
) -> Sample:
    """Strata are segments, each split by recent use, since few accounts pay most fees.

    `background` is the daily hazard of closures that ignore fees, or None for the paper's.
    """
    random = np.random.default_rng([settings.seed, 3])
    if "recent_segment" not in rows.columns:
        rows = rows.with_columns(recent_segment="segment")
    overall, recent = (
        pl.coalesce(name, "segment").cast(pl.Enum(SEGMENTS)).to_physical().cast(pl.Int64)
        for name in ("segment", "recent_segment")
    )
    rows = rows.sort("account_id").with_columns(stratum=3 * overall + recent, use=recent)
    parts = [part for _, part in sorted(rows.partition_by("stratum", as_dict=True).items())]
    shares = np.sqrt([part.height * 4 ** part["use"][0] for part in parts])
    counts = np.maximum(np.round(settings.accounts * shares / shares.sum()), 2).astype(int)
    # A small stratum's accounts are drawn several times, each with other tastes and luck.
    drawn = pl.concat(
        part[np.resize(random.permutation(part.height), count)].with_columns(
            weight=part.height / count
        )
        for part, count in zip(parts, counts.tolist(), strict=True)
    )
    points, holders = drawn_tastes(drawn, random), []
    for number, (row, point) in enumerate(zip(drawn.iter_rows(named=True), points, strict=True)):
        gap = row["days_since_check"] or LONGEST_GAP
        state = State(row["balance"], gap, row["worst_fee_ratio"])
        over_fees = (row.get("fee_closure_rate") or 0.0) / YEAR
        leaving = None if background is None else Leaving(background, over_fees)
        to_payday = min(row["days_to_payday"], row["pay_cycle_days"])
        holders.append(Holder(problem_of(row, point, model), state, to_payday, number, leaving))
    segments, strata, weights = (drawn[x].to_numpy() for x in ("segment", "stratum", "weight"))
    return Sample(holders, segments, strata, weights, points)
