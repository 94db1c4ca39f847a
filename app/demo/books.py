"""What the bank's own books say: dormant money, rates, joint owners and the ledger's totals.

All of it is drawn apart from the customers' lives, and changes none of their transactions.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import polars as pl
from polars import col

from .days import END, NEVER, as_date
from .dice import Dice, either, rounded
from .servicing import TERM_DAYS, YEARLY_RATES

_DORMANT_SHARE = 0.3
_JOINT_SHARE = 0.2


def with_terms(dice: Dice, accounts: pl.DataFrame, start: int) -> pl.DataFrame:
    """Each account's `rate`, and the day a time deposit `matures`.

    Some that would have closed before the history begins lie dormant instead. Of those, savings
    earn nothing and time deposits pay their interest away by check, so neither ever posts.
    """
    a, slot = accounts, col("slot")
    can_sleep = (col("closed") < start) & (slot != "card") & col("switched").is_null()
    a = a.with_columns(
        is_dormant=can_sleep & (col("reason") != "charged_off") & dice.chance(a, _DORMANT_SHARE),
        is_term=(slot == "term") | dice.chance(a, 0.5),
    )
    dormant, is_term = col("is_dormant"), col("is_term")
    held = either(is_term, rounded(dice.around(a, 2e6, 0.8), 50_000), dice.around(a, 2e5, 1.2))
    own_rate = slot.replace_strict(YEARLY_RATES, default=0.0, return_dtype=pl.Float64)
    a = a.with_columns(
        product=either(dormant, either(is_term, "time_deposit", "savings"), col("product")),
        opening=either(dormant, held.cast(pl.Int64), col("opening")),
        closed=either(dormant, NEVER, col("closed")),
        reason=either(~dormant, col("reason")),
        rate=either(dormant, either(is_term, dice.between(a, 10, 18) / 400, 0.0), own_rate),
    )
    renewals = (pl.min_horizontal("closed", END) - col("opened")) // TERM_DAYS + 1
    matures = either(col("product") == "time_deposit", col("opened") + renewals * TERM_DAYS)
    return a.with_columns(matures=matures).drop("is_term")


def holders(dice: Dice, accounts: pl.DataFrame, night: int) -> pl.DataFrame:
    """The two owners of each joint account. The second has no account of their own."""
    can_share = (col("holder") == "individual") & ~col("is_unlinked") & (col("slot") != "card")
    joint = dice.some(accounts.filter(can_share), _JOINT_SHARE).filter(col("opened") <= night)
    partner = "J" + col("customer_id").str.slice(1)
    return pl.concat(
        joint.select("account_id", customer_id=name, role=pl.lit(role))
        for name, role in ((col("customer_id"), "primary"), (partner, "joint"))
    ).sort("account_id", "customer_id")


def month_ends(start: int, night: int) -> list[int]:
    return [day for day in range(start, night + 1) if as_date(day + 1).day == 1]


def balances(accounts: pl.DataFrame, postings: pl.DataFrame, days: Sequence[int]) -> pl.DataFrame:
    """Each account beside each `day`, and its `balance` then. Postings have a `day` and `cents`."""
    marks = pl.Series("day", sorted(days), pl.Int64)
    counted_on = pl.lit(marks).gather(pl.lit(marks).search_sorted(col("day").cast(pl.Int64)))
    moved = (
        postings.filter(col("day") <= max(days, default=0))
        .group_by("account_id", day=counted_on)
        .agg(col("cents").sum())
    )
    return (
        accounts.join(marks.to_frame(), how="cross", maintain_order="left_right")
        .join(moved, on=["account_id", "day"], how="left", maintain_order="left")
        .with_columns(
            balance=col("opening") + col("cents").fill_null(0).cum_sum().over("account_id")
        )
    )


def trial_balance(held: pl.DataFrame) -> pl.DataFrame:
    return held.select(
        "account_id",
        date=col("day").cast(pl.Date),
        balance=col("balance").cast(pl.Decimal(18, 2)) / 100,
        interest_rate="rate",
    )


def add_to_ledger(inbox: Path, held: pl.DataFrame) -> None:
    """Add these `balances` to the general ledger's total for their product and day."""
    path, money = inbox / "ledger_totals.csv", pl.Decimal(18, 2)
    rows = held.select(
        date=col("day").cast(pl.Date),
        product="product",
        balance=(col("balance").cast(money) / 100).cast(money),
    )
    if path.exists():
        rows = pl.concat([pl.read_csv(path, schema=rows.schema), rows])
    if rows.height:
        totals = rows.group_by("date", "product").agg(col("balance").sum())
        totals.sort("date", "product").write_csv(path)
