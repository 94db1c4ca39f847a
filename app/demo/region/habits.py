"""What customers do with a tax refund, a tax bill and their savings."""

from __future__ import annotations

from datetime import date

import polars as pl
from polars import col

from ..days import END, as_date, forward
from ..dice import Dice, either, rounded
from ..income import OTHER_BANKS
from ..items import Code, Rule, Tail, items
from ..spending import purchases
from . import rates

# Of those with no federal refund in a year, the share who pay a tax bill from this account.
_OWING = 0.4
# Each spree takes up to this share of a refund, within so many days.
_SPREES = ((0.4, 14), (0.4, 70))


def tax_season(
    dice: Dice, ledgers: pl.DataFrame, planned: pl.DataFrame, shops: pl.DataFrame
) -> list[pl.DataFrame]:
    people = ledgers.filter(slot="main", holder="individual").cast({"ledger": pl.Int32})
    refunds = planned.filter(role="tax_refund").select("ledger", "day", "cents", "text")
    return [_bills(dice, people, refunds), *_spent(dice, people, refunds, shops)]


def _bills(dice: Dice, people: pl.DataFrame, refunds: pl.DataFrame) -> pl.DataFrame:
    """Most who owe pay in the last days before 15 April."""
    years = range(as_date(END).year - 5, as_date(END).year + 1)
    deadlines = pl.DataFrame({"deadline": [date(year, 4, 15) for year in years]}).select(
        year=col("deadline").dt.year(), deadline=col("deadline").cast(pl.Int64)
    )
    federal = refunds.filter(col("text").str.starts_with("IRS")).select(
        "ledger", year=col("day").cast(pl.Date).dt.year()
    )
    rows = people.join(deadlines, how="cross", maintain_order="left_right")
    rows = rows.join(federal, on=["ledger", "year"], how="anti", maintain_order="left")
    rows = dice.some(rows, _OWING)
    early = (dice.uniform(rows) ** 4 * 60).cast(pl.Int64)
    rows = rows.with_columns(made=forward(col("deadline") - early))
    rows = rows.filter(col("made").is_between("first", "last"))
    return items(
        rows,
        role="tax_payment",
        cents=-rounded(dice.around(rows, col("income") * 0.2, 0.7), 100),
        code=Code.ACH_DEBIT,
        text="IRS USATAXPYMT",
        rule=Rule.COVERED,
        tail=Tail.REFERENCE,
    )


def _spent(
    dice: Dice, people: pl.DataFrame, refunds: pl.DataFrame, shops: pl.DataFrame
) -> list[pl.DataFrame]:
    """Some of a refund goes on the card, and some people take cash or send a part elsewhere."""
    rows = refunds.join(people, on="ledger", maintain_order="left")
    rows = rows.select(
        *("ledger", "last", "haunt", "slot", "card_digits", "name"), first="day", refund="cents"
    )
    found = []
    for most, days in _SPREES:
        sprees = rows.with_columns(
            last=pl.min_horizontal("last", col("first") + days - 1),
            budget=col("refund") * dice.uniform(rows, 0, most) * 30.44 / days,
        )
        found += purchases(dice, sprees, shops)
    rows = rows.with_columns(
        made=forward(col("first") + dice.between(rows, 0, 10)),
        use=dice.pick(rows, {"cash": 20, "elsewhere": 25, "kept": 55}),
    ).filter(col("use") != "kept", col("made") <= col("last"))
    is_cash = col("use") == "cash"
    elsewhere = dice.pick(rows, OTHER_BANKS) + " EXT TRNSFR " + col("name")
    taken = items(
        rows,
        role=either(is_cash, "cash_withdrawal", "outside_transfer"),
        cents=-rounded(col("refund") * dice.uniform(rows, 0.1, 0.5), 2000),
        code=either(is_cash, Code.WITHDRAWAL, Code.ACH_DEBIT),
        text=either(is_cash, "CASH WITHDRAWAL", elsewhere),
        rule=Rule.OPTIONAL,
    )
    return [*found, taken]


def drawdowns(dice: Dice, ledgers: pl.DataFrame) -> pl.DataFrame:
    """Savers take out a lump every few years, and oftener while the market pays much more."""
    rows = dice.events(ledgers.filter(slot="savings"), 0.05)
    forgone = rates.in_month(rates.SHORT - rates.SAVINGS, col("made"))
    rows = dice.some(rows, 0.45 + 10 * forgone)
    return items(
        rows,
        role="outside_transfer",
        cents=rounded(col("usual") * dice.uniform(rows, 0.1, 1)),
        code=Code.ACH_DEBIT,
        text=dice.pick(rows, OTHER_BANKS) + " EXT TRNSFR " + col("name"),
        rule=Rule.SWEEP,
        tail=Tail.REFERENCE,
    )
