"""The paper's simpler models against the full one, fitted on early days and scored on later."""

from __future__ import annotations

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from scipy.stats import rankdata

from ....store.errors import FitError
from ....store.workers import Workers, run_shards, using
from ..data.inputs import Census, Panel, read_panel, sample
from ..data.sources import Source
from ..economics.problem import Floats
from ..economics.scales import PATIENCE, Model
from ..options import Options
from .likelihood import BAND, CHECKED, CLOSED
from .population import Population
from .search import locate, refine

MOST_ACCOUNTS = 1000
_EVENTS = ("overdraft", "check", "closure")


def compare(
    source: Source, found: Census, model: Model, population: Population, options: Options
) -> dict[str, Any]:
    chosen = found.accounts.gather(sample(len(found.accounts), MOST_ACCOUNTS, options.seed))
    panel = read_panel(source, chosen, model, found.last_day - timedelta(options.holdout_days))
    if len(panel) < 5 or not panel.later.any():
        raise FitError(
            f"Too few accounts have days both before and within the last {options.holdout_days}. "
            "Lower holdout_days, or leave out compare."
        )
    everyone = np.arange(len(panel))
    early, later = (panel.taking(everyone, days) for days in (~panel.later, panel.later))
    rivals = {
        "full": model,
        "myopic": replace(model, horizon=0),
        "one_period_ahead": replace(model, horizon=1),
        "no_inattention": replace(model, is_inattentive=False),
        "no_heterogeneity": replace(model, is_heterogeneous=False),
    }
    if not model.has_checks:
        del rivals["no_inattention"]
    tasks = [(early, later, rival, population.centre, options) for rival in rivals.values()]
    forecasts = dict(zip(rivals, run_shards(_forecasts, tasks, "Comparing models"), strict=True))
    owner = np.repeat(everyone, np.diff(later.starts))
    scored = np.unique(owner)
    happened = np.column_stack(
        [np.where(later.days[:, BAND] >= 0, later.overdrew, -1), later.days[:, [CHECKED, CLOSED]]]
    )
    scores, hits = [], []
    for name, own in forecasts.items():
        gaps = np.bincount(owner, (own - forecasts["full"])[:, :3].sum(axis=1))[scored]
        parts = dict(zip(("spending", "checks", "closures"), own[:, :3].sum(axis=0), strict=True))
        scores.append(
            {
                "model": name,
                "n": len(scored),
                **parts,
                "against_full": gaps.sum(),
                "std_error": gaps.std() * len(gaps) ** 0.5,
            }
        )
        row: dict[str, Any] = {"model": name, "n": len(scored)}
        for event, chances, seen in zip(_EVENTS, own[:, 3:].T, happened.T, strict=True):
            row[f"{event}_hits"], row[f"{event}_auc"] = _ranking(
                chances[seen >= 0], seen[seen >= 0] > 0
            )
        hits.append(row)
    counts = {
        f"{event}_days": int((seen > 0).sum())
        for event, seen in zip(_EVENTS, happened.T, strict=True)
    }
    return {
        "held_out": {"days": len(later.days), **counts},
        "held_out_log_likelihood": scores,
        "held_out_hit_rates": hits,
    }


def _forecasts(task: tuple[Panel, Panel, Model, Floats, Options]) -> Floats:
    early, later, model, start, options = task
    if model.horizon is not None:
        start = np.where(np.arange(len(start)) == PATIENCE, 5.0, start)
    with using(Workers(1)):
        population = locate(early, model, start, options.seed)
        return refine(early, model, population, min(options.groups, 6), later=later)[0].forecasts


def _ranking(chances: Floats, happened: np.ndarray) -> tuple[float | None, float | None]:
    """The share of events among as many of the likeliest days, and the area under the ROC curve."""
    count, others = int(happened.sum()), int((~happened).sum())
    if not count or not others:
        return None, None
    bar = np.sort(chances)[-count]
    above, tied = chances > bar, chances == bar
    hits = happened[above].sum() + (count - above.sum()) * happened[tied].mean()
    area = (rankdata(chances)[happened].sum() - count * (count + 1) / 2) / (count * others)
    return float(hits / count), float(area)
