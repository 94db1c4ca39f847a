"""One lender's expiries, each with its segments and the gap between its offer and rivals' rates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...sample import Floats
from .features import Features
from .inputs import rates_in
from .menu import LEAST_MONTHS
from .rates import RENEWAL

SEGMENTS = ("fixed_period", "history", "risk", "balance_third", "income_third", "product")
# The coming year is priced as these last months were.
_RECENT_MONTHS = 3
# Most renewals are expected within this many points of their offer, whatever period they choose.
_NEAR_OFFER = 0.5
_LTV_BANDS = {0.6: "up to 60%", 0.75: "60 to 75%", 0.85: "75 to 85%", np.inf: "over 85%"}
_MONTH, _GAP = pl.col("month"), pl.col("gap")
Reference = Literal["market_rates", "funding_rate", "offered_rate"]


@dataclass(frozen=True)
class Offers:
    """In percentage points, `gap` is a household's offer less the `reference`, and `level` is that.

    The reference is rivals' rates, or else the funding rate, or else the month's mean offer. With
    none of them it is None, and so are the gaps. `offered` is the share of `past` whose own offer
    is known. `margin` is the last year's mean offer less the funding rate. `untaken` is how far
    renewals were from their offers, if that was too far for the offers to be used. The book
    `is_complete` if no snapshot has suddenly lost households.
    """

    past: pl.DataFrame
    coming: pl.DataFrame
    reference: Reference | None
    offered: float
    margin: float | None
    untaken: float | None
    is_complete: bool


def read_offers(features: Features, market: pl.DataFrame, funding: pl.DataFrame) -> Offers:
    past, coming, months = features.decided, features.expiries.coming, features.calendar.current
    rows = pl.concat([past, coming], how="diagonal").with_columns(
        is_past=pl.int_range(pl.len()) < past.height, offer=100 * pl.col("offered_rate")
    )
    misses = (100 * pl.col("next_rate") - pl.col("offer")).filter(pl.col("outcome") == "refixed")
    miss = rows.select(misses.abs().median()).item() or 0
    if untaken := miss if miss > _NEAR_OFFER else None:
        rows = rows.with_columns(offer=pl.lit(None, pl.Float64))
    rows = _with_segments(rows, features).with_columns(gap=pl.lit(None, pl.Float64))
    reference, margin = None, None
    if len(months) >= LEAST_MONTHS and past.height:
        rows, reference, margin = _with_gaps(rows, features, market, funding)
    past, coming = rows.filter("is_past"), rows.filter(~pl.col("is_past"))
    offered = past["offer"].count() / max(past.height, 1)
    return Offers(
        past, coming, reference, offered, margin, untaken, not features.book.sudden_losses()
    )


def _with_gaps(
    rows: pl.DataFrame, features: Features, market: pl.DataFrame, funding: pl.DataFrame
) -> tuple[pl.DataFrame, Reference | None, float | None]:
    months = features.calendar.current
    typical = 100 * float(rows["rate"].to_numpy().mean())
    rows = rows.with_columns(at=(_MONTH - months.start).clip(0, len(months) - 1))
    posted, mix = _posted(features)
    offered = rows.filter("is_past").drop_nulls("offer").group_by("at").agg(pl.col("offer").mean())
    mean_offer = np.full(len(months), np.nan)
    mean_offer[offered["at"].to_numpy()] = offered["offer"].to_numpy()
    if np.isnan(posted).all():
        posted = mean_offer
        mix = dict(
            rows.group_by(pl.col("fixed_years").fill_null(0)).len().sort("fixed_years").rows()
        )

    years = rows["fixed_years"].fill_null(0)
    rivals = {term: _rivals(market, term, months, typical) for term in {*mix, *years.unique()}}
    levels: dict[Reference, Floats] = {
        "market_rates": np.average([rivals[term] for term in mix], 0, list(mix.values())),
        "funding_rate": rates_in(funding, months, typical, "funding_rate"),
        "offered_rate": mean_offer,
    }
    least = max(LEAST_MONTHS, min(len(months) // 2, 12))
    known = [name for name, level in levels.items() if np.isfinite(level + posted).sum() >= least]
    if not known:
        return rows, None, None
    level, at = levels[known[0]], rows["at"].to_numpy()
    last = np.flatnonzero(np.isfinite(level + posted))[-_RECENT_MONTHS:]
    is_past = rows["is_past"].to_numpy()
    at = np.where(is_past, at, last[-1])
    # Offers go out some months ahead, and are weighed against the market of their own day.
    made = np.where(is_past, (rows["offer_month"] - months.start).clip(0).to_numpy(), at)
    made = np.minimum(made, at)
    against = level[made]
    if known[0] == "market_rates":  # an offer is taken to be for as long as the period that ends
        for term in years.unique():
            against = np.where(years.to_numpy() == term, rivals[term][made], against)
    # The rates at which a month's renewals were made were offered as far ahead.
    leads = (at - made)[is_past & rows["offer"].is_not_null().to_numpy()]
    lead = round(np.median(leads)) if len(leads) else 0
    over = posted - level[(np.arange(len(months)) - lead).clip(0)]
    usual = np.where(is_past, over[at], over[last].mean())
    rows = rows.with_columns(
        level=pl.Series(level[at]).fill_nan(None),
        usual=pl.Series(usual).fill_nan(None),
        gap=(pl.col("offer") - pl.Series(against)).fill_nan(None),
    )
    # Where a household's own offer is not known, it is the month's, at the known offers' level.
    shift = (_GAP - pl.col("usual")).filter("is_past").mean()
    filled = pl.col("usual") + pl.coalesce(shift.over("fixed_period"), shift, 0)
    margins = (posted - levels["funding_rate"])[-12:]
    margin = float(np.nanmean(margins)) if np.isfinite(margins).any() else None
    return rows.with_columns(gap=pl.coalesce(_GAP, filled)), known[0], margin


def _posted(features: Features) -> tuple[Floats, dict[int, float]]:
    """Each month's renewal rate at a constant mix of offers, and each fixed period's weight."""
    months = features.calendar.current
    try:
        menu, rates = features.menu, features.rates.during(months)
    except FitError:
        return np.full(len(months), np.nan), {}
    sold = rates.sales[:, RENEWAL].sum(axis=0)
    if not sold.any():
        return np.full(len(months), np.nan), {}
    mix = dict(zip(menu.periods, np.bincount(menu.period, sold).tolist(), strict=True))
    return rates.values[:, RENEWAL] @ sold / sold.sum(), mix


def _rivals(market: pl.DataFrame, years: int, months: range, typical: float) -> Floats:
    """The series for the nearest fixed period, among those that cover about the most months."""
    series = {
        term: rates_in(rows, months, typical, "market_rates")
        for (term,), rows in market.partition_by("fixed_years", as_dict=True).items()
    }
    if not series:
        return np.full(len(months), np.nan)
    most = max(np.isfinite(rates).sum() for rates in series.values())
    full = [term for term, rates in series.items() if np.isfinite(rates).sum() >= 0.8 * most]
    return series[min(full, key=lambda term: 0.5 if term is None else abs(term - years))]


def _with_segments(rows: pl.DataFrame, features: Features) -> pl.DataFrame:
    """`risk_class` is finer than `risk`, so that it can hold a price of risk equal."""
    key = ["loan", "fixed_start_date"]
    kinds = features.book.sales.select(*key, renewed="is_renewal")
    rows = rows.join(kinds, on=key, how="left", maintain_order="left")
    ltv = pl.col("loan_to_value") - 1e-8
    bands = (pl.when(ltv <= edge).then(pl.lit(f"LTV {name}")) for edge, name in _LTV_BANDS.items())

    def third(name: str) -> pl.Expr:
        value, past = pl.col(name), pl.col(name).filter("is_past")
        return pl.coalesce(
            pl.when(value <= past.quantile(1 / 3)).then(pl.lit("low")),
            pl.when(value <= past.quantile(2 / 3)).then(pl.lit("middle")),
            pl.when(value.is_not_null()).then(pl.lit("top")),
        )

    return rows.with_columns(
        fixed_period=pl.format("{} years", "fixed_years"),
        history=pl.col("renewed").replace_strict(
            {True: "renewed before", False: "first expiry"}, default=None, return_dtype=pl.String
        ),
        risk=pl.coalesce("price_band", *bands),
        risk_class=(ltv / 0.05).ceil().cast(pl.String),
        balance_third=third("balance_due"),
        income_third=third("income"),
    )
