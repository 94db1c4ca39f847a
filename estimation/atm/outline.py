"""What the report shows of this model."""

from ..results.outline import Answer, Outline, Plot

# One run gives both answers, so that the openings allow for the closings.
_ADVICE = {"worst": 3, "best": 3, "only_gains": True}
_WITHDRAWALS, _DOLLARS = "withdrawals a week", "dollars a week"

_UNITS = {
    "machines_counted": "machines",
    "withdrawals_counted": _WITHDRAWALS,
    "forecast_error": "share of a machine's withdrawals",
    "foreign_share": "share of withdrawals",
    "visits": "occasions a resident a week",
    "distance": "utility a km",
    "distance_curve": "power of distance",
    "price": "utility a dollar",
    "km_value": "dollars a km",
    **dict.fromkeys(("benefit", "own_bank", "off_premises"), "utility"),
    "local_customers": "share of customers",
    "from_centres": "share of trips",
    "fixed_cost*": _DOLLARS,
    "teller_cost*": "dollars a withdrawal",
    "deposit_cost*": "dollars a depositor a week",
    "checks.error_against_*": "share missed",
    "checks.ranking": "rank correlation",
    "checks.total_withdrawals": _WITHDRAWALS,
    "checks.inside_limits": "estimates at a limit",
    "checks.entry_rate": "share of sites",
    "entry.observed": "share of sites",
    "entry.predicted": "share of sites",
    **dict.fromkeys(("counted", "forecast", "steps.transactions"), _WITHDRAWALS),
    "network.transactions_*": _WITHDRAWALS,
    "network.machines_change": "machines",
    "network.*_change": _DOLLARS,
    **dict.fromkeys(("*profit_change", "closings", "openings"), _DOLLARS),
    "*_relative_change": "share",
    "*_surplus_change": "dollars a week per 1,000 people",
    "atms_change": "machines per 1,000 people",
    "transactions_change": "withdrawals a week per 1,000 people",
    "levels.*_surplus": "dollars",
    "levels.mean_surcharge": "dollars",
}

OUTLINE = Outline(
    "ATM sites",
    "Which machines should close, and where should the next ones go?",
    "ATM sites with their weekly withdrawals, population points and branches",
    {
        "closing_profit_change": "Profit from the closings",
        "opening_profit_change": "Profit from the openings, after the closings",
        "profit_change": "Profit from all the steps",
        "owner_profit_change": "Change in the bank's profit",
        "transactions_opened": "Withdrawals at the new machines",
        "transactions_change": "Change in withdrawals",
        "consumer_surplus_relative_change": "Change in what customers gain",
        "producer_surplus_relative_change": "Change in all owners' profit",
        "withdrawals_counted": "Use of the machines that were counted",
        "forecast_error": "Median miss of forecasts of machines left out of the fit",
        "foreign_share": "Use by other banks' customers",
        "fixed_cost": "Cost of a machine",
        "km_value": "Surcharge that deters as much as a kilometre",
        "distance": "How much customers mind a kilometre",
        "price": "How much they mind a dollar of surcharge",
        "benefit": "Worth of a withdrawal, against doing without",
    },
    ("largest_misses", "entry", "steps", "per_1000_people_a_week"),
    plots=(
        Plot(
            "Withdrawals a week at machines left out of the fit",
            "forecasts",
            "forecast_as",
            {"counted": "counted", "forecast": "forecast"},
        ),
        Plot(
            "Sites with a machine",
            "entry",
            "kind",
            {"observed": "observed", "predicted": "predicted"},
        ),
    ),
    answers=(
        Answer("Machines today", "withdrawals_counted"),
        Answer("Machines to close", "closing_profit_change", "network", _ADVICE),
        Answer("Machines to open", "opening_profit_change", "network", _ADVICE),
    ),
    units=_UNITS,
    method=(
        "Residents choose among machines, their own bank's tellers and doing without, by a logit "
        'in distance and surcharge, after Gowrisankaran and Krainer, "Entry and Pricing in a '
        'Differentiated Products Industry: Evidence from the ATM Market". Demand is fitted to the '
        "bank's own machines' withdrawals, and tested on each tenth of them left out in turn. A "
        "machine's worth is its owner's profit with it less that without: fees and interchange "
        "earned, interchange and teller work saved, less its cost and what it takes from the "
        "owner's other machines. Where no volumes are known, the paper's game is fitted to which "
        "sites have machines, or its estimates are used."
    ),
    assumptions=(
        "A bank's share of a county's residents is its share of the deposits there.",
        "Machines at one spot share their demand, and nobody queues.",
        "In a fit to volumes, four in five of rivals' unlisted branches have a machine.",
        "Interchange is $0.35 a withdrawal, unless it is set.",
        "Costs of machines and tellers that are neither loaded nor estimated are the paper's, "
        "of 2002.",
        "Rivals do not respond to a change of network, and machines win no depositors.",
    ),
    limits=(
        "The method has been tested on simulated towns, and not against real machines' volumes. "
        "This fit's own checks are that test.",
        "The checks test the volume at a machine left out, and not where its users go when it "
        "closes.",
        "A mall, campus or casino shows only through counted machines near it.",
        "Credit unions are missing unless their branches were added, and block groups place people "
        "more coarsely than the paper's 1,000 points in a county.",
        "Sites are chosen one at a time, which need not reach the best set. A point of a grid may "
        "have no premises.",
        "The costs of installing and removing machines are left out, unless fixed_cost spreads "
        "them over the weeks.",
    ),
    data=("funnel", "volumes", "counties", "stages"),
    sensitivity=("sensitivity",),
)
