"""What a fit of a market warns of."""

from __future__ import annotations

import numpy as np
import polars as pl

from ...results.result import Estimate
from ..data.menu import FRINGE
from ..economics.logit import SWITCH
from ..economics.policies import LEAST_MONTHS_TO_SELECT
from ..options import Options
from .costs import LenderCosts
from .stages import Stages

SURE_LINKS = 0.95


def about_links(sureness: float) -> list[str]:
    if sureness >= SURE_LINKS:
        return []
    return [
        f"A link between two lenders' records is right only about {sureness:.0%} of the time, so "
        "some switches are missed, and the intervals are wider to allow for that. Map birth_year, "
        "maturity_year, income and region."
    ]


def about_choices(stages: Stages) -> list[str]:
    warnings, rows = [], stages.in_current(stages.decisions.rows)
    counts = [int(str(step["n"])) for step in stages.decisions.funnel[1:]]
    if counts[-1] < 0.85 * counts[0]:
        warnings.append(
            f"Only {counts[-1]:,} of {counts[0]:,} choices can be used. The funnel shows why."
        )
    stayed = float(stages.in_current(stages.decisions.due)["stayed"].sum())
    if (renewed := rows.filter(kind="renewed")["weight"].sum()) < 0.7 * stayed:
        warnings.append(
            f"{stayed:,.0f} households stayed when their fixed period ended, but only "
            f"{renewed:,.0f} took a new one on the menu. The switching cost describes those who "
            "fix again. Check that a renewal updates fixed_start_date."
        )
    pooled = [name for name, modelled in stages.features.names.items() if modelled == FRINGE]
    if len(pooled) > 1 and (share := (rows["previous"] == FRINGE).sum() / rows.height) > 0.05:
        warnings.append(
            f"{len(pooled)} lenders with {share:.0%} of the households are treated as one, which "
            "understates the switching cost. Raise max_lenders."
        )
    if not stages.incomes.sd:
        warnings.append("Income is mostly unknown, or does not vary, so nothing depends on it.")
    elif (unknown := rows["income"].null_count() / rows.height) > 0.05:
        warnings.append(
            f"{unknown:.0%} of households have no income, and are given the mean. That blurs the "
            "slopes in income."
        )
    if len(stages.calendar.current) < 24:
        warnings.append(
            f"The errors come from the spread of only {len(stages.calendar.current)} months, and "
            "are rough."
        )
    if not stages.population.can_exit[-1]:
        warnings.append(
            "No survey with incomes covers these years, so first-time buyers are taken to borrow "
            "whatever the rate. Mean income is that of borrowers, and markups are somewhat "
            "overstated. Load inbox/household_survey*."
        )
    return warnings + _about_restrictions(stages, rows)


def _about_restrictions(stages: Stages, rows: pl.DataFrame) -> list[str]:
    """A product that first-time buyers all but never take is probably not open to them."""
    menu = stages.menu

    def mix(*kinds: str) -> np.ndarray:
        some = rows.filter(pl.col("kind").is_in(kinds))
        product = menu.product[some["offer"].to_numpy()]
        return np.bincount(product, some["weight"].to_numpy(), len(menu.products))

    first, others = mix("first_loan"), mix("renewed", "switched")
    expected = first.sum() * others / max(others.sum(), 1)
    shunned = [
        name
        for name, taken, due in zip(menu.products, first, expected, strict=True)
        if due > 50 and taken < 0.1 * due and name not in stages.options.restricted_products
    ]
    if not shunned:
        return []
    return [
        f"First-time buyers hardly ever take {_some(shunned)}. If they may not, set "
        "restricted_products, or the switching cost is biased."
    ]


def about_demand(stages: Stages, sensitivity: Estimate) -> list[str]:
    warnings = []
    if not stages.demand.controlled:
        warnings.append(
            "There is no control function. If rates rise with quality that the data do not show, "
            "households mind rates more than is estimated."
        )
    if stages.pricing and len(stages.pricing.values) < LEAST_MONTHS_TO_SELECT:
        warnings.append(
            f"Choosing lenders' states takes {LEAST_MONTHS_TO_SELECT} months. With fewer, each "
            "one's rates are taken to follow the funding rate alone."
        )
    if (sensitivity.std_error or 0) > 0.25:
        warnings.append(
            "The rate sensitivity is poorly determined, and so is every sum of money that follows."
        )
    if other := stages.unsurveyed:
        ours, theirs = (fit.coefficients[0, SWITCH] for fit in (stages.demand, other))
        gaps = stages.demand.replicates[:, 0, SWITCH] - other.replicates[:, 0, SWITCH]
        if abs(ours - theirs) > max(0.1, 3 * np.sqrt(len(gaps)) * gaps.std()):
            warnings.append(
                f"log_switching_cost is {ours:.2f} with the survey and {theirs:.2f} without it. "
                "The survey's weights must add up to the households that were in the market and "
                "took no loan. Check them, or leave the survey out."
            )
    return warnings


def about_costs(
    lenders: list[str], costs: list[LenderCosts], on_sale: float, options: Options
) -> list[str]:
    def named(flags: list[bool]) -> str:
        return _some([name for name, flag in zip(lenders, flags, strict=True) if flag])

    anchor = {
        "value": f"the value of customers won, discounted by {options.discount_factor:g} a year",
        "static": "the assumption that customers won have no later value",
    }[options.cost_anchor]
    if options.cost_spread is not None:
        anchor = f"the funding rate plus {options.cost_spread:g} points"
    warnings = []
    if open_level := named([not own.level_identified.all() for own in costs]):
        warnings.append(
            f"The level of costs is not identified for {open_level}: a lender that attends to "
            "market shares, or cannot be shown not to, may price low to win customers. That level "
            f"is taken from {anchor}."
        )
    if open_gaps := named([not own.difference_identified.all() for own in costs]):
        warnings.append(
            f"Nor are some differences between offers' costs, for {open_gaps}. The table "
            "mortgage_costs says which."
        )
    if myopic := named([not own.multipliers.size and all(own.level_identified) for own in costs]):
        warnings.append(
            f"The rates of {myopic} do not respond to market shares, so the model takes them to be "
            "set for today's profit alone. If customers won are valued after all, costs are "
            "higher: set attend_own_share = true to see by how much."
        )
    if on_sale < 0.95:
        warnings.append(
            f"{1 - on_sale:.0%} of offers' months are before their launch or after their "
            "withdrawal. Demand allows for that. Costs and counterfactuals do not."
        )
    return warnings


def _some(names: list[str]) -> str:
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
