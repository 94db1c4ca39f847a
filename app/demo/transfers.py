"""Money that moves between one customer's accounts, in two legs that share a link."""

from __future__ import annotations

import polars as pl
from polars import col

from .days import forward
from .dice import Dice, either, rounded
from .income import OTHER_BANKS
from .items import Code, Rule, Tail, items
from .people import beside

_MOST_DAYS_APART = 3
_LABELS = {"savings": "SAV", "second": "CHK", "card": "CREDIT CARD"}
_PAIR = ("ledger", "account_id", "slot", "first", "last", "made", "cents", "is_inward", "style")


def _own_transfers(dice: Dice, others: pl.DataFrame, calendar: pl.DataFrame) -> list[pl.DataFrame]:
    """Standing orders from the main account, and transfers both ways as the need arises."""
    others = others.filter(col("slot").is_in(["savings", "second"]))
    standing = dice.some(others, either(col("slot") == "second", 1.0, 0.5))
    paydays = ["monthly 2", "monthly 16", "monthly 20", "semimonthly 1 15", "biweekly friday a"]
    standing = standing.with_columns(schedule=dice.pick(standing, paydays))
    share = either(col("schedule").str.starts_with("monthly"), 0.05, 0.025)
    standing = standing.with_columns(
        cents=rounded(
            col("income")
            * share
            * either(col("slot") == "second", 2, dice.uniform(standing, 0.4, 1.4)),
            2500,
        ),
        is_inward=True,
    ).join(calendar.rename({"due": "made"}), on="schedule", maintain_order="left_right")
    casual = dice.events(others, either(col("habit") == "heavy", 0.2, 0.7))
    casual = casual.with_columns(is_inward=dice.chance(casual, 0.45))
    typical = (col("income") / 25).clip(0, col("usual") / 6)
    return [standing, casual.with_columns(cents=rounded(dice.around(casual, typical, 0.7), 2500))]


def _card_payments(dice: Dice, cards: pl.DataFrame, charges: pl.DataFrame) -> pl.DataFrame:
    """Each month's charges are paid in the next. A revolver adds the interest, and rounds."""
    month = col("day").cast(pl.Date).dt.month_start().dt.offset_by("1mo").cast(pl.Int64)
    owed = charges.join(cards.select(col("ledger").cast(pl.Int32)), on="ledger", how="semi")
    owed = owed.group_by("ledger", month.alias("month")).agg(-col("cents").sum())
    carried = cards.select(
        col("ledger").cast(pl.Int32),
        month=col("first").cast(pl.Date).dt.month_start().cast(pl.Int64),
        cents=-col("opening") - col("debt"),
    )
    owed = pl.concat([carried, owed]).filter(col("cents") > 0).sort("ledger", "month")
    rows = cards.with_columns(due=dice.between(cards, 4, 22)).join(
        owed, on="ledger", maintain_order="left_right"
    )
    revolved = rounded(col("cents") + col("debt") * 0.018, 1000)
    return rows.with_columns(
        made=col("month") + col("due") + dice.between(rows, 0, 3),
        cents=either(col("debt") > 0, revolved, col("cents")),
        is_inward=True,
    )


def transfers(
    dice: Dice, ledgers: pl.DataFrame, calendar: pl.DataFrame, charges: pl.DataFrame
) -> list[pl.DataFrame]:
    """`charges` are the items that credit cards must pay off."""
    others = beside(ledgers.filter(col("slot").is_in(list(_LABELS))), ledgers, "main")
    others = others.with_columns(style=dice.between(others, 0, 3))
    pairs = [
        *_own_transfers(dice, others, calendar),
        _card_payments(dice, others.filter(slot="card"), charges),
    ]
    rows = pl.concat(pair.select(*_PAIR, "outside", col("^other_.*$")) for pair in pairs)
    is_card = col("slot") == "card"
    lag = either(dice.chance(rows, either(is_card, 0.7, 0.15)), dice.between(rows, 1, 3), 0)
    sent = forward(col("made"))
    rows = rows.with_row_index("link").with_columns(sent=sent, received=forward(sent + lag))
    is_slow = col("received") - col("sent") > _MOST_DAYS_APART
    rows = rows.with_columns(received=either(is_slow, col("sent"), col("received")))
    rows = rows.filter(col("sent") >= col("first"), col("received") <= col("last"))
    has_main = (col("sent") >= col("other_first")) & (col("received") <= col("other_last"))
    rows = rows.with_columns(
        is_inside=has_main.fill_null(False) & ~(is_card & dice.chance(rows, col("outside")))
    )
    outside = rows.filter(is_card, ~col("is_inside")).drop("link")
    thanks = ["PAYMENT - THANK YOU", "ONLINE PAYMENT", "PAYMENT RECEIVED", "AUTOPAY PYMT"]
    rows = rows.with_columns(thanks=pl.lit(pl.Series(thanks)).gather(col("style")))
    return [
        *_legs(rows.filter("is_inside")),
        items(
            outside,
            made=col("received"),
            role="outside_card_payment",
            code=Code.PAYMENT_RECEIVED,
            text=pl.lit(pl.Series(thanks)).gather(col("style"))
            + either(col("style") == 2, " " + dice.pick(outside, OTHER_BANKS), ""),
        ),
    ]


def _legs(pairs: pl.DataFrame) -> list[pl.DataFrame]:
    inward, is_card, style = col("is_inward"), col("slot") == "card", col("style")
    here = col("slot").replace_strict(_LABELS, return_dtype=pl.String)
    here += either(is_card | (style == 3), "", " X" + col("account_id").str.tail(4))
    has_digits = (style != 3) & col("other_switched").is_null()
    main = "CHK" + either(has_digits, " X" + col("other_account_id").str.tail(4), "")
    verb = pl.lit(pl.Series(["ONLINE TRANSFER", "XFER", "MOBILE TFR", "INTERNET BANKING"])).gather(
        style
    )
    pairs = pairs.with_columns(
        role=either(is_card, "card_payment", "own_transfer"),
        tail=either(style == 0, Tail.REFERENCE, Tail.NONE),
    )
    return [
        items(
            pairs,
            ledger=either(inward, col("other_ledger"), col("ledger")),
            made=col("sent"),
            cents=-col("cents"),
            code=Code.TRANSFER_DEBIT,
            text=either(is_card, "ONLINE PMT", verb) + " TO " + either(inward, here, main),
            rule=Rule.COVERED,
        ),
        items(
            pairs,
            ledger=either(inward, col("ledger"), col("other_ledger")),
            made=col("received"),
            code=either(is_card, Code.PAYMENT_RECEIVED, Code.TRANSFER_CREDIT),
            text=either(is_card, col("thanks"), verb + " FROM " + either(inward, main, here)),
        ),
    ]
