"""The twelve spending categories, and the merchant category codes (MCCs) in each."""

from __future__ import annotations

# First code, last code, category. The first range that holds a code wins.
_RANGES = (
    (5811, 5814, "restaurants"),
    (5411, 5499, "gas_grocery"),
    (5541, 5542, "gas_grocery"),
    (5300, 5300, "gas_grocery"),
    (5921, 5921, "gas_grocery"),
    (5815, 5818, "entertainment"),
    (7800, 7999, "entertainment"),
    (7511, 7519, "travel"),
    (7200, 7699, "services"),
    (700, 2999, "services"),
    (8111, 8111, "services"),
    (8900, 8999, "services"),
    (3000, 4199, "travel"),
    (4400, 4799, "travel"),
    (7000, 7099, "travel"),
    (4200, 4299, "services"),
    (4829, 4829, "financial"),
    (4800, 4999, "utilities"),
    (5912, 5912, "health"),
    (8000, 8099, "health"),
    (5000, 5999, "retail"),
    (6000, 6999, "financial"),
    (8200, 8699, "education_charity"),
    (9000, 9999, "government"),
    (0, 9999, "other"),
)

CATEGORIES = tuple(dict.fromkeys(category for _, _, category in _RANGES))
NONDURABLE = frozenset({"restaurants", "gas_grocery", "entertainment", "services"})


def category_of_mcc(mcc: str) -> str | None:
    """The category of a code such as "5411", or None if the text is no code."""
    if not (mcc.isascii() and mcc.isdigit()):
        return None
    return next((name for first, last, name in _RANGES if first <= int(mcc) <= last), None)
