"""Who gains and who loses when rates change: surplus, switching, profit and welfare."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...sample import Floats
from ..data.rates import NEW, RENEWAL
from .market import Outcome, by_group


@dataclass(frozen=True)
class Change:
    """Money is for a year, per household in the market, with a loan of the stated size."""

    totals: dict[str, float]
    by_income: list[dict[str, Any]]
    by_lender: list[dict[str, Any]]


def _mean(values: Floats, weights: Floats) -> float:
    return float((values * weights).sum() / max(weights.sum(), 1e-300))


def _surpluses(outcome: Outcome) -> tuple[Floats, Floats, Floats]:
    """In points of interest: of the whole choice, of staying, and of the other alternatives."""
    values = outcome.attractions
    stays = np.eye(values.shape[1])[:, None, None]
    sums = (values.sum(axis=-1), (values * stays).sum(axis=-1), (values * (1 - stays)).sum(axis=-1))
    whole, own, others = (np.log(part + 1e-280) / outcome.market.sensitivity for part in sums)
    return whole, own, others


def retention(outcome: Outcome) -> Floats:
    """Each lender's share of its own customers who renew."""
    due = outcome.weights.sum(axis=(0, 2, 3))[:-1]
    kept = np.einsum("npsy,npsyp->p", outcome.weights, outcome.chances)[:-1]
    return np.asarray(kept / np.maximum(due, 1e-300))


def compare(before: Outcome, after: Outcome, costs: Floats, loan: float) -> Change:
    """`costs` are by month and offer. Reallocation is valued at the old rates."""
    money, menu, weights = loan / 100, before.market.menu, before.weights
    whole, own, others = (
        money * (new - old) for old, new in zip(_surpluses(before), _surpluses(after), strict=True)
    )
    owners, buyers = slice(None, -1), slice(-1, None)

    def among(values: Floats, who: slice) -> float:
        return _mean(values[:, who], weights[:, who])

    def by_lender(values: Floats) -> Floats:
        return np.bincount(menu.owner, values.sum(axis=1).mean(axis=0)).astype(np.float64)

    reallocation = money * by_lender((after.sold - before.sold) * (before.rates - costs[:, None]))
    price = money * by_lender(after.sold * (after.rates - before.rates))
    kept = retention(after) - retention(before)
    surplus, profit = _mean(whole, weights), float(reallocation.sum() + price.sum())
    totals = {
        "consumer_surplus": surplus,
        "profit": profit,
        "welfare": surplus + profit,
        "profit_reallocation": float(reallocation.sum()),
        "profit_price_effect": float(price.sum()),
        "surplus_renewing_households": among(whole, owners),
        "surplus_first_time_buyers": among(whole, buyers),
        "surplus_of_renewing": among(own, owners),
        "surplus_of_switching": among(others, owners),
        "switching_probability": -_mean(kept, weights.sum(axis=(0, 2, 3))[owners]),
        **{
            name: _mean((after.rates - before.rates)[:, kind], before.sold[:, kind])
            for name, kind in (("renewal_rate", RENEWAL), ("new_rate", NEW))
        },
    }
    gains, sizes = (by_group(values.sum(axis=(0, 2))) for values in (whole * weights, weights))
    by_income = [
        {
            "income_group": group + 1,
            **{
                name: gains[who, group].sum() / sizes[who, group].sum()
                for name, who in (("renewing_households", owners), ("first_time_buyers", buyers))
                if sizes[who, group].sum() > 0
            },
        }
        for group in range(sizes.shape[1])
    ]
    lenders = zip(
        menu.lenders, reallocation, price, kept, by_lender(after.sold - before.sold), strict=True
    )
    return Change(
        totals,
        by_income,
        [
            {
                "lender": name,
                "profit": moved + priced,
                "reallocation": moved,
                "price_effect": priced,
                "retention": retained,
                "market_share": share,
            }
            for name, moved, priced, retained, share in lenders
        ],
    )
