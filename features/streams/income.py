"""Which credits are pay, benefits, pensions, tax refunds or other regular income."""

from __future__ import annotations

from functools import partial

import polars as pl

from ...store.derivation import Inputs
from .changes import updated
from .grouping import ROW, by_earner, find_streams, owned, standing, without_lettered_references
from .rhythm import is_period

_BUSINESS = "business|commercial|corporat|company|organi[sz]ation"
# An unworded payment is a bonus at this multiple of the median payday: off schedule, and on it.
_BONUS_OFF, _BONUS_ON = 1.25, 2.0

hint, route, size, _day = map(pl.col, ("hint", "route", "cents", "posted_date"))
beats, family, label = pl.col("beats"), pl.col("family"), pl.col("label")

_TRAITS = {
    "worded": (hint == "pay").any(),
    "direct": (hint == "direct").any(),
    "company": (hint == "company").any(),
    "from_bank": (hint == "bank").any(),
    "trade": ((hint == "sales") | pl.col("is_business")).any(),
    "named": pl.col("name").is_not_null().any(),
    "electronic": route.eq_missing("electronic").mean() > 0.5,
    "by_hand": route.is_in(["cash", "check"]).fill_null(False).mean() > 0.5,
    "whole": (size % 100 == 0).mean() > 0.8,
    "round": (size % 500 == 0).mean() > 0.8,
    "accrues": ((_day == _day.dt.month_end()).mean() > 0.9) & (size.n_unique() > 1),
}
worded, direct, company, from_bank, trade, named, electronic, by_hand, whole, round_, accrues = map(
    pl.col, _TRAITS
)


def _label(least_cents: int, step: str) -> pl.Expr | None:
    if step == "known":
        return None
    labelled = family.is_in(["benefit", "pension"])
    large, monthly = pl.col("typical") >= least_cents, is_period("monthly")
    # People pay each other round sums, and pensions and benefits come monthly in whole dollars.
    personal = (round_ | (whole & monthly)) & ~company & ~direct
    # Interest, too, comes monthly and nameless, so timing alone shows only pay that comes oftener.
    by_timing = ~monthly & ~whole & (beats >= 4)
    # A sum that varies, on each month's very last day, is interest by an unknown name.
    sent = direct | electronic | (named & ~by_hand & (company | ~accrues))
    like_pay = (family == "") & large & ~personal & ~trade & (sent | by_timing)
    # Net pay seldom comes to whole dollars, so with cents it needs less of a schedule.
    likely = like_pay & ~whole & (direct | (named & electronic))
    if step == "rest":
        accepted = worded | labelled | (likely & (direct | (pl.col("paydays") >= 4)))
    elif step == "party":
        enough = pl.when(worded | labelled | likely).then(1).otherwise(2)
        accepted = (named | worded | labelled | direct) & (beats >= enough)
    else:
        steady = 2 * pl.col("repeats") >= pl.col("paydays")
        accepted = (beats >= pl.when(named).then(4).otherwise(3)) & (~by_hand | ~whole | steady)
    own_money = from_bank & round_ & ~worded & ~labelled
    return pl.when(accepted & ~own_money).then(
        pl.when(labelled)
        .then(family)
        .when(worded | like_pay)
        .then(pl.lit("pay"))
        .when(large)
        .then(pl.lit("other_regular"))
    )


def income_payments(inputs: Inputs) -> pl.DataFrame:
    if inputs.values["pay_rule"] == "paper":
        return _among(inputs, inputs.scan("payment_candidates").filter(pl.col("amount") > 0))
    return updated(inputs, True, partial(_among, inputs))


def _among(inputs: Inputs, candidates: pl.LazyFrame) -> pl.DataFrame:
    rows = standing(inputs, candidates)
    rows = by_earner(rows.filter(~hint.is_in(["not_income", "transfer"]).fill_null(False)))
    ordinary = rows.filter(~hint.is_in(["tax_refund", "bonus"]).fill_null(False)).with_columns(
        family=pl.when(hint.is_in(["benefit", "pension", "person"]))
        .then(hint)
        .otherwise(pl.lit(""))
    )
    businesses = inputs.scan("account_owners").filter(pl.col("holder_type").str.contains(_BUSINESS))
    listed = businesses.select("account_id").collect().to_series().implode()
    ordinary = ordinary.with_columns(is_business=pl.col("account_id").is_in(listed))
    found = find_streams(
        without_lettered_references(ordinary),
        ["customer", "family", "party"],
        "monthly",
        _TRAITS,
        partial(_label, int(inputs.values["pay_min_amount"] * 100)),
    )
    # Among deposits with no name, a small one between two paydays came from someone else.
    is_stray = ~named & ~worded & pl.col("is_extra") & (2 * size < pl.col("typical"))
    found = found.filter(~is_stray).with_columns(
        is_bonus=(label == "pay") & _stands_out(),
        evidence=pl.when(worded | label.is_in(["benefit", "pension"]))
        .then(pl.lit("keyword"))
        .otherwise(pl.lit("pattern")),
    )
    refunds = rows.filter(hint == "tax_refund").with_columns(
        label=hint, is_bonus=False, evidence=pl.lit("keyword")
    )
    bonuses = _bonuses(rows.filter(hint == "bonus"), found.filter(label == "pay"))
    found = pl.concat([found, bonuses, refunds], how="diagonal")
    if inputs.values["pay_rule"] == "paper":
        literal = _paper_paychecks(inputs)
        others = found.filter(label != "pay").join(literal, on=ROW, how="anti")
        found = pl.concat([literal, others], how="diagonal")
    return found.rename({"label": "income_type", "name": "payer"})


def _stands_out() -> pl.Expr:
    """In a job with a steady schedule and amount: an extra payday, or a far larger payment."""
    typical = pl.col("typical")
    multiple = pl.when("on_beat").then(_BONUS_ON).otherwise(_BONUS_OFF)
    return pl.col("is_even") & (pl.col("is_extra") | (size > typical * multiple))


def _bonuses(rows: pl.DataFrame, pay: pl.DataFrame) -> pl.DataFrame:
    """A credit called a bonus is pay if it comes from an employer, unlike a bank's own bonus."""
    employers = pay.group_by("customer", "party").agg(pl.col("stream_id").min())
    return rows.join(employers, on=["customer", "party"]).with_columns(
        label=pl.lit("pay"), is_bonus=True, evidence=pl.lit("keyword")
    )


def _paper_paychecks(inputs: Inputs) -> pl.DataFrame:
    """The paper takes every credit with a keyword, and pools each person's."""
    rows = owned(inputs, inputs.scan("payment_candidates").filter("has_paper_keyword"))
    return rows.collect().with_columns(
        stream_id="pay::" + pl.col("customer_id"),
        label=pl.lit("pay"),
        is_bonus=False,
        evidence=pl.lit("keyword"),
    )
