"""From the evidence to named estimates, with their errors and what is wrong with them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ....store.errors import FitError
from ...results.checks import Check
from ...results.result import Estimate
from ...sample import Floats
from ..options import Options
from ..outline import OUTLINE
from ..parameters import PAPER
from . import cautions
from .bootstrap import bootstrap
from .checks import MINOR
from .identification import Evidence
from .pseudo_likelihood import Estimator
from .ridge_intervals import follow, interval

_INTERVAL_DRAWS = 4000


@dataclass
class Inference:
    """The parameters that the rest of a fit works with. Those not in `estimated` were supplied.

    `counted` are figures that need no model, and `borrowed` says what each of the others takes on
    trust.
    """

    values: dict[str, float]
    estimated: dict[str, Estimate] = field(default_factory=dict)
    draws: list[dict[str, float]] = field(default_factory=list)
    is_weak: bool = False
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    at_limits: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    counted: dict[str, float] = field(default_factory=dict)
    borrowed: dict[str, str] = field(default_factory=dict)
    by_volumes: bool = False

    @property
    def estimates(self) -> tuple[Estimate, ...]:
        shown = _with_derived(self.values)
        shown = {name: Estimate(name, value) for name, value in (self.counted | shown).items()}
        return tuple((shown | self.estimated).values())

    @property
    def source(self) -> str:
        if not self.estimated:
            return "supplied"
        if any(not check.passed and set(check.bears_on) - {*MINOR} for check in self.checks):
            return "failed"
        if self.by_volumes:
            return "volumes"
        if self.is_weak:
            return "weak"
        return "estimated" if self.estimated.keys() >= PAPER.keys() else "partly supplied"


def _with_derived(values: dict[str, Any]) -> dict[str, Any]:
    shown = {name: values[name] for name in PAPER}
    shown["km_value"] = values["distance"] / values["price"]
    return shown | {name: value for name, value in values.items() if name != "interchange"}


def infer(evidence: Evidence | None, options: Options) -> Inference:
    if evidence is None:
        return Inference(options.starting_values, borrowed=cautions.not_estimated((), options))
    space, estimator = evidence.space, Estimator(evidence, evidence.markets.has_atm)
    try:
        ridge = follow(estimator, estimator.estimate())
    except FitError:
        if not evidence.is_full:
            raise
        instead = infer(replace(evidence, is_full=False), options)
        instead.warnings.insert(0, cautions.NO_FULL_LIKELIHOOD)
        return instead
    best, values = ridge.best, space.values(ridge.best.point)

    def shown(points: Floats) -> dict[str, Floats]:
        return _with_derived(space.columns(points))

    spread = ridge.draws(_INTERVAL_DRAWS, options.seed)
    cloud, errors = shown(spread), space.errors(best.point, best.covariance, shown)
    names = [name for name, draws in cloud.items() if np.ptp(draws) > 0]
    diagnostics: dict[str, Any] = {
        "method": "likelihood" if evidence.is_full else "two_step",
        "converged": best.converged,
        "standard_errors": "information",
    }
    warnings = [] if best.converged else [cautions.NOT_CONVERGED]
    if options.bootstrap:
        replicas = bootstrap(evidence, values, options.bootstrap, options.seed)
        warnings += cautions.about_bootstrap(len(replicas), options.bootstrap)
        if len(replicas) > 1:
            again = shown(replicas)
            errors = {name: float(again[name].std(ddof=1)) for name in names}
            diagnostics["standard_errors"] = f"bootstrap of {len(replicas):,} draws"
            diagnostics["bootstrap"] = [_bootstrap_row(name, again[name]) for name in names]

    point = shown(best.point)
    estimated = {n: Estimate(n, float(point[n]), errors[n], *interval(cloud[n])) for n in names}
    open_ended = {name for end in interval(spread) for name in space.at_limits(end)}
    is_weak, doubts = cautions.about_precision(estimated, open_ended)
    diagnostics["stages"] = _stages(evidence, best.log_likelihoods)
    doubts += cautions.about_sample(diagnostics["stages"][0]["sites"])
    draws = [space.values(drawn) for drawn in ridge.draws(options.draws, options.seed)]
    is_weak = is_weak or not best.converged
    found = Inference(values, estimated, draws, is_weak, diagnostics, warnings + doubts)
    found.at_limits = space.at_limits(best.point)
    found.borrowed = cautions.not_estimated(estimated, options)
    if is_weak:
        in_dollars = [name for name in estimated if name == "benefit" or "cost" in name]
        found.borrowed |= dict.fromkeys(in_dollars, cautions.SCALE_IS_OPEN)
    return found


def _bootstrap_row(name: str, draws: Floats) -> dict[str, Any]:
    low, median, high = np.quantile(draws, [0.025, 0.5, 0.975])
    figures = {"mean": draws.mean(), "median": median, "2.5%": low, "97.5%": high}
    return {"name": name, **figures, "unit": OUTLINE.unit(name)}


def _stages(evidence: Evidence, log_likelihoods: list[float]) -> list[dict[str, Any]]:
    stages = [("ban" if s.is_banned else "surcharges", s.markets, s.names) for s in evidence.steps]
    if evidence.is_full:
        stages = [("all", evidence.markets, evidence.space.names)]
    return [
        {
            "regime": regime,
            "counties": markets.count,
            "sites": int((~np.isnan(markets.has_atm)).sum()),
            "parameters": len(names),
            "log_likelihood": height,
        }
        for (regime, markets, names), height in zip(stages, log_likelihoods, strict=True)
    ]
