"""What a fit says to one lender: the rate's effect on retention, and next year's expiries."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from ....store.errors import FitError
from ...results.checks import Finding
from ...results.gathering import Report
from ...results.result import Estimate
from ...results.units import dollars
from ...sample import Floats
from ..data.features import Features
from ..data.offers import Offers, read_offers
from ..economics.renewals import OwnBook, Retention, earning_years
from .intervals import interval, jackknife_error, roughly, scaled, span
from .retention import stayed_share
from .staying import RATE_EFFECTS, Forecast, Staying, forecast_staying, last_months

RIVALS_UNSEEN = (
    "Rivals' rates are not seen, so if the lender raises its rate when they do, the effect on "
    "retention is understated. Load inbox/market_rates* with date and rate."
)
_CHANGES = np.arange(-5, 6) / 10
_GROUPS = 16
# The years that a loan is taken to have left, where the book does not say.
_USUAL_YEARS_LEFT = 20


def coming_expiries(
    features: Features, market: pl.DataFrame, funding: pl.DataFrame
) -> pl.DataFrame:
    """Each one's chance of staying: the model's, unless it missed the held-out months."""
    try:
        offers = read_offers(features, market, funding)
    except FitError:  # a wrong scale must not stop a refresh. A fit names it.
        offers = read_offers(features, market.clear(), funding.clear())
    rows = offers.coming.with_columns(pl.col("balance").round(2))
    return _with_chances(rows, forecast_staying(offers))


def _with_chances(rows: pl.DataFrame, forecast: Forecast) -> pl.DataFrame:
    if forecast.model and forecast.is_trusted:
        chances = pl.Series(forecast.model.chances(rows))
        return rows.with_columns(chance_of_staying=chances, basis=pl.lit("model"))
    basis = None if forecast.last_year is None else "last_year"
    return rows.with_columns(
        chance_of_staying=pl.lit(forecast.last_year, pl.Float64), basis=pl.lit(basis, pl.String)
    )


def add_own_book(found: Report, features: Features, offers: Offers) -> OwnBook | str:
    """Returns what a scenario needs, or why there is none."""
    forecast = forecast_staying(offers)
    found.checks += forecast.checks
    _add_coming(found, offers, forecast)
    if offers.untaken:
        found.warnings.append(
            f"offered_rate is not used: those who fixed again did so a median of "
            f"{offers.untaken:.2f} points from it. It must be the offer for the next period."
        )
    if forecast.lacks or not forecast.model:
        return f"The rate's effect on retention is not estimated: it needs {forecast.lacks}."
    model, rows = forecast.model, forecast.rows
    slope, chances = interval(RATE_EFFECTS[0], *model.sensitivity(rows)), model.chances(rows)
    spread = chances * (1 - chances)
    shift = model.sensitivity(rows)[1] - slope.estimate
    fall = float(spread @ model.sensitivities(rows)) / rows.height
    lost = interval(RATE_EFFECTS[1], fall, fall + spread.mean() * shift)
    found.estimates += [slope, lost]
    found.diagnostics |= {
        "control_function": False,
        "gap_to": offers.reference,
        "own_offer_known": offers.offered,
        "retention_by_segment": _by_segment(model, rows),
    }
    if offers.reference != "market_rates" and not offers.offered:
        found.warnings.append(RIVALS_UNSEEN)
    if (unpriced := offers.past.height - rows.height) > 0.05 * offers.past.height:
        found.warnings.append(
            f"{unpriced:,} households' months have no rate in {offers.reference}, and are left "
            "out of the rate's effect on retention."
        )
    book = _own_book(features, offers, rows, model)
    if not (slope.conf_low or 0) > 0:
        found.findings.append("This book does not show that a higher renewal rate loses customers.")
        return book
    found.findings.append(
        Finding(
            f"Each 10 bp more on the renewal rate goes with losing another "
            f"{lost.estimate / 10:.1%} of those whose period ends "
            f"({span(scaled(lost, '', 0.1), '{:.1%}'.format)}).",
            *RATE_EFFECTS,
        )
    )
    if all(check.passed for check in found.checks if slope.name in check.bears_on):
        curve = _renewal_rates(book, features.options.cost_spread or 0.0, rows, offers)
        found.diagnostics |= {
            "margin_over_funding": offers.margin,
            "renewal_rates": pl.DataFrame(curve).drop("^.*_(low|high)$").to_dicts(),
            "_renewal_curve": [{"change": row.pop("rate_change") / 100} | row for row in curve],
        }
        if offers.margin is None:
            found.warnings.append("Profit needs inbox/funding_rate* with date and rate.")
    return book


def _add_coming(found: Report, offers: Offers, forecast: Forecast) -> None:
    if offers.coming.is_empty():
        return
    rows = _with_chances(offers.coming, forecast).with_columns(
        balance_at_risk=pl.col("balance") * (1 - pl.col("chance_of_staying"))
    )
    balance = Estimate("balance_falling_due", float(rows["balance"].sum()))
    found.estimates.append(balance)
    quarters = rows.group_by(quarter=pl.col("month") // 3).agg(
        pl.len().alias("n"),
        pl.col("balance").sum(),
        balance_at_risk=pl.col("balance_at_risk").mean() * pl.len(),
    )
    found.diagnostics |= {
        "households_falling_due": rows.height,
        "coming_expiries": [
            row | {"quarter": f"{row['quarter'] // 4} Q{row['quarter'] % 4 + 1}"}
            for row in quarters.sort("quarter").to_dicts()
        ],
    }
    sentence = (
        f"In the coming year {rows.height:,} households' fixed periods end, on balances of "
        f"{dollars(balance.estimate)}."
    )
    stated = [balance.name]
    if model := forecast.model:
        kept, others = model.mean_chance(rows, rows["balance"].to_numpy())
        at_risk = scaled(interval("", 1 - kept, 1 - others), "balance_at_risk", balance.estimate)
        found.estimates += [interval("expected_retention", *model.mean_chance(rows)), at_risk]
    if model and forecast.is_trusted:
        stated.append(at_risk.name)
        sentence += f" At today's rates, expect {roughly(at_risk.estimate)} of that to leave."
    elif forecast.last_year is not None:
        lost = roughly(balance.estimate * (1 - forecast.last_year))
        sentence += f" At last year's retention, {lost} of that would leave."
    found.findings.append(Finding(f"{sentence} The table mortgage_expiries lists them.", *stated))


def _by_segment(model: Staying, rows: pl.DataFrame) -> list[dict[str, Any]]:
    table = []
    for name, value in model.terms.segments:
        some = rows.filter(pl.col(name) == value)
        slope, replicates = model.sensitivity(some)
        table.append(
            {
                "segment": f"{name.replace('_', ' ')}: {value}",
                "n": some.height,
                "retention": stayed_share(some),
                "sensitivity": slope,
                "std_error": float(jackknife_error(replicates)),
            }
        )
    return table


def _a_year(offers: Offers, past: pl.DataFrame) -> tuple[pl.DataFrame, float]:
    """The coming year's expiries and their number, or last year's if the book shows too few."""
    yearly = 12 * offers.past.height / (np.ptp(offers.past["month"].to_numpy()) + 1)
    if 2 * offers.coming.height >= yearly:
        return offers.coming, offers.coming.height
    return last_months(past, 12), float(yearly)


def _own_book(features: Features, offers: Offers, past: pl.DataFrame, model: Staying) -> OwnBook:
    rows, count = _a_year(offers, past)
    sensitivity, replicates = model.sensitivity(rows)
    rows = rows.with_columns(chance=model.chances(rows), slope=model.sensitivities(rows))
    size = min(_GROUPS, max(rows.height // 90, 1))
    groups = (
        rows.group_by(
            "balance_third",
            part=((pl.col("chance").rank("ordinal") - 1) * size // pl.len()).over("balance_third"),
        )
        .agg(pl.col("chance", "slope").mean(), pl.col("balance_due").sum() + 1e-9, pl.len())
        .sort("balance_third", "part")
    )
    taken = last_months(features.sales.filter("is_renewal"), 12)
    terms = (taken if taken.height else rows)["fixed_months"].drop_nulls().to_numpy()
    left = rows.select((pl.col("maturity_year") + 0.5 - pl.col("month") / 12).mean()).item()
    expiries = features.expiries
    now, later = (None, 0.0)
    if len(terms):
        now, later = earning_years(
            *(terms.mean(), 12 * (left or _USUAL_YEARS_LEFT), expiries.amortisation),
            *(expiries.attrition, rows["chance"].to_numpy().mean()),
            features.options.discount_factor,
        )
    retention = Retention(
        *(sensitivity, replicates, groups["chance"].to_numpy(), offers.margin),
        shares=groups["len"].to_numpy() / rows.height,
        balances=(groups["balance_due"] / groups["balance_due"].sum()).to_numpy(),
        slopes=groups["slope"].to_numpy() - sensitivity,
        years_now=now,
        years_later=later,
    )
    size_due = features.options.loan_size or rows["balance_due"].to_numpy().mean()
    return OwnBook(rows["lender_id"][0], retention, float(size_due), count)


def _renewal_rates(
    book: OwnBook, cost_spread: float, past: pl.DataFrame, offers: Offers
) -> list[dict[str, Any]]:
    """A change `is_tried` if the book has seen gaps on both sides of the one that it makes."""
    low, high = np.quantile(past["gap"].to_numpy(), [0.01, 0.99])
    today = _a_year(offers, past)[0]["gap"].to_numpy().mean()
    now, table = book.at(0, cost_spread), []
    for change in _CHANGES.tolist():
        then = book.at(change, cost_spread)
        row = {"rate_change": change} | {name: values[0] for name, values in then.items()}
        # The bands are of the change from today, which is all that the rate is credited with.
        kept = _effect(now["retention"], then["retention"])
        row["retention_low"], row["retention_high"] = (now["retention"][0] + x for x in kept[1:])
        if "lifetime_profit" in now:
            gains = _effect(now["lifetime_profit"], then["lifetime_profit"])
            names = (f"lifetime_change{end}" for end in ("", "_low", "_high"))
            row |= zip(names, gains, strict=True)
        table.append(row | {"is_tried": bool(low <= today + change <= high)})
    return table


def _effect(now: Floats, then: Floats) -> tuple[float, float, float]:
    found = interval("", then[0] - now[0], (then - now)[1:])
    return found.estimate, found.conf_low or 0, found.conf_high or 0
