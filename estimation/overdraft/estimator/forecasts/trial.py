"""A sample of holders who live past periods again under the model, from how they then stood."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from .....store.workers import run_shards
from ...data.periods import top_days
from ...economics import paths
from ...economics.holders import drawn_tastes, luck_of, problem_of
from ...economics.problem import Floats, Problem
from ...economics.scales import Model
from ...economics.solver import FOR_CHOICES, UnsolvedError, solved

MEASURES = ("overdrafts", "fee_revenue", "days_under", "closures", "tail")
OVERDRAFTS, FEES, UNDER, CLOSURES, TAIL = range(len(MEASURES))
# Days that each holder lives of a period, over all her paths.
_DAYS_LIVED = 2900


class Period(NamedTuple):
    """Each account's row of `read_periods`, and the fee for an item on each day."""

    rows: pl.DataFrame
    fees: Floats

    def column(self, name: str) -> Floats:
        return np.asarray(self.rows[name].to_numpy(), float)

    def members(self, segment: str) -> np.ndarray:
        return ((self.rows["segment"] == segment) & self.rows["is_seen"]).to_numpy()


class _Spell(NamedTuple):
    state: paths.State
    to_payday: int
    fees: Floats  # on each day that the account was open


@dataclass(frozen=True)
class _Task:
    problem: Problem
    spells: list[_Spell]
    length: int
    costs: Sequence[float]
    lapses: Sequence[float]
    seed: list[int]


@dataclass(frozen=True)
class Lived:
    """`values` is [holder, period, cost, lapses, measure]. Holders are the accounts `chosen`."""

    chosen: np.ndarray
    chances: Floats
    values: Floats
    unsolved: int

    @property
    def has_frictions(self) -> bool:
        return bool(self.values.shape[2] > 1)

    def total(self, period: int, members: np.ndarray) -> tuple[Floats, Floats]:
        """Over the accounts that are `members`: [cost, lapses, measure], and its variance."""
        inside = members[self.chosen]
        chances = self.chances[inside, None, None, None]
        terms = self.values[inside, period] / chances
        if not inside.any():
            return terms.sum(axis=0), terms.sum(axis=0)
        # The few who are drawn stand for exactly as many as there are.
        terms *= members.sum() / (1 / chances).sum()
        apart = terms - terms.sum(axis=0) / (1 / chances).sum() / chances
        return terms.sum(axis=0), ((1 - chances) * apart**2).sum(axis=0)


@dataclass(frozen=True)
class Trial:
    """`chosen` are drawn with `chances` that rise with `sizes`, as few accounts pay most fees."""

    model: Model
    chosen: np.ndarray
    chances: Floats
    seed: int

    @classmethod
    def of(cls, model: Model, sizes: Floats, most: int, seed: int) -> Trial:
        weights = sizes**0.75
        weights += 0.5 * weights.mean() + 1e-9
        chances = np.ones(len(sizes))
        if len(sizes) > most:
            for _ in range(30):
                weights *= most / np.minimum(weights, 1).sum()
            chances = np.minimum(weights, 1)
        random = np.random.default_rng([seed, 4])
        order = np.lexsort((random.random(len(sizes)), chances))
        steps = np.floor(np.r_[0, chances[order].cumsum()] + random.random())
        chosen = np.sort(order[np.diff(steps) > 0])
        return cls(model, chosen, chances[chosen], seed)

    def live(
        self,
        accounts: pl.DataFrame,
        periods: Sequence[Period],
        costs: Sequence[float] = (0.0,),
        lapses: Sequence[float] = (0.0,),
    ) -> Lived:
        """With each of the `costs` of overdrawing and shares of `lapses`."""
        rows = accounts[self.chosen]
        points, tasks = drawn_tastes(rows, np.random.default_rng([self.seed, 5])), []
        for n, row, point in zip(self.chosen.tolist(), rows.to_dicts(), points, strict=True):
            spells = []
            for period in periods:
                own = period.rows.row(n, named=True)
                state = paths.State(own["balance"], own["gap"], own["worst"])
                fees = period.fees[own["late_by"] :][: own["days"]]
                spells.append(_Spell(state, own["days_to_payday"], fees))
            problem, length = problem_of(row, point, self.model), len(periods[0].fees)
            tasks.append(_Task(problem, spells, length, costs, lapses, [self.seed, 6, n]))
        values = np.array(list(run_shards(_lived, tasks, "Comparing with the ledger")))
        kept = np.isfinite(values).all(axis=(1, 2, 3, 4))
        return Lived(self.chosen[kept], self.chances[kept], values[kept], int((~kept).sum()))


def _lived(task: _Task) -> Floats:
    """[period, cost, lapses, measure], which is NaN for a holder who cannot be solved."""
    out = np.zeros((len(task.spells), len(task.costs), len(task.lapses), len(MEASURES)))
    first, value = task.problem, None
    luck = luck_of(first, task.seed, -(-_DAYS_LIVED // task.length), task.length)
    for fee in np.unique(np.concatenate([spell.fees for spell in task.spells])).tolist():
        schedule = first.schedule.model_copy(update={"per_item": fee})
        for k, cost in enumerate(task.costs):
            frictions = first.frictions._replace(overdraft_cost=cost)
            problem = replace(first, schedule=schedule, frictions=frictions)
            try:
                solution, policy = solved(problem, value, tolerance=FOR_CHOICES)
            except UnsolvedError:
                return out * np.nan
            value = solution.value
            for p, spell in enumerate(task.spells):
                calendar = paths.even_calendar(first.budget, spell.to_payday, len(spell.fees))
                for m, lapses in enumerate(task.lapses if fee in spell.fees else ()):
                    own = replace(problem, frictions=frictions._replace(lapses=lapses))
                    life = paths.live([(own, policy)], *calendar, spell.state, luck)
                    counted = spell.fees == fee
                    out[p, k, m] += _measures(life[:, : len(counted)], counted, task.length)
    return out


def _measures(life: Floats, counted: np.ndarray, length: int) -> Floats:
    """Sums over the days that are `counted`, given that the account was open on each."""
    stays = 1 - life[..., paths.LEAVING].clip(0, 0.999)
    staying = np.cumprod(stays, axis=1) / stays
    weights = staying * (counted / (staying.sum(axis=0) + 1e-300))
    daily = life[..., paths.OVERDRAFTS], paths.fees_of(life), life[..., paths.DAYS_UNDER] > 0
    tail = np.sort(life[..., paths.SPENT], axis=1)[:, -top_days(length) :].mean()
    return np.array([*((x * weights).sum() for x in (*daily, 1 - stays)), tail * counted.mean()])
