"""A scenario's effects: their level from the ledger, and holders' response from the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...results.result import Estimate
from ..data.book import Book
from ..data.sources import SEGMENTS
from ..economics.problem import Floats
from ..economics.repricing import OVERDRAFTS
from ..economics.schedule import Schedule
from ..outline import OUTLINE
from .options import Plan
from .outcomes import MEASURES
from .replay import gross, rules_with
from .sample import Sample

COUNTED = ("overdrafts", "fee_revenue")
# A model that has far fewer overdrafts than the ledger is not scaled up all the way.
_MOST_SCALE = 5.0


class Counted(NamedTuple):
    """Each is [segment, (overdrafts, fees)]. The changes are None where there is no replay."""

    today: Floats
    change: Floats | None = None
    change_if_spent: Floats | None = None


def changed_terms(today: Schedule, plan: Plan) -> dict[str, float]:
    old = today.model_dump()
    return {name: value for name, value in plan.schedule.model_dump().items() if value != old[name]}


def counted_in(book: Book, today: Schedule, plan: Plan) -> Counted:
    terms = changed_terms(today, plan) if plan.cut is None else {"cut": plan.cut}
    if plan.first:
        prices = {"first_per_item": plan.first.per_item, "first_percentage": plan.first.percentage}
        terms |= {"first_items": plan.allowance, **prices}
    rules = rules_with(book, terms)
    segment = pl.col("segment").cast(pl.Enum(SEGMENTS), strict=False).to_physical().fill_null(0)
    at = book.accounts.select(segment).to_numpy()[book.days.owner, 0]

    def totals(outcomes: Floats) -> Floats:
        columns = outcomes[:, OVERDRAFTS], gross(outcomes)
        return np.column_stack([np.bincount(at, own, len(SEGMENTS)) for own in columns])

    old = totals(book.as_charged)
    stay, spent = (totals(book.under(rules, savings_stay=x)) - old for x in (True, False))
    seen = book.rows["overdrafts"].fill_null(0).to_numpy() * book.days.is_replayed
    return Counted(np.column_stack([np.bincount(at, seen, len(SEGMENTS)), old[:, 1]]), stay, spent)


class Effect(NamedTuple):
    """A change is `counted` for each segment, plus `modelled` for each holder of the sample.

    `noise` is the part of `modelled` that another sample would change.
    """

    counted: Floats
    modelled: Floats
    noise: Floats

    def plus(self, other: Effect) -> Effect:
        return Effect(*(a + b for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Effects:
    """`today` and `mechanical` are by segment. `unanchored` is the model's own today."""

    sample: Sample
    centre_covariance: Floats
    changes: dict[str, Effect]
    today: dict[str, Floats]
    mechanical: dict[str, Floats]
    unanchored: dict[str, Floats]

    def total(self, name: str, effect: Effect, segment: str | None = None) -> Estimate:
        sample = self.sample
        chosen = sample.segments == segment if segment else np.ones(len(sample.weights), bool)
        change = _of(effect.counted, segment) + sample.weights[chosen] @ effect.modelled[chosen]
        error = sample.error(effect.noise, chosen, self.centre_covariance)
        return Estimate.normal(name, float(change), error)

    def behavioural(self, measure: str) -> Effect:
        effect = self.changes[measure]
        return effect._replace(counted=effect.counted - self.mechanical[measure])

    def table(self, accounts: Mapping[str, int]) -> list[dict[str, Any]]:
        rows = []
        used = [name for name in SEGMENTS if accounts.get(name) or self._has_fees(name)]
        for segment in (None, *used):
            for measure, effect in self.changes.items():
                change = self.total(measure, effect, segment)
                today, mechanical, unanchored = (
                    _of(part[measure], segment) if measure in part else None
                    for part in (self.today, self.mechanical, self.unanchored)
                )
                rows.append(
                    {
                        "segment": segment or "all",
                        "measure": measure,
                        "n": accounts.get(segment, 0) if segment else sum(accounts.values()),
                        "today": today,
                        "change": change.estimate,
                        "conf_low": change.conf_low,
                        "conf_high": change.conf_high,
                        "mechanical": mechanical,
                        "model_today": unanchored,
                        "unit": OUTLINE.unit(measure),
                    }
                )
        return rows

    def _has_fees(self, segment: str) -> bool:
        return any(_of(self.today[measure], segment) for measure in COUNTED)


def _of(by_segment: Floats, segment: str | None) -> float:
    return float(by_segment[SEGMENTS.index(segment)] if segment else by_segment.sum())


def effects_of(
    sample: Sample,
    values: Floats,
    counted: Counted | None,
    centre_covariance: Floats,
    with_lifetime: bool,
) -> Effects:
    """`values` is [holder, (today, new), measure]. With nothing `counted`, the model stands in."""
    old = dict(zip(MEASURES, values[:, 0].T, strict=True))
    moved = dict(zip(MEASURES, (values[:, 1] - values[:, 0]).T, strict=True))
    nothing = np.zeros(len(SEGMENTS))

    def summed(own: Floats) -> Floats:
        return np.array([sample.weights @ (own * (sample.segments == name)) for name in SEGMENTS])

    unanchored = {measure: summed(old[measure]) for measure in COUNTED}
    ledger = dict(zip(COUNTED, counted.today.T, strict=True)) if counted else unanchored
    scale, scales = 1.0, {}
    for measure in COUNTED:
        if (level := unanchored[measure].sum()) > 0:
            scale = min(ledger[measure].sum() / level, _MOST_SCALE)
        scales[measure] = scale
    repriced = moved["repriced"]
    if counted and counted.change is not None and counted.change_if_spent is not None:
        mechanical = dict(zip(COUNTED, counted.change.T, strict=True))
        spent = dict(zip(COUNTED, counted.change_if_spent.T, strict=True))
    else:
        base = sample.weights @ old["repriced"]
        fees = ledger["fee_revenue"] * (sample.weights @ repriced) / base if base else None
        fees = scale * summed(repriced) if fees is None else fees
        mechanical = spent = {"overdrafts": nothing, "fee_revenue": fees}

    def anchored(first: Floats, response: Floats, measure: str) -> Effect:
        """The model gives a share of today's level, so only that share's error counts."""
        level = unanchored[measure].sum()
        share = sample.weights @ response / level if counted and level else 0.0
        noise = response - share * old[measure]
        return Effect(first, scales[measure] * response, scales[measure] * noise)

    def modelled(change: Floats) -> Effect:
        return Effect(nothing, change, change)

    changes = {
        "overdrafts": anchored(spent["overdrafts"], moved["overdrafts"], "overdrafts"),
        "fee_revenue": anchored(
            spent["fee_revenue"], moved["fee_revenue"] - repriced, "fee_revenue"
        ),
        **{name: modelled(moved[name]) for name in ("interest_revenue", "checks", "closures")},
        "lifetime_value": modelled(scale * moved["lifetime_fees"] + moved["lifetime_rest"]),
    }
    today = {**ledger, **{x: summed(old[x]) for x in ("interest_revenue", "checks", "closures")}}
    today["lifetime_value"] = summed(scale * old["lifetime_fees"] + old["lifetime_rest"])
    total = changes["fee_revenue"].plus(
        modelled(moved["interest_revenue"] + moved["other_revenue"])
    )
    changes["total_value"] = total.plus(changes["lifetime_value"]) if with_lifetime else total
    today["total_value"] = ledger["fee_revenue"] + today["interest_revenue"]
    today["total_value"] += summed(old["other_revenue"]) + with_lifetime * today["lifetime_value"]
    surplus = moved["consumer_surplus"] + repriced
    changes["consumer_surplus"] = anchored(-spent["fee_revenue"], surplus, "fee_revenue")
    return Effects(sample, centre_covariance, changes, today, mechanical, unanchored)
