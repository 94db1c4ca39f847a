"""What the report shows of this model."""

from ..results.outline import Answer, Outline, Plot

_MEANINGS = {
    "decay_rate": "Share of a fixed set of accounts' balance that is gone a year later",
    "average_life": "How long today's balance stays, on average",
    "beta_up": "Share of a rise in the short rate that is passed on",
    "beta_down": "Share of a fall that is passed on",
    "core_share": "Share of deposits that stays and does not reprice",
    "uninsured_share": "Share of deposits above the insured limit",
    "premium": "What today's deposits save the bank over other funding",
    "value": "Present value of what today's depositors will be paid",
    "duration": "Its sensitivity to rates",
    "value_change_up_200": "Its change if rates rise by 200 bp. A fall is the bank's gain",
    "value_change_down_200": "Its change if rates fall by 200 bp",
    "core_deposit_intangible": "Ten years' saving over other funding",
    "break_even_share": "Share that could leave before a rate cut stops paying",
    "deposit_change_5_years": "Change in the bank's deposits after five years",
    "franchise_value_change": "Change in the present value of profit on deposits",
    "scenario_expected_markup": "Spread over marginal cost in this scenario",
    "scenario_default_probability": "Chance of default within a year if no depositor slept",
    "franchise_value_per_dollar": "Present value of profit on deposits",
    "mean_markup": "Spread over the marginal cost of a deposit",
    "mean_marginal_cost": "Yearly cost of another dollar of deposits",
    "sleepiness": "Share of depositors who do not shop in a year",
    "spread_sensitivity": "How much those who shop mind a lower rate",
    "cost_short_rate": "Rise in a deposit's cost with the short rate",
}

_SLOPE = "per unit of spread"
_UNITS = {
    # Checks
    "checks.runoff*": "share a year",
    "checks.rate*": "rate",
    "checks.closed_accounts": "closures",
    "checks.customers_leaving": "share a year",
    "checks.settled_book": "share of accounts",
    "checks.later_demand": _SLOPE,
    "checks.market_rates": "rate",
    "checks.like_banks_rates": "spread",
    "checks.plausible_values": "share of value",
    # Columns whose names mean something else elsewhere
    "turnover_regression.estimate": "share a year",
    "turnover_regression.std_error": "share a year",
    "entrants.observed": "share",
    "entrants.if_*": "share",
    "entrants.in_equilibrium": "share",
    "value_lost_by_bank_trait.by_*": "share",
    "costs.violated": "share",
    "costs.rates_at_zero": "share",
    "accounts.turnover": "share a year",
    "policy_function.deposit_rate": "per unit",
    "policy_function.bonus": "per unit",
    # The study. A product's name follows these, and may be any word.
    "decay_rate*": "share a year",
    "closure_rate": "share a year",
    "average_life*": "years",
    "beta_up*": "share of a rise",
    "beta_down*": "share of a fall",
    "core_share*": "share of deposits",
    "core_deposit_intangible_per_dollar": "share of deposits",
    "core_deposit_intangible": "dollars",
    "balance": "dollars",
    "premium": "dollars",
    "value": "dollars",
    "value_change*": "dollars",
    "duration": "years",
    "break_even_share": "share of balances",
    "rate": "rate",
    "short_rate": "rate",
    "cut": "spread",
    "margin": "spread",
    "*_bp": "bp",
    # The market model
    "sleepiness_short_rate": "per unit of short rate",
    "sleepiness_balances": "share of balances",
    "sleepiness_accounts": "share of accounts",
    "sleepiness*": "share of depositors",
    "spread_sensitivity*": _SLOPE,
    "rate_elasticity": "% for each 1% of the rate",
    "future_utility_weight": "times today's weight",
    "cost_intercept*": "spread",
    "cost_short_rate*": "per unit of short rate",
    "cost_salaries*": "per dollar of salary",
    "cost_*": "per unit of expense",
    "mean_marginal_cost": "spread",
    "mean_spread": "spread",
    "mean_deposit_rate": "rate",
    "cds_spread": "spread",
    "*markup": "spread",
    "markup_change": "spread",
    "mean_markup_new": "spread",
    "franchise_value_per_dollar": "share of deposits",
    "*franchise_value": "dollars",
    "franchise_value_change": "dollars",
    "rivals_value_change": "dollars",
    "relative_value_change": "share of value",
    "deposit_change_5_years": "share of deposits",
    "*_lost": "share of value",
    "*default_probability": "rate a year",
    "asset_volatility": "share",
    "deposits": "dollars",
    "scenario_deposits": "dollars",
    "negative_rates": "share",
    "active_demand_not_positive": "share",
    "*_share": "share of deposits",
    "share_*": "share",
}

_PLOTS = (
    Plot(
        "How much of today's balance is left, by product",
        "_runoff_curves",
        "years",
        {"share_left": "Share left"},
        x_label="Years from now",
        about="average_life",
        split="product",
    ),
    Plot(
        "Rates paid, and the short rate",
        "_rates_paid",
        "month",
        {"rate": "Rate"},
        split="product",
    ),
    Plot(
        "What today's deposits are worth to the bank if rates move",
        "shocks",
        "shock_bp",
        {"premium": "Saving over other funding"},
        x_label="Move in all rates, in basis points",
        about="premium",
    ),
    Plot(
        "Customers who left within a year",
        "customers_by_year",
        "year_from",
        {"share_who_left": "Share who left"},
        x_label="Start of the year",
    ),
    Plot(
        "Markup over marginal cost, in basis points",
        "markups_by_year",
        "year",
        {"markup_bp": "as fitted", "scenario_markup_bp": "in this scenario"},
        about="mean_markup",
    ),
)

OUTLINE = Outline(
    "Deposits",
    "How long do deposits stay, how do their rates follow the market, and what are they worth?",
    "month-end balances, accounts' opening and closing dates, or the FDIC's Summary of Deposits",
    _MEANINGS,
    ("products", "runoff_by_year", "peers", "shocks", "break_even", "markups_by_concentration"),
    plots=_PLOTS,
    answers=(
        Answer("How long deposits stay", "decay_rate"),
        Answer("How their rates follow the market", "beta_up"),
        Answer("What they are worth if rates move", "value_change_up_200", "rate_shock"),
    ),
    units=_UNITS,
    method=(
        "The study follows fixed sets of accounts through the bank's month-end balances to count "
        "run-off, and fits each product's rate to past rises and falls in the short rate. Today's "
        "balance is valued by discounting what it will be paid as it runs off. The market model is "
        'that of "Dynamic Competition for Sleepy Deposits" by Egan, Hortaçsu, Kaplan, Sunderam and '
        "Yao: each year only some depositors reconsider their bank. Their share comes from the "
        "customers who leave, demand from counties' deposit shares, and costs from taking banks' "
        "rates to be the best ones on average."
    ),
    assumptions=(
        "Run-off goes on as it has been. It does not change with rates unless runoff_shift is set.",
        "Beyond the data, balances fall at least as fast as accounts have closed, and whatever is "
        "left after 30 years goes then.",
        "A product's rate follows a fixed share of each rise, and of each fall, with a lag.",
        "The yield curve is flat at the short rate, and a shock moves all of it at once.",
        "Deposits cost nothing to service unless servicing_cost is set. That flatters them.",
        "An account with a maturity date keeps its rate until then, and leaves.",
        "In the market model no rate wakes a sleeping depositor.",
    ),
    limits=(
        "Intervals cover chance among accounts and months, and not years unlike those in the data.",
        "Money that moves to the customer's other account counts as run-off.",
        "A shock larger than any move in the bank's history is untested.",
        "Core and uninsured shares are for managing the bank, and are no regulatory return.",
        "Public call reports seldom show how depositors react to rates. Most banks must borrow the "
        "paper's spread_sensitivity, and markups and franchise values are then untested.",
        "Sleepiness from branch deposits alone is biased upward by banks' lasting local appeal, "
        "and downward in a short panel. It seldom agrees with the accounts', which is preferred.",
        "Markups and franchise values rise steeply with sleepiness.",
    ),
    data=("study", "customers", "customers_by_year", "funnel", "later_funnel", "stages_not_run"),
    sensitivity=("value_ranges", "shocks", "ranges", "demand"),
)
