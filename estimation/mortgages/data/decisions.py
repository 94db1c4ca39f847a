"""Who chose what, from which lender, and with what alternatives."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from .features import Features
from .menu import FRINGE, with_offers, with_periods
from .months import month_from, month_of

_NO_LENDER = pl.lit(None, pl.String)
_WEIGHT, _KIND = pl.col("weight"), pl.col("kind")
_DOUBT = (_WEIGHT * (1 - _WEIGHT)).clip(0)
_COLUMNS = {
    "kind": pl.String,
    "month": pl.Int32,
    "offer": pl.Int64,
    "previous": pl.String,
    "income": pl.Float64,
    "balance": pl.Float64,
    "weight": pl.Float64,
    "doubt": pl.Float64,
    "eligible": pl.Boolean,
    "can_exit": pl.Boolean,
    "mid_period": pl.Boolean,
}
_STALE_INCOME = 0.03
KINDS = ("renewed", "switched", "repaid", "first_loan", "no_loan")


@dataclass(frozen=True)
class Decisions:
    """A household whose link is uncertain has a row for each possibility, weighted by its chance.

    The `offer` is null for one that ends up with no loan, and `previous` for one that had none.
    `due` are the households whose fixed period ended, with the chance that each `stayed`.
    `income_drift` is the mean log of a switcher's income at its new lender over that at its old.
    """

    rows: pl.DataFrame
    due: pl.DataFrame
    funnel: list[dict[str, object]]
    income_drift: float


def read_decisions(features: Features, survey: pl.DataFrame) -> Decisions:
    book, links, options = features.book, features.links, features.options
    menu, names, calendar = features.menu, features.names, features.calendar

    def modelled(column: str) -> pl.Expr:
        return pl.col(column).replace_strict(names, default=None, return_dtype=pl.String)

    counted = pl.col("is_insured") if options.insured_only else pl.lit(True)
    in_time = pl.col("month").is_between(calendar.observed.start, calendar.observed.stop - 1)
    purchases = book.purchases
    kept = with_offers(with_periods(purchases, options), menu, names).select("row", "offer")
    priced = features.like.sales.select("row", priced="month")
    purchases = (
        purchases.join(kept, on="row", how="left", maintain_order="left")
        .join(priced, on="row", how="left", maintain_order="left")
        .with_columns(month=pl.coalesce("priced", "month"))
    )
    decided, leavers = features.decided, book.leavers
    # A new lender asks for income afresh, while the old one keeps what it has. Where incomes on
    # file are stale, the later record would make those who switch look richer than those who stay.
    drift = _income_drift(purchases, leavers, links)
    leavers = leavers.with_columns(is_stale=abs(drift) > _STALE_INCOME)
    surveyed = (pl.col("month") // 12).is_in(survey["year"].unique().implode())
    bought = _purchases(purchases, leavers, features, surveyed)
    parts = [
        *(part.with_columns(doubt=_DOUBT) for part in bought),
        _exits(decided, leavers, links),
        _spread_over_months(survey).with_columns(doubt=0, mid_period=False),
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
        # Those who move in mid-period are always seen if they stay, but seldom if they switch.
        "not a move in mid-period": ~pl.col("mid_period"),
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
    due = features.expiries.ended.filter(in_time, counted, pl.col("outcome").ne_missing("matured"))
    due = due.select(
        "month",
        "income",
        "stayed",
        previous=modelled("lender_id"),
        eligible="held_restricted",
    )
    return Decisions(rows.select(*_COLUMNS), due.drop_nulls("previous"), funnel, drift)


def records(rows: pl.DataFrame) -> int:
    """Households in the data: a respondent counts once, whatever its weight."""
    count = pl.when(_KIND == "no_loan").then(1).otherwise(_WEIGHT).sum()
    return round(float(rows.select(count).item()))


def _purchases(
    purchases: pl.DataFrame, leavers: pl.DataFrame, features: Features, surveyed: pl.Expr
) -> list[pl.DataFrame]:
    """Repaying is a choice only for those who are `decided`: it is not counted for the others."""

    def renews(expiries: pl.DataFrame) -> pl.Expr:
        refixed = expiries.select(pl.struct("household", month=month_of(pl.col("refixed_on"))))
        signed = pl.struct("household", month=month_of(pl.col("fixed_start_date")))
        return signed.is_in(refixed.to_series().implode())

    decided, links, restricted = (
        features.decided,
        features.links,
        features.options.restricted_products,
    )
    stays = purchases.filter("was_here").with_columns(
        kind=pl.lit("renewed"),
        previous="lender_id",
        weight=1.0,
        income="earlier_income",
        eligible="held_restricted",
        can_exit=renews(decided),
        mid_period=pl.col("due").is_null() & ~renews(features.expiries.ended),
    )
    arrivals = purchases.filter(~pl.col("was_here"))
    before = leavers.select(
        previous_row="row",
        previous="lender_id",
        income_before="income",
        is_stale="is_stale",
        eligible="held_restricted",
        can_exit=pl.col("row").is_in(decided["holding"].implode()),
        mid_period=pl.col("due").is_null(),
    )
    linked = links.join(before, on="previous_row", maintain_order="left")
    linked = linked.join(arrivals, on="row", maintain_order="left").with_columns(
        kind=pl.when(pl.col("previous") == pl.col("lender_id"))
        .then(pl.lit("renewed"))
        .otherwise(pl.lit("switched")),
        weight="probability",
        income=pl.when("is_stale").then("income_before").otherwise("income"),
    )
    is_renewal = pl.col("is_renewal")
    unlinked = _less_links(arrivals, links, "row").with_columns(
        kind=pl.when(is_renewal).then(pl.lit("renewed")).otherwise(pl.lit("first_loan")),
        previous=pl.when(is_renewal).then("lender_id"),
        eligible=is_renewal & pl.col("product").is_in(restricted),
        can_exit=is_renewal | surveyed,
        mid_period=False,
    )
    return [stays, linked, unlinked]


def _income_drift(purchases: pl.DataFrame, leavers: pl.DataFrame, links: pl.DataFrame) -> float:
    pairs = links.filter(pl.col("probability") > 0.5).join(purchases, on="row")
    pairs = pairs.join(leavers.select(previous_row="row", earlier="income"), on="previous_row")
    return float(pairs.select((pl.col("income") / pl.col("earlier")).log().mean()).item() or 0)


def _exits(decided: pl.DataFrame, leavers: pl.DataFrame, links: pl.DataFrame) -> pl.DataFrame:
    """Those who left and took no loan elsewhere, less as many as would have gone anyway."""
    others = _less_links(leavers.filter(pl.col("due").is_null()), links, "previous_row")
    unlinked = others.select(_WEIGHT.mean()).item() or 0
    anyway = (unlinked * (1 - pl.col("survival") + pl.col("in_window")).sum()).over("month")
    gone = decided.with_columns(row="holding", anyway=anyway).filter(pl.col("stayed") < 1)
    gone = _less_links(gone.unique("row", keep="first", maintain_order=True), links, "previous_row")
    return gone.with_columns(
        weight=_WEIGHT * (1 - pl.col("anyway") / (_WEIGHT.sum().over("month") + 1e-9)).clip(0),
        doubt=_DOUBT,
        mid_period=False,
        kind=pl.lit("repaid"),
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
