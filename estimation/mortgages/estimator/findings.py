"""What several lenders' books add to a fit: demand, costs, and their tables and checks."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...results.checks import Check, Finding
from ...results.gathering import Report
from ...results.summary import few
from ..data.features import Features
from ..data.menu import LEAST_MONTHS
from ..economics.dynamics import costs_at
from ..economics.logit import CONTROL, SWITCH
from ..tables import COSTS
from . import cautions, stage_tables
from .attention import attention_tests
from .costs import LenderCosts
from .demand import named_estimates
from .demand_checks import POINTS, check_demand, in_points
from .fitted import Fitted
from .intervals import interval, span
from .stages import Stages

log = logging.getLogger("bankmicro")
# Below this share of right links, who switched is too uncertain to estimate demand from.
_USABLE_LINKS = 0.75
_MOST_MISFIT = 0.25


class LackingError(Exception):
    """A stage cannot run, and so nor can those after it."""


def add_market(
    found: Report, features: Features, funding: pl.DataFrame, survey: pl.DataFrame, loan: float
) -> tuple[Fitted | None, str]:
    """Returns what a scenario needs, and what is lacking for some or all of them."""
    stages = Stages(features, funding, survey)
    try:
        if stages.in_current(stages.decisions.due)["month"].n_unique() < LEAST_MONTHS:
            raise LackingError(
                f"Fixed periods end in fewer than {LEAST_MONTHS} of the months between the "
                "snapshots, which is too few to estimate the switching cost."
            )
        _add_demand(found, stages)
        fitted = _add_supply(found, stages, loan)
    except LackingError as reason:
        return None, str(reason)
    return fitted, stages.before_ban if isinstance(stages.before_ban, str) else ""


def _add_demand(found: Report, stages: Stages) -> None:
    sureness, rows = stages.features.link_accuracy, stages.in_current(stages.decisions.rows)
    found.diagnostics |= {
        "link_accuracy": sureness,
        "income_drift": stages.decisions.income_drift,
        "funnel": stages.decisions.funnel,
        "choices": stage_tables.choice_table(rows),
    }
    if sureness < _USABLE_LINKS or rows.filter(kind="switched")["weight"].sum() < 10:
        raise LackingError(
            "Too few households can be followed from one lender to another to estimate the "
            "switching cost. Map birth_year, maturity_year, income and region for every lender."
        )
    log.info("Choosing lenders' states")
    if pricing := stages.pricing:
        table = stage_tables.attention_table(pricing, stages.rates.values, stages.menu)
        found.diagnostics["attention"] = table
    log.info("Estimating demand")
    try:
        demand = stages.demand
    except FitError as error:
        raise LackingError(f"Demand is not estimated. {error}") from None
    named = named_estimates(demand, stages.choices)
    points, (among, checks) = in_points(demand, POINTS), check_demand(stages)
    found.checks += checks
    elasticity, by_lender = stage_tables.elasticity_report(stages)
    found.estimates[:0] = [*named, points, *among, elasticity]
    if demand.controlled:
        quality = demand.coefficients[0, CONTROL], demand.replicates[:, 0, CONTROL]
        found.estimates.append(interval("control_coefficient", *quality))
    if stages.uncorrected:
        plain = named_estimates(stages.uncorrected, stages.choices)[0]
        found.estimates.append(replace(plain, name=f"{plain.name}_uncorrected"))
    if other := stages.unsurveyed:
        found.diagnostics["log_switching_cost_without_survey"] = other.coefficients[0, SWITCH]
    found.diagnostics |= {
        "control_function": demand.controlled,
        "log_likelihood": demand.log_likelihood,
        "iterations": demand.iterations,
        "mean_income": stages.incomes.mean if stages.incomes.sd else None,
        "income_sd": stages.incomes.sd or None,
        "tastes": stage_tables.taste_table(demand, stages.menu),
        "elasticities": by_lender,
    }
    is_sound = all(check.passed for check in checks if POINTS in check.bears_on)
    for cost in [points] if is_sound else among:
        found.findings.append(
            Finding(
                ("A household" if is_sound else "Judged among loans alone, a household")
                + f" of mean income needs a rate {cost.estimate:.1f} points lower to make "
                f"switching lender worth its while ({span(cost, '{:.1f}'.format)}). That counts "
                "fees, effort and inattention, and also lasting taste for its lender.",
                cost.name,
            )
        )
    found.warnings += cautions.about_links(sureness) + cautions.about_choices(stages)
    found.warnings += cautions.about_demand(stages, named[0])


def _add_supply(found: Report, stages: Stages, loan: float) -> Fitted:
    if stages.pricing is None:
        raise LackingError(
            f"Lenders' states, their costs and all counterfactuals need {stages.funding}."
        )
    log.info("Recovering costs")
    fitted, costs = stages.supply(loan)
    frame = found.tables[COSTS.name] = stage_tables.cost_frame(fitted, costs)
    chosen, options = stages.pricing.policies, stages.options
    seed = options.seed if options.attention_test else None
    tests = attention_tests(fitted.game, chosen, fitted.costs, fitted.values, loan, seed)
    _add_mean_cost(found, stages, fitted, costs)
    found.diagnostics |= {**stage_tables.cost_tables(frame, costs), "attention_test": tests}
    lenders, known = stages.menu.lenders, frame.filter("is_reference", "is_identified")["cost"]
    found.findings.append(
        Finding(
            f"The level of marginal cost is identified for {len(known)} of {len(lenders)} lenders"
            + (
                f", whose best sellers cost {100 * known.to_numpy().mean():.2f}% on average"
                if len(known)
                else ""
            )
            + (
                "; for the others it rests on an assumption."
                if 0 < len(known) < len(lenders)
                else "."
            ),
            "marginal_cost",
        )
    )
    on_sale = float(stages.rates.on_sale.mean())
    found.warnings += cautions.about_costs(lenders, costs, on_sale, stages.options)
    if rejected := [row["lender"] for row in tests if (row["p_value"] or 1) < 0.05]:
        found.warnings.append(
            f"Sparse maximisation is rejected for {', '.join(rejected)}: a state that is "
            "ignored matters more than one that is attended to. The table attention_test names it."
        )
    return fitted


def _add_mean_cost(found: Report, stages: Stages, fitted: Fitted, costs: list[LenderCosts]) -> None:
    """One figure for all the costs, which carries their standing to the scenarios."""
    sold, typical = stages.rates.sales.sum(axis=(0, 1)), fitted.game.states.mean[None]
    mean, *others = (
        costs_at(each, typical)[0] @ sold / sold.sum()
        for each in (fitted.costs, *fitted.cost_replicates)
    )
    found.estimates.append(interval("marginal_cost", mean, np.array(others)))
    if not all(check.passed for check in found.checks if POINTS in check.bears_on):
        return  # demand has failed, and the conditions would only repeat that
    misfits = dict(zip(stages.menu.lenders, (own.misfit for own in costs), strict=True))
    poor = [name for name, misfit in misfits.items() if misfit > _MOST_MISFIT]
    cause = f" The rates of {few(poor)} are not set as the model assumes." if poor else ""
    found.checks.append(
        Check(
            name="pricing_conditions",
            observed=max(misfits.values()),
            predicted=0,
            passed=not poor,
            meaning="Lenders' rates miss the conditions for their best rates by up to "
            f"{max(misfits.values()):.2f} points.{cause}",
            bears_on=("marginal_cost",),
        )
    )
