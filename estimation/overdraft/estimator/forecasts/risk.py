"""Each account's chance of overdrawing next week, learnt from the bank's own past weeks.

The structural model draws bills at random, and so cannot know that rent is due on Tuesday. An
account's own last months can.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from ....results.checks import Check, within
from ...data.inputs import ACCOUNTS_A_READ, sample
from ...data.sources import Source
from ...economics.problem import YEAR, Floats

WEEK = 7
_MOST_ACCOUNTS = 2000
_MOST_WEEKS = 104
_HELD_OUT_WEEKS = 26
_EVENTS_FOR_REGRESSION, _EVENTS_FOR_TREES = 10, 150
_READ = """
    SELECT account_id, date, overdrafts, days_to_payday, pay_cycle_days,
        (opening_balance + income + transfers + other - bills - spending - fees)::DOUBLE AS balance,
        (bills + spending)::DOUBLE AS outflow, closure IS NULL AS is_open
    FROM account_days
    WHERE account_id BETWEEN $low AND $high AND account_id IN (FROM wanted)
        AND is_anchored AND date > $first
    ORDER BY account_id, date"""
_SIMPLE = ("balance", "is_under", "recent_overdraft_weeks", "days_to_payday", "cover_days")

Predictor = Callable[[pl.DataFrame], Floats]


@dataclass(frozen=True)
class Risk:
    """`rows` has account_id and overdraft_probability."""

    rows: pl.DataFrame
    scores: list[dict[str, Any]]
    checks: list[Check]


def forecast(source: Source, accounts: pl.DataFrame, last_day: date, seed: int) -> Risk:
    """`accounts` are the fitted ones, and those that are open are forecast."""
    learnt = accounts[sample(accounts.height, _MOST_ACCOUNTS, seed)]
    first = last_day - timedelta(WEEK * _MOST_WEEKS + YEAR)
    age = (pl.lit(last_day) - pl.col("date")).dt.total_days()
    is_taught = (
        (age % WEEK == 0) & age.is_between(WEEK, WEEK * _MOST_WEEKS) & (pl.col("seen") > WEEK)
    )
    weeks = pl.concat(_described(source, learnt, first, is_taught & pl.col("is_open"))).drop_nulls(
        "overdrew"
    )
    # On so few rows the trees' threads only wait for each other.
    with threadpool_limits(1, "openmp"):
        scores, checks = _scored(weeks, seed)
        predict = _learnt(weeks, seed)
    lately = last_day - timedelta(YEAR + WEEK)
    is_last = pl.col("date") == pl.col("date").max().over("account_id")
    rows = [pl.DataFrame(schema={"account_id": pl.String, "overdraft_probability": pl.Float64})]
    for latest in _described(source, accounts.filter("is_open"), lately, is_last):
        if latest.is_empty():
            continue
        rows.append(latest.select("account_id", overdraft_probability=pl.Series(predict(latest))))
    return Risk(pl.concat(rows), scores, checks)


def _described(
    source: Source, accounts: pl.DataFrame, first: date, kept: pl.Expr
) -> Iterator[pl.DataFrame]:
    """The days that are `kept`, with what was known on their evenings and what followed."""
    c = pl.col
    for part in accounts.select("account_id", "opt_in").iter_slices(ACCOUNTS_A_READ):
        ids = part["account_id"]
        values = {"low": ids.min(), "high": ids.max(), "first": first}
        days = source.sql(_READ, values, wanted=ids.to_frame()).with_columns(
            owner=c("account_id").rle_id(), did=(c("overdrafts") > 0).cast(pl.Float64)
        )
        days = days.with_columns(**_by_owner(_histories())).with_columns(**_by_owner(_echoes()))
        days = days.filter(kept).join(part, "account_id", maintain_order="left")
        yield days.select("account_id", "date", "overdrew", **_features())


def _by_owner(columns: dict[str, pl.Expr]) -> dict[str, pl.Expr]:
    return {name: column.over("owner") for name, column in columns.items()}


def _histories() -> dict[str, pl.Expr]:
    balance, did, day = pl.col("balance"), pl.col("did"), pl.int_range(pl.len())
    return {
        "seen": day + 1,
        "overdrew": did.reverse().rolling_max(WEEK, min_samples=1).reverse().shift(-1) > 0,
        "week": did.rolling_max(WEEK, min_samples=1),
        "quiet": day - pl.when(did > 0).then(day).forward_fill(),
        "daily": pl.col("outflow").rolling_mean(91, min_samples=1),
        "low_week": balance.rolling_min(WEEK, min_samples=1),
        "low_month": balance.rolling_min(31, min_samples=1),
        "low_quarter": balance.rolling_min(91, min_samples=1),
    }


def _echoes() -> dict[str, pl.Expr]:
    """How far the balance fell in the same week of earlier pay cycles and months."""
    fall = pl.col("low_week") - pl.col("balance").shift(WEEK)
    return {
        "recent": pl.col("week").rolling_mean(91, min_samples=1),
        "yearly": pl.col("week").rolling_mean(YEAR, min_samples=1),
        **{f"fall_{lag}": fall.shift(lag - WEEK) for lag in (14, 28, 30, 56, 61, 91)},
    }


def _features() -> dict[str, pl.Expr]:
    c, daily = pl.col, pl.col("daily").clip(1)
    ahead = c("days_to_payday").fill_null(c("pay_cycle_days")).fill_null(15)

    def in_days(dollars: pl.Expr) -> pl.Expr:
        return (dollars / daily).arcsinh()

    def after(*lags: int) -> pl.Expr:
        falls = pl.mean_horizontal(f"fall_{lag}" for lag in lags)
        return in_days(c("balance") + falls.fill_null(-daily * ahead.clip(0, WEEK)))

    return {
        "balance": (c("balance") / 50).arcsinh(),
        "is_under": (c("balance") < 0).cast(pl.Float64),
        "recent_overdraft_weeks": c("recent"),
        "days_to_payday": ahead.cast(pl.Float64),
        "cover_days": in_days(c("balance")),
        "cover_days_above": in_days(c("balance").clip(0)),
        "until_payday": in_days(c("balance") - daily * ahead.clip(0, WEEK)),
        "is_paid_soon": (ahead <= 2).cast(pl.Float64),
        "as_in_past_fortnights": after(14, 28, 56),
        "as_in_past_months": after(30, 61, 91),
        **{name: in_days(c(name)) for name in ("low_week", "low_month", "low_quarter")},
        "last_week": c("week"),
        "quarter": (c("recent") + 0.02).log(),
        "year": (c("yearly") + 0.01).log(),
        "quiet": (c("quiet").fill_null(YEAR).clip(0, YEAR) + 1).log(),
        "is_new": (c("seen") < 91).cast(pl.Float64),
        "opted_out": c("opt_in").eq_missing(False).cast(pl.Float64),
    }


def _constant(weeks: pl.DataFrame) -> Predictor:
    rate = (float(weeks["overdrew"].sum()) + 0.5) / (weeks.height + 1)
    return lambda rows: np.full(rows.height, rate)


def _learnt(weeks: pl.DataFrame, seed: int, names: tuple[str, ...] = ()) -> Predictor:
    """A logistic regression, on `names` or on all features. With many events, trees join it."""
    happened = weeks["overdrew"].to_numpy()
    fewer = min(happened.sum(), (~happened).sum())
    if fewer < _EVENTS_FOR_REGRESSION:
        return _constant(weeks)
    columns = list(names or _features())
    models: list[Any] = [
        make_pipeline(StandardScaler(), LogisticRegression(alpha=3.3, max_iter=500))
    ]
    if fewer >= _EVENTS_FOR_TREES and not names:
        models.append(
            HistGradientBoostingClassifier(
                learning_rate=0.06,
                max_iter=90,
                max_depth=3,
                min_samples_leaf=40,
                l2_regularization=5.0,
                early_stopping=False,
                random_state=seed,
            )
        )
    for model in models:
        model.fit(weeks.select(columns).to_numpy(), happened)

    def predict(rows: pl.DataFrame) -> Floats:
        known = rows.select(columns).to_numpy()
        return np.asarray(np.mean([model.predict_proba(known)[:, 1] for model in models], axis=0))

    return predict


def _scored(weeks: pl.DataFrame, seed: int) -> tuple[list[dict[str, Any]], list[Check]]:
    """Each predictor, taught on the earlier weeks and scored on the later."""
    dates = weeks["date"].unique().sort()
    if (count := min(len(dates) // 3, _HELD_OUT_WEEKS)) < 1:
        return [], []
    is_later = pl.col("date") >= dates[-count]
    early, later = weeks.filter(~is_later), weeks.filter(is_later)
    happened = later["overdrew"].to_numpy()
    chances = {
        "overdraft_risk": _learnt(early, seed)(later),
        "five-feature regression": _learnt(early, seed, _SIMPLE)(later),
        "own last 13 weeks": later["recent_overdraft_weeks"].to_numpy(),
        "a constant": _constant(early)(later),
    }
    losses = {name: (own - happened) ** 2 for name, own in chances.items()}
    scores: list[dict[str, Any]] = [
        {"predictor": name, "predicted": own.sum(), "observed": happened.sum()}
        | {"brier_score": losses[name].mean()}
        for name, own in chances.items()
    ]
    owner = later["account_id"].rle_id().to_numpy()

    def error(values: Floats) -> float:
        """Of a sum over weeks, with each account's weeks taken together."""
        return float(np.sqrt(np.square(np.bincount(owner, values)).sum()))

    own, (first, *others) = chances["overdraft_risk"], scores
    chance = 2.6 * max(error(own - happened) * 2**0.5, (own.sum() + 1) ** 0.5)
    rival = min(others, key=lambda row: row["brier_score"])
    behind = losses["overdraft_risk"] - losses[rival["predictor"]]
    return scores, [
        Check(
            name="risk_events",
            observed=first["observed"],
            predicted=first["predicted"],
            benchmark=chances["own last 13 weeks"].sum(),
            is_held_out=True,
            passed=within(first["observed"], first["predicted"], share=0.2, amount=chance),
            meaning=f"In the last {count} weeks overdraft_risk foretold {own.sum():,.0f} "
            f"account-weeks with an overdraft, and there were {happened.sum():,}.",
        ),
        Check(
            name="risk_brier_score",
            observed=None,
            predicted=first["brier_score"],
            benchmark=rival["brier_score"],
            is_held_out=True,
            passed=behind.sum() <= max(2.6 * error(behind), 0.05 * happened.sum() + 1),
            meaning=f"Its Brier score there is {first['brier_score']:.4f}, against "
            f"{rival['brier_score']:.4f} for the best simple predictor ({rival['predictor']}). "
            "Lower is better.",
        ),
    ]
