"""One part of the bank: some thousands of accounts, simulated apart from all the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from polars import col

from . import income, people, servicing, spending
from .days import END, schedules, speller
from .dice import Dice, either, rounded
from .items import Rule, Tail, items
from .posting import post
from .region import WARM_UP, Region, mortgages, rates
from .streams import payments, stream_truth
from .transfers import transfers

PART_ACCOUNTS = 4000
# Each part numbers its transactions, streams and links from its own multiple of this.
_ID_BLOCK = 10**8


@dataclass(frozen=True)
class Part:
    """Money is in cents, and the transactions are in the order in which they posted."""

    accounts: pl.DataFrame
    transactions: pl.DataFrame
    streams: pl.DataFrame


def simulate_part(
    seed: int,
    number: int,
    count: int,
    start: int,
    shops: pl.DataFrame,
    region: Region | None = None,
) -> Part:
    dice, offset = Dice(seed, 2, number), number * PART_ACCOUNTS
    recorded, start = start, start - WARM_UP if region else start
    accounts = people.accounts(dice, people.customers(dice, count, offset), count, start, offset)
    accounts = _with_opening_balances(dice, accounts, start)
    if region:
        accounts = region.settle(dice, accounts)
    ledgers = accounts.filter(col("slot") != "successor", col("ends") >= start)
    calendar = schedules(dice, start)
    plans, planned = _plan(dice, ledgers, calendar, shops, start, region)
    if region:
        planned = rates.with_interest(planned, accounts)
    ends = pl.lit(accounts["ends"].clip(0, END)).gather(col("ledger"))
    posted = post(dice, planned.filter(col("day").is_between(start, ends)), accounts)
    if region:
        posted = region.at_machines(dice, accounts, posted)
    base = (number + 10) * _ID_BLOCK
    transactions = _transactions(dice, posted, accounts, base)
    accounts = _as_opened(accounts, transactions, start)
    if recorded > start:
        accounts = _brought_forward(accounts, transactions.filter(col("day") < recorded))
        transactions, posted = (t.filter(col("day") >= recorded) for t in (transactions, posted))
    owners = accounts.select("customer", "customer_id").unique("customer")
    streams = stream_truth(plans, calendar, posted).join(
        owners, on="customer", maintain_order="left"
    )
    streams = streams.select(
        (col("stream").cast(pl.Int64) + base).alias("stream_id"),
        "customer_id",
        pl.exclude("stream", "customer", "customer_id"),
    )
    return Part(accounts, transactions, streams)


def _with_opening_balances(dice: Dice, accounts: pl.DataFrame, start: int) -> pl.DataFrame:
    """A card has a monthly `budget`, a `debt` that it revolves, and a share paid from `outside`."""
    a, is_card = accounts, col("slot") == "card"
    is_running = (col("opened") < start) & (col("ends") >= start) & (col("slot") != "successor")
    debt = rounded(dice.around(a, col("income") * 0.6, 0.6))
    a = a.with_columns(
        budget=either(is_card, col("income") * dice.uniform(a, 0.08, 0.28), 0.0),
        debt=either(is_card & is_running & dice.chance(a, 0.4), debt, 0),
        outside=dice.pick(a, [0, 0, 0, 0, 0, 0, 0.15, 0.15, 0.5, 1.0]),
    )
    held = col("usual") + either(col("slot") == "main", col("income") * 0.35, 0.0)
    held = either(col("slot") == "term", col("deposit") * dice.uniform(a, 1, 1.1), held)
    opening = either(is_card, -col("debt") - col("budget"), held)
    was_lost = (col("reason") == "charged_off") & (col("last") < start)
    opening = either(was_lost, -dice.around(a, 25_000, 0.5), opening)
    return a.with_columns(opening=either(is_running, opening, 0.0).cast(pl.Int64))


def _plan(
    dice: Dice,
    ledgers: pl.DataFrame,
    calendar: pl.DataFrame,
    shops: pl.DataFrame,
    start: int,
    region: Region | None,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The streams, and every item that may post."""
    in_use = ledgers.filter(col("first") <= col("last"))
    main, cards = in_use.filter(slot="main"), in_use.filter(slot="card")
    plans = [
        *income.income_streams(dice, main),
        spending.bill_streams(dice, main, mortgages.BORROWERS if region else None),
        spending.subscription_streams(dice, pl.concat([main, cards])),
    ]
    streams = pl.concat(plans, how="vertical_relaxed").with_row_index("stream")
    due = payments(dice, streams, calendar)
    is_pay = col("role") == "paycheck"
    found = [
        *income.pay_items(dice, due.filter(is_pay), in_use),
        items(due.filter(~is_pay)),
        *income.windfalls(dice, main, start),
        *spending.errands(dice, main),
        *spending.purchases(dice, cards, shops),
    ]
    if region:
        found = region.plan(dice, in_use, streams, pl.concat(found), shops)
    moves = pl.concat(transfers(dice, in_use, calendar, pl.concat(found)))
    found.append(moves)
    found += spending.purchases(dice, _with_budgets(in_use, pl.concat(found)), shops)
    found += servicing.upkeep(dice, ledgers, calendar)
    links = moves.select(col("link").max().fill_null(0) + 1).item()
    found += servicing.milestones(dice, ledgers, start, links)
    return streams, pl.concat(found, rechunk=True)


def _with_budgets(ledgers: pl.DataFrame, planned: pl.DataFrame) -> pl.DataFrame:
    """Checking accounts, which spend by card what is left over. The careless try for more."""
    spare = planned.group_by("ledger").agg(spare=col("cents").sum())
    rows = ledgers.filter(product="checking").join(spare, on="ledger", maintain_order="left")
    monthly = col("spare") / (col("last") - col("first") + 1).clip(30) * 30.44
    appetite = col("habit").replace_strict({"none": 1.0, "light": 1.2, "heavy": 1.15})
    least = col("income") * either(col("slot") == "main", 0.1, 0.01)
    return rows.with_columns(budget=(monthly * appetite).clip(least, col("income")))


def _transactions(
    dice: Dice, posted: pl.DataFrame, accounts: pl.DataFrame, base: int
) -> pl.DataFrame:
    def of_ledger(name: str) -> pl.Expr:
        return pl.lit(accounts[name]).gather(col("ledger"))

    switched = pl.lit(accounts.select(either(col("slot") == "main", col("switched"))).to_series())
    switched = switched.gather(col("ledger"))
    has_moved = ((col("day") > switched) | (col("rule") == Rule.REOPEN)).fill_null(False)
    order = np.argsort(posted["day"].to_numpy().astype(np.int16), kind="stable")
    ids = np.empty(posted.height, np.int64)
    ids[order] = base + np.arange(posted.height)
    is_fee = col("role") == "overdraft_fee"
    cause = col("place").search_sorted(col("cause").fill_null(0))
    rows = posted.with_columns(
        account=col("ledger") + has_moved.cast(pl.Int32),
        transaction_id=pl.Series(ids),
        balance=of_ledger("opening") + col("cents").cum_sum().over("ledger"),
        trigger_id=either(is_fee, pl.lit(pl.Series(ids)).gather(cause)),
        is_improper=is_fee & (col("rule") == Rule.FORCED) & ~of_ledger("opt_in"),
    ).drop("place", "cause", "ledger")[order]
    tail = col("tail")
    has_date = (tail == Tail.DATE) | (tail == Tail.DATE_AND_REFERENCE)
    has_reference = (tail == Tail.REFERENCE) | (tail == Tail.DATE_AND_REFERENCE)
    references = pl.Series(dice.rng.integers(10**6, 10**9, 2**16)).cast(pl.String)
    pieces = (
        "text",
        speller("%m/%d").gather(either(has_date, col("made"))),
        speller("%y%m%d").gather(either(tail == Tail.COMPACT_DATE, col("made"))),
        pl.lit(references).gather(either(has_reference, dice.between(rows, 0, 2**16 - 1))),
    )
    return rows.with_columns(
        account_id=pl.lit(accounts["account_id"]).gather(col("account")),
        text=pl.concat_str(pieces, separator=" ", ignore_nulls=True),
        stream_id=col("stream").cast(pl.Int64) + base,
        link_id=col("link").cast(pl.Int64) + base,
    )


def _as_opened(accounts: pl.DataFrame, transactions: pl.DataFrame, start: int) -> pl.DataFrame:
    """A successor's first deposit, or its opening balance, is its forerunner's balance."""
    carried = transactions.filter(rule=Rule.REOPEN).select("account", carried="cents")
    is_heir = (col("slot") == "successor") & (col("switched") < start)
    opening = either(col("closed") < start, 0, col("opening"))
    return accounts.join(carried, on="account", how="left", maintain_order="left").with_columns(
        deposit=pl.coalesce("carried", "deposit"),
        opening=either(is_heir, col("opening").shift(), opening),
    )


def _brought_forward(accounts: pl.DataFrame, earlier: pl.DataFrame) -> pl.DataFrame:
    moved = earlier.group_by("account").agg(moved=col("cents").sum())
    rows = accounts.join(moved, on="account", how="left", maintain_order="left")
    return rows.with_columns(col("opening") + col("moved").fill_null(0))
