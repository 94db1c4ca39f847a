"""A finished fit, as estimates, checks, tables, warnings and a few plain sentences."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from ...results.checks import Check, Finding, graded
from ...results.result import Estimate, Result
from .. import tables
from ..data.sources import SEGMENTS
from ..economics.problem import LONGEST_GAP, YEAR, Floats
from ..economics.scales import (
    ANGER,
    COST,
    HIGHEST,
    LOWEST,
    NAMES,
    OCCASIONS,
    PATIENCE,
    TASTES,
    Model,
    moments,
    natural,
)
from ..options import Options
from . import chains
from .cautions import checks_of, limits_of
from .forecasts.gathering import Forecasts
from .identification import profiles
from .population import Likelihoods, Population, own_tastes
from .search import DECILES
from .shards import Fitted


def _interval(name: str, draws: Floats) -> Estimate:
    low, high = np.quantile(draws, [0.025, 0.975])
    return Estimate(name, float(draws.mean()), float(draws.std()), float(low), float(high))


def result(
    fitted: Fitted, ahead: Forecasts, given: Options, extras: dict[str, Any], warnings: list[str]
) -> Result:
    model, free = fitted.model, np.flatnonzero(fitted.model.free)
    populations = fitted.posterior.space.population(fitted.draws)
    means, deviations = moments(*populations)
    compared, accounts = ahead.comparison, ahead.comparison.accounts
    risk = accounts.join(ahead.risk.rows, "account_id", maintain_order="left")
    estimates = [_interval(NAMES[at], means[:, at]) for at in free]
    estimates += [_interval(f"{NAMES[at]}_spread", deviations[:, at]) for at in free]
    estimates.append(_interval("annual_discount_factor", means[:, PATIENCE] ** 365))
    dollars = np.median(fitted.joined("dollars"))
    costs = [at for at in (COST, ANGER) if model.free[at]]
    estimates += [_interval(f"{NAMES[at]}_dollars", means[:, at] * dollars) for at in costs]
    names = [estimate.name for estimate in estimates[: 2 * len(free)]]
    r_hats = np.max([chains.r_hat(run) for run in fitted.runs], axis=0)
    sizes = np.min([chains.effective_size(run) for run in fitted.runs], axis=0)
    below = fitted.total("below_deciles")
    found = {
        "accounts": accounts.height,
        "account_days": sum(shard.days for shard in fitted.shards),
        "shards": len(fitted.shards),
        "solutions": int(fitted.total("solves")),
        "draws": sum(run.shape[0] * run.shape[1] for run in fitted.runs),
        "max_r_hat": float(r_hats.max()),
        "min_effective_size": round(float(sizes.min())),
        "spending_misfit": float(np.abs(below[:-1] / below[-1] - DECILES).max()),
        "emulation_error": float(np.abs(fitted.joined("errors")).mean()),
        "share_at_edge": float(fitted.joined("strained").mean()),
        "left_out": [name for name, is_free in zip(NAMES, model.free, strict=True) if not is_free],
        "schedule": model.schedule.model_dump(),
        "funnel": [{"accounts": rule, "n": count} for rule, count in fitted.funnel],
        "convergence": [
            {"parameter": name, "r_hat": float(r_hat), "effective_size": round(size)}
            for name, r_hat, size in zip(names, r_hats, sizes, strict=True)
        ],
        "identification": profiles(fitted.posterior, fitted.draws),
        "segments": _by_segment(accounts, risk, [NAMES[at] for at in free]),
    }
    tastes, frictions = [estimate.name for estimate in estimates], _frictions(ahead)
    estimates += [*frictions, *compared.forecasts]
    estimates.append(
        Estimate("accounts_overdrawing_next_week", float(risk["overdraft_probability"].sum()))
    )
    state = {
        "has_checks": model.has_checks,
        "has_closures": model.has_closures,
        "centre_covariance": np.cov(populations.centre, rowvar=False).tolist(),
        "background": ahead.background,
        "tested": ahead.tested,
        "ledger": ahead.ledger.tolist(),
    }
    checks = [*ahead.change_checks, *compared.checks, *checks_of(fitted, found, populations)]
    checks = [_bearing(check, tastes, estimates) for check in (*checks, *ahead.risk.checks)]
    if unsolved := compared.diagnostics.get("holders_unsolved"):
        warnings = [
            *warnings,
            f"{unsolved} sampled holders could not be solved, and were left out.",
        ]
    whole = Result(
        model="overdraft",
        estimates=tuple(estimates),
        checks=checks,
        diagnostics={
            **found,
            **compared.diagnostics,
            **ahead.diagnostics,
            **extras,
            "_state": state,
        },
        warnings=[*warnings, *limits_of(fitted, found, populations)],
        findings=_findings(model, {e.name: e for e in estimates}, checks, accounts.height, risk),
        options=given.model_dump(),
        tables={
            schema.name: tables.conformed(schema, frame)
            for schema, frame in ((tables.ACCOUNTS, accounts), (tables.RISK, risk))
        },
    )
    doubted = [e.name for e in (*frictions, *compared.forecasts)] if compared.doubt else []
    weak = "The ledger tells a dislike of overdrafts from a lack of lapses only weakly."
    borrowed = dict.fromkeys(("overdraft_cost_*", "lapses_*"), weak)
    return graded(whole, borrowed=borrowed | dict.fromkeys(doubted, compared.doubt or ""))


def _frictions(ahead: Forecasts) -> list[Estimate]:
    if (found := ahead.comparison.estimated) is None:
        return []
    estimates = [
        Estimate(f"{name}_{segment}", value)
        for name, values in (("overdraft_cost", found.costs), ("lapses", found.lapses))
        for segment, value in zip(SEGMENTS, values.tolist(), strict=True)
    ]
    if ahead.background:
        estimates.append(Estimate("background_closure_rate", YEAR * ahead.background))
    return estimates


def _bearing(check: Check, tastes: list[str], estimates: list[Estimate]) -> Check:
    """The check, with the estimates that stand or fall with it."""
    names = [estimate.name for estimate in estimates]
    of_risk = [name for name in names if name.endswith("next_week")]
    of_closing = [name for name in names if "closure" in name]
    if check.name.startswith("risk"):
        borne = of_risk
    elif check.name.startswith("closures"):
        borne = of_closing + [name for name in tastes if name.startswith("outside_option")]
    elif check.name.startswith(("overdrafts", "fee_revenue", "spending_tail")):
        borne = [name for name in names if name not in of_risk + of_closing]
    else:
        # Forecasts are tested directly, so a flaw in the tastes does not fail them.
        borne = tastes
    return replace(check, bears_on=tuple(borne))


def by_account(fitted: Fitted) -> pl.DataFrame:
    """Each fitted account's tastes, budget and last state."""
    populations = fitted.posterior.space.population(fitted.draws)
    some = np.linspace(0, len(fitted.draws) - 1, 24).astype(int)
    few = Population(*(part[some] for part in populations))
    found = [
        shard.tastes or own_tastes(Likelihoods(*shard.likelihoods), few) for shard in fitted.shards
    ]
    means, errors = (np.concatenate(parts) for parts in zip(*found, strict=True))
    means = natural(np.clip(means, LOWEST[:TASTES], HIGHEST[:TASTES]))
    tastes = {
        name + end: pl.Series(values[:, at]) if fitted.model.free[at] else pl.lit(None, pl.Float64)
        for at, name in enumerate(NAMES)
        for end, values in (("", means), ("_error", errors))
    }
    c = pl.col
    return pl.concat(shard.accounts for shard in fitted.shards).with_columns(
        **tastes,
        segment=fitted.segments["segment"],
        days="ready",
        pay_cycle_days="cycle_days",
        pay=c("cycle_days") * (c("unit") * c("spending_chance") + c("daily_bills")),
        bill_size=c("daily_bills") / c("bill_chance"),
        spending_chance=expit(fitted.joined("points")[:, OCCASIONS]),
        date="last_day",
        balance=c("balance").round(2),
        days_since_check=c("days_since_check").fill_null(LONGEST_GAP).clip(1, LONGEST_GAP)
        if fitted.model.has_checks
        else pl.lit(None),
    )


def _by_segment(
    accounts: pl.DataFrame, risk: pl.DataFrame, names: list[str]
) -> list[dict[str, Any]]:
    weekly = risk.group_by("segment").agg(
        weekly_risk=pl.mean("overdraft_probability"), recent_rate=pl.mean("recent_overdraft_weeks")
    )
    rows = accounts.group_by("segment").agg(pl.len().alias("n"), pl.median(*names))
    return (
        rows.join(weekly, "segment", "left")
        .sort(pl.col("segment").cast(pl.Enum(SEGMENTS)))
        .to_dicts()
    )


def _findings(
    model: Model,
    estimates: dict[str, Estimate],
    checks: list[Check],
    accounts: int,
    risk: pl.DataFrame,
) -> list[str]:
    def told(name: str, form: str) -> str:
        found = estimates[name]
        numbers = (form.format(x) for x in (found.estimate, found.conf_low, found.conf_high))
        return "{} (95%: {} to {})".format(*numbers)

    daily = estimates["annual_discount_factor"].estimate < 0.05
    name, when = (
        ("discount_factor", "tomorrow") if daily else ("annual_discount_factor", "a year from now")
    )
    findings: list[str] = [
        Finding(check.meaning, "overdrafts_next_year")
        for check in checks
        if check.name in ("overdrafts_after_fee_change", "overdrafts") and check.passed
    ]
    if risk.height:
        chances = risk["overdraft_probability"]
        likely = f"{count:,}" if (count := (chances > 0.25).sum()) else "none"
        findings.append(
            Finding(
                f"Of {risk.height:,} open, fitted accounts, about {chances.sum():,.0f} should "
                f"overdraw in the next seven days. The chance is over one in four for {likely}.",
                "accounts_overdrawing_next_week",
            )
        )
    findings.append(
        Finding(
            f"Across {accounts:,} accounts, the typical holder values a dollar {when} at "
            f"{told(name, '${:.3f}')}.",
            name,
        )
    )
    if model.has_checks:
        findings.append(
            Finding(
                f"Her idea of her balance drifts by {told('inattention', '${:,.2f}')} for each day "
                "that she does not check it.",
                "inattention",
            )
        )
    return findings
