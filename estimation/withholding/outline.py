"""What the report shows of this model."""

from ..results.outline import Answer, Outline, Plot

_MPC = "share of a refund"
_UNITS = {
    "checks.season_*": "dollars",
    "checks.*_before_refund": _MPC,
    "checks.refunds_by_pay": "share of the mean refund",
    "checks.predicted_refund": "dollars",
    "checks.tax_payments": "dollars a year",
    "checks.balance": "dollars",
    "refund_forecast.inflow*": "dollars",
    **{f"forecast_backtest.{n}": "dollars" for n in ("observed", "forecast", "year_before")},
    "fit_by_pay.mean_pay": "dollars a year",
    "fit_by_pay.refund_*": "dollars",
    "spending_around_refunds.s*": _MPC,
    "mpc_by_*.*_mpc": _MPC,
    "mpc_by_*.std_error": _MPC,
    "mpc_by_refund_size.median": "dollars",
    "mpc_by_liquidity.median": "share of a year's income",
    "predicted_refunds.*mean": "dollars",
    "predicted_refunds.p*": "dollars",
    "mean_refund.0*": "dollars",
    "season_inflow*": "dollars",
    "share_left*": _MPC,
    "to_*": _MPC,
    "mpc*": _MPC,
    "paycheck_share": "share of income",
    "*_sd_biweekly": "dollars in two weeks",
    "paycheck_*": "dollars a year",
    "other_income_*": "dollars a year",
    "mean_refund*": "dollars a year",
    "mean_ex*_withholding": "dollars a year",
    "refund_share*": "share of customers' years",
    "saving_change*": "dollars a household",
    "share_not_*": "share of households",
    "risk_scale": "share of other income",
    "discount_factor": "a year",
    "interest_rate": "rate",
    "penalty_rate": "rate",
    "tax_year": "year",
    "n": "customers",
}

OUTLINE = Outline(
    "Tax refunds",
    "What will refund season bring, how fast does it leave, and how much of it is spent?",
    "transactions with descriptions, over at least one January to May",
    {
        "season_inflow": "The coming season's refunds, less tax payments",
        "season_inflow_to_come": "Of that, still to come",
        "share_left_13_weeks": "Still in the bank after three months",
        "share_left_26_weeks": "And after six",
        "mean_refund": "Mean federal refund, counting years with none",
        "mpc_event_study": "Seen to go on non-durables soon after",
        "paycheck_mean": "Gross pay",
        "paycheck_sd": "Its swing from year to year",
        "other_income_mean": "Other income",
        "other_income_sd": "Its swing from year to year",
        "risk_scale": "Other income that is taxed and not withheld",
        "mpc_model": "Spent within the year, by the model",
        "mean_refund_change": "Change in the mean refund, in the first year",
        "saving_change": "Change in savings, in the first year",
    },
    ("refund_runoff", "table_of_fit", "outcomes"),
    plots=(
        Plot(
            "The coming season's refunds less tax payments, by week",
            "refund_forecast",
            "week_start",
            {"inflow": "forecast"},
            band=("inflow_low", "inflow_high"),
            about="season_inflow",
        ),
        Plot(
            "Share of a refund still in the bank",
            "refund_runoff",
            "week",
            {"share_left": "still here"},
            "weeks after the refund",
            band=("share_left_low", "share_left_high"),
            about="share_left_4_weeks",
        ),
        Plot(
            "Where the rest had gone",
            "refund_runoff",
            "week",
            {
                "to_purchases": "purchases",
                "to_cash": "cash",
                "to_cards": "cards",
                "to_other_banks": "other banks",
                "to_other": "all else",
            },
            "weeks after the refund",
            about="share_left_4_weeks",
        ),
        Plot(
            "Last season, beside its forecast",
            "forecast_backtest",
            "week",
            {"observed": "observed", "forecast": "forecast", "year_before": "the year before"},
            "week of the year",
        ),
        Plot(
            "Mean refund by pay, observed and in the household model",
            "fit_by_pay",
            "mean_pay",
            {"refund_data": "observed", "refund_model": "model"},
            "gross pay in a year",
        ),
    ),
    answers=(
        Answer("How fast tax refunds leave", "share_left_*"),
        Answer("What refund season will bring", "season_inflow"),
    ),
    units=_UNITS,
    method=(
        "The run-off and the spending of refunds are measured by regressing each customer's weekly "
        "balance and spending on the refunds of the weeks around, net of her usual path. The "
        "forecast is last season's dollars per customer, times today's customers, timed as in past "
        "seasons. Apart from those, a household that prepays tax out of caution is fitted to the "
        'mean refund, after "Rational Illiquidity and Consumption: Theory and Evidence from Income '
        'Tax Withholding and Refunds" by Gelman, Kariv, Shapiro and Silverman.'
    ),
    assumptions=(
        "Refunds, tax payments and pay are known by their descriptions.",
        "Without its refund, a customer's balance would have followed that of like customers.",
        "Next season is under last season's tax law. Its interval allows at least 6% for the "
        "change in the mean refund, and 20% for that in a week's share.",
        "Gross pay is worked back from net pay, with one filing status and W-4 for everyone.",
        "The household's patience, risk aversion, interest and penalty are assumed: by default "
        "0.985, 4, 1% and 4%. Only risk_scale, mpc_model and the scenarios rest on them.",
    ),
    limits=(
        "The household has no refundable credits, itemised deductions or inattention, and the "
        "IRS's safe harbours are left out. Where those set refunds, its checks fail. The run-off "
        "and the forecast do not depend on it.",
        "The assumed penalty and filing status move risk_scale far more than its interval shows.",
        "Income, refunds and savings at other banks are not seen.",
        "The run-off leaves out the year in which a customer joins or leaves.",
        "Where the rest of a refund went is rougher than the share left.",
        "Only the paper's online appendix was available.",
    ),
    data=("customers", "customer_years", "years", "funnel"),
    sensitivity=("mpc_by_refund_size", "mpc_by_liquidity", "outcomes", "mean_refund"),
)
