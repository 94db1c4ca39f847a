"""The study for its reader: the findings, and the rows of its tables and pictures."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from ....results.checks import BEST_FIRST, Finding
from ....results.result import Result
from ....results.units import dollars
from ....sample import Floats
from ...data.book import Product
from .betas import MONTHS
from .forecasts import spoken
from .runoff import Runoff

# A picture has the largest products, and this many years of their run-off.
_PRODUCTS, _YEARS = 5, 10


def findings(study: Result, products: pl.DataFrame) -> Iterator[Finding]:
    """Figures that answer one question share a sentence, unless the second has failed."""
    value = {e.name: e.estimate for e in study.estimates if e.standing != "failed"}
    total, today = products.select(pl.sum("balance"), pl.max("date")).row(0)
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
    yield from _about_betas(study, value, float(products.drop_nulls("beta_up")["balance"].sum()))
    if "core_share" in value and "beta_up" in value:
        core = f"Under the Basel caps {value['core_share']:.0%} of deposits are core."
        yield Finding(core, "core_share")
    uninsured = f"{value['uninsured_share']:.0%} of deposits are above the insured limit."
    yield Finding(uninsured, "uninsured_share")


def doubts_falls(study: Result) -> bool:
    """Whether less is known of falls than of rises, so that one sentence should not state both."""
    ranks = {e.name: BEST_FIRST.index(e.standing) for e in study.estimates}
    return ranks.get("beta_down", len(BEST_FIRST)) > ranks.get("beta_up", -1)


def _about_betas(study: Result, value: dict[str, float], rated: float) -> Iterator[Finding]:
    up, down = value.get("beta_up"), value.get("beta_down")
    if up is not None:
        cost = dollars(float(f"{up * rated / 100:.3g}"))
        bill = f" On {dollars(rated)}, a rise of 100 bp ends up costing {cost} a year." * (up > 0)
        rise = f"The rates paid follow {up:z.0%} of a rise in the short rate"
        if down is not None and not doubts_falls(study):
            yield Finding(f"{rise}, and {down:z.0%} of a fall.{bill}", "beta_up", "beta_down")
            return
        yield Finding(f"{rise}.{bill}", "beta_up")
    if down is not None:
        yield Finding(
            f"The rates paid follow {down:z.0%} of a fall in the short rate.", "beta_down"
        )


def runoff_by_year(runs: list[Runoff], months: list[date]) -> list[dict[str, Any]]:
    """What became of the balance on hand as each year began."""
    names = ["start", "balance", "gone", "closed"]
    years = pl.DataFrame([year for run in runs for year in run.years], names, orient="row")
    return [
        {
            "year_from": months[start],
            "balance": held,
            "decay_rate": gone / held,
            "closure_rate": closed / held,
        }
        for start, held, gone, closed in years.group_by("start").sum().sort("start").rows()
        if (len(months) - 1 - start) % 12 == 0
    ]


def runoff_curves(runs: list[tuple[Product, Runoff]]) -> list[dict[str, Any]]:
    return [
        {
            "product": spoken(product.name),
            "years": month / 12,
            "share_left": left,
            "n": product.count,
        }
        for product, run in runs[:_PRODUCTS]
        for month, left in enumerate(run.curve[: 12 * _YEARS + 1])
        if month % 3 == 0
    ]


def rates_paid(products: list[Product], months: list[date], short: Floats) -> list[dict[str, Any]]:
    rated = [product for product in products if not np.isnan(product.rates).all()][:_PRODUCTS]
    lines = [(spoken(product.name), product.rates, product.count) for product in rated]
    if lines:
        lines.insert(0, ("short rate", short[MONTHS:], sum(count for *_, count in lines)))
    return [
        {"product": name, "month": months[at], "rate": rates[at], "n": count}
        for name, rates, count in lines
        for at in np.flatnonzero(~np.isnan(rates))
    ]
