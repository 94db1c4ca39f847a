"""A change of fee in the history, which is the only test of how holders respond to one."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
import polars as pl

from ....results.checks import Check
from ...data.inputs import Census
from ...data.periods import read_periods
from ...data.sources import FeeChange, Source
from ...economics.problem import YEAR
from ...economics.scales import Model
from ...scenarios.options import Experiment, Plan
from ...scenarios.outcomes import MEASURES
from ...scenarios.sample import draw_sample
from .held_out import ERRORS

_LEAST_DAYS = 56
_TOLERANCE = 0.15
# A change tests the response only if it is this share of the fee, and chance blurs no more.
_LEAST_CHANGE, _MOST_BLUR = 0.2, 0.3


def check_change(
    source: Source,
    found: Census,
    model: Model,
    accounts: pl.DataFrame,
    change: FeeChange,
    background: float | None,
    settings: Experiment,
) -> tuple[list[Check], list[str]]:
    """The checks, and the measures whose response they were sharp enough to test."""
    eve = change.date - timedelta(1)
    length = min(YEAR, (eve - found.first_day).days + 1, (found.last_day - eve).days)
    if length < _LEAST_DAYS or not accounts["is_open"].any():
        return [], []
    edges = [eve + timedelta(step * length) for step in (-1, 0, 1)]
    before, after = read_periods(source, accounts["account_id"], edges)
    sample = draw_sample(accounts.filter("is_open"), model, background, settings)
    old_fees = Plan(model.schedule.model_copy(update={"per_item": change.before}))
    sample, values = sample.outcomes([old_fees], settings)
    now, then = np.tensordot(sample.weights, values, 1)
    checks, tested = [], []
    for measure in ("overdrafts", "closures")[: 1 + model.has_closures]:
        at = MEASURES.index(measure)
        ratio = (now[at] + 0.1) / (then[at] + 0.1)
        earlier, later = before[measure].to_numpy(), after[measure].to_numpy()
        same = (
            earlier.sum() * after["days"].to_numpy().sum() / max(before["days"].to_numpy().sum(), 1)
        )
        seen = later.sum()
        moved = later - earlier * seen / max(earlier.sum(), 1)
        # As a share of the count, so that a large miss does not widen its own allowance.
        blur = ERRORS * max(moved @ moved / (seen + 1) ** 2, 1 / (seen + 1) + 1 / (same + 1)) ** 0.5
        passed = abs(np.log((seen + 1) / (same * ratio + 1))) <= max(np.log1p(_TOLERANCE), blur)
        meaning = (
            f"When the fee went from ${change.before:g} to ${change.after:g} on {change.date}, "
            f"{measure} changed by {seen / (same or 1) - 1:+.0%}. The model's response is "
            f"{ratio - 1:+.0%}."
        )
        is_large = abs(change.after - change.before) >= _LEAST_CHANGE * change.before
        if passed and is_large and blur <= _MOST_BLUR:
            tested.append(measure)
        elif passed:
            meaning += " The change or the counts are too small to test it."
        checks.append(
            Check(
                name=f"{measure}_after_fee_change",
                observed=seen,
                predicted=same * ratio,
                benchmark=same,
                is_held_out=True,
                passed=passed,
                meaning=meaning,
            )
        )
    return checks, tested
