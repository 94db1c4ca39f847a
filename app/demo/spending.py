"""Bills, subscriptions, purchases, cash and balance checks."""

from __future__ import annotations

import polars as pl
from polars import col

from .days import NEVER, forward
from .dice import Dice, either, rounded
from .income import ach_text
from .items import Code, Rule, Tail, items
from .names import MERCHANTS, STEMS, TOWNS, person
from .streams import streams

_MONTHLY = [f"monthly {day}" for day in range(1, 29)]
# The biller's trade, who has it, its share of income, and how much it varies.
_BILLS = (
    ("PROPERTIES", 0.35, 0.24, 0.0),
    ("MORTGAGE", 0.3, 0.22, 0.0),
    ("AUTO FIN", 0.35, 0.08, 0.0),
    ("ELECTRIC", 0.8, 0.03, 0.25),
    ("GAS CO", 0.45, 0.015, 0.4),
    ("WATER", 0.4, 0.012, 0.12),
    ("WIRELESS", 0.75, 0.022, 0.03),
    ("CABLE", 0.6, 0.02, 0.0),
    ("MUTUAL INS", 0.6, 0.03, 0.0),
    ("STUDENT LN", 0.15, 0.05, 0.0),
)
_SUBSCRIPTIONS = (
    ("FLIXWAVE.COM", 4899, 1549),
    ("TUNEHARBOR MUSIC", 5815, 1099),
    ("PIXELNEST *CLOUD", 5818, 299),
    ("IRONLARK FITNESS", 7997, 3900),
    ("DAILY TARN NEWS", 5968, 800),
    ("PLAYQUILL GAMES", 5816, 1699),
    ("STREAMWICK TV", 4899, 799),
)
_PURCHASES_A_MONTH = 37  # on a budget of $2,000
_MEAN_TICKET = 4000


def _spans(dice: Dice, rows: pl.DataFrame, churn: float) -> pl.DataFrame:
    """Some start late, and some stop."""
    turn, luck = dice.between(rows, col("first"), col("last")), dice.uniform(rows)
    return rows.with_columns(
        first=either(luck < churn, turn, col("first")),
        last=either(luck > 1 - churn, turn, col("last")),
    )


def bill_streams(dice: Dice, main: pl.DataFrame, borrowers: float | None = None) -> pl.DataFrame:
    """With a share of `borrowers`, that many have a mortgage, and it falls due as rent does."""
    trades = pl.DataFrame(_BILLS, ["trade", "takers", "share", "spread"], orient="row")
    is_loan = (col("trade") == "MORTGAGE") & (borrowers is not None)
    trades = trades.with_columns(takers=either(is_loan, borrowers, col("takers")))
    main = main.with_columns(holder_name="name", tenure=dice.uniform(main))
    rows = main.join(trades, how="cross", maintain_order="left_right")
    # Nobody pays both rent and a mortgage.
    housing = {"PROPERTIES": col("tenure"), "MORTGAGE": 1 - col("tenure")}
    luck = pl.coalesce(
        *(either(col("trade") == t, u) for t, u in housing.items()), dice.uniform(rows)
    )
    rows = _spans(dice, rows.filter(luck < col("takers")), 0.05)
    rows = rows.with_columns(name=dice.pick(rows, STEMS[::7]) + " " + col("trade"))
    is_rent = col("trade") == "PROPERTIES"
    entries = [" AUTOPAY", " PAYMENT", " BILL PAY", " WEB PMT", " ACH DEBIT", ""]
    return streams(
        rows,
        role="bill",
        schedule=either(is_rent | is_loan, "monthly 1", dice.pick(rows, _MONTHLY)),
        cents=-rounded(
            dice.around(rows, col("income") * col("share"), 0.2), either(is_rent, 2500, 1)
        ),
        changes=either(
            dice.chance(rows, 0.25), dice.between(rows, col("first"), col("last")), NEVER
        ),
        change=1.04,
        rule=Rule.PRESENTED,
        code=Code.ACH_DEBIT,
        text=ach_text(dice, rows, dice.pick(rows, entries)),
        tail=dice.pick(rows, list(Tail)),
    )


def subscription_streams(dice: Dice, cards: pl.DataFrame) -> pl.DataFrame:
    """One that is not flagged as recurring is authorised like any other purchase."""
    services = pl.DataFrame(_SUBSCRIPTIONS, ["service", "mcc", "price"], orient="row")
    rows = dice.some(cards.join(services, how="cross", maintain_order="left_right"), 0.22)
    rows = _spans(dice, rows, 0.15)
    rows = rows.with_columns(is_flagged=dice.chance(rows, 0.6))
    return streams(
        rows,
        role="subscription",
        name=col("service"),
        schedule=dice.pick(rows, _MONTHLY),
        cents=-col("price"),
        changes=either(
            dice.chance(rows, 0.3), dice.between(rows, col("first"), col("last")), NEVER
        ),
        change=(col("price") + 100) / col("price"),
        delay=1,
        rule=either(col("is_flagged"), Rule.PRESENTED, Rule.AUTHORISED),
        code=Code.CARD_DEBIT,
        text=either(col("is_flagged"), "RECURRING ", "") + col("service") + " 800-555-0142",
        tail=dice.pick(rows, [Tail.NONE, Tail.DATE, Tail.REFERENCE]),
    )


def purchases(dice: Dice, cards: pl.DataFrame, shops: pl.DataFrame) -> list[pl.DataFrame]:
    """Card purchases worth about each account's monthly `budget`, and refunds of a few."""
    pace = (col("budget") / 200_000).clip(0.001)
    cards = cards.select(
        *("ledger", "first", "last", "haunt", "budget"),
        rate=dice.around(cards, _PURCHASES_A_MONTH * pace**0.5, 0.2).clip(0, 110),
        lead=either(
            col("slot") == "card",
            "",
            dice.pick(cards, ["POS DEBIT ", "CHKCARD ", "DBT CRD ", "POS PURCHASE ", "POS "])
            + either(dice.chance(cards, 0.6), col("card_digits") + " ", ""),
        ),
    ).with_columns(scale=(col("budget") / col("rate") / _MEAN_TICKET).clip(0.4, 3.5))
    rows = dice.events(cards, col("rate"))
    # Most visits are to a few shops, which differ from one customer to the next.
    shop = (col("haunt") + (dice.uniform(rows) ** 3 * 150).cast(pl.Int64)) % MERCHANTS
    rows = rows.hstack(shops[rows.select(shop).to_series()])
    rows = rows.with_columns(
        day=forward(col("made") + dice.pick(rows, [0, 0, 1, 1, 2])),
        cents=-rounded(dice.around(rows, col("ticket") * col("scale"), 0.65)),
        is_returned=dice.chance(
            rows, either(col("mcc").is_in([5651, 5732, 5251, 5310]), 0.05, 0.001)
        ),
    ).filter(col("day") <= col("last"))
    back = rows.filter("is_returned").drop("day")
    back = back.with_columns(made=col("made") + dice.between(back, 3, 20))
    back = back.filter(col("made") <= col("last"))
    return [
        items(
            rows,
            role="purchase",
            code=Code.CARD_DEBIT,
            text=col("lead") + col("shop"),
            rule=either(col("is_returned"), Rule.COVERED, Rule.AUTHORISED),
            tail=dice.pick(rows, [Tail.NONE, Tail.DATE, Tail.DATE, Tail.REFERENCE]),
        ),
        items(
            back,
            role="refund",
            cents=-col("cents"),
            code=Code.CARD_CREDIT,
            text=dice.pick(back, ["REFUND ", "RETURN ", "POS CREDIT ", ""]) + col("shop"),
        ),
    ]


def errands(dice: Dice, main: pl.DataFrame) -> list[pl.DataFrame]:
    """Cash withdrawals, checks, payments to friends and balance inquiries."""
    main = main.select("ledger", "first", "last", "online", "income", "haunt")
    cash = dice.events(main, dice.around(main, 1.5, 0.7))
    cash = cash.with_columns(is_foreign=dice.chance(cash, 0.2))
    town = pl.lit(pl.Series(TOWNS)).gather(col("haunt") % len(TOWNS))
    place = dice.digits(cash, 3) + dice.pick(cash, [" MAIN ST ", " MILL RD ", " 2ND AVE "]) + town
    checks = dice.events(main, either(col("online"), 0.3, 1.2))
    friends = dice.events(main.filter("online"), 0.9)
    looks = dice.events(main, dice.around(main, either(col("online"), 6, 0.8), 0.7))
    return [
        items(
            cash,
            role="atm_withdrawal",
            cents=-rounded(dice.around(cash, 6000, 0.6), 2000),
            code=either(col("is_foreign"), Code.FOREIGN_ATM_WITHDRAWAL, Code.ATM_WITHDRAWAL),
            text=either(col("is_foreign"), "NETWORK ATM W/D ", "ATM WITHDRAWAL ") + place,
            rule=Rule.AUTHORISED,
            tail=Tail.DATE,
        ),
        items(
            checks,
            role="check",
            cents=-rounded(dice.around(checks, col("income") / 45, 0.8), 500),
            code=Code.CHECK,
            text="CHECK " + (1001 + col("made").rank("ordinal").over("ledger")).cast(pl.String),
            rule=Rule.PRESENTED,
        ),
        items(
            friends,
            role="p2p_sent",
            cents=-rounded(dice.around(friends, 3500, 0.8), 500),
            code=Code.P2P_DEBIT,
            text="PAYPEER TO " + person(dice, friends),
            rule=Rule.OPTIONAL,
            tail=Tail.REFERENCE,
        ),
        items(
            looks,
            role="inquiry",
            cents=0,
            code=either(col("online"), Code.ONLINE_INQUIRY, Code.ATM_INQUIRY),
            text=either(col("online"), "MOBILE BALANCE INQUIRY", "ATM BAL INQ"),
        ),
    ]
