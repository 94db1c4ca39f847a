"""Customers, and the accounts that they open and close."""

from __future__ import annotations

import numpy as np
import polars as pl
from polars import col

from .days import END, NEVER, as_date, forward
from .dice import Dice, either, rounded
from .names import MERCHANTS, company, person

BANK_ID = "90001"
BRANCHES = 8
# A customer's possible accounts. The successor takes over from the main checking account.
_SLOTS = {
    "main": "checking",
    "successor": "checking",
    "savings": "savings",
    "card": "credit_card",
    "second": "checking",
    "term": "time_deposit",
}
_MOST_ACCOUNTS = 4
_CLOSURE_YEARS = 6
_REASONS = {"inactivity": 25, "moved": 20, "died": 8, "better_terms": 17, "no_longer_needed": 30}
_SPELLINGS = {
    "inactivity": ["DORM", "INACT", "Dormant - no activity 24 mos", "closed by bank, inactive"],
    "moved": ["MOVE", "RELO", "Cust moved out of state", "relocating for work", "left the area"],
    "died": ["DECD", "Customer deceased", "estate settled", "passed away, closed by executor"],
    "better_terms": [
        "RATE",
        "COMP",
        "Better rate elsewhere",
        "fees too high, went to credit union",
    ],
    "no_longer_needed": ["NLN", "No longer needed", "doesn't use acct anymore", "not needed"],
    "charged_off": ["C/O", "CHGOFF", "Charged off - neg bal", "overdrawn 60 days, written off"],
    "new_account": ["XFER", "Transferred to new acct", "moved to new account", "product change"],
}


def customers(dice: Dice, count: int, offset: int) -> pl.DataFrame:
    """`income` is a month's, after tax. `quits` is the day on which it stops coming here."""
    c = pl.DataFrame({"customer": np.arange(count)})
    tenure = pl.lit(pl.Series(dice.rng.exponential(8.5 * 365, count).clip(0, 40 * 365)))
    c = c.with_columns(
        holder=dice.pick(c, {"individual": 92, "business": 6, "trust": 2}),
        joined=forward(END - tenure.cast(pl.Int64)),
        habit=dice.pick(c, {"none": 66, "light": 23, "heavy": 11}),
        reason=dice.pick(c, _REASONS),
        branch=dice.between(c, 1, BRANCHES),
        haunt=dice.between(c, 0, MERCHANTS - 1),
    )
    is_person = col("holder") == "individual"
    c = c.with_columns(
        customer_id="C" + (col("customer") + offset + 1_000_001).cast(pl.String),
        name=either(col("holder") == "business", company(dice, c), person(dice, c)),
        age=dice.between(c, 18 + (END - col("joined")) // 365, 84),
        habit=either(is_person, col("habit"), "none"),
        left=_closure(dice, c, col("joined"), 0.055),
    )
    is_lost = is_person & (col("left") <= END) & dice.chance(c, 0.22)
    c = c.with_columns(
        habit=either(is_lost, "heavy", col("habit")),
        reason=either(is_lost, "charged_off", col("reason")),
    )
    is_heavy = col("habit") == "heavy"
    c = c.with_columns(
        income=dice.around(c, either(is_person, either(is_heavy, 2.5e5, 3.7e5), 9e5), 0.42),
        online=dice.chance(c, 1.1 - col("age") / 130),
        opt_in=dice.chance(c, either(is_heavy, 0.7, 0.25)),
    )
    silence = col("reason").replace_strict({"charged_off": 55, "inactivity": 365}, default=4)
    return c.with_columns(quits=col("left") - silence)


def _closure(dice: Dice, rows: pl.DataFrame, opened: pl.Expr, yearly: float) -> pl.Expr:
    """The core has purged the accounts that closed long ago, so none does."""
    life = pl.lit(pl.Series(dice.rng.exponential(365 / yearly, rows.height).astype(np.int64)))
    day = (opened + 75).clip(END - _CLOSURE_YEARS * 365) + life
    return either(day <= END, forward(day.clip(0, END)), NEVER)


def accounts(dice: Dice, people: pl.DataFrame, count: int, start: int, offset: int) -> pl.DataFrame:
    """Each account beside its holder. It is in use from its `first` day to its `last`.

    A successor shares its forerunner's `ledger`, so that pay and bills follow the holder.
    """
    a = _held(dice, people).head(count).with_row_index("account")
    slot, left = col("slot"), col("left")
    is_first = col("account") == col("account").first().over("customer")
    later = either(
        dice.chance(a, 0.45), col("joined"), dice.between(a, col("joined"), left.clip(0, END) - 40)
    )
    a = a.with_columns(
        opened=either(is_first, col("joined"), forward(later.clip(col("joined")))),
        switched=either((slot == "successor").any().over("customer"), col("switched")),
    )
    early = _closure(dice, a, col("opened"), 0.04)
    closes_early = ~is_first & (slot != "successor") & (early < left)
    is_replaced = (slot == "main") & col("switched").is_not_null()
    own_reason = dice.pick(a, {"better_terms": 2, "no_longer_needed": 3})
    is_settled = (col("reason") == "charged_off") & (slot != "main")
    reason = either(is_settled, "no_longer_needed", col("reason"))
    a = a.with_columns(
        ledger=col("account") - (slot == "successor").cast(pl.UInt32),
        product=slot.replace_strict(_SLOTS),
        opened=either(slot == "successor", col("switched"), col("opened")),
        closed=either(is_replaced, col("switched"), either(closes_early, early, left)),
        reason=either(is_replaced, "new_account", either(closes_early, own_reason, reason)),
        ends=either(closes_early, early, left),
        quits=either(closes_early, early - 4, col("quits")),
    )
    number = (col("account").cast(pl.Int64) + offset) * 37 + dice.between(a, 0, 36) + 41_000_000
    is_unlinked = (pl.len().over("customer") == 1) & dice.chance(a, 0.03)
    typical = slot.replace_strict({"term": 4.0, "savings": 1.2, "main": 0.35}, default=0.2)
    typical *= col("habit").replace_strict({"none": 1.0, "light": 0.5, "heavy": 0.2})
    a = a.with_columns(
        account_id=number.cast(pl.String).str.zfill(10),
        is_unlinked=is_unlinked,
        reason=either(col("closed") <= END, col("reason")),
        first=(col("opened") + 1).clip(start),
        last=col("quits").clip(0, END),
        usual=dice.around(a, typical * col("income"), 0.8).cast(pl.Int64),
        card_digits=dice.digits(a, 4),
    )
    spelled = pl.coalesce(
        either(col("reason") == r, dice.pick(a, s)) for r, s in _SPELLINGS.items()
    )
    deposit = rounded(dice.around(a, col("usual"), 0.3), either(slot == "term", 50_000, 2500))
    return a.with_columns(
        customer_id=either(col("is_unlinked"), col("account_id"), col("customer_id")),
        stated_reason=spelled,
        deposit=either(slot != "card", deposit),
        birth_year=either(col("holder") == "individual", as_date(END).year - col("age")),
    )


def _held(dice: Dice, people: pl.DataFrame) -> pl.DataFrame:
    """One row for each account that a customer has had."""
    c, is_person = people, col("holder") == "individual"
    c = c.with_columns(
        main=(col("holder") != "trust") & dice.chance(c, 0.95),
        switched=forward(dice.between(c, END - _CLOSURE_YEARS * 365, END)),
    )
    can_switch = col("switched").is_between(col("joined") + 60, col("quits") - 60)
    c = c.with_columns(
        successor=col("main") & can_switch & (col("habit") == "none") & dice.chance(c, 0.1),
        savings=~col("main") | dice.chance(c, either(col("habit") == "heavy", 0.2, 0.45)),
        card=col("main") & dice.chance(c, either(col("habit") == "heavy", 0.1, 0.3)),
        second=col("main") & is_person & dice.chance(c, 0.07),
        term=dice.chance(c, either(col("main"), col("age") / 600, 0.5)) & (col("habit") == "none"),
    )
    held = c.select(*_SLOTS).to_numpy()
    holder, slot = np.nonzero(held & (held.cumsum(axis=1) <= _MOST_ACCOUNTS))
    rows: pl.DataFrame = c.drop(*_SLOTS)[holder]
    return rows.with_columns(slot=pl.Series(list(_SLOTS)).gather(slot))


def beside(rows: pl.DataFrame, ledgers: pl.DataFrame, slot: str) -> pl.DataFrame:
    """The rows with the holder's account in that slot, if any, in columns that start `other_`."""
    columns = col("ledger", "first", "last", "account_id", "switched").name.prefix("other_")
    others = ledgers.filter(slot=slot).select("customer", columns)
    return rows.join(others, on="customer", how="left", maintain_order="left")
