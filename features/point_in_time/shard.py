"""One shard's answers.

Each table is read as it stood on the day. What is learnt later, such as a link's second side, a
return, or the running balance that anchors an account, counts from the day on which it posted.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from ...store.manifest import Table
from ...store.parts import Workspace
from ..flows.table import FIRST_COUNTS_AS
from ..overdrafts.arrays import Integers, as_money, cents, key_of
from ..overdrafts.panel import SUMS
from ..overdrafts.paydays import pay_in_force
from ..overdrafts.scope import is_one_of
from ..settings.overdrafts import DEBTS
from .timeline import NEVER, Steps, balance_steps

TABLES = (
    *("account_activity", "account_lives", "account_owners", "daily_balances"),
    *("expected_paydays", "overdraft_events", "transaction_flows"),
)
_WINDOWS = (30, 90)
# A window of 30 days, and before it a month in which daily_balances may have no row.
_BALANCE_DAYS = 62
_ONE = pl.lit(1)
Columns = dict[str, pl.Series]


@dataclass(frozen=True)
class Task:
    """`asked` has distinct pairs of customer_id and date. `data_start` is the first posting."""

    space: Workspace
    tables: Mapping[str, Table]
    asked: pl.DataFrame
    data_start: date


def answer(task: Task) -> pl.DataFrame:
    shard = _Shard(task)
    features = shard.tenure() | shard.balances() | shard.flows() | shard.pay() | shard.overdrafts()
    return shard.asked.select("customer_id", "date").with_columns(**features)


def _only(values: pl.Series | Integers, is_known: pl.Series) -> pl.Series:
    return pl.select(pl.when(is_known).then(pl.Series(values))).to_series()


class _Shard:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.asked = task.asked.sort("customer_id", "date").with_columns(
            owner=pl.col("customer_id").rle_id()
        )
        self.keys: Integers = self.asked.select(key_of("date")).to_series().to_numpy()
        dates = self.asked["date"].sort()
        self.first: date = dates[0] if len(dates) else task.data_start
        self.last: date = dates[-1] if len(dates) else task.data_start
        owners = self.asked.lazy().select("customer_id", "owner").unique()
        self.accounts = self._scan("account_owners").join(owners, on="customer_id").collect()
        self.activity = self._rows("account_activity", "date")
        self.accounts = self._described()
        self.deposits = self.accounts.filter(~is_one_of(DEBTS))
        self.is_customer = pl.Series(Steps.of(self.accounts, _ONE, "known_from").at(self.keys) > 0)

    def _scan(self, name: str) -> pl.LazyFrame:
        table = self.task.tables[name]
        return self.task.space.scan(table.schema, table.parts)

    def _rows(self, name: str, day: str, *columns: str, days: int | None = None) -> pl.DataFrame:
        """The customers' rows up to the last date, from `days` before the first."""
        rows = self._scan(name).filter(pl.col(day) <= self.last)
        if days is not None:
            rows = rows.filter(pl.col(day) > self.first - timedelta(days))
        owners = self.accounts.lazy().select("account_id", "owner", is_debt=is_one_of(DEBTS))
        return rows.select(columns or pl.all()).join(owners, on="account_id").collect()

    def _described(self) -> pl.DataFrame:
        """Each account with the days from which it is known, has a balance, and is anchored."""
        start, opened = self.task.data_start, pl.col("opened_date")
        renumbered = pl.col("renumbered_date").is_not_null()
        certain = (
            self.activity.filter("stated_is_certain")
            .group_by("account_id")
            .agg(certain_date=pl.col("date").min())
        )
        lives = self._scan("account_lives").select("account_id", "source", level_from="known_from")
        # One that was open before the data begin holds something, though it may not be known what.
        was_running = (opened < start) & (pl.col("held_to") >= start).fill_null(True)
        is_running = pl.col("source") == "stated"
        seen = pl.when(is_running).then("first_date").otherwise("held_from")
        held = pl.min_horizontal(seen, pl.when(was_running, ~renumbered).then(pl.lit(start)))
        return (
            self.accounts.lazy()
            .join(lives, on="account_id")
            .join(certain.lazy(), on="account_id", how="left")
            .with_columns(
                held_from=held,
                known_from=pl.when(renumbered)
                .then("renumbered_date")
                .otherwise(pl.min_horizontal(opened, seen)),
                anchored_from=pl.when(is_running).then("certain_date").otherwise("level_from"),
            )
            .drop_nulls("known_from")
            .collect()
        )

    def _covers(self, days: int) -> pl.Series:
        """Whether this is a customer by then, and the data reach back over the window."""
        return self.is_customer & (self.asked["date"] >= self.task.data_start + timedelta(days - 1))

    def _is_anchored(self, accounts: pl.DataFrame) -> pl.Series:
        held = accounts.drop_nulls("held_from")
        unknown = Steps.during(held, _ONE, pl.col("held_from"), pl.col("anchored_from"))
        some = Steps.of(held, _ONE, "held_from")
        return pl.Series((unknown.at(self.keys) == 0) & (some.at(self.keys) > 0))

    def tenure(self) -> Columns:
        known = pl.col("known_from")
        is_open = Steps.during(
            self.accounts, _ONE, known, pl.coalesce("handover_date", "closed_date")
        )
        firsts = self.accounts.group_by("owner").agg(known.min())
        return {
            "open_accounts": pl.Series(is_open.at(self.keys)),
            "tenure_days": Steps.of(firsts, _ONE, known).days_since(self.keys),
            "days_since_activity": Steps.of(self.activity, _ONE, "date").days_since(self.keys),
        }

    def _level(self, accounts: pl.DataFrame) -> Steps:
        days = self._scan("daily_balances")
        return balance_steps(days, accounts, self.first - timedelta(_BALANCE_DAYS), self.last)

    def balances(self) -> Columns:
        cards = self.accounts.filter(is_one_of(["credit_card"]))
        level, is_known = self._level(self.deposits), self._is_anchored(self.deposits)
        lowest, total = level.lowest_and_total(self.keys, 30)
        held = Steps.of(self.deposits.drop_nulls("held_from"), _ONE, "held_from")
        is_whole = is_known & pl.Series(held.at(self.keys - 29) > 0)
        return {
            "balance": as_money(_only(level.at(self.keys), is_known)),
            "average_balance_30d": as_money(_only((total + 15) // 30, is_whole)),
            "lowest_balance_30d": as_money(_only(lowest, is_whole)),
            "card_balance": as_money(
                _only(self._level(cards).at(self.keys), self._is_anchored(cards))
            ),
        }

    def flows(self) -> Columns:
        day, amount, counts_as = pl.col("posted_date"), cents(pl.col("amount")), FIRST_COUNTS_AS
        read = ("account_id", "posted_date", "amount", "flow", "settled_date")
        rows = self._rows(
            "transaction_flows",
            "posted_date",
            *read,
            "counts_as",
            "first_counts_as",
            days=max(_WINDOWS),
        )
        is_check = pl.col("flow") == "inquiry"
        wanted = {
            name: (SUMS[name][0] * amount, counts_as.is_in(SUMS[name][1]))
            for name in ("income", "spending", "bills", "fees")
        } | {"transactions": (_ONE, ~is_check), "balance_checks": (_ONE, is_check)}
        found = {}
        for name, (value, which) in wanted.items():
            own, is_money = rows.filter(which), value is not _ONE
            posted = Steps.of(own, value, day)
            linked = own.filter(pl.col("settled_date").is_not_null() & is_money)
            for days in _WINDOWS:
                # A transfer between own accounts, or a returned item, drops out once it is known.
                internal = Steps.during(
                    linked, value, pl.col("settled_date"), day.to_physical() + days
                )
                total = _only(
                    posted.within(self.keys, days) - internal.at(self.keys), self._covers(days)
                )
                found[f"{name}_{days}d"] = as_money(total) if is_money else total
        return found

    def pay(self) -> Columns:
        paydays = self._rows("expected_paydays", "date").filter(~pl.col("is_debt"))
        pay = pay_in_force(paydays, self.keys)
        days = pay["next_payday"].to_physical() - self.asked["date"].to_physical()
        return {
            "pay_frequency": pay["frequency"],
            "usual_pay": pay["usual_amount"],
            "last_payday": pay["last_payday"],
            "next_payday": pay["next_payday"],
            "days_to_payday": days.clip(1).cast(pl.Int64),
        }

    def overdrafts(self) -> Columns:
        day, anchored = pl.col("date").to_physical(), pl.col("anchored_from").to_physical()
        events = self._rows("overdraft_events", "date").join(
            self.accounts.select("account_id", "anchored_from"), on="account_id"
        )
        is_known = self._is_anchored(self.deposits)
        counted = Steps.of(events.filter("is_counted"), _ONE, "date")
        fees = events.filter(pl.col("event") == "fee", pl.col("fee_type") != "protection")
        # A fee that only the balance identifies is not seen until the account is anchored.
        seen = pl.when("by_circumstance").then(pl.max_horizontal(day, anchored.fill_null(NEVER)))
        found = {"days_since_overdraft": _only(counted.days_since(self.keys), is_known)}
        for days in (90, 365):
            paid = Steps.during(fees, cents(pl.col("amount")), seen.otherwise(day), day + days)
            covers = self._covers(days)
            found[f"overdrafts_{days}d"] = _only(counted.within(self.keys, days), covers & is_known)
            found[f"overdraft_fees_{days}d"] = as_money(_only(paid.at(self.keys), covers))
        return found
