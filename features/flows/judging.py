"""The flow of a transaction by itself: from the settings, the bank's codes and the text.

A `meaning` is a flow, or a flow and its detail such as `income.pay`. A row that undoes another is
read as that one, so a reversed deposit is not `outward`, although it is a debit.
"""

from __future__ import annotations

import polars as pl

from ...classify.purchases import HAS_MCC
from ...classify.reader import read_shapes
from ...classify.reader.layouts import CARDS, rail_of_channel
from ...classify.reader.meanings import SHOPS, meaning_of_mcc

sign, kind, rail, name, flow, detail = map(
    pl.col, ("sign", "kind", "rail", "name", "flow", "detail")
)
worded, by_mcc, outward, undoes = map(pl.col, ("worded", "by_mcc", "outward", "undoes"))
meaning, counts_as, account = map(pl.col, ("meaning", "counts_as", "account_class"))
_on_card = rail.is_in(CARDS)
_NO_PARTY = ("cash", "check", "fee", "interest", "bookkeeping", "inquiry")


def _is(meanings: pl.Expr, *wanted: str) -> pl.Expr:
    """Whether it is one of these meanings, or a detail of one."""
    return meanings.str.contains(rf"^(?:{'|'.join(wanted)})(?:\.|$)").fill_null(False)


def _says(*wanted: str) -> pl.Expr:
    return _is(worded, *wanted)


def _steps() -> list[tuple[pl.Expr, pl.Expr | str, str]]:
    """When a step applies, the meaning that it gives, and its `flow_source`. The first decides."""
    inward = ~outward
    bought = pl.when(outward).then(pl.lit("purchase")).otherwise(pl.lit("purchase.refund"))
    is_sale = (by_mcc != "any") & kind.ne_missing("transfer")
    is_shop = pl.col("category").is_in(SHOPS)
    by_hand = rail.is_in(["atm", "teller", "check"])
    is_open = kind.is_null() | (kind == "other")
    pays_card = name.is_null() | _says("card_payment", "own_transfer") | (kind == "transfer")
    pays_card |= (kind == "bill") | pl.col("as_debit").is_in(
        ["bill", "bill.payment", "card_payment"]
    )
    moved = ("own_transfer", "investment", "loan", "card_payment", "person")
    earned = ("income.pay", "income.benefit", "income.pension", "income.stimulus", "tax_refund")
    return [
        (pl.col("override").is_not_null(), pl.col("override"), "override"),
        (inward & pl.col("pay_word").is_not_null(), pl.col("pay_word"), "override"),
        (pl.col("coded").is_not_null(), pl.col("coded"), "code"),
        (kind == "inquiry", "inquiry", "code"),
        (_says("inquiry") & (sign == 0), "inquiry", "text"),
        (sign == 0, "bookkeeping", "default"),
        (_says("bookkeeping"), worded, "text"),
        (pl.col("is_handover"), "bookkeeping.balance_forward", "link"),
        ((kind == "fee") & _says("fee", "interest.overdraft"), worded, "code"),
        ((kind == "fee") & worded.is_null(), "fee", "code"),
        (kind == "fee", "fee.other", "code"),
        ((kind == "interest") & _says("interest"), worded, "code"),
        (kind == "interest", "interest", "code"),
        (is_open & _says("inquiry"), "fee.other", "text"),
        (is_open & _says("fee", "interest"), worded, "text"),
        (account == "loan", "loan", "product"),
        (account == "term", "own_transfer.certificate", "product"),
        ((kind == "income") & _says("income", "tax_refund", "person"), worded, "code"),
        (kind == "income", "income", "code"),
        (by_mcc == "cash", "cash", "mcc"),
        (is_sale & inward, bought, "mcc"),
        (is_sale & _is(by_mcc, "bill"), by_mcc, "mcc"),
        (
            is_sale & (_says("bill.subscription") | (_says("bill") & pl.col("is_listed"))),
            worded,
            "mcc",
        ),
        (is_sale, bought, "mcc"),
        ((account == "card") & inward & _says("purchase", "income.reward"), bought, "text"),
        (
            (account == "card") & inward & pays_card & ~_on_card.fill_null(False),
            "card_payment",
            "product",
        ),
        ((account == "card") & inward, bought, "product"),
        ((rail == "p2p") & ~_says("loan", "investment", "income.gig"), "person", "code"),
        (_says("card_payment") & inward & account.is_not_null(), "unexplained", "default"),
        ((kind == "transfer") & _says(*moved, *earned), worded, "code"),
        (kind == "transfer", "own_transfer", "code"),
        (by_hand & _says("own_transfer", "loan", *earned), worded, "text"),
        (rail == "check", "check", "rail"),
        (by_hand, "cash", "rail"),
        (_says(*moved, "cash", "tax_refund"), worded, "text"),
        (inward & kind.is_in(["spending", "bill"]), bought, "code"),
        (_says("unexplained.bank") & pl.col("is_round") & (rail == "ach"), "own_transfer", "text"),
        # What a college or an insurer sends back was seldom bought from it lately.
        (
            _says("purchase.refund") & (rail == "ach") & ~pl.col("is_listed"),
            "income.reimbursement",
            "text",
        ),
        (inward & _on_card & ~_says("income"), bought, "rail"),
        (inward & _says("unexplained") & (rail == "ach"), "income.bank", "rail"),
        (worded.is_not_null() & (inward | ~_says("unexplained")), worded, "text"),
        (kind == "bill", "bill", "code"),
        (kind == "spending", "purchase", "code"),
        (rail == "push", "person", "rail"),
        (rail == "wire", "own_transfer", "rail"),
        (inward & (rail == "ach") & name.is_not_null(), "income", "rail"),
        (inward, "unexplained", "default"),
        (_on_card | (account == "card"), "purchase", "rail"),
        (is_shop & (pl.col("is_listed") | rail.is_null()), "purchase", "text"),
        (rail.is_in(["ach", "bill_pay"]), "bill", "rail"),
        (name.is_not_null(), "purchase", "default"),
        (pl.lit(True), "unexplained", "default"),
    ]


def _counts_as() -> pl.Expr:
    """The sum in which a row is counted, as long as no other row is found to match it."""
    is_owed = flow.is_in(["card_payment", "loan"])
    places = [
        (flow.is_in(["inquiry", "bookkeeping", "returned"]) | (account == "loan"), "other"),
        (
            (flow == "interest") & ~outward & account.ne_missing("card") & detail.is_null(),
            "interest",
        ),
        (flow.is_in(["fee", "interest"]), "fees"),
        ((flow == "loan") & (~outward | (detail == "advance")), "other"),
        (
            is_owed & outward & account.ne_missing("card") & kind.ne_missing("transfer"),
            "debt_payments",
        ),
        (is_owed | flow.is_in(["own_transfer", "investment"]), "transfers"),
        (flow.is_in(["income", "tax_refund"]), "income"),
        (~outward & ~flow.is_in(["purchase", "bill"]) & account.ne_missing("card"), "income"),
        (~outward | (sign > 0), "refunds"),
        (kind == "spending", "spending"),
        (flow.is_in(["bill", "check"]) | (kind == "bill"), "bills"),
    ]
    return pl.coalesce(*(pl.when(when).then(pl.lit(to)) for when, to in places), pl.lit("spending"))


def _read(cases: pl.DataFrame) -> pl.DataFrame:
    """Add the reading. What the bank's codes say is put into the text, as other banks print it."""
    cases = cases.with_columns(
        by_channel=rail_of_channel(pl.col("channel")), by_mcc=meaning_of_mcc()
    )
    by_channel = pl.col("by_channel")
    by_card = by_channel.is_in(CARDS) | (by_mcc != "cash")
    text = (
        pl.when(kind == "fee")
        .then(pl.col("text") + " FEE")
        .when(by_card)
        .then("POS " + pl.col("text"))
        .otherwise("text")
    )
    cases = cases.hstack(read_shapes(cases.select(text).to_series()))
    is_finer = (by_channel == "card") & rail.is_in(["recurring_card", "push"])
    is_finer |= (by_channel == "teller") & (rail == "check")
    is_charge = _is(pl.col("as_debit"), "fee")
    cases = cases.with_columns(
        worded_rail=rail,
        rail=pl.when(is_finer)
        .then(rail)
        .when(by_mcc == "cash")
        .then(pl.lit("atm"))
        .otherwise(by_channel.fill_null(rail)),
        coded=pl.coalesce("coded", "coded_text"),
        undoes=pl.col("is_reversal") | (undoes & ~is_charge),
    ).with_columns(outward=(sign < 0) != undoes)
    as_credit = pl.col("as_credit")
    relief = pl.when(pl.col("is_relief") & (as_credit == "tax_refund.federal"))
    return cases.with_columns(
        worded=pl.when(outward)
        .then("as_debit")
        .otherwise(relief.then(pl.lit("income.stimulus")).otherwise(as_credit))
    )


def judge(cases: pl.DataFrame, has_fee_codes: bool) -> pl.DataFrame:
    """Each case with its reading, and the columns of `transaction_flows` that it decides."""
    steps = _steps()
    step = pl.coalesce(pl.when(when).then(number) for number, (when, _, _) in enumerate(steps))
    given = (
        pl.when(pl.col("step") == number).then(pl.lit(gives) if isinstance(gives, str) else gives)
        for number, (_, gives, _) in enumerate(steps)
    )
    sources = pl.lit(pl.Series([source for _, _, source in steps]))
    rows = _read(cases).lazy().with_columns(step=step)
    rows = rows.with_columns(meaning=pl.coalesce(given), flow_source=sources.gather("step"))
    # Once a bank lists its fees' codes, no fee that has a code is guessed at.
    is_listed = (meaning == "fee") & pl.col("tran_code").is_not_null() & has_fee_codes
    is_bought = (meaning == "bill.subscription") & ~rail.is_in(["ach", "bill_pay"]).fill_null(False)
    rows = rows.with_columns(
        meaning=pl.when(is_listed)
        .then(pl.lit("fee.other"))
        .when(is_bought & kind.ne_missing("bill"))
        .then(pl.lit("purchase.subscription"))
        .otherwise(meaning)
    )
    rows = rows.with_columns(
        flow=meaning.str.extract(r"^([^.]+)"), detail=meaning.str.extract(r"\.(.+)")
    ).with_columns(counts_as=_counts_as())
    as_printed = flow.is_in(["person", "own_transfer"]) | (
        (flow == "income") & detail.ne_missing("gig")
    )
    party = pl.when(as_printed).then(name).otherwise("merchant")
    is_taken_back = undoes & ~counts_as.is_in(["fees", "interest", "transfers", "other"])
    is_unsettled = (sign > 0) & ~undoes & name.is_not_null() & kind.ne_missing("income")
    is_unsettled &= pl.col("flow_source").is_in(["text", "default"])
    return rows.with_columns(
        counterparty=pl.coalesce("own_name", pl.when(~flow.is_in(_NO_PARTY)).then(party)),
        flow=pl.when(is_taken_back).then(pl.lit("returned")).otherwise(flow),
        detail=pl.when(~is_taken_back).then(detail),
        has_mcc=HAS_MCC,
        undoes=undoes | (flow == "returned"),
        may_be_refund=is_unsettled
        & (
            (rail.is_null() & meaning.is_in(["unexplained", "income.company"]))
            | (_says("purchase.refund") & (flow == "income"))
        ),
    ).collect()
