"""Which number took over from which, on what day, and by which entries."""

from __future__ import annotations

from datetime import timedelta

import polars as pl

from ...store.derivation import Inputs
from ...store.shards import stated_renumberings

_RENUMBERED = r"(?i)\bconv\b|conver[st]|re-?number|migrat|merger|number change|new (acct|account) n"
_FORWARD = (
    r"(?i)\b(bal(ance)?|brought|carried)\W*(forward|fwd|b/?f|c/?f)\b|\b(opening|beginning) bal"
    r"|\bconv\b|\b(core|system|account|acct|balance)\W+conver|^conversion"
    r"|conversion (bal|dep|cr|de)|re-?number|migration"
)
# The entries that move a balance are this near to the old number's end.
_NEAR = timedelta(7)
# A monthly master shows that a number has gone up to this long after it went.
_MASTER_LAG = timedelta(35)
# Balances that were stated on different days, with no postings between, match within this share.
_DRIFT = 0.1
# More accounts than this of one customer, product and day have a placeholder for a customer.
_MOST_ALIKE = 50
_ALIKE = ["customer_id", "product", "opened_date"]
_SIDE = (
    *("account_id", "opened_date", "ended", "is_dated", "close_reason", "first_listed"),
    *("first_date", "last_date", "first_stated_date", "last_stated_date", "start", "closing"),
)


def _old(name: str) -> pl.Expr:
    return pl.col(f"old_{name}")


def _new(name: str) -> pl.Expr:
    return pl.col(f"new_{name}")


def renumberings(inputs: Inputs, accounts: pl.DataFrame) -> pl.DataFrame:
    """`old`, `new`, `is_inferred`, `date`, and the amounts `carried_out` and `brought_forward`.

    The accounts have the `start` and the `closing` balance that their own evidence gives.
    """
    stated = stated_renumberings(accounts).with_columns(is_inferred=False)
    pairs = pl.concat([stated, _twins(accounts, stated).with_columns(is_inferred=True)])
    for side in ("old", "new"):
        facts = accounts.select(pl.col(_SIDE).name.prefix(f"{side}_"))
        pairs = pairs.join(facts, left_on=side, right_on=f"{side}_account_id")
    pairs = _with_entries(inputs, pairs.filter(~pl.col("is_inferred") | _follows()))
    matches = _matches(inputs.values["mass_closings"], inputs.values["balances_tolerance"])
    pairs = pl.concat(
        [pairs.filter(~pl.col("is_inferred")), _clear(pairs.filter("is_inferred", matches))]
    )
    return pairs.select(
        "old", "new", "is_inferred", "carried_out", "brought_forward", date=_handover()
    ).drop_nulls("date")


def _twins(accounts: pl.DataFrame, stated: pl.DataFrame) -> pl.DataFrame:
    """Every pair of one customer's accounts of one product that opened on one day."""
    alike = accounts.filter("has_customer", pl.col("opened_date").is_not_null())
    alike = alike.select("account_id", *_ALIKE).filter(
        pl.len().over(_ALIKE).is_between(2, _MOST_ALIKE)
    )
    olds, news = (
        alike.rename({"account_id": side}).join(stated, on=side, how="anti")
        for side in ("old", "new")
    )
    pairs = olds.join(news, on=_ALIKE, nulls_equal=True)
    return pairs.select("old", "new").filter(pl.col("old") != pl.col("new"))


def _first_seen() -> pl.Expr:
    return pl.min_horizontal(_new("first_date"), _new("first_stated_date"))


def _follows() -> pl.Expr:
    """The old number stopped, the new one lasted longer, and they were not seen side by side."""
    is_restated = _new("first_stated_date") > _old("last_stated_date")
    gone = pl.coalesce(_old("ended"), pl.when(is_restated).then(_new("first_stated_date")))
    together = pl.any_horizontal(
        ~is_restated & _new("first_stated_date").ne_missing(_old("ended")),
        _first_seen() < _old("last_date") - _NEAR,
        _first_seen() < gone - _MASTER_LAG,
        _new("first_listed") < gone,
    )
    return gone.is_not_null() & (_new("ended") > gone).fill_null(True) & ~together.fill_null(False)


def _with_entries(inputs: Inputs, pairs: pl.DataFrame) -> pl.DataFrame:
    """The postings that took the balance out of the old number, and into the new one, if any."""
    days = pl.concat(
        [
            pairs.select(account_id="old", posted_date=_old("last_date")),
            pairs.select(account_id="new", posted_date=_new("first_date")),
        ]
    ).drop_nulls()
    rows = inputs.scan("transactions") if days.height else inputs.scan("transactions").clear()
    entries = (
        rows.filter(pl.col("posted_date").is_in(days["posted_date"].unique().implode()))
        .select("account_id", "posted_date", "amount", "description")
        .join(days.lazy(), on=["account_id", "posted_date"], how="semi")
        .filter(pl.col("amount") != 0)
        .with_columns(says_so=pl.col("description").str.contains(_FORWARD).fill_null(False))
        .collect()
    )
    amount, key = pl.col("amount"), ["old", "new"]
    lasts, firsts = (
        pairs.join(
            entries, left_on=[side, day], right_on=["account_id", "posted_date"], coalesce=False
        )
        for side, day in (("old", "old_last_date"), ("new", "new_first_date"))
    )
    is_near = ((pl.col("posted_date") - _old("ended")).abs() <= _NEAR) | ~_old("is_dated")
    # An entry that leaves nothing is matched by the one that brings the same amount in.
    emptying = lasts.filter(_old("closing").fill_null(0) == 0, is_near)
    mirrored = emptying.select(*key, amount=-amount, mirrors=True).unique()
    fits = (amount == _old("closing")).fill_null(False) | pl.col("mirrors").fill_null(False)
    brought = (
        firsts.join(mirrored, on=[*key, "amount"], how="left")
        .filter(_new("start").fill_null(0).eq(0) | (_new("start") == amount) & pl.col("says_so"))
        .filter(pl.col("says_so") | (fits & is_near))
        .sort(fits, amount.abs(), amount)
        .group_by(key)
        .agg(brought_forward=amount.last())
    )
    taken = -amount == pl.coalesce("brought_forward", _new("start"))
    carried = (
        emptying.join(brought, on=key, how="left")
        .filter(pl.col("says_so") | taken)
        .sort(taken.fill_null(False), amount.abs(), amount)
        .group_by(key)
        .agg(carried_out=amount.last())
    )
    return pairs.join(brought, on=key, how="left").join(carried, on=key, how="left")


def _matches(mass_closings: tuple[object, ...], tolerance: object) -> pl.Expr:
    """Twins that opened together also match in all else, so the new one must be seen to be new."""
    left = pl.coalesce(-pl.col("carried_out"), _old("closing"))
    came = pl.coalesce("brought_forward", _new("start"))
    gap = (left - came).abs()
    is_conversion = _old("close_reason").str.contains(_RENUMBERED).fill_null(False) | _old(
        "ended"
    ).is_in(pl.Series(mass_closings, dtype=pl.Date).implode()).fill_null(False)
    is_new = pl.any_horizontal(
        is_conversion,
        pl.col("brought_forward").is_not_null(),
        _new("first_listed") > _old("first_listed"),
        _old("ended").is_not_null() & ~_old("is_dated"),
    )
    unposted = pl.any_horizontal(
        side("first_date").is_null() & side("first_stated_date").is_not_null()
        for side in (_old, _new)
    )
    has_drifted = unposted & (
        is_conversion | (gap.cast(pl.Float64) <= _DRIFT * left.abs().cast(pl.Float64))
    )
    return is_new & (gap.is_null() | (gap <= pl.lit(tolerance)) | has_drifted)


def _clear(pairs: pl.DataFrame) -> pl.DataFrame:
    """The pairs that leave no choice, or none that matters: equal numbers of like accounts."""
    left = pl.coalesce(-pl.col("carried_out"), _old("closing"))
    gap = (left - pl.coalesce("brought_forward", _new("start"))).abs().cast(pl.Float64)
    pairs = pairs.with_columns(
        gap=gap.fill_null(float("inf")),
        since=pl.coalesce(_old("ended"), _old("last_stated_date")),
    )
    # Of three numbers in a row, the first leads to the second.
    pairs = pairs.filter(pl.col("since") == pl.col("since").max().over("new"))
    for side in ("old", "new"):
        pairs = pairs.filter(pl.col("gap") == pl.col("gap").min().over(side))
    rank_old, rank_new = pl.col("old").rank().over("new"), pl.col("new").rank().over("old")
    pairs = pairs.filter(pl.len().over("old") == pl.len().over("new"), rank_old == rank_new)
    return pairs.filter(pl.col("old").is_unique(), pl.col("new").is_unique()).drop("gap", "since")


def _handover() -> pl.Expr:
    """The first day at whose end the new number holds the money."""
    reopened = pl.when(
        _new("opened_date") > pl.max_horizontal(_old("opened_date"), _old("last_date"))
    )
    ended = pl.max_horizontal(_old("ended"), _old("last_date"))
    signs = pl.min_horizontal(
        _first_seen(),
        pl.when(_old("ended").is_not_null()).then(ended),
        reopened.then(_new("opened_date")),
        pl.when(_new("first_listed") >= _old("last_date").fill_null(_new("first_listed"))).then(
            _new("first_listed")
        ),
    )
    return (
        pl.when(pl.col("brought_forward").is_not_null())
        .then(_new("first_date"))
        .when(pl.col("carried_out").is_not_null())
        .then(pl.min_horizontal(_old("last_date"), _first_seen()))
        .otherwise(pl.coalesce(signs, _new("first_listed")))
    )
