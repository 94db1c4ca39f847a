"""Experiments on the fitted households: interest, the penalty, income risk, and Table I.1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...store.errors import FitError, UsageError
from ...store.reader import Store
from ...store.section import Section
from ..options import read_scenario
from ..results.checks import Check, Finding, graded
from ..results.result import Estimate, Result
from ..results.storage import finish, last_fit
from ..sample import Floats
from .economics.economy import UNCERTAIN, Economy, Outcome, outcome
from .economics.household import Household
from .options import MOST_PATIENCE
from .parameters import MOST_VARIATION
from .scenarios.options import SCENARIOS, Grid, IncomeRisk, InterestRate, Penalty
from .scenarios.refund_grid import refund_grid

_MEASURES = ("mean_refund", "refund_share", "extra_withholding", "tax_due", "saving", "mpc")
_HEADLINES = ("mean_refund", "refund_share", "saving", "mpc")


def counterfactual(
    store: Store, scenario: str | None = None, *, save: bool = True, **options: Any
) -> Result:
    """Run an experiment on the store's last fit, and keep the result in the store."""
    read_scenario(SCENARIOS, scenario, options)
    fit = last_fit(store, "withholding")
    return finish(store, counterfactual_frames(fit, scenario, **options), save, fit)


def counterfactual_frames(fit: Result, scenario: str | None = None, **options: Any) -> Result:
    """Run an experiment on a fit, which holds all that it needs, under its last year's tax law."""
    name, chosen = read_scenario(SCENARIOS, scenario, options)
    if fit.model != "withholding" or fit.scenario:
        raise UsageError("This takes the result of withholding.fit or withholding.fit_frames.")
    if "_economy" not in fit.diagnostics:
        raise FitError(
            "The last fit has no risk_scale, so there are no households to experiment on. Its "
            "warnings say what is missing."
        )
    economy, covariance = (
        Economy.from_json(fit.diagnostics["_economy"]),
        fit.diagnostics["_covariance"],
    )
    if isinstance(chosen, Grid):
        result = refund_grid(economy, chosen)
    else:
        result = _compare(economy, *_policy(chosen, economy.households[0]), covariance)
    findings: list[str] = [Finding(sentence, "*") for sentence in result.findings]
    result = replace(result, scenario=name, options=chosen.model_dump(), findings=findings)
    if covariance is None and not fit.checks:  # saved by a release that had no checks
        missed = "The fitted model does not reproduce the mean refund."
        check = Check(
            name="mean_refund",
            observed=None,
            predicted=None,
            passed=False,
            meaning=missed,
            bears_on=("*",),
        )
        result = replace(result, checks=[check])
    return graded(result, rests_on={"*": ["risk_scale"]}, fit=fit)


def _policy(chosen: Section, home: Household) -> tuple[Callable[[Economy], Economy], str]:
    """What the scenario does to an economy, and that in words."""
    if isinstance(chosen, IncomeRisk):
        other, pay = chosen.other_income, chosen.paycheck
        return (
            lambda old: old.scaled("other_income_sd", other).scaled("paycheck_sd", pay),
            f"With {other:g} times the risk in other income and {pay:g} times that in pay",
        )
    assert isinstance(chosen, InterestRate | Penalty)
    name = "interest_rate" if isinstance(chosen, InterestRate) else "penalty_rate"
    before = getattr(home, name)
    if (after := round(before + chosen.change, 10)) <= 0:
        raise UsageError(f"{name} is {before:g} and must stay above 0. Choose a smaller change.")
    words = f"With the {name.replace('_', ' ')} at {after:.2%} in place of {before:.2%}"
    return lambda old: old.at(**{name: after}), words


def _compare(
    economy: Economy, change: Callable[[Economy], Economy], words: str, covariance: Any
) -> Result:
    changed = change(economy)
    home, warnings = changed.households[0], []
    settles = home.discount_factor * (1 + home.interest_rate) <= MOST_PATIENCE
    if not settles:
        warnings.append("At this interest rate wealth grows without end, so there is no long run.")
    if home.penalty_rate <= home.interest_rate:
        warnings.append("Savings now earn at least the penalty, so nobody pays tax early.")
    if any(
        getattr(each, f"{name}_sd") > 2 * most * getattr(each, f"{name}_mean")
        for each in changed.households
        for name, most in MOST_VARIATION.items()
    ):
        raise UsageError("That is more income risk than the solver's grids hold. Choose less.")

    def states(economy: Economy, near: list[Outcome] | None = None) -> list[Outcome]:
        """Today, the first year under the policy, and its steady state."""
        today = outcome(economy, near[0] if near else None, spending=True)
        first = outcome(change(economy), today, settled=False, spending=True)
        if not settles:
            return [today, first]
        return [today, first, outcome(change(economy), first, spending=True)]

    def effects(found: list[Outcome]) -> Floats:
        return np.array([later[m] - found[0][m] for later in found[1:] for m in _HEADLINES])

    found = states(economy)
    values = effects(found)
    errors: list[Any] = [None] * len(values)
    if covariance is not None:
        places = np.flatnonzero(np.diag(covariance))
        nudges = economy.nudges([UNCERTAIN[place] for place in places])
        slopes = np.array(
            [(effects(states(other, found)) - values) / step for other, step in nudges]
        )
        spread = np.array(covariance)[np.ix_(places, places)]
        errors = np.sqrt(np.einsum("ie,ij,je->e", slopes, spread, slopes)).tolist()
    names = [
        f"{m}_change{when}" for when in ("", "_long_run")[: len(found) - 1] for m in _HEADLINES
    ]
    stages = dict(zip(("today", "first_year", "long_run"), found, strict=False))
    today, first = found[:2]
    findings = [
        f"{words}, the mean refund goes from ${today['mean_refund']:,.0f} to "
        f"${first['mean_refund']:,.0f} in the first year, and the share of customers who get "
        f"one from {today['refund_share']:.0%} to {first['refund_share']:.0%}.",
        f"Mean savings go from ${today['saving']:,.0f} to ${first['saving']:,.0f} in that year"
        + (f", and to ${found[2]['saving']:,.0f} in the long run." if settles else "."),
    ]
    return Result(
        model="withholding",
        estimates=tuple(map(Estimate.normal, names, values, errors, strict=True)),
        diagnostics={
            "tax_year": economy.years[0][0].year,
            "outcomes": [
                {"mean": measure}
                | {when: state[measure] for when, state in stages.items()}
                | {"unit": "share" if measure in ("refund_share", "mpc") else "dollars"}
                for measure in _MEASURES
            ],
        },
        warnings=warnings,
        findings=findings,
    )
