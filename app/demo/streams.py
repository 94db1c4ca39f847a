"""Payments that recur: how they are described, when they fall, and what is true of them."""

from __future__ import annotations

import polars as pl
from polars import col

from .days import END, NEVER, backward, forward
from .dice import Dice, as_expr, either, rounded
from .items import Rule, Tail

_DEFAULTS = {
    "spread": 0.0,  # of the log amount, from one payment to the next
    "changes": NEVER,  # the day from which the amount is multiplied by `change`
    "change": 1.0,
    "delay": 0,  # the most days by which a payment is late
    "is_early": False,  # whether one that is due on a closed day comes before it
    "rule": Rule.FIXED,
    "tail": Tail.NONE,
    "mcc": None,
    "has_keyword": None,
}
_REQUIRED = (
    "ledger",
    "customer",
    "first",
    "last",
    "role",
    "name",
    "schedule",
    "cents",
    "code",
    "text",
)


def streams(rows: pl.DataFrame, **given: object) -> pl.DataFrame:
    """Each column is as given, else the frame's own, else its default."""
    absent = {name: value for name, value in _DEFAULTS.items() if name not in rows.columns}
    rows = rows.with_columns(**{name: as_expr(v) for name, v in (absent | given).items()})
    return rows.select(*_REQUIRED, *_DEFAULTS).filter(col("first") <= col("last"))


def _dated(plans: pl.DataFrame, calendar: pl.DataFrame) -> pl.DataFrame:
    rows = plans.join(calendar, on="schedule", maintain_order="left_right")
    return rows.with_columns(made=either(col("is_early"), backward(col("due")), col("due")))


def payments(dice: Dice, plans: pl.DataFrame, calendar: pl.DataFrame) -> pl.DataFrame:
    rows = _dated(plans, calendar)
    level = col("cents").abs() * either(col("due") >= col("changes"), col("change"), 1.0)
    rows = rows.with_columns(
        made=forward(col("made") + dice.between(rows, 0, col("delay"))),
        cents=rounded(dice.around(rows, level, col("spread"))) * col("cents").sign().cast(pl.Int64),
    )
    return rows.filter(col("made").is_between("first", "last"))


def stream_truth(plans: pl.DataFrame, calendar: pl.DataFrame, posted: pl.DataFrame) -> pl.DataFrame:
    """The streams that posted. One has stopped if its last payment has been made."""
    seen = (
        posted.filter(col("stream").is_not_null(), col("role") != "bonus")
        .group_by("stream")
        .agg(
            payments=col("day").n_unique(), first_date=col("day").min(), last_date=col("day").max()
        )
    )
    coming = (
        _dated(plans.filter(last=END).select("stream", "schedule", "is_early"), calendar)
        .filter(col("made") > END)
        .group_by("stream")
        .agg(col("made").min())
        .select("stream", next_date=forward(col("made")))
    )
    return (
        plans.join(seen, on="stream", maintain_order="left")
        .join(coming, on="stream", how="left", maintain_order="left")
        .select(
            *("stream", "customer", "role", "name"),
            col("schedule").str.extract(r"^(\w+)").alias("frequency"),
            col("payments").cast(pl.Int32),
            (col("last") < END).alias("has_stopped"),
            "has_keyword",
            col("first_date", "last_date", "next_date").cast(pl.Date),
        )
    )
