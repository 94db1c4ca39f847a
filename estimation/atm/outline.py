"""What the report shows of this model."""

from ..results.outline import Outline

OUTLINE = Outline(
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
)
