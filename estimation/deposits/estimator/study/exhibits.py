"""The study for its reader: the findings, and the rows of its two pictures."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np

from ....results.checks import Finding
from ....results.result import Result
from ....results.units import dollars
from ....sample import Floats
from ...data.book import Product
from .betas import MONTHS
from .runoff import Runoff

# A picture has the largest products, and this many years of their run-off.
_PRODUCTS, _YEARS = 5, 10


def findings(study: Result, total: float, today: date) -> Iterator[Finding]:
    """Figures that answer one question share a sentence, unless the second has failed."""
    value = {e.name: e.estimate for e in study.estimates if e.standing != "failed"}
    if (decay := value.get("decay_rate")) is not None:
        held = f"the {dollars(total)} held in {today:%B %Y}"
        text = f"Accounts on hand lose {decay:.1%} of their balance a year"
        if decay <= 0:
            grown = f"Accounts on hand have grown by {-decay:.1%} a year"
            yield Finding(f"{grown}, so the history shows no run-off of {held}.", "decay_rate")
        elif life := value.get("average_life"):
            sentence = f"{text}, and {held} will stay {life:.1f} years on average."
            yield Finding(sentence, "decay_rate", "average_life")
        else:
            yield Finding(f"{text}, through closures and withdrawals.", "decay_rate")
    up = value.get("beta_up")
    moves = {"beta_up": "rise", "beta_down": "fall"}
    if parts := {name: f"{value[name]:z.0%} of a {moves[name]}" for name in moves if name in value}:
        sentence = f"The rates paid follow {' and '.join(parts.values())} in the short rate."
        if up is not None and up > 0:
            cost = dollars(float(f"{up * total / 100:.3g}"))
            sentence += f" A rise of 100 bp ends up costing {cost} a year in interest."
        yield Finding(sentence, *parts)
    for name, sentence in {
        "core_share": "Under the Basel caps {:.0%} of deposits are core.",
        "uninsured_share": "About {:.0%} of deposits are above the insured limit.",
    }.items():
        if name in value:
            yield Finding(sentence.format(value[name]), name)


def runoff_curves(runs: list[tuple[Product, Runoff]]) -> list[dict[str, Any]]:
    return [
        {"product": product.name, "years": month / 12, "share_left": left, "n": product.count}
        for product, run in runs[:_PRODUCTS]
        for month, left in enumerate(run.curve[: 12 * _YEARS + 1])
        if month % 3 == 0
    ]


def rates_paid(products: list[Product], months: list[date], short: Floats) -> list[dict[str, Any]]:
    rated = [product for product in products if not np.isnan(product.rates).all()][:_PRODUCTS]
    lines = [(product.name, product.rates, product.count) for product in rated]
    if lines:
        lines.insert(0, ("short rate", short[MONTHS:], sum(count for *_, count in lines)))
    return [
        {"product": name, "month": months[at], "rate": rates[at], "n": count}
        for name, rates, count in lines
        for at in np.flatnonzero(~np.isnan(rates))
    ]
