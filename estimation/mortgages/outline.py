"""What the report shows of this model."""

from ..results.outline import Outline, Plot

OUTLINE = Outline(
    "Mortgage switching",
    "How much more do loyal borrowers pay, and what does switching cost them?",
    "yearly loan snapshots and a funding rate",
    {
        "renewal_premium": "Points more that renewing customers pay",
        "retention_rate": "Share who stay at renewal",
        "switching_cost_points": "Points less that it takes to make one switch",
        "log_rate_sensitivity": "How much borrowers mind a point, as a logarithm",
        "log_switching_cost": "How much they mind switching, as a logarithm",
        "own_rate_elasticity": "Elasticity of an offer's demand to its rate",
    },
    ("premium_by_year", "attention", "costs_by_lender", "surplus_by_income"),
    (
        Plot(
            "Change in each lender's profit, by cause",
            "by_lender",
            "lender",
            {"reallocation": "customers moving", "price_effect": "prices"},
        ),
    ),
)
