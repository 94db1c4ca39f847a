"""The transactions that could belong to a stream, each read once."""

from __future__ import annotations

from datetime import timedelta

import polars as pl

from ...store.derivation import BEGINNING, Inputs
from . import wording

BILL_MCCS = ("4225", "4812", "4814", "4900", "5960", "6300", "6513", "8351")
_SUBSCRIPTION_MCCS = (
    "4816",
    "4899",
    "5734",
    "5815",
    "5816",
    "5817",
    "5818",
    "5968",
    "7372",
    "7997",
)
# Days between two equal card charges that make both worth a look.
_REPEATS = (7, 14, *range(26, 36))
_READ = (
    *("account_id", "posted_date", "amount", "load_id", "line", "description", "tran_code"),
    *("channel", "kind", "kind_source", "mcc", "is_reversal"),
)

day, amount, kind = pl.col("posted_date"), pl.col("amount"), pl.col("kind")
hint, route, text = pl.col("hint"), pl.col("route"), pl.col("description")


def payment_candidates(inputs: Inputs) -> pl.DataFrame:
    since = inputs.since
    transactions = inputs.scan("transactions").select(_READ)
    rows = _routed(transactions.filter(day >= since, amount != 0).collect())
    debits = rows.filter(_could_be_bill())
    everyday = debits.filter(_is_everyday())
    if since > BEGINNING:
        # Three gaps back: whether the earlier charge is already kept depends on two more.
        lately = day.is_between(since - timedelta(3 * max(_REPEATS)), since, closed="left")
        alike = transactions.filter(lately).join(
            everyday.lazy().select("account_id", "amount"), on=["account_id", "amount"], how="semi"
        )
        earlier = _routed(alike.collect()).filter(_could_be_bill(), _is_everyday())
        everyday = pl.concat([earlier, everyday])
    found = [
        _credits(rows.filter(amount > 0), inputs).with_columns(seen_date=day),
        _debits(debits.filter(~_is_everyday())).with_columns(seen_date=day),
        _repeated(everyday).filter(pl.col("seen_date") >= since),
    ]
    return pl.concat(found, how="diagonal")


def _routed(rows: pl.DataFrame) -> pl.DataFrame:
    rows = rows.with_columns(route=wording.route_of_channel(rows["channel"]))
    by_card = pl.col("mcc").fill_null("0000") != "0000"
    if rows["route"].has_nulls():
        by_card |= wording.says_card(pl.when(route.is_null()).then(text).otherwise(pl.lit("")))
    return rows.with_columns(
        route=route.fill_null(pl.when(by_card).then(pl.lit("card"))),
        is_reversal=pl.col("is_reversal").fill_null(False),
    )


def _could_be_bill() -> pl.Expr:
    spent = ~kind.is_in(["fee", "interest", "inquiry", "transfer"]).fill_null(False)
    return (amount < 0) & (pl.col("is_reversal") | (spent & route.ne_missing("cash")))


def _is_everyday() -> pl.Expr:
    """A card purchase with no sign of recurring. Most of a bank's rows are these."""
    marked = (
        pl.col("mcc").is_in([*BILL_MCCS, *_SUBSCRIPTION_MCCS])
        | (kind == "bill")
        | pl.col("is_reversal")
        | text.str.contains_any(["recurring", "autopay", "subscr"], ascii_case_insensitive=True)
    )
    return route.eq_missing("card") & ~marked.fill_null(False)


def _described(rows: pl.DataFrame, credits: bool) -> pl.DataFrame:
    rows = rows.hstack(wording.read_descriptions(rows["description"], credits))
    return rows.with_columns(route=route.fill_null(pl.col("worded_route")))


def _with_party(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows with no name are told apart by what else is known of them."""
    traits = pl.concat_str(hint, route, pl.col("tran_code"), separator=" ", ignore_nulls=True)
    return rows.with_columns(
        party=pl.col("party").fill_null("?" + traits.str.replace_all(":", " ", literal=True)),
        name=pl.when(pl.col("party").is_not_null()).then("name"),
    )


def _credits(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    stated = pl.col("kind_source") != "rule"
    decided = (
        pl.when(pl.col("is_reversal") | (hint == "reversal"))
        .then(pl.lit("reversal"))
        .when(wording.has_phrase(text, inputs.values["pay_not_keywords"]))
        .then(pl.lit("not_income"))
        .when(wording.has_phrase(text, inputs.values["pay_keywords"]))
        .then(pl.lit("pay"))
        .when(hint == "tax_refund")
        .then(hint)
        .when(stated & kind.is_in(["fee", "interest", "bill", "spending", "inquiry"]))
        .then(pl.lit("not_income"))
        .when(hint.is_in(["pay", "bonus", "benefit", "pension", "person", "not_income"]))
        .then(hint)
        .when((route == "card") | (kind == "fee"))
        .then(pl.lit("not_income"))
        .when(route == "person")
        .then(pl.lit("person"))
        .when(stated & (kind == "transfer"))
        .then(pl.lit("transfer"))
        .otherwise(hint)
    )
    rows = _described(rows, credits=True).with_columns(
        hint=decided, has_paper_keyword=wording.has_paper_keyword(text)
    )
    ruled_out = hint.is_in(["not_income", "transfer"]).fill_null(False)
    return _with_party(rows.filter(~ruled_out | pl.col("has_paper_keyword")))


def _debits(rows: pl.DataFrame) -> pl.DataFrame:
    decided = (
        pl.when(pl.col("is_reversal") | (hint == "reversal"))
        .then(pl.lit("reversal"))
        .when(pl.col("mcc").is_in(BILL_MCCS))
        .then(pl.lit("bill"))
        .when(pl.col("mcc").is_in(_SUBSCRIPTION_MCCS))
        .then(hint.fill_null("subscription"))
        .otherwise(hint.fill_null(pl.when(kind == "bill").then(kind)))
    )
    rows = _described(rows, credits=False).with_columns(hint=decided, has_paper_keyword=False)
    spent = route.ne_missing("cash") & hint.ne_missing("transfer")
    return _with_party(rows.filter(spent | hint.eq_missing("reversal")))


def _repeated(rows: pl.DataFrame) -> pl.DataFrame:
    """Charges that repeat the last equal one at a merchant, and the first of each such run.

    The first is seen on the day of the second, so that no row is ever added to a past date. A
    charge soon after a repeat is kept too, since it shows a habit that is no subscription.
    """
    rows = _debits(rows.filter(pl.len().over("account_id", "amount") > 1))
    keys = ["account_id", "amount", "party"]
    rows = rows.sort(*keys, "posted_date", "name", "load_id", "line")
    same = pl.all_horizontal(pl.col(key) == pl.col(key).shift() for key in keys)
    repeats = (same & day.to_physical().diff().is_in(_REPEATS)).fill_null(False)
    follows = same & repeats.shift() & (day.to_physical().diff() <= max(_REPEATS))
    seen = pl.when(repeats | follows).then(day).when(repeats.shift(-1)).then(day.shift(-1))
    return rows.with_columns(seen_date=seen).drop_nulls("seen_date")
