"""Non-durable spending in the weeks around a tax refund, for each dollar of the refund.

Each week's spending is regressed on the refunds of the weeks around it. There is an effect for
each customer's year, and one for each calendar week that scales with the customer's usual spending.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...sample import Codes, Floats
from ..data.panel import KEY, Panel
from .regressions import LEAST_REFUNDS

_WEEKS, _LEAD = 52, 4
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Response:
    """Spending for each refund dollar in each span of weeks. The first span precedes the refund."""

    spent: Floats
    covariance: Floats
    customers: int

    def total(self, first: int, last: int) -> tuple[float, float]:
        """The sum over these spans, and its standard error."""
        spans = slice(first, last + 1)
        variance = max(self.covariance[spans, spans].sum(), 0)
        return float(self.spent[spans].sum()), float(np.sqrt(variance))

    @property
    def mpc(self) -> tuple[float, float]:
        return self.total(1, len(self.spent) - 1)


class EventStudy:
    """`spending` and `refunds` have a row for each of the panel's rows, and a column a week."""

    def __init__(self, panel: Panel, spending: pl.DataFrame, refunds: pl.DataFrame, weeks: int):
        self.edges = [-_LEAD, 0, 2, 4, 8, weeks]
        self.customer: Codes = panel.rows["customer"].to_numpy().astype(np.intp)
        self.year = panel.rows["year"].to_numpy()
        self.spending, self.refunds = -_weekly(panel, spending), _weekly(panel, refunds)
        self.refunded: Floats = self.refunds.sum(axis=1)
        totals = self.spending.sum(axis=1)
        # Usual spending comes from the customer's other years, so that no refund is part of it.
        sums, counts = (np.bincount(self.customer, x)[self.customer] for x in (totals, None))
        self.usual: Floats = (sums - totals) / (counts - 1)
        self.usable: Mask = (totals > 0) & (self.usual > 0)
        lag = np.arange(_WEEKS) - np.arange(_WEEKS)[:, None]
        spreads = [((lag >= a) & (lag < b)) / (b - a) for a, b in pairwise(self.edges)]
        self._spreads = np.array([s - s.mean(axis=1, keepdims=True) for s in spreads])

    def response(self, chosen: Mask | None = None) -> Response | None:
        """Errors are clustered by customer. None where the refunds are too few or too alike."""
        chosen = self.usable if chosen is None else self.usable & chosen
        recipients = len(np.unique(self.customer[chosen & (self.refunded > 0)]))
        if recipients < LEAST_REFUNDS:
            return None
        parts = [
            np.flatnonzero(chosen & (self.year == year)) for year in np.unique(self.year[chosen])
        ]
        spending, refunds = (
            np.concatenate([_unseasoned(values[rows], self.usual[rows]) for rows in parts])
            for values in (self.spending, self.refunds)
        )
        spending -= spending.mean(axis=1, keepdims=True)
        spreads = self._spreads
        gram = np.einsum("kaw,law->kl", spreads, refunds.T @ refunds @ spreads)
        if np.linalg.eigvalsh(gram)[0] <= 1e-12 * self.refunded[chosen] @ self.refunded[chosen]:
            return None
        inverse = np.linalg.inv(gram)
        spent = inverse @ np.tensordot(spreads, refunds.T @ spending, 2)
        spending -= refunds @ np.tensordot(spent, spreads, 1)
        customer = self.customer[np.concatenate(parts)]
        scores = np.column_stack(
            [np.bincount(customer, np.einsum("rw,rw->r", refunds @ s, spending)) for s in spreads]
        )
        count = len(np.unique(customer))
        covariance = count / (count - 1) * inverse @ scores.T @ scores @ inverse
        return Response(spent, covariance, recipients)


def _weekly(panel: Panel, rows: pl.DataFrame) -> Floats:
    """The year's last day or two, which fill no week, are left out."""
    day = pl.col("posted_date")
    cells = (
        panel.numbered(rows)
        .select("customer", "amount", year=day.dt.year(), week=(day.dt.ordinal_day() - 1) // 7)
        .filter(pl.col("week") < _WEEKS)
        .join(panel.rows.select(KEY).with_row_index("row"), on=KEY)
    )
    places = cells["row"].to_numpy().astype(np.intp) * _WEEKS + cells["week"].to_numpy()
    sums = np.bincount(places, cells["amount"].to_numpy(), panel.rows.height * _WEEKS)
    return sums.reshape(-1, _WEEKS).astype(np.float64, copy=False).round(4)


def _unseasoned(values: Floats, usual: Floats) -> Floats:
    """Less each week's best fit on usual spending."""
    return np.asarray(values - np.outer(usual, usual @ values / (usual @ usual)))
