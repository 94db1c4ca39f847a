"""What the report shows of this model."""

from ..results.outline import Answer, Outline, Plot

# Estimates give rates in percentage points, and not as fractions.
_POINTS, _DUE, _ODDS = "percentage points", "share of households due", "log odds a point"
_A_HOUSEHOLD = "dollars a household a year"
_UNITS = {
    "checks.like_*": _POINTS,
    "checks.among_loans": _POINTS,
    "checks.pricing_conditions": _POINTS,
    "checks.sensitivity_*": _ODDS,
    "checks.complete_snapshots": "share of households",
    "checks.*": _DUE,
    "ban.*_rate": _POINTS,
    "ban.switching_probability": _DUE,
    "ban.welfare_total": "dollars a year",
    "ban.*": _A_HOUSEHOLD,
    "by_lender.pr*": _A_HOUSEHOLD,
    "by_lender.reallocation": _A_HOUSEHOLD,
    "surplus_by_income.*s": _A_HOUSEHOLD,
    "expiry_outcomes.share": _DUE,
    "attention_test.*_loss_*": _A_HOUSEHOLD,
    "attention_test.violated": "share of inequalities",
    "_renewal_curve.change": "spread",
    "responses.value_gain": "share of profit",
    "renewal_premium_yearly": _A_HOUSEHOLD,
    "renewal_premium*": _POINTS,
    "retention_rate_sensitivity": _ODDS,
    "retention_rate_by_balance": "share of balances due",
    "retention_lost_per_point": "share of households due, for each point",
    "*retention*": _DUE,
    "share_*": "share of periods that ended",
    "balance*": "dollars",
    "loan_size": "dollars",
    "mean_income": "dollars a year",
    "income_sd": "dollars a year",
    "lifetime_*": "dollars",
    "profit_with_later_value": "dollars",
    "*profit": "dollars a year",
    "consumer_surplus": "dollars a year",
    "new_loans": "share of new loans",
    "market_share": "share of the market",
    "switching_cost_points*": _POINTS,
    "*_rate_gap": _POINTS,
    "rate_change": _POINTS,
    "marginal_cost": "percent a year",
    "margin*": _POINTS,
    "log_*_income": "log, per s.d. of income",
    "log_*": "log",
    "own_rate_elasticity": "elasticity",
    "control_coefficient": _ODDS,
    "leaving_mid_period": "share of households a year",
    "link_accuracy": "share of links",
    "income_drift": "share of income",
    "own_offer_known": _DUE,
    "rates_imputed": "share of rates",
    "tax_rate": "share of interest",
}

OUTLINE = Outline(
    "Mortgage renewals",
    "Who stays when a fixed period ends, and what does the renewal rate do to that?",
    "snapshots of the mortgage book, with rivals' rates and a funding rate",
    {
        "retention_rate": "Stayed when their fixed period ended",
        "balance_falling_due": "Balances whose fixed period ends in the coming year",
        "balance_at_risk": "Of those, expected to leave",
        "expected_retention": "Households expected to stay",
        "retention_lost_per_point": "Lost for a point more on the renewal rate",
        "renewal_premium": "What renewing customers pay over new ones",
        "retention": "Change in retention",
        "profit": "Change in profit",
        "lifetime_profit": "The same, over the loans' lives",
        "switching_cost_points": "How much lower a rate it takes to make one switch",
        "switching_cost_points_among_loans": "The same, leaving out those who repay",
        "log_rate_sensitivity": "How much borrowers mind a point",
        "log_switching_cost": "How much they mind switching",
        "own_rate_elasticity": "Response of an offer's demand to its rate",
    },
    (
        *("expiry_outcomes", "renewal_rates", "retention_by_segment", "premium_by_year"),
        *("attention", "costs_by_lender", "surplus_by_income"),
    ),
    plots=(
        Plot(
            "Balances whose fixed period ends, by quarter",
            "coming_expiries",
            "quarter",
            {"balance": "falling due", "balance_at_risk": "expected to leave"},
        ),
        Plot(
            "Retention against the renewal rate",
            "_renewal_curve",
            "change",
            {"retention": "stay"},
            "change from today's renewal rate",
            band=("retention_low", "retention_high"),
            about="retention_lost_per_point",
        ),
        Plot(
            "Change in lifetime profit, against the renewal rate",
            "_renewal_curve",
            "change",
            {"lifetime_change": "on a year's renewals"},
            "change from today's renewal rate",
            band=("lifetime_change_low", "lifetime_change_high"),
            about="retention_lost_per_point",
        ),
        Plot(
            "Change in each lender's profit, by cause",
            "by_lender",
            "lender",
            {"reallocation": "customers moving", "price_effect": "prices"},
            about="profit",
        ),
    ),
    answers=(
        Answer("Who stays at a mortgage's renewal", "retention_rate"),
        Answer("Mortgages at risk", "balance_falling_due"),
        Answer("What the renewal rate does", "retention", "own_rate", {"renewal_change": 0.1}),
    ),
    units=_UNITS,
    method=(
        "Each fixed period that ended is judged in the same window of months, and counted as fixed "
        "again, lapsed to a variable rate, left or matured. For one lender, staying is a logit in "
        "the gap between its offer and rivals' rates, by segment, and is tested on held-out "
        "months. With several lenders' books, households are linked between them, and demand, "
        "costs and lenders' responses are estimated after \"Price discrimination, switching costs "
        'and welfare: Evidence from the Dutch mortgage market" by Jurre H. Thiel.'
    ),
    assumptions=(
        "Renewal offers were set without knowing who would otherwise leave.",
        "The coming year is priced at the last three months' gap to the market, where a "
        "household's own offer is not loaded.",
        "A loan costs the funding rate plus cost_spread, which is 0 until it is set.",
        "Later renewals are at today's margin and retention, discounted by discount_factor. Those "
        "who lapse to a variable rate earn the renewal margin.",
        "Rivals do not answer a change in one lender's rate.",
    ),
    limits=(
        "It serves markets where fixed periods end. It does not describe prepayment, and so says "
        "nothing of a US thirty-year book.",
        "If discounts go to those who threaten to leave, or prices follow a risk that is not "
        "loaded, the rate's effect is understated and a rise looks better than it is.",
        "One lender's book shows nothing of the new customers that it misses. The switching cost, "
        "marginal costs and the effect of one price for all need other lenders' snapshots.",
        "The switching cost includes lasting taste for a lender, which was about two fifths of it "
        "in real repeat purchases of groceries.",
        "No real loan-level data were at hand, so its accuracy was measured on simulated books.",
    ),
    data=(
        *("sales", "months", "households_due", "expiries_judged", "expiries_not_judged"),
        *("risk_held_equal_by", "gap_to", "link_accuracy", "expiry_outcomes", "funnel"),
    ),
    sensitivity=("renewal_rates", "retention_by_segment", "retention_by_year", "premium_by_year"),
)
