"""Items meet the balance: which post, for how much, and with what fees.

Every account's first item is settled at once, then every account's second, and so on.
"""

from __future__ import annotations

import numpy as np
import polars as pl
from polars import col

from .dice import Dice, Ints, either
from .items import Code, Rule, items

OVERDRAFT_FEE = 3400
RETURNED_ITEM_FEE = 3000
ATM_FEE = 250
_FREE_OVERDRAFT = 500
_OVERDRAFT_LIMIT = 60_000
_FEES_A_DAY = 3
_FEE_FREE_BALANCE = 150_000
_NO_FLOOR = -(10**15)


def post(dice: Dice, planned: pl.DataFrame, ledgers: pl.DataFrame) -> pl.DataFrame:
    """The rows that post, by ledger and in order. `ledgers` has a row for each ledger number."""
    rows = _in_order(planned)
    holders = ledgers.select("habit", "opt_in", "slot", "income", "usual")
    rows = rows.with_columns(rule=_rules(dice, rows, holders))
    book = _Book(rows, _floors(rows, holders), ledgers["opening"].to_numpy())
    book.run()
    rows = rows.with_row_index("item").with_columns(
        cents=pl.Series(book.cents)
        + either(col("code") == Code.FOREIGN_ATM_WITHDRAWAL, ATM_FEE, 0),
        posts=pl.Series((book.cents != 0) | (rows["role"] == "inquiry").to_numpy()),
        fee=pl.Series(book.fees),
        cover=pl.Series(book.covers),
    )
    return _with_consequences(dice, rows)


def _in_order(rows: pl.DataFrame) -> pl.DataFrame:
    """A day's credits post first, then its debits, then what the bank works out from them."""
    step = either(col("rule") >= Rule.INTEREST, col("rule"), (col("cents") <= 0).cast(pl.Int8))
    key = (col("ledger").cast(pl.Int64) * 2**16 + col("day")) * 16 + step
    keys = rows.select(key).to_series().to_numpy()
    # With the position in its low bits, each key is unique, and so any sort gives the same order.
    order: Ints = np.sort(keys << 26 | np.arange(len(keys))) & (2**26 - 1)
    return rows[order]


def _rules(dice: Dice, rows: pl.DataFrame, holders: pl.DataFrame) -> pl.Expr:
    """A holder who is watching the balance does not overdraw. Attention lapses by the fortnight."""
    lapses = holders.select(
        either(
            col("slot") == "main",
            col("habit").replace_strict(
                {"none": 0.0, "light": 0.18, "heavy": 0.6}, return_dtype=pl.Float64
            ),
            0.0,
        )
    ).to_numpy()
    ledger, rule = rows["ledger"].to_numpy(), rows["rule"].to_numpy().copy()
    fortnight = rows["day"].to_numpy() // 14 % 64
    is_watching = (dice.rng.random((len(lapses), 64)) >= lapses)[ledger, fortnight]
    is_card = rule == Rule.AUTHORISED
    is_barred = is_card & ~holders["opt_in"].to_numpy()[ledger]
    rule[is_card & ~is_barred] = Rule.FORCED
    rule[is_barred & (dice.rng.random(len(rule)) < 0.02)] = Rule.FORCED
    rule[is_watching & (rule == Rule.PRESENTED)] = Rule.COVERED
    rule[is_watching & is_card] = Rule.OPTIONAL
    rule[is_watching & is_card & rows["stream"].is_not_null().to_numpy()] = Rule.COVERED
    rule[(holders["slot"] == "card").to_numpy()[ledger] & (rule < Rule.INTEREST)] = Rule.FIXED
    return pl.lit(pl.Series(rule))


def _floors(rows: pl.DataFrame, holders: pl.DataFrame) -> Ints:
    """The balance under which each item's rule comes into play."""
    ledger, rule, cents = (rows[name].to_numpy() for name in ("ledger", "rule", "cents"))
    is_bound = np.isin(rule, [Rule.FIXED, Rule.COVERED, Rule.PRESENTED])
    # The step between ledgers keeps the running minimum from looking past an account's end.
    path = np.cumsum(cents * is_bound) + ledger.astype(np.int64) * 10**12
    needed = path - np.minimum.accumulate(path[::-1])[::-1]
    most, cushion = holders["income"].to_numpy().astype(np.int64), holders["usual"].to_numpy() // 4
    floors = np.where(rule == Rule.OPTIONAL, np.minimum(needed, most[ledger]) + cushion[ledger], 0)
    floors[rule == Rule.FIXED] = _NO_FLOOR
    floors[rule >= Rule.INTEREST] = -_NO_FLOOR
    return floors


class _Book:
    """Fills in `cents`, which is zero where nothing posts, `fees` and `covers`."""

    def __init__(self, rows: pl.DataFrame, floors: Ints, opening: Ints) -> None:
        self.ledger, self.rule, self.day = (rows[n].to_numpy() for n in ("ledger", "rule", "day"))
        is_foreign = (rows["code"] == Code.FOREIGN_ATM_WITHDRAWAL).to_numpy()
        self.cents: Ints = rows["cents"].to_numpy() - ATM_FEE * is_foreign
        self.is_card = (rows["code"] == Code.CARD_DEBIT).to_numpy() | (
            rows["role"] == "atm_withdrawal"
        ).to_numpy()
        self.floors, self.opening = floors, opening
        self.fees, self.covers = np.zeros((2, rows.height), np.int64)
        self.fee_day, self.fees_that_day, self.refundable = np.zeros((3, len(opening)), np.int64)

    def run(self) -> None:
        counts = np.bincount(self.ledger, minlength=len(self.opening))
        longest = np.argsort(-counts, kind="stable")
        starts, balances = (counts.cumsum() - counts)[longest], self.opening[longest]
        busy = np.searchsorted(-counts[longest], -np.arange(counts.max()))
        for turn, width in enumerate(busy):
            at, balance = starts[:width] + turn, balances[:width]
            balance += self.cents[at]
            lanes = np.flatnonzero(balance < self.floors[at])
            at = at[lanes]
            rules = self.rule[at]
            before = balance[lanes] - self.cents[at]
            for rule in set(rules.tolist()):
                chosen = rules == rule
                self.cents[at[chosen]] = self._settle(rule, at[chosen], before[chosen])
            balance[lanes] = before + self.cents[at] + self.covers[at] - self.fees[at]

    def _settle(self, rule: int, at: Ints, balance: Ints) -> Ints | int:
        cents: Ints = self.cents[at]
        match rule:
            case Rule.COVERED:
                self.covers[at] = (-(balance + cents) // 10_000 + 2) * 10_000
                return cents
            case Rule.PRESENTED | Rule.FORCED:
                is_paid = balance + cents >= -_OVERDRAFT_LIMIT
                fees = np.where(is_paid, OVERDRAFT_FEE, RETURNED_ITEM_FEE * ~self.is_card[at])
                self._charge(at, fees * (balance + cents < -_FREE_OVERDRAFT))
                return np.where(is_paid, cents, 0)
            case Rule.INTEREST:
                return balance * cents // 10**6
            case Rule.SWEEP:
                spare: Ints = np.maximum(balance - cents, 0)
                return -(spare // 50_000) * 50_000
            case Rule.LOW_BALANCE_FEE:
                return np.where((balance >= cents) & (balance < _FEE_FREE_BALANCE), -cents, 0)
            case Rule.REFUND:
                owed: Ints = self.refundable[self.ledger[at]]
                self.refundable[self.ledger[at]] = 0
                return owed * cents
            case Rule.CURE:
                return np.where(balance < 0, ((cents - balance) // 2000 + 1) * 2000, 0)
            case Rule.DRAIN:
                self._charge(at, np.full(len(at), OVERDRAFT_FEE))
                return -np.maximum(balance, 0) - cents
            case Rule.CLOSE:
                return -balance
            case Rule.REOPEN:
                return -self.cents[at - 1]
        return 0

    def _charge(self, at: Ints, fees: Ints) -> None:
        ledger, day = self.ledger[at], self.day[at]
        earlier = self.fees_that_day[ledger] * (self.fee_day[ledger] == day)
        self.fees[at] = fees = fees * (earlier < _FEES_A_DAY)
        self.fee_day[ledger], self.fees_that_day[ledger] = day, earlier + (fees > 0)
        self.refundable[ledger[fees == OVERDRAFT_FEE]] = OVERDRAFT_FEE


def _with_consequences(dice: Dice, rows: pl.DataFrame) -> pl.DataFrame:
    """The items that posted, each after the deposit that covered it and before its fees."""

    def beside(cause: pl.DataFrame, step: int, **given: object) -> pl.DataFrame:
        found = items(cause.select("ledger", "day", "fee", "cover", made="day"), **given)
        return found.with_columns(place=cause["item"] * 4 + step, cause=cause["item"] * 4 + 1)

    covered = rows.filter(col("cover") > 0)
    by_ach = dice.chance(covered, 0.5)
    overdrawn = rows.filter(fee=OVERDRAFT_FEE)
    foreign = rows.filter("posts", code=Code.FOREIGN_ATM_WITHDRAWAL)
    rows = pl.concat(
        [
            rows.filter("posts")
            .with_columns(place=col("item") * 4 + 1, cause=pl.lit(None, pl.UInt32))
            .drop("item", "posts", "fee", "cover"),
            beside(
                covered,
                0,
                role=either(by_ach, "outside_transfer", "cash_deposit"),
                cents=col("cover"),
                code=either(by_ach, Code.ACH_CREDIT, Code.DEPOSIT),
                text=either(by_ach, "EXTERNAL TRANSFER IN", "DEPOSIT"),
            ),
            beside(
                foreign,
                2,
                role="atm_fee",
                cents=-ATM_FEE,
                code=Code.ATM_FEE,
                text="NON-NETWORK ATM FEE",
            ),
            beside(
                overdrawn,
                3,
                role="overdraft_fee",
                cents=-col("fee"),
                code=Code.OVERDRAFT_FEE,
                text=dice.pick(overdrawn, ["OVERDRAFT ITEM FEE", "OD FEE - ITEM PAID"]),
                rule=overdrawn["rule"],
            ),
            beside(
                rows.filter(fee=RETURNED_ITEM_FEE),
                3,
                role="returned_item_fee",
                cents=-col("fee"),
                code=Code.RETURNED_ITEM_FEE,
                text="NSF RETURNED ITEM FEE",
            ),
        ]
    )
    return rows[np.argsort(rows["place"].to_numpy(), kind="stable")]
