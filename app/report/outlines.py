"""What a manager is shown of each model. The rest of a result is folded away under it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Plot:
    """The `series` of a table in the diagnostics: lines over the years, or else bars."""

    title: str
    table: str
    by: str
    series: Mapping[str, str]


@dataclass(frozen=True)
class Outline:
    """`meanings` are those of the main estimates, and `tables` the diagnostics to show."""

    title: str
    question: str
    needs: str
    meanings: Mapping[str, str]
    tables: Sequence[str]
    plots: Sequence[Plot] = ()


OUTLINES = {
    "deposits": Outline(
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
    ),
    "overdraft": Outline(
        "Overdraft pricing",
        "Why do customers overdraw, and what would another fee do?",
        "checking transactions with balances and regular pay",
        {
            "discount_factor": "Worth today of a dollar tomorrow",
            "shock_sd": "Daily swing in the urge to spend",
            "monitoring_cost": "Bother of checking the balance",
            "inattention": "Daily drift of the remembered balance, in dollars",
            "dissatisfaction": "Resentment of a fee as large as the overdraft",
            "outside_option": "Daily log-odds of leaving with no grievance",
        },
        ("identification", "schedules", "effects_in_a_year"),
    ),
    "withholding": Outline(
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
    ),
    "mortgages": Outline(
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
    ),
    "atm": Outline(
        "ATM sites",
        "Where does a machine pay, and what do surcharges do?",
        "ATM sites, population points and branches",
        {
            "distance": "How much customers mind a kilometre",
            "price": "How much they mind a dollar of surcharge",
            "km_value": "Surcharge that deters as much as a kilometre",
            "benefit": "Worth of a withdrawal, against doing without",
            "fixed_cost": "Weekly cost of a machine, in dollars",
        },
        ("entry", "per_1000_people_a_week"),
    ),
}
