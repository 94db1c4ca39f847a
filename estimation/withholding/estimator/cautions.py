"""What an analyst should know before trusting a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ..data.panel import Panel
from ..economics.law import TaxLaw
from .calibration import Calibration
from .regressions import LEAST_REFUNDS

NO_OTHER_RISK = (
    "Income other than pay is absent or never varies, so risk_scale and the model's propensity to "
    "consume cannot be fitted. Load all of the customers' deposits."
)
NO_BALANCES = (
    "discount_factor was not fitted, as too few balances on 31 December are known. Load balance "
    "with the transactions, or opening_balance with the accounts."
)
NO_EVENT_STUDY = (
    f"There is no event study. It needs {LEAST_REFUNDS} customers with non-durable spending, and "
    "with refunds that differ in size or date."
)
_FEW_CUSTOMERS = 500


def too_few_refunds(count: int) -> str:
    return (
        f"Only {count} federal tax refunds follow a year in the sample, and risk_scale needs "
        f"{LEAST_REFUNDS}. Refunds are known by their descriptions: see transaction_flows."
    )


def about_incomes(panel: Panel, people: pl.DataFrame, law: TaxLaw) -> list[str]:
    warnings = []
    if panel.years_without_table:
        warnings.append(f"{law.lacking(panel.years_without_table)} That pay was left out.")
    if people.height < _FEW_CUSTOMERS:
        warnings.append(
            f"The sample has only {people.height} customers. Variances are hard to measure in so "
            "few, and their intervals tend to be too narrow."
        )
    for name in ("paycheck_sd", "other_income_sd"):
        variances = np.sort(people[name].to_numpy() ** 2)
        top = variances[-max(len(variances) // 100, 1) :].sum()
        if top > max(0.5 * variances.sum(), 1):
            warnings.append(
                f"The top 1% of customers account for {top / variances.sum():.0%} of the "
                f"variance behind {name}, and the median customer's is "
                f"${np.median(variances) ** 0.5:,.0f}. Look in income_risk for loans, sales or "
                "transfers that passed for income, and lower max_income."
            )
    return warnings


def about_model(found: Calibration, table: list[dict[str, Any]]) -> list[str]:
    rows = {row["moment"]: row for row in table}
    warnings = []
    if found.nearest_balance is not None:
        warnings.append(
            f"No discount_factor gives the mean balance of ${rows['balance']['data']:,.0f}, so the "
            f"assumed one was kept. The model comes no nearer than ${found.nearest_balance:,.0f}. "
            "Its households hold all of a year's other income until the year ends."
        )
    if found.rival is not None:
        warnings.append(
            f"A risk_scale of {found.rival:.2f} gives the mean refund too. The one reported comes "
            "closer to the share of years with a refund."
        )
    if found.outcome["at_limit"] > 1e-3:
        warnings.append(
            "Some of the model's households save more than its grid holds, so its wealth is too "
            "low. Lower discount_factor or interest_rate."
        )
    return warnings
