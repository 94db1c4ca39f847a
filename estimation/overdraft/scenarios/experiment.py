"""A fee schedule put to a fit, as a result with its standing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from ...results.checks import Check, Finding, graded
from ...results.result import Estimate, Result
from ...results.units import dollars
from ..data.book import Book
from ..economics.problem import YEAR
from ..economics.scales import Model
from ..economics.schedule import Schedule
from .effects import COUNTED, Counted, Effect, Effects, changed_terms, counted_in, effects_of
from .options import Experiment, Plan
from .replay import PRICES, reproduction, warnings_of
from .sample import Sample, draw_sample
from .wording import costing, described, signed

_LEVELS = 9
_Z = 1.96
_UNTESTED = "No change of fee in the ledger tests how {} respond to one."


@dataclass(frozen=True)
class _Setting:
    fit: Result
    settings: Experiment
    book: Book | None
    today: Schedule

    @property
    def state(self) -> dict[str, Any]:
        return dict(self.fit.diagnostics["_state"])

    @property
    def tested(self) -> list[str]:
        return list(self.state.get("tested", []))

    def effects(self, sample: Sample, plans: list[Plan]) -> list[Effects]:
        sample, values = sample.outcomes(plans, self.settings)
        covariance, with_lifetime = (
            np.array(self.state["centre_covariance"]),
            "closures" in self.tested,
        )
        return [
            effects_of(sample, values[:, [0, n]], self._counted(plan), covariance, with_lifetime)
            for n, plan in enumerate(plans, 1)
        ]

    def _counted(self, plan: Plan) -> Counted | None:
        if self.book:
            return counted_in(self.book, self.today, plan)
        return Counted(np.array(self.state["ledger"])) if "ledger" in self.state else None


def experiment(
    name: str, settings: Experiment, fit: Result, rows: pl.DataFrame, book: Book | None
) -> Result:
    """`rows` are the fit's open accounts, and `book` is the ledger if it can be replayed."""
    today = Schedule(**fit.diagnostics["schedule"])
    setting = _Setting(fit, settings, book, today)
    state = setting.state
    model = Model(today, state["has_checks"], state["has_closures"])
    sample = draw_sample(rows, model, state.get("background"), settings)
    warnings = warnings_of(book) if book else []
    extras: dict[str, Any] = {}
    estimates, plan = [], settings.plan(today)
    if searched := settings.levels(today):
        best, extras = _best_level(setting, sample, *searched, warnings)
        estimates, plan = [best], settings.plan(today, best.estimate) if extras else Plan(today)
    elif plan.schedule == today and plan.first in (None, today):
        warnings.append("These fees are today's, so nothing changes.")
    effects = setting.effects(sample, [plan])[0]
    for measure, is_seen in (("checks", model.has_checks), ("closures", model.has_closures)):
        if not is_seen:
            del effects.changes[measure]
    estimates += _estimates(effects)
    table = effects.table(dict(rows["segment"].value_counts().iter_rows()))
    unsolved = len(sample.holders) - len(effects.sample.holders)
    schedules = {"today": today, "first_items": plan.first, "new": plan.schedule}
    result = Result(
        model="overdraft",
        scenario=name,
        estimates=tuple(estimates),
        checks=_checks(book, changed_terms(today, plan)),
        diagnostics={
            "open_accounts": rows.height,
            "accounts_solved": len(effects.sample.holders),
            "accounts_unsolved": unsolved,
            "total_has_lifetime_value": "closures" in setting.tested,
            "schedules": [
                {"fees": key, **own.model_dump()} for key, own in schedules.items() if own
            ],
            "effects_in_a_year": table,
            **extras,
        },
        warnings=warnings + _cautions(setting, model, table, unsolved),
        findings=_findings(estimates, _changes(today, plan), setting, extras),
        options=settings.model_dump(),
    )
    return _graded(result, setting)


def _estimates(effects: Effects) -> list[Estimate]:
    found = [effects.total(f"{name}_change", own) for name, own in effects.changes.items()]
    lines = []
    for measure in reversed(COUNTED):
        lines += [
            Estimate(f"{measure}_today", round(effects.today[measure].sum(), 2)),
            Estimate(f"{measure}_change_mechanical", round(effects.mechanical[measure].sum(), 2)),
            effects.total(f"{measure}_change_behavioural", effects.behavioural(measure)),
        ]
    return found + lines


def _checks(book: Book | None, terms: dict[str, float]) -> list[Check]:
    if book is None:
        return []
    return [reproduction(book, bool(terms.keys() - PRICES), ("*_mechanical",))[1]]


def _graded(result: Result, setting: _Setting) -> Result:
    is_counted = setting.book is not None or "ledger" in setting.state
    measured = [*["*_today"] * is_counted, *["*_mechanical"] * (setting.book is not None)]
    modelled = [name for name in result if not name.endswith(("_today", "_mechanical"))]
    modelled += [name for name in result if name.endswith("_mechanical") and not setting.book]
    of_closures = ("closures_change", "lifetime_value_change")
    rests_on, borrowed = {}, {}
    for name in modelled:
        is_leaving = name in of_closures
        rests_on[name] = ["overdrafts_next_year", "fee_revenue_change_mechanical"]
        rests_on[name] += ["closures_next_year"] * is_leaving
        if ("closures" if is_leaving else "overdrafts") not in setting.tested:
            borrowed[name] = _UNTESTED.format("closures" if is_leaving else "holders")
    return graded(result, measured=measured, borrowed=borrowed, rests_on=rests_on, fit=setting.fit)


def _best_level(
    setting: _Setting, sample: Sample, name: str, highest: float, warnings: list[str]
) -> tuple[Estimate, dict[str, Any]]:
    """A grid, then a finer one about its best. The interval holds the levels not clearly worse."""
    fit, today = setting.fit, setting.today
    if "overdrafts_next_year" in fit and fit["overdrafts_next_year"].standing == "failed":
        warnings.append(
            "The fit failed its checks, so no level was sought. These are today's fees."
        )
        return Estimate(name, today.per_item if name == "best_fee" else today.percentage), {}

    def tried(levels: list[float]) -> dict[float, Effects]:
        plans = [setting.settings.plan(today, level) for level in levels]
        return dict(zip(levels, setting.effects(sample, plans), strict=True))

    def gain(level: float) -> Estimate:
        return found[level].total(name, found[level].changes["total_value"])

    found = tried(np.linspace(0, highest, _LEVELS).tolist())
    sample, step = found[0.0].sample, highest / (_LEVELS - 1)
    near = max(found, key=lambda level: gain(level).estimate) + step * np.array([-2, -1, 1, 2]) / 3
    finer = tried(near[(near > 0) & (near < highest)].tolist())
    # Levels are compared on the same holders.
    found |= {x: own for x, own in finer.items() if len(own.sample.holders) == len(sample.holders)}
    levels = sorted(found)
    best = max(levels, key=lambda level: gain(level).estimate)

    def is_rival(level: float) -> bool:
        less = Effect(*(-part for part in found[level].changes["total_value"]))
        gap = found[best].total(name, found[best].changes["total_value"].plus(less))
        return gap.estimate <= _Z * (gap.std_error or 0)

    rivals = [level for level in levels if level == best or is_rival(level)]
    if best in (0, highest):
        warnings.append(
            f"The best level, {best:g}, is at an end of those tried, from 0 to {highest:g}. The "
            "model has no defaults, regulators or reputation to hold a fee down."
        )
    curve = [
        {
            "level": level,
            "total_value_change": own.estimate,
            "conf_low": own.conf_low,
            "conf_high": own.conf_high,
        }
        for level, own in zip(levels, map(gain, levels), strict=True)
    ]
    return Estimate(name, best, None, min(rivals), max(rivals)), {"revenue_by_level": curve}


def _cautions(
    setting: _Setting, model: Model, table: list[dict[str, Any]], unsolved: int
) -> list[str]:
    cautions = []
    if "ledger" not in setting.state:
        cautions.append(
            "This fit was saved before fits were checked against the ledger. Fit again before "
            "relying on holders' response."
        )
    if unsolved:
        cautions.append(
            f"{unsolved} of the sampled holders could not be solved, and the others of their "
            "segment stand for them."
        )
    if not model.has_closures:
        why = "The fit saw no closures, so nobody leaves here, and a higher fee looks too good."
        return [*cautions, why]
    closures = next(row for row in table if row["measure"] == "closures")
    is_papers = setting.state.get("background") is None and not setting.settings.rivals_follow
    if is_papers and abs(closures["change"]) > 0.25 * closures["today"]:
        cautions.append(
            "Closures move a great deal. That follows from the paper's scale for the choice to "
            "close, and from no fee change in the data. Set rivals_follow=true to see the result "
            "without it."
        )
    return cautions


def _changes(today: Schedule, plan: Plan) -> str:
    """The terms that differ from today's, in words."""
    new = changed_terms(today, replace(plan, schedule=plan.first or plan.schedule))
    return described(new, today.model_dump()) + ", on a year's first items," * bool(plan.first)


def _findings(
    estimates: list[Estimate], changes: str, setting: _Setting, searched: dict[str, Any]
) -> list[str]:
    by_name = {estimate.name: estimate for estimate in estimates}

    def told(name: str) -> str:
        found = by_name[name]
        numbers = (found.estimate, found.conf_low or 0.0, found.conf_high or 0.0)
        return "{} (95%: {} to {})".format(*map(signed, numbers))

    today, kept, change = (
        by_name[f"fee_revenue_{x}"] for x in ("today", "change_mechanical", "change")
    )
    days = setting.book.length if setting.book else YEAR
    span = "a year" if days == YEAR else f"in {days} days"
    doubt = " The interval is that of sampling alone." * ("overdrafts" not in setting.tested)
    lifetime = " and lifetime value" * ("closures" in setting.tested)
    findings: list[str] = [
        Finding(
            f"{changes} {costing(change.estimate)} {span} once holders respond, on today's "
            f"{dollars(today.estimate)} of fees.",
            change.name,
        ),
        Finding(
            f"If no holder changed her ways, and each kept the fees that she saves, revenue would "
            f"change by {signed(kept.estimate)} from {dollars(today.estimate)}.",
            kept.name,
        ),
        Finding(
            f"Spending those savings, and holders' response to the price, add "
            f"{told('fee_revenue_change_behavioural')} to that.{doubt}",
            "fee_revenue_change_behavioural",
        ),
        Finding(
            f"With interest{lifetime}, the bank's total changes by {told('total_value_change')}, "
            f"and the change is worth {told('consumer_surplus_change')} a year to its customers.",
            "total_value_change",
        ),
    ]
    if searched:
        best, curve = estimates[0], searched["revenue_by_level"]
        form = "${:,.2f}" if best.name == "best_fee" else "{:.1%}"
        level, low, high = map(form.format, (best.estimate, best.conf_low, best.conf_high))
        sentence = f"The bank does best at {level}, and not clearly worse from {low} to {high}."
        if best.estimate == curve[-1]["level"]:
            sentence = f"The model finds no best level: revenue is still rising at {level}."
        findings.insert(0, Finding(sentence, best.name))
    return findings
