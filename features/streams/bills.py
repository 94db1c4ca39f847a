"""Which debits are recurring bills or subscriptions."""

from __future__ import annotations

from functools import partial

import polars as pl

from ...store.derivation import Inputs
from .changes import updated
from .grouping import by_twin, find_streams, standing, without_lettered_references
from .rhythm import is_period, keeps_time

hint, beats, paydays = pl.col("hint"), pl.col("beats"), pl.col("paydays")

_BILLERS = ("housing", "utility", "insurance", "tuition", "payment")
_TRAITS = {
    "billed": hint.eq_missing("bill").mean() > 0.5,
    "subscribed": hint.eq_missing("subscription").mean() > 0.5,
    "by_card": pl.col("route").eq_missing("card").mean() > 0.5,
    "electronic": pl.col("route").eq_missing("electronic").mean() > 0.5,
    "personal": pl.col("route").eq_missing("person").mean() > 0.5,
    "named": pl.col("name").is_not_null().any(),
    "known": (pl.col("flow").is_in(["loan", "card_payment"]) | pl.col("detail").is_in(_BILLERS))
    .fill_null(False)
    .all(),
    "drawn": ((pl.col("flow") == "bill") & pl.col("route").eq_missing("electronic")).all(),
}
billed, subscribed, by_card, electronic, personal, named, known, drawn = map(pl.col, _TRAITS)


def _label(step: str) -> pl.Expr | None:
    often = is_period("weekly", "biweekly")
    if step == "known":
        # People pay a landlord, a lender or a utility when they get round to it.
        is_biller = known & ((paydays >= 3) | ((beats > 0) & ~often))
        is_payee = drawn & named & ~subscribed & (paydays >= 4)
        return pl.when(is_biller | is_payee).then(pl.lit("bill"))
    if step == "rest":
        return None
    steady = pl.col("repeats") >= 0.6 * (paydays - 1)
    # Shopping can keep time too, so a changing amount needs a sign of a bill or a longer record.
    varying = ~often & named & ~personal & (billed | electronic | (keeps_time(0.8) & (beats >= 4)))
    enough = (
        pl.when(often)
        .then(4)
        .when(steady & (billed | subscribed) & named & (step == "party"))
        .then(1)
        .when(named & (step == "party"))
        .then(2)
        .otherwise(3)
    )
    accepted = keeps_time() & (beats >= enough) & (steady | varying)
    # Only the repeated ones of a shop's charges are seen here, and chance can line up a few.
    accepted &= ~by_card | billed | subscribed | (keeps_time(0.8) & (beats >= 3))
    return pl.when(accepted).then(
        pl.when(subscribed | (by_card & ~billed))
        .then(pl.lit("subscription"))
        .otherwise(pl.lit("bill"))
    )


def recurring_payments(inputs: Inputs) -> pl.DataFrame:
    return updated(inputs, False, partial(_among, inputs))


def _among(inputs: Inputs, candidates: pl.LazyFrame) -> pl.DataFrame:
    rows = by_twin(without_lettered_references(standing(inputs, candidates)))
    rows = rows.with_columns(family=pl.lit(""))
    found = find_streams(rows, ["customer", "family", "party"], "annual", _TRAITS, _label)
    return found.rename({"label": "type", "name": "payee"})
