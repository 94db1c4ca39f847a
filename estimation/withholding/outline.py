"""What the report shows of this model."""

from ..results.outline import Outline, Plot

OUTLINE = Outline(
    "Tax refunds",
    "What will refund season bring, how fast does it leave, and how much of it is spent?",
    "transactions with descriptions, over at least one January to May",
    {
        "season_inflow": "Next season's refunds, less tax payments",
        "share_left_13_weeks": "Share of a refund still here after three months",
        "share_left_26_weeks": "And after six",
        "paycheck_mean": "Gross pay in a year",
        "paycheck_sd": "Its swing from year to year",
        "other_income_mean": "Other income in a year",
        "other_income_sd": "Its swing from year to year",
        "risk_scale": "Share of other income that is taxed and not withheld",
        "mpc_model": "Share of a refund spent within the year, by the model",
        "mpc_event_study": "Share seen to go on non-durables soon after",
    },
    ("refund_runoff", "table_of_fit", "mpc_by_liquidity", "outcomes"),
    (
        Plot(
            "Mean refund in dollars, from the lowest-paid group to the highest",
            "fit_by_pay",
            "pay_group",
            {"refund_data": "observed", "refund_model": "model"},
        ),
    ),
)
