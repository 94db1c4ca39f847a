"""What the report shows of this model."""

from ..results.outline import Outline, Plot

OUTLINE = Outline(
    "Tax refunds",
    "How risky are incomes, how large are tax refunds, and how much of them is spent?",
    "three calendar years of transactions with paychecks and tax refunds",
    {
        "paycheck_mean": "Gross pay in a year",
        "paycheck_sd": "Its swing from year to year",
        "other_income_mean": "Other income in a year",
        "other_income_sd": "Its swing from year to year",
        "risk_scale": "Share of other income that is taxed and not withheld",
        "mpc_model": "Share of a refund spent within the year, by the model",
        "mpc_event_study": "Share seen to go on non-durables soon after",
    },
    ("table_of_fit", "mpc_by_liquidity", "outcomes"),
    (
        Plot(
            "Mean refund in dollars, from the lowest-paid group to the highest",
            "fit_by_pay",
            "pay_group",
            {"refund_data": "observed", "refund_model": "model"},
        ),
    ),
)
