"""The income process and the households, in a few plain sentences."""

from __future__ import annotations

from collections.abc import Iterator

from ...results.checks import Finding
from ...results.result import Estimate

# An estimate with a larger standard error is too loose to be stated.
_WIDEST_ERROR = {"risk_scale": 0.1, "mpc_model": 0.05, "mpc_event_study": 0.05}


def fit_findings(estimates: list[Estimate], customers: int, weeks: int) -> Iterator[Finding]:
    value = {found.name: found.estimate for found in estimates}
    sharp = {
        found.name: found
        for found in estimates
        if found.std_error is not None and found.std_error <= _WIDEST_ERROR.get(found.name, 0)
    }
    yield Finding(
        f"The {customers:,} customers with steady pay earn "
        f"${value['paycheck_mean']:,.0f} a year before tax, give or take "
        f"${value['paycheck_sd']:,.0f} from year to year, and receive "
        f"${value['other_income_mean']:,.0f} of other income, give or take "
        f"${value['other_income_sd']:,.0f}.",
        "paycheck_*",
        "other_income_*",
    )
    if "mean_refund" in value:
        yield Finding(
            f"A federal refund follows {value['refund_share']:.0%} of their years, and averages "
            f"${value['mean_refund'] / value['refund_share']:,.0f} when it does.",
            "mean_refund",
            "refund_share",
        )
    if event := sharp.get("mpc_event_study"):
        low, high = (100 * (end or 0) for end in (event.conf_low, event.conf_high))
        spent = f"{100 * event.estimate:.0f} cents go" if low > 0 else "nothing goes for certain"
        yield Finding(
            f"Of each refund dollar, {spent} on non-durables within {weeks} weeks (95% interval "
            f"{low:.0f} to {high:.0f} cents).",
            event.name,
        )
    if "risk_scale" in sharp:
        yield Finding(
            f"Caution about the tax bill explains refunds of that size if "
            f"{value['risk_scale']:.0%} of other income is taxable, given assumptions about "
            "patience and penalties.",
            "risk_scale",
        )
    if "mpc_model" in sharp:
        yield Finding(
            f"The model's households spend {100 * value['mpc_model']:.0f} cents of a refund dollar "
            "within the year.",
            "mpc_model",
        )
