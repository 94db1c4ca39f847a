"""Who chose what, from which lender, and with what alternatives."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from ..options import Options
from .loan_events import Book
from .menu import FRINGE, Calendar, Menu, with_offers, with_periods
from .months import month_from, month_of

_NO_LENDER = pl.lit(None, pl.String)
_WEIGHT, _KIND = pl.col("weight"), pl.col("kind")
_COLUMNS = {
    "kind": pl.String,
    "month": pl.Int32,
    "offer": pl.Int64,
    "previous": pl.String,
    "income": pl.Float64,
    "balance": pl.Float64,
    "weight": pl.Float64,
    "eligible": pl.Boolean,
    "can_exit": pl.Boolean,
}
KINDS = ("renewed", "switched", "repaid", "first_loan", "no_loan")


@dataclass(frozen=True)
class Decisions:
    """A household whose link is uncertain has a row for each possibility, weighted by its chance.

    The `offer` is null for one that ends up with no loan, and `previous` for one that had none.
    `due` are the households whose fixed period ended, with the chance that each then `left`.
    """

    rows: pl.DataFrame
    due: pl.DataFrame
    funnel: list[dict[str, object]]


def read_decisions(
    book: Book,
    links: pl.DataFrame,
    survey: pl.DataFrame,
    menu: Menu,
    names: dict[str, str],
    calendar: Calendar,
    options: Options,
) -> Decisions:
    def modelled(column: str) -> pl.Expr:
        return pl.col(column).replace_strict(names, default=None, return_dtype=pl.String)

    counted = pl.col("is_insured") if options.insured_only else pl.lit(True)
    in_time = pl.col("month").is_between(calendar.observed.start, calendar.observed.stop - 1)
    purchases = book.purchases
    kept = with_offers(with_periods(purchases, options), menu, names).select("row", "offer")
    purchases = purchases.join(kept, on="row", how="left", maintain_order="left")
    leavers = book.leavers.filter(counted)
    surveyed = (pl.col("month") // 12).is_in(survey["year"].unique().implode())
    parts = [
        *_purchases(purchases, book.leavers, links, surveyed, options.restricted_products),
        _exits(leavers, links),
        _spread_over_months(survey),
    ]
    rows = pl.concat(
        part.select(pl.col(name).cast(kind) for name, kind in _COLUMNS.items()) for part in parts
    ).filter(_WEIGHT > 0.005)
    rows = rows.with_columns(
        had_loan=pl.col("previous").is_not_null(), previous=modelled("previous")
    )

    lenders = menu.frame().select("offer", "lender_id", "product")
    rows = rows.join(lenders, on="offer", how="left", maintain_order="left")
    lifted = pl.lit(False)
    if options.restricted_from:
        lifted = pl.col("month") < month_from(options.restricted_from)
    rows = rows.with_columns(eligible=pl.col("eligible") | lifted)
    in_fringe = (pl.col("lender_id") == FRINGE) & (pl.col("previous") == FRINGE)
    steps = {
        "in the months that the snapshots cover": in_time,
        "choice is on the menu": pl.col("offer").is_not_null() | _KIND.is_in(["repaid", "no_loan"]),
        "previous lender is on the menu": pl.col("previous").is_not_null() | ~pl.col("had_loan"),
        "not a move among pooled lenders": ~(in_fringe & (_KIND == "switched")).fill_null(False),
        "product was open to the household": pl.col("eligible")
        | ~pl.col("product").is_in(options.restricted_products).fill_null(False),
    }
    funnel = []
    for step, keep in steps.items():
        rows = rows.filter(keep)
        funnel.append({"step": step, "n": records(rows)})
    renumbered = links.join(purchases.filter("is_renewal"), on="row", how="semi")
    due = book.expiries.filter(in_time, counted).with_columns(row="holding")
    due = _less_links(due, renumbered, "previous_row").select(
        "month",
        "income",
        left=pl.col("left") * _WEIGHT,
        previous=modelled("lender_id"),
        eligible="held_restricted",
    )
    return Decisions(rows.select(*_COLUMNS), due.drop_nulls("previous"), funnel)


def records(rows: pl.DataFrame) -> int:
    """Households in the data: a respondent counts once, whatever its weight."""
    count = pl.when(_KIND == "no_loan").then(1).otherwise(_WEIGHT).sum()
    return round(float(rows.select(count).item()))


def _purchases(
    purchases: pl.DataFrame,
    leavers: pl.DataFrame,
    links: pl.DataFrame,
    surveyed: pl.Expr,
    restricted: tuple[str, ...],
) -> list[pl.DataFrame]:
    """Those who move before their fixed period ends are seen only if they take another loan."""
    stays = purchases.filter("was_here").with_columns(
        kind=pl.lit("renewed"),
        previous="lender_id",
        weight=1.0,
        eligible="held_restricted",
        can_exit=pl.col("due").is_not_null(),
    )
    arrivals = purchases.filter(~pl.col("was_here"))
    before = leavers.select(
        previous_row="row",
        previous="lender_id",
        eligible="held_restricted",
        can_exit=pl.col("due").is_not_null(),
    )
    linked = links.join(before, on="previous_row", maintain_order="left")
    linked = linked.join(arrivals, on="row", maintain_order="left").with_columns(
        kind=pl.when(pl.col("previous") == pl.col("lender_id"))
        .then(pl.lit("renewed"))
        .otherwise(pl.lit("switched")),
        weight="probability",
    )
    is_renewal = pl.col("is_renewal")
    unlinked = _less_links(arrivals, links, "row").with_columns(
        kind=pl.when(is_renewal).then(pl.lit("renewed")).otherwise(pl.lit("first_loan")),
        previous=pl.when(is_renewal).then("lender_id"),
        eligible=is_renewal & pl.col("product").is_in(restricted),
        can_exit=is_renewal | surveyed,
    )
    return [stays, linked, unlinked]


def _exits(leavers: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    return _less_links(leavers.drop_nulls("due"), links, "previous_row").with_columns(
        kind=pl.lit("repaid"),
        month=month_of(pl.col("due")),
        offer=None,
        previous="lender_id",
        eligible="held_restricted",
        can_exit=True,
    )


def _less_links(rows: pl.DataFrame, links: pl.DataFrame, key: str) -> pl.DataFrame:
    """Weight each row by the chance that none of its links is true."""
    linked = links.group_by(row=key).agg(pl.col("probability").sum())
    rows = rows.join(linked, on="row", how="left", maintain_order="left")
    return rows.with_columns(weight=1 - pl.col("probability").fill_null(0))


def _spread_over_months(survey: pl.DataFrame) -> pl.DataFrame:
    """Respondents with no month are dealt to their year's months in turn, in order of income."""
    survey = survey.sort("year", "income", "weight", "month")
    turn = pl.int_range(pl.len()).over("year", pl.col("month").is_null())
    dealt = pl.when(turn // 12 % 2 == 0).then(turn % 12).otherwise(11 - turn % 12)
    return survey.with_columns(
        kind=pl.lit("no_loan"),
        month=12 * pl.col("year") + pl.coalesce(pl.col("month") - 1, dealt),
        offer=None,
        previous=_NO_LENDER,
        balance=None,
        eligible=False,
        can_exit=True,
    )
