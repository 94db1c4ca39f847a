"""What the report shows of this model."""

from ..results.outline import Answer, Outline, Plot

_A_YEAR = "dollars a year"
# The first page prices one change that every bank can make: half of today's fee for an item.
_HALVED = {"cut": 0.5}


def _columns(table: str, unit: str, *names: str) -> dict[str, str]:
    return {f"{table}.{name}": unit for name in names}


_UNITS = {
    "checks.overdrafts*": "overdrafts",
    "checks.fee_revenue*": "dollars",
    "checks.closures*": "closures",
    "checks.replayed_fees": "dollars",
    "checks.spending_tail": "dollars a day",
    "checks.spending_deciles": "share of days",
    "checks.convergence": "R-hat",
    "checks.shared_solutions": "log-likelihood a day",
    "checks.tastes_at_a_limit": "tastes",
    "checks.risk_events": "account-weeks",
    "checks.risk_brier_score": "Brier score",
    "replay.*_revenue*": "dollars",
    "replay.overdrafts*": "overdrafts",
    "reproduction.*": "dollars",
    **_columns("by_*", "dollars", "today", "new", "change", "net_today", "net_change"),
    "revenue_by_fee.fee": "dollars an item",
    "revenue_by_fee.*": "dollars",
    **_columns("revenue_by_level", _A_YEAR, "total_value_change", "conf_low", "conf_high"),
    **_columns("fee_change", "dollars an item", "before", "after"),
    **_columns("segments", "share", "weekly_risk", "recent_rate"),
    "spending_by_day_since_pay.s[lt]*": "dollars a day",
    "monthly_fees_by_checks.s[lt]*": "dollars a month",
    "n": "accounts",
    "per_item": "dollars an item",
    "percentage": "share of the amount overdrawn",
    "continuous_fee": "dollars a day",
    **dict.fromkeys(("cushion", "continuous_cap", "item_size"), "dollars"),
    **dict.fromkeys(("spending_misfit", "share_at_edge", "daily_risk", "*_to_close"), "share"),
    "*_hits": "share",
    "best_fee": "dollars an item",
    "best_rate": "share of the amount overdrawn",
    "lifetime_value*": "dollars",
    "*_revenue*": _A_YEAR,
    "total_value*": _A_YEAR,
    "consumer_surplus*": _A_YEAR,
    "overdrafts*": "overdrafts a year",
    "checks*": "balance checks a year",
    "closures*": "closures a year",
    "accounts_*": "accounts",
    "background_closure_rate": "share of accounts a year",
    "overdraft_cost_*": "dollars an overdraft",
    "lapses_*": "share of fortnights",
    "*_dollars": "dollars",
    "discount_factor_spread": "logits",
    "discount_factor": "a day",
    "annual_discount_factor": "a year",
    "shock_sd*": "log points",
    "monitoring_cost*": "utils",
    "inattention*": "dollars a day",
    "dissatisfaction*": "utils",
    "outside_option*": "log-odds a day",
}

OUTLINE = Outline(
    "Overdraft pricing",
    "What would another fee schedule do to revenue, and to whom?",
    "checking transactions with balances and regular pay",
    {
        "fee_revenue_today": "Overdraft fees in the ledger's last year, before refunds",
        "fee_revenue_change": "Their change under the new schedule",
        "fee_revenue_change_if_spent": "That change, if holders spend the fees that they save",
        "net_revenue_change": "That change, after refunds and charge-offs",
        "fee_revenue_change_mechanical": "The part that replaying the ledger gives",
        "fee_revenue_change_behavioural": "The part that holders' response adds",
        "accounts_paying_less": "Accounts that would have paid less",
        "accounts_paying_more": "Accounts that would have paid more",
        "best_fee": "The fee for an item that does best for the bank",
        "best_rate": "The share of the amount overdrawn that does best for the bank",
        "overdrafts_change": "The change in items overdrawn",
        "total_value_change": "The change in fees and interest together",
        "consumer_surplus_change": "What the change is worth to holders",
        "overdrafts_next_year": "Overdrafts of the open, fitted accounts in a year",
        "fee_revenue_next_year": "Their fees",
        "accounts_overdrawing_next_week": "Accounts that should overdraw in the next seven days",
        "discount_factor": "Worth today of a dollar tomorrow",
        "shock_sd": "Daily swing in the urge to spend",
        "monitoring_cost": "Bother of checking the balance",
        "inattention": "Daily drift of the remembered balance",
        "dissatisfaction": "Resentment of a fee as large as the overdraft",
        "outside_option": "Readiness to leave with no grievance",
    },
    ("schedules", "by_fee", "by_segment", "by_opt_in", "by_cfpb_tier", "effects_in_a_year"),
    plots=(
        Plot(
            "A year's fees at each fee for an item",
            "revenue_by_fee",
            "fee",
            {
                "if_savings_are_spent": "Holders spend the fees that they save",
                "fee_revenue": "They keep them, and overdraw less",
            },
            x_label="Fee for an item",
            about="fee_revenue_change",
        ),
        Plot(
            "Fees by how often an account overdraws",
            "by_cfpb_tier",
            "cfpb_tier",
            {"today": "Today", "new": "Under the new schedule"},
            about="fee_revenue_change",
        ),
        Plot(
            "The bank's gain at each level of the fee",
            "revenue_by_level",
            "level",
            {"total_value_change": "With holders' response"},
            x_label="Level of the fee",
            band=("conf_low", "conf_high"),
            about="total_value_change",
        ),
    ),
    answers=(
        Answer("Another overdraft fee", "fee_revenue_change", "replay", _HALVED),
        Answer(
            "Once holders respond",
            "fee_revenue_change",
            "flat",
            _HALVED | {"accounts": 40, "paths": 30},
        ),
    ),
    units=_UNITS,
    method="The replay charges the ledger's last 365 days again under the new schedule, item by "
    "item, with no model. Holders' response comes from the model of Liu, Montgomery and "
    'Srinivasan, "Optimizing Bank Overdraft Fees with Big Data": each day a holder decides '
    "whether to check her balance, how much to spend and whether to close her account, and looks "
    "ahead to payday. Her tastes are estimated from spending, inquiries and closures, by a "
    "hierarchical Bayesian fit. Declined cards, cover from other accounts, lapses of attention "
    "and a cost of overdrawing besides the fee are then fitted to the ledger's overdrafts. The "
    "model must foretell the last third of the history, up to a year, from the overdrafts before "
    "it. A scenario takes its level from the ledger, and only the response from the model.",
    assumptions=(
        "Today's fee, cap, cushion and grace period are read from the ledger, unless they are "
        "stated in the settings.",
        "A fee that the bank waived stays waived, and refunds move in proportion to fees.",
        "Holders either keep the fees that they save or spend them. The replay gives both ends.",
        "Risk aversion is the paper's 0.74, and $44 of overdrawn spending makes one item, unless "
        "item_size says otherwise.",
        "Closures respond to a fee only as far as those who paid fees closed more often than "
        "those who never did.",
        "Unless the options say otherwise, rivals keep their fees, balances earn the bank 2% a "
        "year, and lifetime value is discounted at 10%.",
    ),
    limits=(
        "Holders' response follows from the model's structure. It is untested until the ledger "
        "holds a change of fee, and its interval shows sampling error alone.",
        "The replay cannot see items that were declined, and pays no item that was returned.",
        "Balances are ledger balances. Where a bank charges on the available balance, the replay "
        "can change a price but not a rule.",
        "The model has no losses from default, no regulator and no reputation, so little holds a "
        "fee down.",
        "Only accounts with regular pay and everyday spending are fitted. The others are taken "
        "to respond in proportion.",
        "The data seldom fix an account's own tastes, or dissatisfaction where few accounts "
        "overdraw.",
    ),
    data=("funnel", "schedule", "reproduction", "segments"),
    sensitivity=("revenue_by_fee", "identification", "held_out_months", "risk_scores"),
)
