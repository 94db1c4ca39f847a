"""The rows of `account_survival`: a life table by month of age.

An account is at risk in a month of its life only if the whole of that month lies in the master's
window. That one rule handles both late entry (left truncation) and censoring.
"""

from __future__ import annotations

import polars as pl

from ...store.derivation import Inputs
from .lives import observed_lives

_CURVE = ["bank_id", "product", "cohort"]
_age = pl.col("age_months")


def account_survival(inputs: Inputs) -> pl.DataFrame:
    first, last = pl.max_horizontal("first", "acquired_date"), pl.col("last")
    opened, day = pl.col("opened_date"), pl.duration(days=1)
    closes_at, last_age = _whole_months(pl.col("closed_date")) + 1, _whole_months(last + day)
    spans = (
        observed_lives(inputs)
        .lazy()
        .filter("lists_closures", opened.is_not_null())
        .select(
            "bank_id",
            pl.col("product").fill_null("unknown"),
            pl.col("initial_balance").clip(0).fill_null(0),
            cohort=opened.dt.year().cast(pl.String),
            enters=pl.when(opened < first).then(_whole_months(first - day) + 2).otherwise(1),
            leaves=pl.min_horizontal(closes_at, last_age),
            closes=(closes_at <= last_age).fill_null(False),
        )
        .filter(pl.col("enters") <= pl.col("leaves"))
        .collect()
    )
    return _with_survival(_risk_sets(spans)).collect()


def _whole_months(until: pl.Expr) -> pl.Expr:
    opened = pl.col("opened_date").dt
    months = (until.dt.year() - opened.year()) * 12 + until.dt.month() - opened.month()
    return months - (until.dt.day() < opened.day()).cast(pl.Int32)


def _risk_sets(spans: pl.DataFrame) -> pl.LazyFrame:
    """Each cohort's accounts and balances at each age, and the same for all cohorts together."""
    balance, closes = pl.col("initial_balance"), pl.col("closes")
    rows, at = spans.lazy(), [*_CURVE, "age_months"]
    entering = rows.group_by(*_CURVE, age_months="enters").agg(
        entered=pl.len().cast(pl.Int64), balance_entered=balance.sum()
    )
    leaving = rows.group_by(*_CURVE, age_months="leaves").agg(
        left=pl.len().cast(pl.Int64),
        balance_left=balance.sum(),
        closed=closes.sum().cast(pl.Int64),
        balance_closed=pl.when(closes).then(balance).sum(),
    )

    def present(prefix: str) -> pl.Expr:
        entered, left = pl.col(f"{prefix}entered"), pl.col(f"{prefix}left")
        return (entered - left).cum_sum().over(_CURVE) + left

    counts = ["at_risk", "closed", "balance_at_risk", "balance_closed"]
    cohorts = (
        rows.group_by(_CURVE)
        .agg(pl.col("enters").min(), pl.col("leaves").max())
        .select(*_CURVE, age_months=pl.int_ranges("enters", pl.col("leaves") + 1, dtype=pl.Int32))
        .explode("age_months")
        .join(entering, on=at, how="left")
        .join(leaving, on=at, how="left")
        .with_columns(pl.exclude(at).fill_null(0))
        .sort(at)
        .with_columns(at_risk=present(""), balance_at_risk=present("balance_"))
        .filter(pl.col("at_risk") > 0)
        .select(*at, *counts)
        .collect()
        .lazy()
    )
    pooled = cohorts.with_columns(cohort=pl.lit("all")).group_by(at).agg(pl.col(counts).sum())
    return pl.concat([cohorts, pooled]).sort(at)


def _with_survival(ages: pl.LazyFrame) -> pl.LazyFrame:
    at_risk, closed = pl.col("at_risk"), pl.col("closed")
    held, lost = (pl.col(f"balance_{name}").cast(pl.Float64) for name in ("at_risk", "closed"))
    # Nothing is known beyond an age at which no account was seen.
    unbroken = (_age - _age.first() == pl.int_range(pl.len())).over(_CURVE)
    surviving = pl.when(unbroken).then((1 - closed / at_risk).cum_prod().over(_CURVE))
    from_birth = _age.first().over(_CURVE) == 1
    greenwood = (closed / at_risk / (at_risk - closed)).cum_sum().over(_CURVE)
    return ages.with_columns(
        conditional_survival=surviving,
        survival=pl.when(from_birth).then(surviving),
        std_error=pl.when(from_birth).then(surviving * greenwood.sqrt()).fill_nan(None),
        balance_survival=pl.when(from_birth & unbroken)
        .then((1 - lost / held).cum_prod().over(_CURVE))
        .fill_nan(None),
    )
