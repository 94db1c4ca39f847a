"""The descriptive evidence of the paper's section 3, which assumes no model."""

from __future__ import annotations

from typing import Any

import polars as pl

from ....store.errors import FitError
from ...regression.regress import regress
from ..data.inputs import sample
from ..data.sources import SEGMENTS, Source

# Day-by-day regressions use at most this many accounts of each segment.
MOST_ACCOUNTS = 500
_DAYS = """
    SELECT dense_rank() OVER (ORDER BY account_id) AS account, segment, date,
        date_trunc('month', date)::DATE AS month, spending::DOUBLE AS spending,
        overdraft_fees::DOUBLE AS fees, balance_checks, days_since_check, days_since_payday,
        opening_balance::DOUBLE AS balance,
        (overdrafts > 0)::INTEGER AS overdrew
    FROM account_days JOIN wanted USING (account_id) WHERE closure IS NULL ORDER BY account, date"""
_LIVES = """
    SELECT segment, max(closure::VARCHAR) AS closure, max(fee_ratio) AS worst,
        max(date) - max(date) FILTER (overdrafts > 0) AS quiet_days
    FROM account_days JOIN wanted USING (account_id) GROUP BY account_id, segment"""
_IN_ORDER = pl.col("segment").cast(pl.Enum(SEGMENTS))


def describe(source: Source, segments: pl.DataFrame, seed: int) -> dict[str, Any]:
    groups = [segments.filter(segment=name) for name in SEGMENTS]
    wanted = pl.concat(group[sample(group.height, MOST_ACCOUNTS, seed)] for group in groups)
    days = source.sql(_DAYS, wanted=wanted)
    months = days.group_by("account", "segment", "month", maintain_order=True).agg(
        pl.sum("fees", "balance_checks"), days=pl.len()
    )
    overdrafters = pl.col("segment") != SEGMENTS[0]
    # Holders check when they run low, so a recent check goes with risk unless balances are alike.
    band = (pl.col("balance") // 50).clip(0, 10).cast(pl.Int8)
    at_risk = days.filter(overdrafters, pl.col("balance") >= 0).drop_nulls("days_since_check")
    tables = {
        "spending_by_day_since_pay": _slopes(days, "spending", "days_since_payday", "date"),
        "monthly_fees_by_checks": _slopes(
            months.filter(overdrafters, pl.col("days") >= 28), "fees", "balance_checks", "month"
        ),
        "overdraft_risk_by_day_since_check": _slopes(
            at_risk.with_columns(band=band), "overdrew", "days_since_check", "date", "band"
        ),
        "overdraft_risk_under_200_dollars": _banded(
            at_risk.filter(pl.col("balance") < 200),
            "days_since_check",
            {"1 to 3": 0, "4 to 7": 4, "8 to 14": 8, "15 to 30": 15, "over 30": 31},
            n=pl.n_unique("account"),
            days=pl.len(),
            daily_risk=pl.mean("overdrew"),
        ),
        **_closures(source.sql(_LIVES, wanted=segments)),
    }
    return {name: rows for name, rows in tables.items() if rows}


def _slopes(
    rows: pl.DataFrame, outcome: str, regressor: str, *effects: str
) -> list[dict[str, Any]]:
    """By segment, the slope within accounts and `effects`, where there is one."""
    found = []
    for segment in SEGMENTS:
        own = rows.filter(segment=segment).drop_nulls([outcome, regressor])
        if own["account"].n_unique() < 5:
            continue
        try:
            fit = regress(own, outcome, regressor, effects=["account", *effects], cluster="account")
        except FitError:
            continue
        slope = fit[regressor]
        found.append(
            {
                "segment": segment,
                "n": own["account"].n_unique(),
                "slope": slope.estimate,
                "std_error": slope.std_error,
            }
        )
    return found


def _banded(
    rows: pl.DataFrame, column: str, bands: dict[str, float], **measures: pl.Expr
) -> list[dict[str, Any]]:
    band = pl.sum_horizontal(pl.col(column) >= least for least in bands.values()) - 1
    found = rows.group_by("segment", band.alias(column)).agg(**measures).sort(_IN_ORDER, column)
    return [{**row, column: list(bands)[row[column]]} for row in found.to_dicts()]


def _closures(lives: pl.DataFrame) -> dict[str, list[dict[str, Any]]]:
    if lives["closure"].is_null().all():
        return {}
    chose = pl.col("closure").is_in(["voluntary", "unknown"]).fill_null(False)
    shares = lives.group_by("segment").agg(
        n=pl.len(),
        chose_to_close=chose.mean(),
        forced_to_close=pl.col("closure").eq_missing("forced").mean(),
        median_days_from_overdraft=pl.col("quiet_days").filter(chose).median(),
    )
    by_ratio = _banded(
        lives.filter(pl.col("worst") >= 0),
        "worst",
        {"under 0.5": 0, "0.5 to 1": 0.5, "1 to 2": 1, "2 to 4": 2, "4 or more": 4},
        n=pl.len(),
        chose_to_close=chose.mean(),
    )
    return {
        "closures_by_segment": shares.sort(_IN_ORDER).to_dicts(),
        "closures_by_fee_ratio": [
            {"worst_fee_ratio" if key == "worst" else key: value for key, value in row.items()}
            for row in by_ratio
        ],
    }
