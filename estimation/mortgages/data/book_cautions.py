"""What is amiss with the snapshots themselves, or puts a book outside the model."""

from __future__ import annotations

import polars as pl

from ...results.summary import few
from .loan_events import SLACK, Book

_MOST_LOST = 0.4
# With no maturity to go by, a rate fixed for this many months is taken to be fixed for life.
_LIFELONG_MONTHS = 300


def fixed_for_life(book: Book) -> str | None:
    """Say so if most of the book has no renewal ahead of it."""
    loans = book.loans.filter(pl.col("after").is_null()).drop_nulls("end")
    lifelong = pl.coalesce(
        pl.col("maturity_year") - pl.col("end").dt.year() <= 1,
        pl.col("fixed_months") >= _LIFELONG_MONTHS,
        False,
    )
    share = loans.select(pl.col("balance").filter(lifelong).sum() / pl.col("balance").sum()).item()
    if not share > 0.5:
        return None
    return (
        f"{share:.0%} of the fixed-rate balance is fixed for the life of the loan, as in a US "
        "thirty-year book. This model serves markets where fixed periods end and households then "
        "renew or leave. It does not describe prepayment or refinancing."
    )


def about_book(book: Book) -> list[str]:
    warnings = []
    counts = book.waves.group_by("lender_id").len()
    if (single := counts.filter(len=1)["lender_id"].sort()).len() and counts["len"].max() != 1:
        warnings.append(
            f"Only one snapshot is loaded for {few(single.to_list())}, so households that move "
            "there count as having repaid."
        )
    first, last = book.first_and_last()
    days = book.waves.filter(pl.len().over("lender_id") > 1)["snapshot_date"]
    if len(days) and not days.is_between(first - SLACK, last + SLACK).all():
        warnings.append(
            f"Only {first} to {last} is covered by every lender's snapshots, so choices outside "
            "those dates are not used. Load the same years for each lender."
        )
    early = book.holdings.filter(pl.col("due").is_null(), pl.col("after").is_not_null())
    lost = early.group_by("lender_id", "after").agg(pl.col("left").mean(), pl.len())
    lost = lost.filter(pl.col("left") > _MOST_LOST, pl.col("len") >= 20).sort("lender_id", "after")
    for lender, day, share, _ in lost.head(3).iter_rows():
        warnings.append(
            f"{share:.0%} of {lender}'s households that were not due to renew are missing from its "
            f"snapshot of {day}. If that file is incomplete, or its IDs changed, too many seem to "
            "leave."
        )
    if (unknown := book.sales["is_renewal"].null_count()) > 0.05 * book.sales.height:
        warnings.append(
            f"{unknown:,} loans in a first snapshot cannot be told to be new or renewed, and are "
            "left out. Map is_renewal or origination_date."
        )
    return warnings
