"""A finished fit, as estimates, tables, warnings and a few plain sentences."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy.special import expit

from ..results import Estimate, Result
from . import chains, tables
from .identification import profiles
from .options import Options
from .population import PRIOR_SPREAD, Likelihoods, Population, Posterior, own_tastes
from .problem import LONGEST_GAP, Floats
from .scales import (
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
from .search import DECILES
from .shards import Shard
from .sources import SEGMENTS

_MISFIT = 0.04
_EMULATION_ERROR = 0.03


@dataclass(frozen=True)
class Fitted:
    model: Model
    options: Options
    shards: list[Shard]
    segments: pl.DataFrame
    posterior: Posterior
    draws: Floats
    runs: list[Floats]
    funnel: list[tuple[str, int]]

    def joined(self, name: str) -> Floats:
        return np.concatenate([shard.summary[name] for shard in self.shards])

    def total(self, name: str) -> Any:
        return sum(shard.summary[name] for shard in self.shards)


def interval(name: str, draws: Floats) -> Estimate:
    low, high = np.quantile(draws, [0.025, 0.975])
    return Estimate(name, float(draws.mean()), float(draws.std()), float(low), float(high))


def result(fitted: Fitted, given: Options, extras: dict[str, Any], warnings: list[str]) -> Result:
    model, free = fitted.model, np.flatnonzero(fitted.model.free)
    populations = fitted.posterior.space.population(fitted.draws)
    means, deviations = moments(*populations)
    accounts, risk = _by_account(fitted, populations)
    estimates = [interval(NAMES[at], means[:, at]) for at in free]
    estimates += [interval(f"{NAMES[at]}_spread", deviations[:, at]) for at in free]
    estimates.append(interval("annual_discount_factor", means[:, PATIENCE] ** 365))
    dollars = np.median(fitted.joined("dollars"))
    costs = [at for at in (COST, ANGER) if model.free[at]]
    estimates += [interval(f"{NAMES[at]}_dollars", means[:, at] * dollars) for at in costs]
    names = [estimate.name for estimate in estimates[: 2 * len(free)]]
    r_hats = np.max([chains.r_hat(run) for run in fitted.runs], axis=0)
    sizes = np.min([chains.effective_size(run) for run in fitted.runs], axis=0)
    below = fitted.total("below_deciles")
    checks = {
        "accounts": accounts.height,
        "account_days": sum(shard.days for shard in fitted.shards),
        "shards": len(fitted.shards),
        "solutions": int(fitted.total("solves")),
        "draws": sum(run.shape[0] * run.shape[1] for run in fitted.runs),
        "max_r_hat": float(r_hats.max()),
        "min_effective_size": round(sizes.min()),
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
    doubts = _doubts(fitted, checks, populations, risk)
    state = {
        "has_checks": model.has_checks,
        "has_closures": model.has_closures,
        "centre_covariance": np.cov(populations.centre, rowvar=False).tolist(),
        "doubts": doubts,
    }
    return Result(
        model="overdraft",
        estimates=tuple(estimates),
        diagnostics={**checks, **extras, "_state": state},
        warnings=[*doubts, *warnings, *_limits(fitted, checks, populations)],
        findings=_findings(model, {e.name: e for e in estimates}, checks, risk, bool(doubts)),
        options=given.model_dump(),
        tables={
            schema.name: frame.select(schema.names).cast(schema.polars())  # type: ignore[arg-type]
            for schema, frame in ((tables.ACCOUNTS, accounts), (tables.RISK, risk))
        },
    )


def _by_account(fitted: Fitted, populations: Population) -> tuple[pl.DataFrame, pl.DataFrame]:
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
    accounts = pl.concat(shard.accounts for shard in fitted.shards).with_columns(
        **tastes,
        segment=fitted.segments["segment"],
        days="ready",
        pay_cycle_days="cycle_days",
        pay=c("cycle_days") * (c("unit") * c("spending_chance") + c("daily_bills")),
        bill_size=c("daily_bills") / c("bill_chance"),
        spending_chance=expit(fitted.joined("points")[:, OCCASIONS]),
        overdraft_probability=fitted.joined("risks"),
        date="last_day",
        balance=c("balance").round(2),
        days_since_check=c("days_since_check").fill_null(LONGEST_GAP).clip(1, LONGEST_GAP)
        if fitted.model.has_checks
        else pl.lit(None),
    )
    return accounts, accounts.filter("is_open")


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


def _doubts(
    fitted: Fitted, checks: dict[str, Any], populations: Population, risk: pl.DataFrame
) -> list[str]:
    """Reasons not to set a price from this fit. A counterfactual repeats them."""
    doubts = []
    if checks["max_r_hat"] > chains.GOOD_R_HAT or checks["min_effective_size"] < chains.GOOD_SIZE:
        doubts.append(
            f"The chains have not converged: R-hat reaches {checks['max_r_hat']:.2f}, and the least "
            f"effective sample size is {checks['min_effective_size']}. Raise draws. With checkpoint "
            "set, finished work is not repeated."
        )
    if checks["spending_misfit"] > _MISFIT:
        doubts.append(
            "The model describes these accounts' spending poorly: the share of days below a predicted "
            f"decile is off by up to {checks['spending_misfit']:.0%}. The intervals assume that the "
            "model is right, so they are too narrow."
        )
    if risk.height:
        predicted, seen = risk.select(
            pl.mean("overdraft_probability", "recent_overdraft_weeks")
        ).row(0)
        noise = float(
            np.std(
                np.diff(risk.select("overdraft_probability", "recent_overdraft_weeks").to_numpy())
            )
        )
        if abs(predicted - seen) > 0.3 * seen + 3 * noise / risk.height**0.5:
            doubts.append(
                f"The model expects {predicted:.1%} of open accounts to overdraw next week, but "
                f"{seen:.1%} did in a recent week. Its overdrafts and fee revenue are not this bank's."
            )
    is_settled = all(shard.summary["is_settled"] for shard in fitted.shards)
    if not is_settled or checks["emulation_error"] > _EMULATION_ERROR:
        doubts.append(
            f"The accounts differ too much to share {fitted.options.groups} groups of solutions: "
            f"{checks['share_at_edge']:.0%} are at the edge of their group, and a day's log-likelihood "
            f'is off by {checks["emulation_error"]:.3f}. Raise groups, or try method = "full" on a sample.'
        )
    centre = populations.centre.mean(axis=0)
    beyond = (
        (centre < LOWEST[:TASTES] + 0.3) | (centre > HIGHEST[:TASTES] - 0.3)
    ) & fitted.model.free
    if beyond.any():
        doubts.append(
            f"{_listed(beyond)} ran to the limit of what the model can be solved for, which suggests "
            "that these holders do not follow it."
        )
    return doubts


def _listed(chosen: np.ndarray) -> str:
    names = [NAMES[at] for at in np.flatnonzero(chosen)]
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)


def _limits(fitted: Fitted, checks: dict[str, Any], populations: Population) -> list[str]:
    model, notes = fitted.model, []
    if not model.has_checks:
        notes.append(
            "The data hold no balance inquiries, so monitoring_cost and inattention were left out, "
            "and holders are taken to know their balances. Load inquiries with the kind `inquiry`."
        )
    if not model.has_closures:
        notes.append(
            "The data hold no closure that a holder chose, so dissatisfaction and outside_option were "
            "left out, and no fee drives anyone away. Load closed_date and close_reason in accounts."
        )
    if not model.schedule.per_item + model.schedule.percentage:
        also = ", and dissatisfaction was left out" if model.has_closures else ""
        notes.append(
            f"No fee on an overdrawn item was found, so overdrafts are taken to be free of one{also}. "
            "If the bank charges one, set per_item, or name its code under [overdrafts.codes]."
        )
    if weak := [row for row in checks["identification"] if not row["is_sharp"]]:
        listed = "; ".join(f"{row['parameter']} to within {row['margin']}" for row in weak)
        notes.append(
            f"By the profile likelihood, the data do not fix {listed}. Read the intervals."
        )
    spreads = populations.spread
    vague = (np.quantile(spreads, 0.025, axis=0) < 0.25 * np.median(spreads, axis=0)) & model.free
    if vague.any():
        notes.append(
            f"The data do not show that accounts differ in {_listed(vague)}. Those spreads are upper "
            "bounds, and each account's own value is mostly the population's."
        )
    kept, loaded = fitted.funnel[-1][1], fitted.funnel[0][1]
    if kept < loaded / 2 and not (fitted.options.max_accounts or fitted.options.bank_id):
        notes.append(
            f"Only {kept:,} of {loaded:,} accounts could be fitted, and the results are for those."
        )
    if fitted.options.method == "ijc" and populations.centre[:, PATIENCE].mean() > 4:
        notes.append(
            "With holders this patient, one sweep an iteration leaves ijc's value functions near "
            'where they began, and its posterior is too wide. Use method = "full" as the reference.'
        )
    if fitted.options.method == "emulated" and kept >= 200:
        notes.append(
            "The intervals hold sampling error alone. Sharing solutions adds an error of its own, "
            "which in simulations was about a tenth of inattention and a fifth of dissatisfaction."
        )
    if len(fitted.runs) > 1 and (vague.any() or (spreads.std(axis=0) > 0.3 * PRIOR_SPREAD).any()):
        notes.append(
            "A product of shards' posteriors overstates a spread that no shard can tell from zero. "
            "Use larger shards, or pool them."
        )
    return notes


def _findings(
    model: Model,
    estimates: dict[str, Estimate],
    checks: dict[str, Any],
    risk: pl.DataFrame,
    in_doubt: bool,
) -> list[str]:
    def told(name: str, form: str) -> str:
        found = estimates[name]
        numbers = (form.format(x) for x in (found.estimate, found.conf_low, found.conf_high))
        return "{} (95%: {} to {})".format(*numbers)

    daily = estimates["annual_discount_factor"].estimate < 0.05
    name, when = (
        ("discount_factor", "tomorrow") if daily else ("annual_discount_factor", "a year from now")
    )
    findings = [
        f"Across {checks['accounts']:,} accounts, the typical holder values a dollar {when} at "
        f"{told(name, '${:.3f}')}."
    ]
    if model.has_checks:
        findings.append(
            f"Her idea of her balance drifts by {told('inattention', '${:,.2f}')} for each day that "
            "she does not check it."
        )
    if risk.height:
        chances = risk["overdraft_probability"]
        findings.append(
            f"Of {risk.height:,} open accounts, about {chances.sum():,.0f} should overdraw in the next "
            f"seven days, and {(chances > 0.25).sum():,} have more than one chance in four."
        )
    if in_doubt:
        findings.insert(
            0, "This fit fails some of its own checks: read the warnings before using it."
        )
    return findings
