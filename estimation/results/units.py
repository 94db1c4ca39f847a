"""A figure as a banker would write it.

A unit is a few words, such as "dollars a year", "share of depositors" or "overdrafts a year". Its
first word says what the number is, and so how it is printed:

    dollars   -4777433148   -$4.78 billion
    share     0.9351        93.5%
    rate      0.041         4.10%
    spread    0.01093       109 bp
    year      2024          2024

Any other unit is printed after the plain number. Stored figures are never scaled or rounded.
"""

from __future__ import annotations

import math

_FORMS = ("dollars", "share", "rate", "spread", "year")
_LARGE = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))


def figure(value: float, unit: str | None, currency: str = "$", error: float | None = None) -> str:
    """The number alone, with the digits that it takes to show an `error` of that size."""
    match (unit or "").partition(" ")[0]:
        case "dollars":
            return dollars(value, currency)
        case "share":
            return _scaled(value, 100, 1, error) + "%"
        case "rate":
            return _scaled(value, 100, 2, error) + "%"
        case "spread":
            return _scaled(value, 10_000, int(0 < abs(value) < 0.001), error) + " bp"
        case "year":
            return f"{value:.0f}"
    if value % 1 == 0 or 100 <= abs(value) < 1e15:
        return _scaled(value, 1, 0, None)
    if not 1e-4 <= abs(value) < 100:
        return f"{value:.3g}"
    return _scaled(value, 1, 2 - math.floor(math.log10(abs(value))), error)


def after(unit: str | None) -> str:
    """The words that follow the figure: those of its unit that its form does not show."""
    first, _, rest = (unit or "").partition(" ")
    return rest if first in _FORMS else unit or ""


def written(value: float, unit: str | None, currency: str = "$") -> str:
    """The figure and its unit, for a sentence."""
    return f"{figure(value, unit, currency)} {after(unit)}".strip()


def dollars(value: float, currency: str = "$") -> str:
    size = round(abs(value), 2)
    sign = "-" if size and value < 0 else ""
    unit, name = next(((u, n) for u, n in _LARGE if round(size / u, 5) >= 1), (1, ""))
    digits = f"{size / unit:,.{2 if name or (size < 10 and size % 1) else 0}f}"
    return f"{sign}{currency}{digits.rstrip('0').rstrip('.') if name else digits}{name}"


def _scaled(value: float, scale: float, places: int, error: float | None) -> str:
    if error:
        places = max(places, min(-math.floor(math.log10(error * scale)), places + 3))
    return f"{value * scale:z,.{places}f}"
