"""Non-durable spending in the weeks around a tax refund, for each dollar of the refund."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...sample import Codes, Floats
from ..data.panel import KEY, Frames, Panel
from ..data.weeks import WEEKS, weekly
from .lags import Lags, Response, Season
from .regressions import LEAST_REFUNDS

_LEAD = 4
# The span before the refund is number 0, and those up to this one make `mpc_event_study`.
LAST_COUNTED = 4
Mask = NDArray[np.bool_]


class EventStudy:
    """Every week after a refund has a span, so the baseline is the year's weeks before it.

    Later weeks would make a poor baseline: they hold the refund's own tail, and the holidays,
    when the families that get large refunds spend more than others.
    """

    def __init__(self, panel: Panel, frames: Frames, weeks: int) -> None:
        self.spans = list(pairwise(dict.fromkeys([-_LEAD, 0, 2, 4, 8, weeks, 26, 39, WEEKS])))
        self.customer: Codes = panel.rows["customer"].to_numpy().astype(np.intp)
        self.year = panel.rows["year"].to_numpy()
        spent, self.refunds, self.stimulus = (
            weekly(panel.rows.select(KEY), panel.numbered(rows))
            for rows in (frames.spending, frames.refunds, frames.stimulus)
        )
        self.spending = -spent
        self.refunded: Floats = self.refunds.sum(axis=1)
        self._set_usual(totals := self.spending.sum(axis=1))
        # A customer's refunds are alike from year to year, so they must come out of her usual too.
        if first := self.response():
            self._set_usual(totals - first.total(1, len(self.spans) - 2)[0] * self.refunded)

    def _set_usual(self, totals: Floats) -> None:
        """From the customer's other years, so that this year's chance is no part of it."""
        sums, counts = (np.bincount(self.customer, x)[self.customer] for x in (totals, None))
        self.usual: Floats = (sums - totals) / (counts - 1)
        self.usable: Mask = (self.spending.sum(axis=1) > 0) & (self.usual > 0)

    def response(self, chosen: Mask | None = None) -> Response | None:
        """None where the refunds are too few or too alike."""
        chosen = self.usable if chosen is None else self.usable & chosen
        if len(np.unique(self.customer[chosen & (self.refunded > 0)])) < LEAST_REFUNDS:
            return None
        parts = [
            np.flatnonzero(chosen & (self.year == year)) for year in np.unique(self.year[chosen])
        ]
        lags = Lags([self._season(rows) for rows in parts], self.spans)
        if not lags.identified[: LAST_COUNTED + 1].all():
            return None
        return lags.response([self.spending[rows] for rows in parts])

    def _season(self, rows: Codes) -> Season:
        paid = self.refunds[rows], [self.stimulus[rows]]
        return Season(self.customer[rows], *paid, self.usual[rows, None], np.ones(len(rows)))


def propensity(response: Response) -> tuple[float, float]:
    """Spending for each refund dollar within `event_weeks`, and its standard error."""
    return response.total(1, LAST_COUNTED)
