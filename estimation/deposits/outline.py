"""What the report shows of this model."""

from ..results.outline import Outline, Plot

OUTLINE = Outline(
    "Sleepy deposits",
    "How seldom do depositors shop around, and what is that worth to a bank?",
    "accounts with opening and closing dates, or the FDIC's Summary of Deposits",
    {
        "sleepiness": "Share of depositors who do not shop in a year",
        "spread_sensitivity": "How much shoppers mind a lower rate",
        "cost_short_rate": "Rise in a deposit's cost with the short rate",
        "mean_marginal_cost": "Yearly cost of another dollar of deposits",
        "mean_markup": "Spread over that cost",
        "franchise_value_per_dollar": "Present value of profit on a dollar",
    },
    ("demand", "markups_by_concentration"),
    (
        Plot(
            "Markup over marginal cost, in basis points",
            "markups_by_year",
            "year",
            {"markup_bp": "as fitted", "scenario_markup_bp": "in this scenario"},
        ),
    ),
)
