"""What each account did in a few consecutive periods, and how it stood as each began."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import polars as pl

from ..economics.problem import LONGEST_GAP
from .sources import SEGMENTS, Source

_TOTALS = """
    WITH own AS NOT MATERIALIZED (
        FROM account_days SEMI JOIN wanted USING (account_id)
        WHERE date > $start AND date <= $end AND is_anchored
    ),
    starts AS (
        SELECT account_id, min(date) AS began FROM own WHERE days_to_payday IS NOT NULL GROUP BY ALL
    ),
    days AS (
        SELECT *, (opening_balance + income + transfers + other - bills)::DOUBLE AS morning,
            bills > 0 AND days_since_payday > 0 AND opening_balance < bills AS is_short
        FROM own JOIN starts USING (account_id) WHERE date >= began
    )
    SELECT account_id, count(*) AS days, sum(overdrafts)::DOUBLE AS overdrafts,
        sum(overdraft_fees)::DOUBLE AS fee_revenue,
        (count(*) FILTER (morning - spending - fees < -0.005))::DOUBLE AS days_under,
        (count(*) FILTER (closure::VARCHAR <> 'forced'))::DOUBLE AS closures,
        list_avg(max(spending::DOUBLE, {top}) FILTER (closure IS NULL)) AS tail,
        count(*) FILTER (is_short) AS short_days,
        count(*) FILTER (is_short AND morning > -0.005) AS covered_days,
        min(began) - $start - 1 AS late_by,
        any_value(opening_balance::DOUBLE) FILTER (date = began) AS balance,
        any_value(days_to_payday % pay_cycle_days + 1) FILTER (date = began) AS days_to_payday,
        any_value(days_since_check) FILTER (date = began) AS gap,
        any_value(worst_fee_ratio::DOUBLE) FILTER (date = began) AS worst
    FROM days GROUP BY account_id"""


def top_days(days: int) -> int:
    """How many of so many days make the upper tail of spending."""
    return math.ceil(0.02 * days)


def read_periods(source: Source, accounts: pl.Series, edges: Sequence[date]) -> list[pl.DataFrame]:
    """For each period after one edge and up to the next, a row for each of the `accounts`.

    An account's period begins once its pay calendar is known. `segment` is the paper's rule on
    that period's overdrafts alone, and `is_seen` says that there were enough days to judge by.
    """
    wanted, periods = accounts.to_frame(), []
    count = pl.col("overdrafts")
    is_heavy = 5 * count.rank("max", descending=True) <= (count > 0).sum()
    segment = pl.lit(pl.Series(SEGMENTS)).gather((count > 0) * (1 + is_heavy))
    for start, end in pairwise(edges):
        query = _TOTALS.format(top=top_days((end - start).days))
        found = source.sql(query, {"start": start, "end": end}, wanted=wanted)
        rows = wanted.join(found, "account_id", "left", maintain_order="left").with_columns(
            pl.col("days_to_payday").fill_null(1),
            pl.col("gap").fill_null(LONGEST_GAP),
        )
        is_seen = pl.col("days") >= (end - start).days / 4
        periods.append(rows.fill_null(0).with_columns(segment=segment, is_seen=is_seen))
    return periods
