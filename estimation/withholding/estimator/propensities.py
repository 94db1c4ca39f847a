"""The marginal propensity to consume, by kind of refund, in the event study and in the model."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ...sample import Floats
from ..economics.outcomes import Refunds
from .event_study import EventStudy, propensity
from .income import quantile_group
from .lags import Response

_THIRDS = ("low", "middle", "high")


def path(study: EventStudy, response: Response) -> list[dict[str, Any]]:
    """Week 0 is the refund's own. Spans beyond half a year are mixed up with the holidays."""
    table = []
    for span, (first, end) in enumerate(study.spans[:-2]):
        row = {"weeks": f"{first} to {end - 1}"}
        so_far = response.total(1, span) if span else (None, None)
        values = (*response.total(span, span), *so_far)
        names = ("spent", "std_error", "so_far", "so_far_se")
        table.append(row | dict(zip(names, values, strict=True)) | {"n": response.customers})
    return table


def by_kind(
    study: EventStudy, rows: pl.DataFrame, people: pl.DataFrame, model: Refunds | None
) -> dict[str, list[dict[str, Any]]]:
    """Thirds of the refunds by size and by liquidity, and customers by their predicted refund.

    Liquidity is the balance before the refund's year over the customer's mean income.
    """
    traits = people[rows["customer"]]
    paid = study.refunded > 0
    liquidity = (rows["opening_balance"] / traits["income"]).to_numpy()
    tables: dict[str, list[dict[str, Any]]] = {}
    for name, values, modelled in (
        ("refund_size", study.refunded, model.amount if model else None),
        ("liquidity", liquidity, model.liquidity if model else None),
    ):
        among = paid & study.usable & ~np.isnan(values)
        thirds = np.full(len(values), -1)
        thirds[among] = pl.select(quantile_group(pl.lit(pl.Series(values[among])), 3))[:, 0]
        in_model = _thirds(model, modelled) if model and modelled is not None else [None] * 3
        tables[name] = []
        for third, label in enumerate(_THIRDS):
            # Years with no refund help to show what each calendar week is like.
            response = study.response((thirds == third) | ~paid)
            if response or in_model[third] is not None:
                median = np.median(values[thirds == third]) if response else None
                row = {name: label, "median": median, **_cells(response)}
                tables[name].append(row | {"model_mpc": in_model[third]})
    quintile = traits["refund_quintile"].to_numpy()
    tables["predicted_refund"] = [
        {"quintile": number, **_cells(response)}
        for number in range(1, 6)
        if (response := study.response(quintile == number))
    ]
    return {f"mpc_by_{name}": table for name, table in tables.items() if table}


def _cells(response: Response | None) -> dict[str, Any]:
    mpc, error = propensity(response) if response else (None, None)
    return {"event_mpc": mpc, "std_error": error, "n": response and response.customers}


def _thirds(model: Refunds, values: Floats) -> list[Any]:
    if not model.mass.size:
        return [None] * 3
    order = np.argsort(values)
    mass = model.mass[order]
    third = ((np.cumsum(mass) - mass / 2) / mass.sum() * 3).astype(np.intp)
    spent, paid = (np.bincount(third, mass * x[order], 3) for x in (model.spent, model.amount))
    return [part / whole if whole else None for part, whole in zip(spent, paid, strict=True)]
