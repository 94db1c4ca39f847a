"""The tables and intervals that show each stage of a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from ...results.result import Estimate
from ...sample import Floats
from ..data.decisions import KINDS, records
from ..data.menu import Menu
from ..economics.dynamics import costs_at
from ..economics.market import Market, tied
from .costs import LenderCosts
from .demand import Demand
from .fitted import Fitted
from .intervals import interval, jackknife_error
from .stages import Pricing, Stages

Rows = list[dict[str, Any]]


def choice_table(rows: pl.DataFrame) -> Rows:
    groups = ((kind, rows.filter(kind=kind)) for kind in KINDS)
    return [
        {"choice": kind, "n": records(some), "weighted": round(some["weight"].sum())}
        for kind, some in groups
        if some.height
    ]


def attention_table(pricing: Pricing, rates: Floats, menu: Menu) -> Rows:
    """Thiel's Table 6. The R squared is of each rate's changes over time."""
    errors = rates - pricing.policies.rates(pricing.states.standardised(pricing.values))
    rows = []
    for lender, terms in enumerate(pricing.policies.terms):
        own, used = menu.of(lender), sorted({state for term in terms for state in term})
        spread = rates[:, :, own].var(axis=0).mean()
        rows.append(
            {
                "lender": menu.lenders[lender],
                "attends_to": "; ".join(pricing.states.names[state] for state in used) or "nothing",
                "terms": len(terms) - pricing.policies.shared[lender],
                "r_squared": 1 - np.mean(errors[:, :, own] ** 2) / spread
                if spread > 1e-12
                else None,
            }
        )
    return rows


def taste_table(demand: Demand, menu: Menu) -> Rows:
    errors = jackknife_error(demand.replicates)
    return [
        {
            "trait": name,
            "taste": demand.coefficients[0, k],
            "std_error": errors[0, k],
            **(
                {"by_income": demand.coefficients[1, k], "income_std_error": errors[1, k]}
                if demand.free[1, k]
                else {}
            ),
        }
        for k, name in enumerate(menu.traits()[0])
        if demand.free[0, k]
    ]


def elasticities(market: Market, rates: Floats, cells: Floats) -> Floats:
    """Each lender's sales, then their elasticities: of an offer to its own rate, on average, and
    of its new loans and its renewals to all its rates."""
    outcome, rows = market.at(rates, cells), []
    for lender in range(len(market.menu.lenders)):
        sales = outcome.lender(lender)
        moves = sales.sales_slopes() * sales.rates[:, :, None]
        by_kind = moves.sum(axis=(0, 2, 3)) / np.maximum(sales.sold.sum(axis=(0, 2)), 1e-300)
        own = np.einsum("nrkk->", tied(moves, True)) / sales.sold.sum()
        rows.append([sales.sold.sum() / len(rates), own, *by_kind])
    return np.array(rows)


def elasticity_report(stages: Stages) -> tuple[Estimate, Rows]:
    """At the mean of the months' rates and populations."""
    point = stages.rates.values.mean(axis=0)[None], stages.cells.mean(axis=0)[None]
    table = elasticities(stages.market, *point)
    others = (replace(stages.market, coefficients=other) for other in stages.demand.replicates)
    means = [
        np.average(rows[:, 1], weights=rows[:, 0])
        for rows in (table, *(elasticities(market, *point) for market in others))
    ]
    names = ("market_share", "one_offer", "all_new_loans", "all_renewals")
    rows = [
        {"lender": lender, **dict(zip(names, row, strict=True))}
        for lender, row in zip(stages.menu.lenders, table, strict=True)
    ]
    return interval("own_rate_elasticity", means[0], np.array(means[1:])), rows


def cost_frame(fitted: Fitted, costs: list[LenderCosts]) -> pl.DataFrame:
    """The table `mortgage_costs`."""
    menu, typical = fitted.game.market.menu, fitted.game.states.mean[None]
    cost = costs_at(fitted.costs, typical)[0] / 100
    replicates = np.vstack([costs_at(other, typical) for other in fitted.cost_replicates]) / 100
    reference = np.array([menu.of(b).start + own.reference for b, own in enumerate(costs)])
    reference = reference[menu.owner]
    frame = menu.frame().with_columns(
        cost=cost,
        std_error=jackknife_error(replicates),
        is_identified=np.concatenate([own.level_identified for own in costs]),
        is_reference=reference == np.arange(len(menu)),
        difference=cost - cost[reference],
        difference_std_error=jackknife_error(replicates - replicates[:, reference]),
        difference_is_identified=np.concatenate([own.difference_identified for own in costs]),
        static_cost=costs_at(np.hstack([own.static for own in costs]), typical)[0] / 100,
    )
    return frame.drop("offer").with_columns(
        pl.when("is_identified").then("std_error"),
        pl.when("difference_is_identified").then("difference_std_error"),
    )


def cost_tables(frame: pl.DataFrame, costs: list[LenderCosts]) -> dict[str, Rows]:
    """Thiel's Table 8, and each lender's best-selling offer, in points."""

    def by_period(name: str) -> Rows:
        means = frame.group_by("product", "fixed_years").agg(points=100 * pl.col(name).mean())
        means = means.sort("fixed_years", "product")
        means = means.with_columns(pl.format("{}_years", "fixed_years").alias("fixed_years"))
        return means.pivot("fixed_years", index="product", values="points").to_dicts()

    best_sellers = frame.filter("is_reference").select(
        lender="lender_id",
        best_seller=pl.format("{}, {} years", "product", "fixed_years"),
        cost=100 * pl.col("cost"),
        std_error=100 * pl.col("std_error"),
        identified="is_identified",
        static_cost=100 * pl.col("static_cost"),
        misfit=pl.Series([own.misfit for own in costs]),
    )
    return {
        "costs_by_lender": best_sellers.to_dicts(),
        "costs_dynamic": by_period("cost"),
        "costs_static": by_period("static_cost"),
    }
