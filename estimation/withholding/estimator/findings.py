"""A fit in a few plain sentences."""

from __future__ import annotations

from typing import Any

from ...results.result import Estimate
from ..options import Options


def fit_findings(
    estimates: list[Estimate], diagnostics: dict[str, Any], options: Options
) -> list[str]:
    by_name = {estimate.name: estimate for estimate in estimates}
    value = {name: estimate.estimate for name, estimate in by_name.items()}
    findings = [
        f"The {diagnostics['customers']:,} customers with steady pay earn "
        f"${value['paycheck_mean']:,.0f} a year before tax, give or take "
        f"${value['paycheck_sd']:,.0f} from year to year, and receive "
        f"${value['other_income_mean']:,.0f} of other income, give or take "
        f"${value['other_income_sd']:,.0f}."
    ]
    if "mean_refund" not in value:
        return [*findings, "Too few federal tax refunds were found to say how large they are."]
    findings.append(
        f"A federal refund follows {value['refund_share']:.0%} of their years, and averages "
        f"${value['mean_refund'] / value['refund_share']:,.0f} when it does."
    )
    trusted = "risk_scale" in value and diagnostics["model"]["meets_its_moments"]
    if trusted:
        findings.append(
            f"Caution about the tax bill explains refunds of that size if "
            f"{value['risk_scale']:.0%} of other income is taxable, given assumptions about "
            "patience and penalties."
        )
    elif "risk_scale" in value:
        findings.append("The model of cautious households cannot reproduce these data.")
    spending = []
    if event := by_name.get("mpc_event_study"):
        low, high = (100 * (end or 0) for end in (event.conf_low, event.conf_high))
        spending.append(
            f"{100 * event.estimate:.0f} cents go on non-durables within {options.event_weeks} "
            f"weeks (95% interval {low:.0f} to {high:.0f})"
            if low > 0
            else f"no spending on non-durables shows for certain (95% interval {low:.0f} to "
            f"{high:.0f} cents)"
        )
    if trusted and "mpc_model" in value:
        spending.append(f"the model has {100 * value['mpc_model']:.0f} cents spent within the year")
    return (
        [*findings, f"Of each refund dollar, {', and '.join(spending)}."] if spending else findings
    )
