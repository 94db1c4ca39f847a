"""What an analyst should know before trusting a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ..data.panel import Panel
from ..economics.law import TaxLaw
from ..options import Options
from .calibration import Calibration
from .event_study import Response
from .regressions import LEAST_REFUNDS

NO_OTHER_RISK = (
    "Income other than pay is absent or never varies, so risk_scale and the model's propensity to "
    "consume cannot be fitted. Load all of the customers' deposits."
)
NO_BALANCES = (
    "discount_factor was not fitted, as too few balances on 31 December are known. Load balance "
    "with the transactions, or opening_balance with the accounts."
)
_FEW_CUSTOMERS = 500


def too_few_refunds(count: int) -> str:
    return (
        f"Only {count} federal tax refunds follow a year in the sample, and risk_scale needs "
        f"{LEAST_REFUNDS}. Refunds are known by their descriptions: see income_payments."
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


def about_model(found: Calibration, table: list[dict[str, Any]], options: Options) -> list[str]:
    rows = {row["moment"]: row for row in table}
    warnings = []
    if not found.met:
        refund = rows["mean_refund"]
        cause = (
            "Refundable credits, deductions and W-4 choices that it lacks may explain the rest"
            if refund["model"] < refund["data"]
            else "Refunds that go to other banks, or another filing_status, may explain that"
        )
        warnings.append(
            f"No risk_scale from 0 to 1 gives the mean refund of ${refund['data']:,.0f}. The "
            f"nearest is {found.value('risk_scale'):.2f}, where the model gives "
            f"${refund['model']:,.0f}. {cause}. Do not rely on risk_scale, mpc_model or the "
            "counterfactuals."
        )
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
    if missed := [row["moment"] for row in table if not row["fitted"] and _misses(row)]:
        warnings.append(
            f"The model misses {', '.join(missed)} by more than a quarter: see table_of_fit. Its "
            "standard errors do not allow for that."
            + (
                " Customers who hold less cash than it says spend more of a refund than mpc_model."
                if "balance" in missed and rows["balance"]["data"] < rows["balance"]["model"]
                else ""
            )
        )
    if found.outcome["at_limit"] > 1e-3:
        warnings.append(
            "Some of the model's households save more than its grid holds, so its wealth is too "
            "low. Lower discount_factor or interest_rate."
        )
    payments = rows["tax_payments"]
    warnings.append(
        "Extra withholding through payroll is invisible to a bank. It makes gross pay look lower, "
        "and biases paycheck_mean and risk_scale. The model's households pay the IRS "
        f"${payments['model']:,.0f} a year beyond standard withholding, and the accounts show "
        f"${payments['data']:,.0f}."
    )
    assumed = options.model_dump(include={"risk_aversion", "interest_rate", "penalty_rate"})
    if not found.with_discount:
        assumed["discount_factor"] = options.discount_factor
    values = ", ".join(f"{name} {value:g}" for name, value in assumed.items())
    warnings.append(
        f"risk_scale and mpc_model rest on assumptions that their standard errors leave out: "
        f"{values}, and that everyone files as {options.filing_status}."
    )
    return warnings


def _misses(row: dict[str, Any]) -> bool:
    gap = abs(row["data"] - row["model"])
    return bool(gap > 0.25 * abs(row["model"]) and gap > 3 * row["std_error"])


def about_spending(response: Response | None) -> list[str]:
    if response is None:
        return [
            f"There is no event study. It needs {LEAST_REFUNDS} customers with non-durable "
            "spending, and with refunds that differ in size or date."
        ]
    before, error = response.total(0, 0)
    if abs(before) <= 3 * error or abs(before) < 1e-3:
        return []
    return [
        f"Spending moves by {before:.3f} for each refund dollar (standard error {error:.3f}) in "
        "the four weeks before the refund. Customers may spend ahead of it, or file when they need "
        "the money, so mpc_event_study may be biased."
    ]
