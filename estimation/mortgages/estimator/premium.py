"""How much more renewing customers pay than new ones, for the same loan in the same month."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from ....store.errors import FitError
from ...regression.regress import regress
from ...results.checks import Check, Finding
from ...results.gathering import Report
from ...results.result import Estimate
from ...results.summary import listed
from ...results.units import dollars
from ..data.features import Features
from ..data.like_loans import CELL, ONE_RATE, with_risk_classes
from .intervals import basis_points, is_clear, scaled, span

_LEAST_CELLS = 5
# Loans of one risk class whose rates spread more than this are priced on something else as well.
_MOST_LEFT = 0.15


@dataclass(frozen=True)
class Premium:
    """In percentage points. `before` covers the months before a ban, or all if there is none."""

    before: Estimate | None
    after: Estimate | None
    by_year: list[dict[str, Any]]
    by_lender: list[dict[str, Any]]


def yearly_cost(points: float, loan: float, tax_rate: float) -> float:
    """What a gap in rates costs a borrower in a year, after deducting interest from tax."""
    return points / 100 * loan * (1 - tax_rate)


def add_premium(found: Report, features: Features, loan: float) -> dict[str, str]:
    """Returns why the premium is untested, if it is."""
    like = features.like
    premium = renewal_premium(features.sales, like.risk, features.calendar.ban)
    before, after = premium.before, premium.after
    if not (first := before or after):
        alike = f", at the same {listed(like.risk)}," if like.risk else ""
        found.warnings.append(
            "The renewal premium needs new and renewing customers who took the same loan"
            f"{alike} in the same month, and there are too few."
        )
        return {}
    money = scaled(first, "renewal_premium_yearly", yearly_cost(1, loan, features.options.tax_rate))
    found.estimates += [first, money] if before else []
    found.estimates += [after] if after else []
    found.diagnostics |= {
        "risk_held_equal_by": like.risk,
        "sales_redated": like.redated,
        "premium_by_year": premium.by_year,
        "premium_by_lender": premium.by_lender,
    }
    when = "" if features.calendar.ban is None else f" {'before' if before else 'after'} the ban"
    reach = span(first, basis_points)
    sentence = f"Renewing customers paid no clear premium over new ones{when} ({reach})"
    if is_clear(first):
        sentence = (
            f"Renewing customers paid {basis_points(abs(first.estimate))} "
            f"{'more' if first.estimate > 0 else 'less'} than new ones for the same loan{when}, "
            f"or {dollars(abs(money.estimate))} a year on {dollars(loan)}"
        )
    since = f". Since the ban the gap is {basis_points(after.estimate)}" if before and after else ""
    found.findings.append(Finding(f"{sentence}{since}.", first.name))
    if after and is_clear(after) and abs(after.estimate) > 0.1:
        found.warnings.append(
            f"The gap is {after.estimate:.2f} points after ban_date, where the model takes both "
            "kinds of customer to pay one rate. Check the date."
        )
    return _check_likeness(found, features)


def holds_risk_equal(features: Features) -> bool:
    classes = {"price_band", "loan_to_value"} & {*features.like.risk}
    return bool(classes) or features.options.insured_only


def _check_likeness(found: Report, features: Features) -> dict[str, str]:
    spread, risk = features.like.spread, features.like.risk
    passed = spread <= ONE_RATE or holds_risk_equal(features)
    meaning = f"Rates for one offer, month and kind of customer spread by {spread:.2f} points" + (
        f", net of {listed(risk)}." if risk else "."
    )
    remedy = (
        " They may be priced on risk, which differs between new and renewing loans. Load "
        "loan_to_value or price_band, for both kinds."
    )
    found.checks.append(
        Check(
            name="like_loans",
            observed=spread,
            predicted=0,
            passed=passed,
            meaning=meaning + ("" if passed else remedy),
            bears_on=("renewal_premium*",),
        )
    )
    if not passed or spread <= _MOST_LEFT:
        return {}
    return {"renewal_premium*": f"{meaning} What else they are priced on is not held equal."}


def renewal_premium(sales: pl.DataFrame, risk: list[str], ban: int | None) -> Premium:
    sales, classes = with_risk_classes(sales, risk)
    sales = sales.drop_nulls(["is_renewal", *classes]).select(
        *("lender_id", "is_renewal", *classes),
        cell=pl.col("row").min().over(CELL),
        year=pl.col("month") // 12,
        points=100 * pl.col("rate"),
        after_ban=pl.lit(False) if ban is None else pl.col("month") >= ban,
    )
    # Only a cell with both kinds of customer says anything about the gap between them.
    sales = sales.filter(pl.col("is_renewal").n_unique().over("cell") == 2)
    before, after = sales.filter(~pl.col("after_ban")), sales.filter("after_ban")
    return Premium(
        _gap(before, classes, "renewal_premium"),
        _gap(after, classes, "renewal_premium_after_ban"),
        _table(sales, classes, "year"),
        _table(before if before.height else after, classes, "lender_id"),
    )


def _gap(sales: pl.DataFrame, classes: list[str], name: str) -> Estimate | None:
    if sales["cell"].n_unique() < _LEAST_CELLS:
        return None
    if sales.select((pl.col("points").n_unique().over("cell") == 1).all()).item():
        return Estimate(name, 0.0, 0.0, 0.0, 0.0)
    try:
        found = regress(sales, "points", "is_renewal", effects=["cell", *classes], cluster="cell")
    except FitError:
        return None
    gap = found["is_renewal"]
    if (gap.std_error or 0) < 1e-9:  # the rates follow a rule exactly
        return Estimate.normal(name, round(gap.estimate, 9), 0.0)
    return replace(gap, name=name)


def _table(sales: pl.DataFrame, classes: list[str], by: str) -> list[dict[str, Any]]:
    groups = sorted(sales.partition_by(by, as_dict=True).items(), key=lambda item: item[0])
    return [
        {by: key, "n": rows.height, "premium": gap.estimate, "std_error": gap.std_error}
        for (key,), rows in groups
        if (gap := _gap(rows, classes, by))
    ]
