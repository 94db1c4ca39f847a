"""What the report shows of this model."""

from ..results.outline import Outline, Plot

OUTLINE = Outline(
    "Mortgage switching",
    "Who stays when a fixed period ends, and what does the renewal rate do to that?",
    "snapshots of the mortgage book, with rivals' rates and a funding rate",
    {
        "retention_rate": "Share who stay at renewal",
        "renewal_premium": "Points more that renewing customers pay",
        "retention_lost_per_point": "Share lost for a point more on the renewal rate",
        "balance_falling_due": "Balances whose fixed period ends in the coming year",
        "expected_retention": "Share of those households expected to stay",
        "switching_cost_points": "Points less that it takes to make one switch",
        "switching_cost_points_among_loans": "The same, leaving out those who repay",
        "log_rate_sensitivity": "How much borrowers mind a point, as a logarithm",
        "log_switching_cost": "How much they mind switching, as a logarithm",
        "own_rate_elasticity": "Elasticity of an offer's demand to its rate",
    },
    (
        *("expiry_outcomes", "renewal_rates", "retention_by_segment", "premium_by_year"),
        *("attention", "costs_by_lender", "surplus_by_income"),
    ),
    (
        Plot(
            "Change in each lender's profit, by cause",
            "by_lender",
            "lender",
            {"reallocation": "customers moving", "price_effect": "prices"},
        ),
    ),
)
