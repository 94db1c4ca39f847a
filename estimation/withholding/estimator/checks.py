"""Whether the fitted households resemble the bank's customers.

Only the mean refund is fitted, so everything else is a test. A check passes within its tolerance,
or within three standard errors.
"""

from __future__ import annotations

from typing import Any

from ...results.checks import Check, within
from .calibration import Calibration
from .lags import Response

MODEL_ESTIMATES = ("risk_scale", "discount_factor", "mpc_model")
Row = dict[str, Any]

# Each moment's tolerance as a share of the data's figure, its words, and what a miss suggests.
_MOMENTS = {
    "refund_share": (
        0.1,
        "A refund follows {model:.0%} of the model's years, and {data:.0%} of the customers'.",
        "The assumed penalty and interest rate do not describe them.",
    ),
    "tax_payments": (
        0.35,
        "The model's households pay the IRS ${model:,.0f} a year beyond standard withholding, and "
        "the accounts show ${data:,.0f}.",
        "So nothing shows that refunds come from caution. Credits and payroll, which a bank does "
        "not see, may explain them.",
    ),
    "balance": (
        0.5,
        "The model's households hold ${model:,.0f} at the year's end, and the customers "
        "${data:,.0f}.",
        "They would not save or spend alike.",
    ),
}
_MOST_PAY_GAP, _MOST_ANTICIPATION = 0.3, 0.03


def of_households(found: Calibration, moments: list[Row], by_pay: list[Row]) -> list[Check]:
    rows = {row["moment"]: row for row in moments}
    checks = [_mean_refund(found, rows["mean_refund"])]
    if len(by_pay) > 1:
        checks.append(_refunds_by_pay(by_pay, rows["mean_refund"]))
    for name, (share, words, cause) in _MOMENTS.items():
        if (row := rows.get(name)) and not row["fitted"]:
            passed = within(row["data"], row["model"], share=share, amount=3 * row["std_error"])
            checks.append(
                _check(name, row["data"], row["model"], passed, words.format(**row), cause)
            )
    return checks


def _check(name: str, data: float, model: float, passed: bool, words: str, cause: str) -> Check:
    return Check(
        name=name,
        observed=data,
        predicted=model,
        passed=passed,
        meaning=words if passed else f"{words} {cause}",
        bears_on=MODEL_ESTIMATES,
    )


def _mean_refund(found: Calibration, row: Row) -> Check:
    data, model = row["data"], row["model"]
    words = f"{'This' if found.met else 'No'} risk_scale from 0 to 1 gives the mean refund of "
    cause = f"The nearest gives ${model:,.0f}. " + (
        "Refundable credits, deductions and W-4 choices that the model lacks may explain the rest."
        if model < data
        else "Refunds that go to other banks, or another filing_status, may explain that."
    )
    return _check("mean_refund", data, model, found.met, f"{words}${data:,.0f}.", cause)


def _refunds_by_pay(groups: list[Row], everyone: Row) -> Check:
    """The highest-paid group's refund less the lowest's, as a share of the mean refund."""
    low, high = groups[0], groups[-1]
    data, model = (
        (high[f"refund_{side}"] - low[f"refund_{side}"]) / max(everyone[side], 1)
        for side in ("data", "model")
    )
    fewer = everyone["n"] * sum(1 / max(group["n"], 1) for group in (low, high))
    error = everyone["std_error"] / everyone["data"] * fewer**0.5
    passed = within(data, model, amount=max(_MOST_PAY_GAP, 3 * error))
    words = (
        f"From the lowest-paid group to the highest, the mean refund goes from "
        f"${low['refund_data']:,.0f} to ${high['refund_data']:,.0f}, and in the model from "
        f"${low['refund_model']:,.0f} to ${high['refund_model']:,.0f}."
    )
    cause = "Something other than caution sets refunds, such as credits for children."
    return _check("refunds_by_pay", data, model, passed, words, cause)


def of_event_study(response: Response) -> Check:
    before, error = response.total(0, 0)
    passed = within(0, before, amount=max(_MOST_ANTICIPATION, 3 * error))
    return Check(
        name="spending_before_refund",
        observed=before,
        predicted=0,
        passed=passed,
        meaning="Spending keeps to its usual path in the four weeks before a refund."
        if passed
        else f"Spending moves by {100 * before:.0f} cents for each refund dollar in the four weeks "
        "before it. Customers may spend ahead of it, or file when they need the money.",
        bears_on=("mpc_event_study",),
    )
