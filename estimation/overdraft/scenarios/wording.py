"""A change of schedule, and what it does to revenue, in a pricing manager's words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...results.summary import listed
from ...results.units import dollars

# Each term's unit, and its new value in a sentence.
TERMS = {
    "per_item": ("dollars an item", "a fee of {} an item"),
    "percentage": ("share of the amount overdrawn", "a fee of {} of the amount overdrawn"),
    "daily_cap": ("items a day", "a daily cap on items of {}"),
    "cushion": ("dollars", "a cushion of {}"),
    "continuous_fee": ("dollars a day", "a continuous fee of {} a day"),
    "continuous_after": ("days", "a continuous fee from day {}"),
    "continuous_cap": ("dollars", "a cap on continuous fees of {}"),
    "item_size": ("dollars", "an item size of {}"),
    "least_item": ("dollars", "waiving fees on items under {}"),
    "grace_days": ("weekdays", "a {}-day grace period"),
    "free_items": ("items a year", "waiving the first {} of each account's fees in a year"),
    "nsf_fee": ("dollars an item", "a returned-item fee of {}"),
    "sweep_fee": ("dollars a transfer", "a sweep fee of {}"),
    "posting_order": (None, "{} posting"),
}


def price(amount: float) -> str:
    """With its cents, if it has any."""
    return f"${amount:,.2f}".removesuffix(".00")


def _value(term: str, value: Any) -> str:
    match (TERMS[term][0] or "").partition(" ")[0]:
        case "dollars":
            return price(value)
        case "share":
            return f"{100 * value:g}%"
        case "":
            return str(value).replace("_", "-")
    return f"{value:g}"


def described(new: Mapping[str, Any], today: Mapping[str, Any]) -> str:
    """The `new` terms as the subject of a sentence. A price is set beside today's."""
    phrases = []
    for term, value in new.items():
        phrase = TERMS[term][1].format(_value(term, value))
        if today.get(term) and today[term] != value and not term.endswith(("_items", "_days")):
            phrase += f" in place of {_value(term, today[term])}"
        phrases.append(phrase)
    words = listed(phrases or ["today's schedule"])
    return words[0].upper() + words[1:]


def costing(*changes: float, is_past: bool = False) -> str:
    """A change in revenue, or the two ends of one, as in "would have cost $100 to $150"."""
    low, high = min(changes), max(changes)
    would = "would have" if is_past else "would"
    if low < 0 < high:
        verb = "changed revenue" if is_past else "change revenue"
        return f"{would} {verb} by {dollars(low)} to +{dollars(high)}"
    verb = "cost" if high <= 0 else "raised" if is_past else "raise"
    sizes = dict.fromkeys(map(dollars, sorted(map(abs, changes))))
    return f"{would} {verb} {' to '.join(sizes) if low or high else 'nothing'}"


def signed(amount: float) -> str:
    return "+" * (amount >= 0.005) + dollars(amount)
