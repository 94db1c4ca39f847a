"""What happened between snapshots: purchases, renewals, and the households that left."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import polars as pl

from .months import MONTH_DAYS, month_of

# How long the paperwork of a renewal or a switch may lead or trail the fixed period's end.
SLACK = timedelta(days=92)
# A rate fixed this long after the loan was made is not the loan's first.
_FIRST_FIX = timedelta(days=183)
# A loss of four times the usual is sudden: never below the first share, always above the second.
_SUDDEN = (0.15, 0.5)
_TERMS = ("lender_id", "fixed_start_date", "fixed_months", "rate", "product", "birth_year")
_FIX_START, _SNAPSHOT = pl.col("fixed_start_date"), pl.col("snapshot_date")


@dataclass(frozen=True)
class Book:
    """`waves` has each lender's snapshots, numbered from 1, with the dates `before` and `after`.

    `loans` has a row for each loan and wave, and `holdings` for each household and wave. `sales`
    has one for each fixed period of each loan, as first seen.
    """

    waves: pl.DataFrame
    loans: pl.DataFrame
    holdings: pl.DataFrame
    sales: pl.DataFrame

    @property
    def leavers(self) -> pl.DataFrame:
        return self.holdings.filter("left")

    @property
    def purchases(self) -> pl.DataFrame:
        """Sales after a lender's first snapshot: a household's parts in a month are one choice."""
        sales = self.sales.filter(pl.col("wave") > 1)
        return largest_part(sales, ["household", "month"], pl.col("balance").sum())

    @cached_property
    def _mid_period(self) -> pl.DataFrame:
        """Holdings with no end near. One that a later snapshot shows again has not `left`."""
        gone = pl.col("left") & (pl.col("wave") == pl.col("wave").max().over("household"))
        columns = ("lender_id", "due", "end", "after", "maturity_year", "snapshot_date")
        return self.holdings.select(*columns, left=gone).filter(
            pl.col("due").is_null(),
            pl.col("end") > pl.col("after"),
            (pl.col("maturity_year") > pl.col("after").dt.year()).fill_null(True),
        )

    def early_repayment(self, years_left: int = 100) -> float:
        """The monthly hazard of leaving in mid-period, with at most `years_left` of it to run."""
        horizon = pl.col("after").dt.offset_by(f"{years_left}y")
        running = self._mid_period.filter(pl.col("end") <= horizon)
        months = (pl.col("after") - _SNAPSHOT).dt.total_days() / MONTH_DAYS
        left, exposure = running.select(
            pl.col("left").sum(), (months * (1 - pl.col("left") / 2)).sum()
        ).row(0)
        return float(left / max(exposure, 1))

    def sudden_losses(self) -> list[tuple[str, date, float]]:
        """Each lender and snapshot at which an implausible share vanish in mid-period, for good."""
        left = pl.col("left")
        days = (pl.col("after") - _SNAPSHOT).dt.total_days().first()
        lost = self._mid_period.group_by("lender_id", "after").agg(
            left.mean(), gone=left.sum(), days=days
        )
        usual = (left / pl.col("days")).median().over("lender_id") * pl.col("days")
        lost = lost.filter(left > (4 * usual).clip(*_SUDDEN), pl.col("gone") >= 20)
        return lost.sort("lender_id", "after").select("lender_id", "after", "left").rows()

    def first_and_last(self) -> tuple[date, date]:
        """The days between which every lender with two snapshots or more is seen."""
        spans = self.waves.group_by("lender_id").agg(first=_SNAPSHOT.min(), last=_SNAPSHOT.max())
        seen = spans.filter(pl.col("first") < pl.col("last"))
        seen = seen if seen.height else spans
        first, last = seen.select(pl.col("first").max(), pl.col("last").min()).row(0)
        return first, last


def read_book(loans: pl.DataFrame, restricted: tuple[str, ...] = ()) -> Book:
    """`loans` are checked, and so in order of date. A loan with nothing owed has been repaid."""
    waves = loans.group_by("lender_id", "snapshot_date").agg(loans=pl.len()).sort(_SNAPSHOT)
    waves = waves.with_columns(
        wave=pl.int_range(1, pl.len() + 1).over("lender_id"),
        before=_SNAPSHOT.shift().over("lender_id"),
        after=_SNAPSHOT.shift(-1).over("lender_id"),
    )
    loans = (
        loans.filter(pl.col("balance") > 0)
        .join(waves.drop("loans"), on=["lender_id", "snapshot_date"], maintain_order="left")
        .with_row_index("row")
        .with_columns(loan=pl.col("row").min().over("lender_id", "account_id"))
        # A loan keeps its last known owner, so that an ID filled in later is not a new household.
        .with_columns(owner=pl.col("customer_id").drop_nulls().last().over("loan"))
    )
    alone = pl.when(pl.col("owner").is_null()).then("loan")
    loans = loans.with_columns(
        household=pl.col("row").min().over("lender_id", "owner", alone),
        first_wave=pl.col("wave").min().over("loan"),
        end="fixed_end_date",
        fixed_years=((pl.col("fixed_months") + 6) // 12).cast(pl.Int32),
    )
    holdings = _holdings(loans, restricted)
    return Book(waves, loans, holdings, _sales(loans, holdings))


def largest_part(rows: pl.DataFrame, key: list[str], *totals: pl.Expr) -> pl.DataFrame:
    """The row with the largest balance for each key, with `totals` over them all, in row order."""
    ranked = rows.select("row", "balance", *key).sort("balance", "row", descending=[True, False])
    largest = ranked.unique(key, keep="first")["row"].implode()
    rows = rows.with_columns(total.over(key) for total in totals)
    return rows.filter(pl.col("row").is_in(largest)).sort("row")


def _holdings(loans: pl.DataFrame, restricted: tuple[str, ...]) -> pl.DataFrame:
    """`due` is when a fixed period ends, if that is near enough to explain a move."""
    near = pl.col("end").is_between(_SNAPSHOT - SLACK, pl.col("after") + SLACK)
    holdings = largest_part(
        loans,
        ["household", "wave"],
        pl.col("balance").sum(),
        pl.when(near).then("end").min().alias("due"),
        pl.col("product").is_in(restricted).any().alias("held_restricted"),
    )
    next_wave = pl.col("wave").shift(-1).over("household")
    gone = pl.col("after").is_not_null() & next_wave.ne_missing(pl.col("wave") + 1)
    # A loan that turns up again on the same terms under a new ID has only been renumbered.
    fresh = loans.filter(pl.col("wave") == pl.col("first_wave"), pl.col("before") >= _FIX_START)
    fresh = fresh.select(*_TERMS, wave=pl.col("wave") - 1, renumbered=True).unique()
    holdings = holdings.join(
        fresh, on=[*_TERMS, "wave"], how="left", nulls_equal=True, maintain_order="left"
    )
    return holdings.with_columns(left=gone & pl.col("renumbered").is_null())


def _sales(loans: pl.DataFrame, holdings: pl.DataFrame) -> pl.DataFrame:
    fixed = loans.filter(pl.col("end").is_not_null(), _FIX_START <= _SNAPSHOT)
    sales = fixed.unique(["loan", "fixed_start_date"], keep="first", maintain_order=True)
    # An old loan under a new ID was bought in or renumbered. Nobody chose it.
    sales = sales.filter((pl.col("wave") == 1) | (pl.col("before") - SLACK < _FIX_START))
    earliest = pl.col("wave").min().over(*_TERMS)
    sales = sales.filter(pl.col("wave") == earliest)
    earlier = holdings.select(
        "household", "held_restricted", "due", earlier_income="income", wave=pl.col("wave") + 1
    )
    sales = sales.join(earlier, on=["household", "wave"], how="left", maintain_order="left")
    was_here = pl.col("held_restricted").is_not_null()
    is_renewal = pl.coalesce(
        "is_renewal",
        pl.when(pl.col("first_wave") < pl.col("wave")).then(True),
        _FIX_START - pl.col("origination_date") > _FIRST_FIX,
        pl.when(pl.col("wave") > 1).then(was_here),
    )
    return sales.with_columns(
        month=month_of(_FIX_START),
        is_renewal=is_renewal,
        was_here=was_here,
    )
