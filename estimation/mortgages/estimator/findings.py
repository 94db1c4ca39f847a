"""What each stage adds to a fit: its estimates, tables, findings and warnings."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from ....store.errors import FitError
from ...results.gathering import Report
from ..data.features import Features
from ..data.menu import LEAST_MONTHS
from ..data.months import label
from ..economics.logit import CONTROL, RATE, SWITCH
from ..tables import COSTS
from . import cautions, stage_tables
from .attention import attention_tests
from .demand import interval, named_estimates
from .fitted import Fitted, OwnBook
from .premium import renewal_premium, yearly_cost
from .retention import fit_retention, retention_rate
from .stage_tables import is_clear, scaled, span
from .stages import Stages

log = logging.getLogger("bankmicro")
# Below this share of right links, who switched is too uncertain to estimate demand from.
_USABLE_LINKS = 0.75
NEEDS_RIVALS = (
    "The switching cost, marginal costs and the effect of one price for all need other lenders' "
    "snapshots for the same years, as a supervisor or a credit register holds them."
)


class LackingError(Exception):
    """A stage cannot run, and so nor can those after it."""


def add_premium(found: Report, features: Features, loan: float) -> None:
    premium = renewal_premium(features.sales, features.calendar.ban)
    before, after = premium.before, premium.after
    if not (first := before or after):
        found.warnings.append(
            "The renewal premium needs new and renewing customers who took the same loan in the "
            "same month, and there are too few."
        )
        return
    money = scaled(first, "renewal_premium_yearly", yearly_cost(1, loan, features.options.tax_rate))
    found.estimates += [first, money] if before else []
    found.estimates += [after] if after else []
    found.diagnostics |= {
        "premium_by_year": premium.by_year,
        "premium_by_lender": premium.by_lender,
    }
    when = "" if features.calendar.ban is None else f" {'before' if before else 'after'} the ban"
    sentence = (
        f"Renewing customers paid no clear premium over new ones{when} ({span(first)} points)"
    )
    if is_clear(first):
        sentence = (
            f"Renewing customers paid {abs(first.estimate):.3f} points "
            f"{'more' if first.estimate > 0 else 'less'} than new ones for the same loan{when} "
            f"({span(first, '.3f')}), or {abs(money.estimate):,.0f} a year on {loan:,.0f}"
        )
    since = (
        f"; since the ban the gap is {round(after.estimate, 2) + 0:.2f}" if before and after else ""
    )
    found.findings.append(f"{sentence}{since}.")
    if after and is_clear(after) and abs(after.estimate) > 0.1:
        found.warnings.append(
            f"The gap is {after.estimate:.2f} points after ban_date, where the model takes both "
            "kinds of customer to pay one rate. Check the date."
        )


def add_market(found: Report, stages: Stages) -> None:
    months, rates = stages.calendar.current, stages.rates
    found.diagnostics |= {
        "months": f"{label(months.start)} to {label(months[-1])}",
        "one_price": stages.calendar.one_price,
        "lenders": len(stages.menu.lenders),
        "offers": len(stages.menu),
        "rates_imputed": float(rates.imputed.mean()),
    }
    log.info("Linking households across lenders")
    due = stages.in_current(stages.decisions.due)
    if due["month"].n_unique() < LEAST_MONTHS:
        raise LackingError(
            f"Fixed periods end in fewer than {LEAST_MONTHS} of the months between the snapshots, "
            "so there is no telling who stays. Check fixed_start_date and fixed_months."
        )
    found.diagnostics["households_due"] = due.height
    found.estimates.append(interval("retention_rate", *retention_rate(due)))


def add_own_book(found: Report, stages: Stages, loan: float) -> OwnBook:
    due, kept = stages.in_current(stages.decisions.due), found.estimates[-1]
    found.findings.append(
        f"{kept.estimate:.1%} of {due.height:,} households stayed when their fixed period ended."
    )
    try:
        if isinstance(stages.funding, str):
            raise FitError(f"it needs {stages.funding}")
        control = stages.options.control_function
        retention = fit_retention(due, stages.incomes, stages.rates, stages.funding, control)
    except FitError as error:
        raise LackingError(
            f"The rate's effect on retention is not estimated: {error}. {NEEDS_RIVALS}"
        ) from None
    slope = interval("retention_rate_sensitivity", retention.sensitivity, retention.replicates)
    lost = scaled(
        slope,
        "retention_lost_per_point",
        float(np.mean(retention.chances * (1 - retention.chances))),
    )
    found.estimates += [slope, lost]
    found.diagnostics |= {
        "control_function": retention.controlled,
        "first_stage_f": retention.first_stage_f,
    }
    if is_clear(slope) and slope.estimate > 0:
        found.findings.append(
            f"A tenth of a point more on the renewal rate goes with losing another "
            f"{lost.estimate / 10:.1%} of them ({span(scaled(lost, '', 0.1), '.1%')})."
        )
    else:
        found.findings.append("This book does not show that a higher renewal rate loses customers.")
    if not retention.controlled:
        found.warnings.append(
            "Rivals' rates are not seen, and the funding rate stands in for them. If the lender "
            "raises its rate when they do, or when demand is strong, the effect on retention is "
            "understated."
        )
    return OwnBook(
        stages.menu.lenders[0], retention, loan, 12 * due.height / len(stages.rates.months)
    )


def add_demand(found: Report, stages: Stages) -> None:
    sureness, rows = stages.features.link_accuracy, stages.in_current(stages.decisions.rows)
    found.diagnostics |= {
        "link_accuracy": sureness,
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
    levels = np.vstack([demand.coefficients[:1], demand.replicates[:, 0]])
    ratios = np.exp(levels[:, SWITCH] - levels[:, RATE])
    points = interval("switching_cost_points", ratios[0], ratios[1:])
    elasticity, by_lender = stage_tables.elasticity_report(stages)
    found.estimates[:0] = [*named, points, elasticity]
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
    found.findings.append(
        f"A household of mean income needs a rate {points.estimate:.1f} points lower to make "
        f"switching lender worth its while ({span(points, '.1f')}), counting fees, effort and "
        "inattention alike."
    )
    found.warnings += cautions.about_links(sureness) + cautions.about_choices(stages)
    found.warnings += cautions.about_demand(stages, named[0])


def add_supply(found: Report, stages: Stages, loan: float) -> Fitted:
    if stages.pricing is None:
        raise LackingError(
            f"Lenders' states, their costs and all counterfactuals need {stages.funding}."
        )
    log.info("Recovering costs")
    fitted, costs = stages.supply(loan)
    frame = found.tables[COSTS.name] = stage_tables.cost_frame(fitted, costs)
    chosen, seed = stages.pricing.policies, stages.options.seed
    tests = attention_tests(fitted.game, chosen, fitted.costs, fitted.values, loan, seed)
    found.diagnostics |= {**stage_tables.cost_tables(frame, costs), "attention_test": tests}
    lenders, known = stages.menu.lenders, frame.filter("is_reference", "is_identified")["cost"]
    found.findings.append(
        f"The level of marginal cost is identified for {len(known)} of {len(lenders)} lenders"
        + (
            f", whose best sellers cost {100 * known.to_numpy().mean():.2f}% on average"
            if len(known)
            else ""
        )
        + ("; for the others it rests on an assumption." if 0 < len(known) < len(lenders) else ".")
    )
    on_sale = float(stages.rates.on_sale.mean())
    found.warnings += cautions.about_costs(lenders, costs, on_sale, stages.options)
    if rejected := [row["lender"] for row in tests if (row["p_value"] or 1) < 0.05]:
        found.warnings.append(
            f"Sparse maximisation is rejected for {', '.join(rejected)}: a state that is "
            "ignored matters more than one that is attended to. The table attention_test names it."
        )
    return fitted
