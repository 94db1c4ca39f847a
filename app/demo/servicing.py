"""What the state of an account brings about: opening, interest, fees, cures and closing."""

from __future__ import annotations

import polars as pl
from polars import col

from .days import END
from .dice import Dice, either, rounded
from .income import OTHER_BANKS
from .items import Code, Rule, Tail, items

YEARLY_RATES = {"savings": 0.012, "term": 0.041, "card": 0.219}
TERM_DAYS = 365
_MONTHLY_FEE = 800


def _on(rows: pl.DataFrame, calendar: pl.DataFrame, schedule: str) -> pl.DataFrame:
    days = calendar.filter(schedule=schedule).select(made="due")
    rows = rows.join(days, how="cross", maintain_order="left_right")
    return rows.filter(col("made") >= col("first"), col("made") <= col("ends").clip(0, END))


def upkeep(dice: Dice, ledgers: pl.DataFrame, calendar: pl.DataFrame) -> list[pl.DataFrame]:
    ledgers = ledgers.select(
        "ledger", "slot", "habit", "first", "last", "ends", "debt", "usual", "income", "name"
    )
    is_card = col("slot") == "card"
    earning = ledgers.filter(col("slot").is_in(["savings", "term"]) | (col("debt") > 0))
    main = ledgers.filter(slot="main")
    careless = main.filter(col("habit") != "none")
    reviews = _on(careless, calendar, "weekly wednesday")
    cures = dice.events(careless, either(col("habit") == "heavy", 2, 7))
    checking = ledgers.filter(col("slot").is_in(["main", "second"]))
    checking = checking.with_columns(
        text=dice.pick(checking, OTHER_BANKS) + " EXT TRNSFR " + col("name")
    )
    return [
        items(
            _on(earning, calendar, "monthly last"),
            role=either(is_card, "interest_charge", "interest"),
            cents=col("slot").replace_strict(YEARLY_RATES, return_dtype=pl.Float64) * 1e6 / 12,
            code=either(is_card, Code.INTEREST_CHARGED, Code.INTEREST_PAID),
            text=either(is_card, "INTEREST CHARGE ON PURCHASES", "INTEREST PAID"),
            rule=Rule.INTEREST,
        ),
        items(
            _on(dice.some(main, 0.3), calendar, "monthly 27"),
            role="monthly_fee",
            cents=_MONTHLY_FEE,
            code=Code.MONTHLY_FEE,
            text="MONTHLY SERVICE CHARGE",
            rule=Rule.LOW_BALANCE_FEE,
        ),
        items(
            reviews,
            role="fee_refund",
            cents=dice.chance(reviews, either(col("habit") == "heavy", 0.1, 0.3)),
            code=Code.FEE_REVERSAL,
            text=dice.pick(
                reviews, ["OVERDRAFT FEE REFUND", "OD FEE REVERSAL", "COURTESY REFUND OD FEE"]
            ),
            rule=Rule.REFUND,
        ),
        items(
            cures,
            role="cash_deposit",
            cents=rounded(dice.around(cures, 4000, 0.6)),
            code=Code.DEPOSIT,
            text="CASH DEPOSIT",
            rule=Rule.CURE,
        ),
        items(
            dice.events(checking, 0.4),
            role="outside_transfer",
            cents=rounded(col("usual") * 2 + col("income") * 1.5),
            code=Code.ACH_DEBIT,
            rule=Rule.SWEEP,
            tail=Tail.REFERENCE,
        ),
    ]


def milestones(dice: Dice, ledgers: pl.DataFrame, start: int, links: int) -> list[pl.DataFrame]:
    """Openings, closures and moves to a new account. `links` numbers have been used."""
    opened = ledgers.filter(col("opened") >= start, col("slot") != "card")
    is_lost, is_card = col("reason") == "charged_off", col("slot") == "card"
    closed = ledgers.filter(col("ends") <= END).with_columns(made="ends")
    lost = closed.filter(is_lost)
    moved = ledgers.filter(col("slot") == "main", col("switched") >= start).with_columns(
        made="switched", role=pl.lit("own_transfer"), cents=0, link=pl.int_range(pl.len()) + links
    )
    return [
        items(
            opened,
            made=col("opened"),
            role="opening_deposit",
            cents=col("deposit"),
            code=Code.DEPOSIT,
            text="OPENING DEPOSIT",
        ),
        items(
            lost.filter(col("last") >= start),
            made=col("last") + 3,
            role="check",
            cents=rounded(dice.around(lost.filter(col("last") >= start), 25_000, 0.5)),
            code=Code.CHECK,
            text="CHECK 2001",
            rule=Rule.DRAIN,
        ),
        items(
            closed,
            role=either(is_lost, "charge_off", "closing"),
            cents=0,
            code=either(
                is_lost, Code.CHARGE_OFF, either(is_card, Code.PAYMENT_RECEIVED, Code.WITHDRAWAL)
            ),
            text=either(
                is_lost,
                "CHARGE OFF NEGATIVE BALANCE",
                either(is_card, "PAYOFF", "CLOSING WITHDRAWAL"),
            ),
            rule=Rule.CLOSE,
        ),
        items(
            moved, code=Code.TRANSFER_DEBIT, text="CLOSING TRANSFER TO NEW ACCT", rule=Rule.CLOSE
        ),
        items(moved, code=Code.TRANSFER_CREDIT, text="OPENING TRANSFER", rule=Rule.REOPEN),
    ]
