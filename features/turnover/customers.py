"""The rows of `customer_turnover`: how many customers leave the bank altogether."""

from __future__ import annotations

import polars as pl

from ...store.derivation import Inputs
from .lives import observed_lives

_CELL = ("bank_id", "unit", "holder_type", "online_banking", "large_initial_balance")
_SUMS = ("customers", "left_in_month", "left_in_year", "balance", "balance_left")
# Where accounts name no customer, checking accounts stand for them if they are this common.
_CHECKING_SHARE = 0.2
# A product's window limits the bank's if it is the last account of this share of the customers.
_LEADING_SHARE = 0.1
_NEVER, _ALWAYS = pl.date(9000, 1, 1), pl.date(1, 1, 1)
_product = pl.col("product")


def customer_turnover(inputs: Inputs) -> pl.DataFrame:
    stays = _stays(observed_lives(inputs), inputs.values["turnover_transfer_days"])
    leading = pl.len().over("bank_id", "product") >= _LEADING_SHARE * pl.len().over("bank_id")
    counted = pl.col("unit").is_in(["customer", "account"])
    windows = (
        stays.filter(counted)
        .filter(leading)
        .group_by("bank_id")
        .agg(
            first=_month(pl.col("first").max() - pl.duration(days=1)) + 1,
            last=_month(pl.col("last").max() + pl.duration(days=1)) - 1,
        )
    )
    alike = (
        stays.lazy()
        .drop("first", "last")
        .join(windows.lazy(), on="bank_id")
        .group_by(
            *_CELL[:-1],
            "first",
            "last",
            large_initial_balance=pl.col("initial_balance")
            > inputs.values["turnover_large_balance"],
            turns_old=pl.when(pl.col("holder_type").is_in(["business", "trust"]))
            .then(_month(_NEVER))
            .otherwise((pl.col("birth_year").cast(pl.Int32) + 66) * 12),
            joined=pl.max_horizontal(_month(pl.col("joined")) + 1, "first"),
            left=_month(pl.col("left")),
        )
        .agg(
            count=pl.len().cast(pl.Float64),
            balance=pl.col("balance").sum(),
            squared=(pl.col("balance") ** 2).sum(),
        )
        .collect()
    )
    return _by_month(alike).sort("bank_id", "month", "profile").collect()


def _month(day: pl.Expr) -> pl.Expr:
    return day.dt.year() * 12 + day.dt.month() - 1


def _stays(lives: pl.DataFrame, gap_days: int) -> pl.DataFrame:
    """Each unbroken stay of a customer, with the traits of the account that lasted longest.

    Its `balance` is the opening deposits of the accounts that it began with. Later ones would give
    the customers who stay longest the most weight.
    """
    named, checking = pl.col("customer_id").is_not_null(), _product.eq_missing("checking")
    term = _product.eq_missing("time_deposit") | pl.col("maturity_date").is_not_null()
    common = (checking & ~named).sum() >= _CHECKING_SHARE * (~term & ~named).sum()
    unit = (
        pl.when(named)
        .then(pl.lit("customer"))
        .when(term)
        .then(pl.lit("time_deposit"))
        .when(~checking & common.over("bank_id"))
        .then(pl.lit("second_account"))
        .otherwise(pl.lit("account"))
    )
    joined, left = pl.col("joined"), pl.col("left")
    owner = pl.struct("bank_id", "customer_id").rle_id()
    # Sorted by owner, a running maximum of this number starts afresh with each.
    days = owner.cast(pl.Int64) * 10**7
    reach = (days + left.cast(pl.Int64)).cum_max().shift(fill_value=-(10**7))
    starts = ~named | (days + joined.cast(pl.Int64) > reach + gap_days)
    lead = pl.exclude("stay", "joined", "balance", "lists_closures")
    deposit = pl.col("initial_balance").cast(pl.Float64).clip(0)
    return (
        lives.lazy()
        .filter(pl.col("lists_closures").any().over("bank_id"))
        .with_columns(
            unit=unit,
            joined=pl.max_horizontal("opened_date", "acquired_date", _ALWAYS),
            left=pl.col("closed_date").fill_null(_NEVER),
        )
        .sort("bank_id", "customer_id", "joined", "account_id")
        .with_columns(stay=starts.cum_sum(), began=pl.when(starts).then(joined).forward_fill())
        .with_columns(
            balance=pl.when((joined - pl.col("began")).dt.total_days() <= gap_days).then(deposit)
        )
        .drop("account_id", "customer_id")
        .sort("stay", "left", "joined", descending=[False, True, False], maintain_order=True)
        .group_by("stay")
        .agg(lead.first(), joined.min(), pl.col("balance").sum(), pl.col("lists_closures").any())
        .with_columns(unit=pl.when("lists_closures").then("unit").otherwise(pl.lit("survivor")))
        .sort("stay")
        .collect()
    )


def _by_month(alike: pl.DataFrame) -> pl.LazyFrame:
    """A group of like customers adds to each figure over a run of months. The runs' starts and ends
    are summed, and then accumulated, so that no customer is repeated for each month.
    """
    left, last, old, month = (pl.col(name) for name in ("left", "last", "turns_old", "month"))
    runs = {
        0: {"left_in_month": "count"},
        11: {"left_in_year": "count", "balance_left": "balance"},
        10**6: {"customers": "count", "balance": "balance", "balance_squared": "squared"},
    }
    ages = [
        (pl.when(old.is_not_null()).then(False), pl.lit(0), pl.min_horizontal(old - 1, last)),
        (pl.lit(True), old.fill_null(10**6), last),
    ]
    cell, steps = [*_CELL, "over_65", "last"], []
    for months_before, sums in runs.items():
        for over_65, since, until in ages:
            start = pl.max_horizontal("joined", left - months_before, since)
            end = pl.min_horizontal(left, until)
            rows = alike.lazy().with_columns(over_65=over_65).filter(start <= end)
            for at, sign in ((start, 1), (end + 1, -1)):
                amounts = {name: sign * pl.col(source) for name, source in sums.items()}
                steps.append(rows.select(*cell, month=at.cast(pl.Int32), **amounts))
    names = pl.col(*_SUMS, "balance_squared")
    changes = pl.concat(steps, how="diagonal").group_by(*cell, "month").agg(names.sum()).collect()
    counts, whole_year = pl.col(_SUMS[:3]), month + 11 <= last
    return (
        changes.lazy()
        .group_by(cell)
        .agg(since=month.min(), until=month.max())
        .select(*cell, month=pl.int_ranges("since", "until", dtype=pl.Int32))
        .explode("month")
        .join(changes.lazy(), on=[*cell, "month"], how="left", nulls_equal=True)
        .sort("month")
        .with_columns(names.fill_null(0).cum_sum().over(cell))
        .with_columns(counts.round().cast(pl.Int64))
        .filter(pl.col("customers") > 0)
        .with_columns(pl.col("balance", "balance_left").round(2).clip(0))
        .with_columns(pl.col("balance_squared").round_sig_figs(6).clip(0))
        .with_columns(
            pl.when(whole_year).then(pl.col("left_in_year", "balance_left")),
            month=pl.date(month // 12, month % 12 + 1, 1),
            profile=pl.concat_str(
                (pl.col(name).cast(pl.String).fill_null("?") for name in cell[1:-1]), separator="/"
            ),
        )
    )
