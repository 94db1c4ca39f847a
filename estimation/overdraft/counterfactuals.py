"""What other fees would do, once holders have adjusted to them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ...store.errors import FitError, UsageError
from ...store.reader import Store
from ...store.workers import run_shards
from ..options import read_options, read_scenario
from ..results.result import Estimate, Result
from ..results.storage import finish, last_fit
from ..results.summary import listed
from . import tables
from .data.book import read_book
from .data.sources import SEGMENTS, Source
from .economics.paths import State
from .economics.problem import LONGEST_GAP, Budget, Floats, Problem
from .economics.scales import HIGHEST, LOWEST, NAMES, TASTES, Model, scaled
from .economics.schedule import Schedule, Terms
from .options import Options
from .scenarios.options import SCENARIOS, Experiment, Plan, Replay
from .scenarios.outcomes import MEASURES, Holder, outcomes
from .scenarios.replay import replay

_LEVELS = 9
_TOTAL = MEASURES.index("total_value")
_Z = 1.96


def counterfactual(
    store: Store, scenario: str | None = None, *, save: bool = True, **options: Any
) -> Result:
    """A fee change on the store's last fit. `options` are the fields of the scenario."""
    settings = read_scenario(SCENARIOS, scenario, options)[1]
    if isinstance(settings, Replay):
        configured = read_options(Options, store, "overdraft", {})
        bank_id = settings.bank_id or configured.bank_id
        # The configured terms are those of the configured bank.
        stated = configured if configured.bank_id in (None, bank_id) else Terms()
        return finish(store, replay(read_book(Source(store), bank_id, stated), settings), save)
    fit = last_fit(store, "overdraft")
    accounts, risk = (store.sql(f"FROM {s.name}") for s in (tables.ACCOUNTS, tables.RISK))
    return finish(store, _run(fit, accounts, risk, scenario, options), save, fit)


def counterfactual_frames(fit: Result, scenario: str | None = None, **options: Any) -> Result:
    """As `counterfactual`, on what `fit_frames` or `fit` returned."""
    if fit.model != "overdraft" or fit.scenario or tables.RISK.name not in fit.tables:
        raise UsageError(
            "Pass the result of an overdraft fit, with its tables. `last_fit` does not read them: "
            "for a saved fit, use `counterfactual(store)`."
        )
    return _run(
        fit, fit.tables[tables.ACCOUNTS.name], fit.tables[tables.RISK.name], scenario, options
    )


@dataclass(frozen=True)
class _Sample:
    """Holders drawn within strata. Each stands for `weights` of the open accounts."""

    holders: list[Holder]
    segments: np.ndarray
    strata: np.ndarray
    weights: Floats
    points: Floats
    centre_covariance: Floats

    def outcomes(self, plans: list[Plan], settings: Experiment) -> Floats:
        tasks = [(holder, plans, settings) for holder in self.holders]
        return np.array(list(run_shards(outcomes, tasks, "Solving under the new fees")))

    def total(self, name: str, values: Floats, segment: str | None = None) -> Estimate:
        """The error is that of sampling holders, and that of the population's centres."""
        chosen = self.segments == segment if segment else np.ones(len(values), bool)
        variance, spread, deviations = 0.0, self.points * 0, values * 0
        for stratum in np.unique(self.strata[chosen]):
            own = self.strata == stratum
            variance += self.weights[own].sum() ** 2 * values[own].var(ddof=1) / own.sum()
            root = np.sqrt(self.weights[own])
            spread[own] = (self.points[own] - self.points[own].mean(axis=0)) * root[:, None]
            deviations[own] = (values[own] - values[own].mean()) * root
        # Holders' tastes differ, which shows what a shift in everyone's would do.
        ridge = self.centre_covariance * self.weights[chosen].sum()
        slopes = np.linalg.pinv(spread.T @ spread + ridge, hermitian=True) @ spread.T @ deviations
        variance += self.weights[chosen].sum() ** 2 * slopes @ self.centre_covariance @ slopes
        return Estimate.normal(
            name, float(self.weights[chosen] @ values[chosen]), float(variance**0.5)
        )


def _sample(fit: Result, rows: pl.DataFrame, model: Model, settings: Experiment) -> _Sample:
    """Strata are segments, each split by next week's risk, since few accounts pay most fees."""
    random = np.random.default_rng([settings.seed, 3])
    rank = pl.col("overdraft_probability").rank("ordinal", descending=True).over("segment")
    is_risky = (rank <= pl.len().over("segment") // 8).cast(pl.Int8)
    stratum = 2 * pl.col("segment").cast(pl.Enum(SEGMENTS)).to_physical() + is_risky
    rows = rows.sort("account_id").with_columns(stratum=stratum)
    parts = [part for _, part in sorted(rows.partition_by("stratum", as_dict=True).items())]
    shares = np.sqrt([part.height for part in parts])
    counts = np.maximum(np.round(settings.accounts * shares / shares.sum()), 2).astype(int)
    # A small stratum's accounts are drawn several times, each with other tastes and luck.
    drawn = pl.concat(
        part[np.resize(random.permutation(part.height), count)].with_columns(
            weight=part.height / count
        )
        for part, count in zip(parts, counts.tolist(), strict=True)
    )
    errors = drawn.select(f"{name}_error" for name in NAMES).fill_null(0).to_numpy()
    points = scaled(drawn.select(NAMES).fill_null(0.5).to_numpy())
    points = np.clip(
        points + errors * random.standard_normal(errors.shape), LOWEST[:TASTES], HIGHEST[:TASTES]
    )
    holders = []
    for number, (row, point) in enumerate(zip(drawn.iter_rows(named=True), points, strict=True)):
        budget = Budget(row["pay_cycle_days"], *(row[name] for name in Budget._fields[1:]))
        state = State(
            row["balance"], row["days_since_check"] or LONGEST_GAP, row["worst_fee_ratio"]
        )
        problem = Problem(model.tastes(point), budget, model.schedule, budget.unit)
        holders.append(
            Holder(problem, state, min(row["days_to_payday"], budget.cycle_days), number)
        )
    segments, strata, weights = (
        drawn[name].to_numpy() for name in ("segment", "stratum", "weight")
    )
    return _Sample(
        holders,
        segments,
        strata,
        weights,
        points,
        np.array(fit.diagnostics["_state"]["centre_covariance"]),
    )


def _run(
    fit: Result,
    accounts: pl.DataFrame,
    risk: pl.DataFrame,
    scenario: str | None,
    options: dict[str, Any],
) -> Result:
    name, settings = read_scenario(SCENARIOS, scenario, options)
    state, today = fit.diagnostics["_state"], Schedule(**fit.diagnostics["schedule"])
    model = Model(today, state["has_checks"], state["has_closures"])
    rows = accounts.join(risk, "account_id")
    if rows.is_empty():
        raise FitError("No fitted account is open and on a pay calendar, so no fee can matter.")
    sample, warnings = _sample(fit, rows, model, settings), list(state["doubts"])
    estimates, extras, plan = [], {}, settings.plan(today)
    if searched := settings.levels(today):
        best, extras["revenue_by_level"] = _best_level(sample, settings, today, *searched, warnings)
        estimates, plan = [best], settings.plan(today, best.estimate)
    elif plan.schedule == today and plan.first in (None, today):
        warnings.append("These fees are today's, so nothing changes.")
    before, after = sample.outcomes([plan], settings).transpose(1, 2, 0)
    unseen = {"checks": not model.has_checks, "closures": not model.has_closures}
    measures = [(at, measure) for at, measure in enumerate(MEASURES) if not unseen.get(measure)]
    estimates += [
        sample.total(f"{measure}_change", (after - before)[at]) for at, measure in measures
    ]
    table = []
    for segment in (None, *(segment for segment in SEGMENTS if segment in sample.segments)):
        for at, measure in measures:
            change = sample.total(measure, (after - before)[at], segment)
            level = sample.total(measure, before[at], segment).estimate
            table.append(
                {
                    "segment": segment or "all",
                    "measure": measure,
                    "n": (rows.filter(segment=segment) if segment else rows).height,
                    "today": None if measure == "consumer_surplus" else level,
                    "change": change.estimate,
                    "conf_low": change.conf_low,
                    "conf_high": change.conf_high,
                }
            )
    schedules = {"today": today, "first_items": plan.first, "new": plan.schedule}
    return Result(
        model="overdraft",
        scenario=name,
        estimates=tuple(estimates),
        diagnostics={
            "open_accounts": rows.height,
            "accounts_solved": len(sample.holders),
            "schedules": [
                {"fees": key, **own.model_dump()} for key, own in schedules.items() if own
            ],
            "effects_in_a_year": table,
            **extras,
        },
        warnings=warnings + _cautions(model, settings, table),
        findings=_findings(estimates, _changes(today, plan), rows.height, bool(state["doubts"])),
        options=settings.model_dump(),
    )


def _best_level(
    sample: _Sample,
    settings: Experiment,
    today: Schedule,
    name: str,
    highest: float,
    warnings: list[str],
) -> tuple[Estimate, list[dict[str, Any]]]:
    """A grid, then a finer one about its best. The interval holds the levels not clearly worse."""

    def gains(levels: Floats) -> Floats:
        found = sample.outcomes([settings.plan(today, float(x)) for x in levels], settings)[
            ..., _TOTAL
        ]
        return np.asarray(found[:, 1:] - found[:, :1])

    levels = np.linspace(0, highest, _LEVELS)
    values = gains(levels)
    near = levels[(sample.weights @ values).argmax()] + levels[1] * np.array([-2, -1, 1, 2]) / 3
    near = near[(near > 0) & (near < highest)]
    order = np.argsort(np.r_[levels, near])
    levels, values = np.r_[levels, near][order], np.hstack([values, gains(near)])[:, order]
    best = int((sample.weights @ values).argmax())
    behind = [sample.total(name, values[:, best] - own) for own in values.T]
    rivals = levels[[gap.estimate <= _Z * (gap.std_error or 0) for gap in behind]]
    if best in (0, len(levels) - 1):
        warnings.append(
            f"The best level, {levels[best]:g}, is at an end of those tried, from 0 to "
            f"{highest:g}. The model has no defaults, regulators or reputation to hold a fee "
            "down."
        )
    totals = (sample.total(name, own) for own in values.T)
    curve = [
        {
            "level": level,
            "total_value_change": x.estimate,
            "conf_low": x.conf_low,
            "conf_high": x.conf_high,
        }
        for level, x in zip(levels.tolist(), totals, strict=True)
    ]
    return Estimate(
        name, float(levels[best]), None, float(rivals.min()), float(rivals.max())
    ), curve


def _cautions(model: Model, settings: Experiment, table: list[dict[str, Any]]) -> list[str]:
    if not model.has_closures:
        return ["The fit saw no closures, so nobody leaves here, and a higher fee looks too good."]
    closures = next(row for row in table if row["measure"] == "closures")
    if not settings.rivals_follow and abs(closures["change"]) > 0.25 * closures["today"]:
        return [
            "Closures move a great deal. That follows from the model's scale for the choice to "
            "close, and from no fee change in the data. Set rivals_follow=true to see the result "
            "without it."
        ]
    return []


def _changes(today: Schedule, plan: Plan) -> str:
    """The terms that differ from today's, in words."""
    old, new = today.model_dump(), (plan.first or plan.schedule).model_dump()
    terms = [
        f"{term} {new[term]:g} in place of {old[term]:g}" for term in old if new[term] != old[term]
    ]
    when = " on a year's first items" if plan.first else ""
    return f"With {listed(terms)}{when}" if terms else "With today's fees"


def _findings(estimates: list[Estimate], changes: str, accounts: int, in_doubt: bool) -> list[str]:
    by_name = {estimate.name: estimate for estimate in estimates}

    def told(measure: str, unit: str = "$") -> str:
        found = by_name[f"{measure}_change"]
        numbers = (found.estimate, found.conf_low or 0.0, found.conf_high or 0.0)
        return "{} (95%: {} to {})".format(
            *(f"{'-' if x < 0 else '+'}{unit}{abs(x):,.0f}" for x in numbers)
        )

    closures = f", and closures by {told('closures', '')}" if "closures_change" in by_name else ""
    findings = [
        f"{changes}, a year's fee revenue from {accounts:,} open accounts changes by "
        f"{told('fee_revenue')}{closures}.",
        f"With interest and lifetime value, the bank's total changes by {told('total_value')}, "
        f"and the change is worth {told('consumer_surplus')} a year to its customers.",
    ]
    if (best := estimates[0]).name.startswith("best_"):
        form = "${:,.2f}" if best.name == "best_fee" else "{:.1%}"
        level, low, high = map(form.format, (best.estimate, best.conf_low, best.conf_high))
        findings.insert(
            0, f"The bank does best at {level}, and not clearly worse from {low} to {high}."
        )
    return [
        "The fit behind this fails some of its own checks: read the warnings."
    ] * in_doubt + findings
