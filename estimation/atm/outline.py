"""What the report shows of this model."""

from ..results.outline import Outline

OUTLINE = Outline(
    "ATM sites",
    "Where does a machine pay, and what do surcharges do?",
    "ATM sites, population points and branches",
    {
        "withdrawals_counted": "Withdrawals a week at the machines that were counted",
        "forecast_error": "Median miss of forecasts of machines left out of the fit",
        "foreign_share": "Share of withdrawals by other banks' customers",
        "distance": "How much customers mind a kilometre",
        "price": "How much they mind a dollar of surcharge",
        "km_value": "Surcharge that deters as much as a kilometre",
        "benefit": "Worth of a withdrawal, against doing without",
        "fixed_cost": "Weekly cost of a machine, in dollars",
    },
    ("largest_misses", "entry", "steps", "per_1000_people_a_week"),
)
