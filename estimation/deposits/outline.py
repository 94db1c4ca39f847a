"""What the report shows of this model."""

from ..results.outline import Outline, Plot

OUTLINE = Outline(
    "Sleepy deposits",
    "How seldom do depositors shop around, and what is that worth to a bank?",
    "month-end balances, accounts' opening and closing dates, or the FDIC's Summary of Deposits",
    {
        "sleepiness": "Share of depositors who do not shop in a year",
        "decay_rate": "Share of a fixed set of accounts' balance that is gone a year later",
        "average_life": "Years that today's balance stays, on average",
        "beta_up": "Share of a rise in the short rate that is passed on",
        "beta_down": "Share of a fall that is passed on",
        "core_share": "Share of deposits that stays and does not reprice",
        "uninsured_share": "Share of deposits above the insured limit",
        "spread_sensitivity": "How much shoppers mind a lower rate",
        "cost_short_rate": "Rise in a deposit's cost with the short rate",
        "mean_marginal_cost": "Yearly cost of another dollar of deposits",
        "mean_markup": "Spread over that cost",
        "franchise_value_per_dollar": "Present value of profit on a dollar",
        "value": "Present value of what today's depositors will be paid",
        "duration": "Its sensitivity to rates, in years",
        "value_change_up_200": "Its change if rates rise by 200 bp",
        "value_change_down_200": "Its change if they fall by 200 bp",
        "core_deposit_intangible": "Ten years' saving over other funding",
        "break_even_share": "Share that could leave before a rate cut stops paying",
    },
    ("products", "peers", "shocks", "ranges", "demand", "markups_by_concentration"),
    (
        Plot(
            "Markup over marginal cost, in basis points",
            "markups_by_year",
            "year",
            {"markup_bp": "as fitted", "scenario_markup_bp": "in this scenario"},
        ),
    ),
)
