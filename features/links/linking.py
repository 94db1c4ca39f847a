"""The rows of `account_links` and `unlinked_transfers`."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date, timedelta

import polars as pl

from ...store.derivation import Inputs
from ..flows.cases import judged
from .matching import Role, match

ROW = ["load_id", "line"]
_GROUP = ["customer_id", "amount"]


def _role() -> pl.Expr:
    """A row whose text names something else, such as a merchant, has none, and is never linked."""
    flow, rail, account = pl.col("flow"), pl.col("rail"), pl.col("account_class")
    is_named = pl.col("counterparty").is_not_null() & rail.ne_missing("ach")
    moves = (flow == "own_transfer") | ((flow == "investment") & rail.is_null())
    is_owed = flow.is_in(["card_payment", "loan"]) & pl.col("detail").is_null()
    is_plain = (
        pl.all_horizontal(pl.col("name", "as_credit", "as_debit", "worded_rail").is_null())
        & pl.col("flow_source").is_in(["default", "rail"])
        & pl.col("kind").fill_null("other").eq("other")
        & ~rail.is_in(["atm", "p2p"]).fill_null(False)
    )
    by_card = rail.is_in(["card", "recurring_card"]).fill_null(False)
    credits = [
        (flow == "card_payment", Role.CARD_PAID),
        ((account == "loan") & (flow == "loan"), Role.LOAN_PAID),
        (moves & is_named, Role.NAMED_IN),
        (moves | is_owed, Role.TRANSFER_IN),
        (is_plain, Role.PLAIN_CREDIT),
    ]
    debits = [
        (moves & is_named, Role.NAMED_OUT),
        (moves | (is_owed & (pl.col("says_transfer") | (account == "loan"))), Role.TRANSFER_OUT),
        (account == "card", None),
        (flow == "card_payment", Role.PAYS_CARD),
        (is_owed, Role.PAYS_LOAN),
        (is_plain, Role.PLAIN_DEBIT),
        (pl.col("meaning").is_in(["bill", "bill.payment"]), Role.PAYS_BILL),
    ]

    def first_of(choices: Sequence[tuple[pl.Expr, Role | None]]) -> pl.Expr:
        found = pl.lit(None, pl.Int8)
        for when, role in reversed(choices):
            found = (
                pl.when(when)
                .then(pl.lit(None if role is None else role.value, pl.Int8))
                .otherwise(found)
            )
        return found

    either = pl.when(pl.col("sign") > 0).then(first_of(credits)).otherwise(first_of(debits))
    return pl.when(~by_card & ~pl.col("undoes") & (pl.col("sign") != 0)).then(either)


def linked_rows(links: pl.LazyFrame, since: date) -> pl.LazyFrame:
    """The `load_id` and `line` of both sides of the links completed from `since` on."""
    links = links.filter(pl.col("linked_date") >= since)
    return pl.concat(
        links.select(load_id=f"{side}_load_id", line=f"{side}_line") for side in ("from", "to")
    )


def account_links(inputs: Inputs) -> pl.DataFrame:
    max_days = inputs.values["links_max_days"]
    card_days = max_days + inputs.values["links_extra_card_days"]
    first = inputs.since - timedelta(card_days)
    # Money that passes through an account in a day goes first, or it could be left with itself.
    passes = pl.col("is_credit").n_unique().over("account_id", "amount", "posted_date") > 1
    order = [*_GROUP, "posted_date", "role", "stays", "account_id"]
    legs = (
        _candidates(inputs, first)
        .with_columns(stays=~passes)
        .join(linked_rows(inputs.scan("previous"), first), on=ROW, how="anti")
        .sort(*order, "description", "transaction_id", *ROW)
        .collect()
    )
    runs = (
        legs.lazy()
        .with_row_index("start")
        .filter(pl.struct(order).is_first_distinct())
        .select(
            pl.struct(_GROUP).rle_id().alias("group"),
            pl.col("posted_date").to_physical(),
            "role",
            "account_id",
            "start",
            stop=pl.col("start").shift(-1, fill_value=legs.height),
        )
        .collect()
    )
    debits, credits = (
        legs[pl.Series(rows, dtype=pl.UInt32)]
        for rows in match(runs.iter_rows(), max_days, card_days)
    )
    sides = (
        rows.select("account_id", *ROW, date="posted_date").select(pl.all().name.prefix(prefix))
        for rows, prefix in ((debits, "from_"), (credits, "to_"))
    )
    pays_card = pl.col("role") == Role.CARD_PAID.value
    link_type = pl.when(pays_card).then(pl.lit("card_payment")).otherwise(pl.lit("transfer"))
    return pl.DataFrame(
        [
            *credits.select(*_GROUP, link_type=link_type),
            *(column for side in sides for column in side),
            (debits["role"] <= Role.PAYS_LOAN.value).alias("is_stated")
            & (credits["role"] != Role.PLAIN_CREDIT.value),
        ]
    ).with_columns(linked_date=pl.max_horizontal("from_date", "to_date"))


def _candidates(inputs: Inputs, first: date) -> pl.LazyFrame:
    owners = (
        inputs.scan("account_owners")
        .filter(pl.col("first_date").is_not_null())
        .filter(pl.len().over("customer_id") > 1)
        .select("account_id", "customer_id")
    )
    amount, role = pl.col("amount"), _role()
    rows = judged(inputs, first).where(role.is_not_null(), role.alias("role")).lazy()
    rows = rows.join(owners, on="account_id").with_columns(amount.abs(), is_credit=amount > 0)
    is_credit = pl.col("is_credit")
    return rows.filter((is_credit.any() & ~is_credit.all()).over(_GROUP))


def unlinked_transfers(inputs: Inputs) -> pl.DataFrame:
    owners = inputs.scan("account_owners").select("account_id", "customer_id")
    rows = (
        inputs.scan("transaction_flows")
        .filter(pl.col("posted_date") >= inputs.since, pl.col("counts_as") == "transfers")
        .join(owners, on="account_id")
        .with_columns(is_card_payment=(pl.col("amount") > 0) & (pl.col("flow") == "card_payment"))
        .filter(pl.col("amount") != 0)
    )
    kept = [*_GROUP, "account_id", "posted_date", "is_card_payment", *ROW]
    return rows.select(kept).sort("account_id", "posted_date", *ROW).collect()
