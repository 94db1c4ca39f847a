"""The transactions that could belong to a stream.

Each is taken as it looked on its own day, so that no later row changes the pay calendar's past.
One that was then returned, or proved to be a transfer, no longer `stands`.
"""

from __future__ import annotations

from datetime import timedelta

import polars as pl

from ...classify.reader.distinct import distinct
from ...classify.reader.meanings import has_paper_keyword
from ...classify.reader.phrases import by_overrides
from ...store.aligning import places_in, repeated
from ...store.derivation import BEGINNING, Inputs
from ..flows.table import FIRST_COUNTS_AS, FIRST_FLOW
from ..overdrafts.arrays import cents

# Days between two equal card charges that make both worth a look.
_REPEATS = (7, 14, *range(26, 36))
_ROUTES = {
    **dict.fromkeys(("card", "recurring_card"), "card"),
    **dict.fromkeys(("ach", "bill_pay", "wire", "push"), "electronic"),
    **dict.fromkeys(("check", "teller"), "check"),
    "atm": "cash",
}
_NOT_EARNED = ("reimbursement", "reward", "stimulus")

day, amount, flow, detail = map(pl.col, ("posted_date", "amount", "flow", "detail"))
hint, route, rail, name = map(pl.col, ("hint", "route", "rail", "name"))

_ALIKE = pl.col("account_id").hash() ^ cents(amount).hash(1)
_MAY_RECUR = (
    (amount < 0)
    & pl.col("counts_as").is_in(["spending", "bills", "debt_payments"])
    & (flow != "cash")
)
# A purchase at a shop with no sign of recurring. Most of a bank's rows are these.
_IS_EVERYDAY = (
    (flow == "purchase")
    & detail.is_null()
    & rail.ne_missing("recurring_card")
    & (rail.eq_missing("card") | pl.col("flow_source").is_in(["text", "mcc", "rail"]))
)


def payment_candidates(inputs: Inputs) -> pl.DataFrame:
    since = inputs.since
    flows = inputs.scan("transaction_flows").select(
        *("account_id", "posted_date", "amount", "load_id", "line"),
        *("detail", "rail", "receiver", "flow_source"),
        name="counterparty",
        flow=FIRST_FLOW,
        counts_as=FIRST_COUNTS_AS,
        # Repaying a loan at the same bank is a bill all the same.
        stands=pl.col("settled_date").is_null() | (flow == "loan"),
    )
    rows = flows.filter(day >= since).collect()
    is_debit, is_everyday = rows.select(_MAY_RECUR, everyday=_MAY_RECUR & _IS_EVERYDAY)
    if since > BEGINNING:
        # Three gaps back: whether the earlier charge is already kept depends on two more.
        lately = day.is_between(since - timedelta(3 * max(_REPEATS)), since, closed="left")
        everyday = rows.filter(is_everyday)
        pair = ["account_id", "amount"]
        alike = flows.filter(lately).join(everyday.lazy().select(pair), on=pair, how="semi")
        everyday = pl.concat([alike.collect().filter(_MAY_RECUR, _IS_EVERYDAY), everyday])
    else:
        at = is_everyday.arg_true()
        everyday = rows[at.filter(repeated(rows.select(_ALIKE).to_series().gather(at)))]
    posted = inputs.scan("transactions").filter(day >= since)
    posted_rows = posted.select("load_id", "line", "description", "tran_code").collect()
    is_other = (rows["amount"] > 0) | (is_debit & ~is_everyday)
    as_posted = posted_rows.drop("load_id", "line")[places_in(posted_rows, rows).filter(is_other)]
    others = (
        rows.filter(is_other)
        .hstack(as_posted)
        .with_columns(
            seen_date=day,
            route=pl.when(flow == "person")
            .then(flow)
            .otherwise(rail.replace_strict(_ROUTES, default=None, return_dtype=pl.String)),
        )
    )
    found = [
        _credits(others.filter(amount > 0), inputs),
        _debits(others.filter(amount < 0)),
        _repeated(everyday).filter(pl.col("seen_date") >= since),
    ]
    return pl.concat(found, how="diagonal")


def _with_party(rows: pl.DataFrame) -> pl.DataFrame:
    """The start of a name survives its being cut short. Rows with none go by what else is known."""
    index, names = distinct(rows["name"])
    words = (
        names.str.replace_all(r"['.]", "")
        .str.replace_all(r"(?:[^\p{L}0-9]|(?-u:\b)(?:OF|THE|AND|FOR|TO|ON|COM|WWW)(?-u:\b))+", " ")
        .str.replace_all(r"(?: [0-9]+)+( |$)", "$1")
        .str.strip_chars()
    )
    party = words.str.extract(r"^((?:\S{1,2} )*\S+(?: \S{1,3})?)").gather(index)
    traits = pl.concat_str(hint, route, pl.col("tran_code"), separator=" ", ignore_nulls=True)
    return rows.with_columns(party=pl.coalesce(party, "?" + traits.str.replace_all(":", " ")))


def _credits(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    ruled_out = dict.fromkeys(inputs.values["pay_not_keywords"], "")
    is_income = (pl.col("counts_as") == "income") & (flow != "returned")
    decided = (
        pl.when(pl.col("counts_as") == "transfers")
        .then(pl.lit("transfer"))
        .when(~is_income | detail.is_in(_NOT_EARNED))
        .then(pl.lit("not_income"))
        .when(pl.lit(by_overrides(rows["description"], ruled_out)).is_not_null())
        .then(pl.lit("not_income"))
        .when(flow.is_in(["tax_refund", "person"]))
        .then(flow)
        # Earnings that are cashed out at will are no paycheck.
        .when(detail == "gig")
        .then(pl.when(rail == "ach").then(pl.lit("company")).otherwise(pl.lit("sales")))
        .otherwise(detail)
    )
    # A bare "deposit" was brought in by hand.
    by_hand = name.is_null() & detail.is_null() & pl.col("description").str.contains(r"\p{L}")
    rows = rows.with_columns(
        hint=decided,
        route=route.fill_null(pl.when(by_hand).then(pl.lit("check"))),
        has_paper_keyword=has_paper_keyword(pl.col("description")),
    )
    is_out = hint.is_in(["not_income", "transfer"]).fill_null(False)
    return _with_party(rows.filter(~is_out | pl.col("has_paper_keyword")))


def _debits(rows: pl.DataFrame) -> pl.DataFrame:
    is_bill = (flow == "bill") & (detail.is_not_null() | (pl.col("flow_source") != "rail"))
    decided = (
        pl.when(detail == "subscription")
        .then(detail)
        .when(is_bill | flow.is_in(["loan", "card_payment"]))
        .then(pl.lit("bill"))
    )
    return _with_party(rows.with_columns(hint=decided, has_paper_keyword=False))


def _repeated(rows: pl.DataFrame) -> pl.DataFrame:
    """Charges that repeat the last equal one at a merchant, and the first of each such run.

    The first is seen on the day of the second, so that no row is ever added to a past date. A
    charge soon after a repeat is kept too, since it shows a habit that is no subscription.
    """
    rows = rows.filter(repeated(rows.select(_ALIKE).to_series()))
    rows = _debits(rows.with_columns(route=pl.lit("card"), tran_code=pl.lit(None, pl.String)))
    keys = ["account_id", "amount", "party"]
    rows = rows.filter((_ALIKE ^ pl.col("party").hash(2)).is_duplicated())
    rows = rows.sort(*keys, "posted_date", "name", "load_id", "line")
    same = pl.all_horizontal(pl.col(key) == pl.col(key).shift() for key in keys)
    repeats = (same & day.to_physical().diff().is_in(_REPEATS)).fill_null(False)
    follows = same & repeats.shift() & (day.to_physical().diff() <= max(_REPEATS))
    seen = pl.when(repeats | follows).then(day).when(repeats.shift(-1)).then(day.shift(-1))
    return rows.with_columns(seen_date=seen).drop_nulls("seen_date")
