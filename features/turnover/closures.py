"""The rows of `account_closures`."""

from __future__ import annotations

import polars as pl

from ...store.derivation import Inputs
from .profiles import BANK, IS_DEPOSIT
from .reasons import NOT_CHOSEN, read_reason

_SAYS_LITTLE = ("unknown", "other", "no_longer_needed")


def account_closures(inputs: Inputs) -> pl.DataFrame:
    """A number that was renumbered has not closed, and the one that took over has not opened."""
    accounts = (
        inputs.scan("account_owners")
        .filter(pl.col("next_account_id").is_null())
        .select("account_id", "customer_id", "product", "opened_date", "closed_date", "is_dated")
        .join(inputs.scan("accounts").select("account_id", "close_reason", BANK), on="account_id")
        .with_columns(is_deposit=IS_DEPOSIT)
        .collect()
    )
    closed = accounts.drop_nulls("closed_date")
    codes = inputs.values["turnover_reasons"]
    reasons = pl.DataFrame(
        [
            (text, *read_reason(text, codes))
            for text in closed["close_reason"].drop_nulls().unique()
        ],
        schema=dict.fromkeys(("close_reason", "reason", "reason_source"), pl.String),
        orient="row",
    )
    reason, source = pl.col("reason"), pl.col("reason_source")
    successor = pl.col("successor_account_id")
    replaced = successor.is_not_null() & reason.is_in(_SAYS_LITTLE)
    return (
        _with_successors(closed, accounts, inputs.values["turnover_transfer_days"])
        .join(reasons.lazy(), on="close_reason", how="left")
        .with_columns(reason.fill_null("unknown"))
        .with_columns(
            reason=pl.when(replaced).then(pl.lit("internal_transfer")).otherwise(reason),
            reason_source=pl.when(replaced)
            .then(pl.lit("new_account"))
            .when(reason != "unknown")
            .then(source),
        )
        .with_columns(
            pl.when(reason == "internal_transfer").then(successor),
            is_forced=pl.when(reason != "unknown").then(reason.is_in(NOT_CHOSEN)),
        )
        .sort("account_id")
        .collect()
    )


def _with_successors(closed: pl.DataFrame, accounts: pl.DataFrame, days: int) -> pl.LazyFrame:
    """The customer's deposit account that opened nearest to the closure, if it is the younger."""
    owner = ["customer_id", "bank_id", "is_deposit"]
    openings = (
        accounts.lazy()
        .filter("is_deposit", pl.col("opened_date").is_not_null())
        .sort("opened_date", pl.col("closed_date").fill_null(pl.date(9999, 1, 1)), "account_id")
        .unique([*owner, "opened_date"], keep="last", maintain_order=True)
        .select(*owner, new_id="account_id", new_opened="opened_date", new_closed="closed_date")
    )
    rows, nearby = closed.lazy().sort("closed_date"), []
    for side in ("backward", "forward"):
        rows = rows.join_asof(
            openings.rename({f"new_{n}": f"{side}_{n}" for n in ("id", "opened", "closed")}),
            left_on="closed_date",
            right_on=f"{side}_opened",
            by=owner,
            strategy=side,
            check_sortedness=False,
        )
        opened = pl.col(f"{side}_opened")
        gap = (opened - pl.col("closed_date")).dt.total_days().abs()
        younger = (opened > pl.col("opened_date")).fill_null(True)
        outlives = (pl.col(f"{side}_closed") > pl.col("closed_date")).fill_null(True)
        nearby.append(pl.when((gap <= days) & younger & outlives).then(gap))
    before, after = nearby
    return rows.with_columns(
        successor_account_id=pl.when(before <= after.fill_null(days))
        .then("backward_id")
        .when(after.is_not_null())
        .then("forward_id")
    )
