"""What the report shows of this model."""

from ..results.outline import Outline, Plot

OUTLINE = Outline(
    "Overdraft pricing",
    "What would another fee schedule do to revenue, and to whom?",
    "checking transactions with balances and regular pay",
    {
        "overdrafts_next_year": "Overdrafts of the open, fitted accounts in a year",
        "fee_revenue_next_year": "Their fees, in dollars",
        "accounts_overdrawing_next_week": "Accounts that should overdraw in the next seven days",
        "discount_factor": "Worth today of a dollar tomorrow",
        "shock_sd": "Daily swing in the urge to spend",
        "monitoring_cost": "Bother of checking the balance",
        "inattention": "Daily drift of the remembered balance, in dollars",
        "dissatisfaction": "Resentment of a fee as large as the overdraft",
        "outside_option": "Daily log-odds of leaving with no grievance",
    },
    ("schedules", "by_fee", "by_segment", "by_opt_in", "by_cfpb_tier", "effects_in_a_year"),
    (
        Plot(
            "A year's fees at each fee for an item",
            "revenue_by_fee",
            "fee",
            {
                "fee_revenue": "Savings stay in the balance",
                "if_savings_are_spent": "They are spent",
            },
        ),
    ),
)
