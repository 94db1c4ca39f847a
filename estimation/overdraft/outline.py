"""What the report shows of this model."""

from ..results.outline import Outline

OUTLINE = Outline(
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
)
