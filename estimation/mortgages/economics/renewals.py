"""What one lender's renewal rate does to retention and profit. It holds no household."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from ...sample import Floats


@dataclass(frozen=True)
class Retention:
    """`sensitivity` is the mean fall in the log odds of staying for a point more on the offer.

    Households are kept as groups, each with its chance of staying, its `shares` of households and
    of `balances`, and its sensitivity less the mean (`slopes`). Without those, groups are alike.
    `margin` is over funding, in points. A point of it earns `years_now` times the balance in the
    next fixed period and `years_later` after that, discounted.
    """

    sensitivity: float
    replicates: Floats
    chances: Floats
    margin: float | None
    shares: Floats | None = None
    balances: Floats | None = None
    slopes: Floats | None = None
    years_now: float | None = None
    years_later: float = 0.0


@dataclass(frozen=True)
class OwnBook:
    lender: str
    retention: Retention
    loan_size: float
    households_a_year: float

    def at(self, change: float, cost_spread: float) -> dict[str, Floats]:
        """A year's expiries, with this renewal's rate changed and later ones' as they are today.

        Each figure is at the estimate, and then at each replicate.
        """
        model = self.retention
        slopes = np.append(model.sensitivity, model.replicates)[:, None]
        slopes = slopes + (0 if model.slopes is None else model.slopes)
        chances = expit(logit(model.chances) - change * slopes)
        figures = {"retention": np.average(chances, 1, model.shares)}
        if model.margin is None:
            return figures
        kept = self.loan_size * self.households_a_year * np.average(chances, 1, model.balances)
        margin = model.margin - cost_spread
        figures["profit"] = kept * (margin + change) / 100
        if model.years_now is not None:
            points = (margin + change) * model.years_now + margin * model.years_later
            figures["lifetime_profit"] = kept * points / 100
        return figures


def earning_years(
    fixed_months: float,
    months_left: float,
    amortisation: float,
    attrition: float,
    retention: float,
    discount_factor: float,
) -> tuple[float, float]:
    """The discounted years of today's balance that a renewal brings: in its period, and later.

    The balance falls in a straight line, households leave at a steady monthly `attrition`, and the
    share `retention` stays at the end of each period.
    """
    month = np.arange(round(months_left)) + 0.5
    renewals = month // fixed_months
    owed = np.maximum(1 - amortisation * month, 0) * np.exp(-attrition * month)
    worth = owed * retention**renewals * discount_factor ** (month / 12) / 12
    return float(worth[renewals == 0].sum()), float(worth[renewals > 0].sum())
