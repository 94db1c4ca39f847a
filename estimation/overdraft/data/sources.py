"""Where the tables come from, a store or plain frames, and the fees that they show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import duckdb
import numpy as np
import polars as pl

from ....store.errors import FitError
from ....store.reader import Store
from ...banks import OWNING_BANKS, accounts_of
from ..economics.schedule import Schedule, Terms

_NEEDED = {
    "account_days": (
        *("account_id", "date", "opening_balance", "income", "bills", "spending", "fees"),
        *("transfers", "other", "is_anchored", "overdrafts", "overdraft_fees", "fee_ratio"),
        *("worst_fee_ratio", "balance_checks", "days_since_check", "days_to_payday"),
        *("days_since_payday", "pay_cycle_days", "closure"),
    ),
    "overdraft_events": ("account_id", "date", "event", "fee_type", "amount", "episode_start"),
    "overdraft_segments": ("account_id", "segment"),
    "accounts": ("account_id", "bank_id"),
}
_OPTIONAL = {"accounts": ("overdraft_opt_in",)}
_NEVER_NULL = (*_NEEDED["account_days"][:12], "balance_checks")
# A fee must be seen this often on each side of a change.
_LEAST_FEES = 20
SEGMENTS = ("non_overdrafter", "light", "heavy")


@dataclass(frozen=True)
class Source:
    """It is sent with each shard's task, which reads only its own accounts."""

    tables: Store | Mapping[str, pl.DataFrame]

    @classmethod
    def of_frames(cls, **frames: pl.DataFrame | None) -> Source:
        given = {name: frame for name, frame in frames.items() if frame is not None}
        for name, frame in given.items():
            if not isinstance(frame, pl.DataFrame):
                raise FitError(f"{name} must be a Polars DataFrame, not {type(frame).__name__}.")
            if missing := [column for column in _NEEDED[name] if column not in frame.columns]:
                raise FitError(
                    f"{name} lacks {', '.join(missing)}. `bankmicro tables {name}` describes them."
                )
            extra = [column for column in _OPTIONAL.get(name, ()) if column in frame.columns]
            given[name] = frame.select(*_NEEDED[name], *extra).cast({"account_id": pl.String})
        _check_days(given["account_days"])
        return cls(given)

    def has(self, name: str) -> bool:
        tables = self.tables
        return name in (tables.manifest.tables if isinstance(tables, Store) else tables)

    def sql(self, query: str, values: Any = None, **frames: pl.DataFrame) -> pl.DataFrame:
        if isinstance(self.tables, Store):
            return self.tables.sql(query, values, **frames)
        with duckdb.connect() as connection:
            for name, frame in {**self.tables, **frames}.items():
                if name in query:
                    connection.register(name, frame)
            return pl.DataFrame(connection.sql(query, params=values).to_arrow_table())

    def accounts_of(self, bank_id: str) -> pl.Series:
        return accounts_of(bank_id, self.sql(OWNING_BANKS) if self.has("accounts") else None)

    def with_opt_in(self, rows: pl.DataFrame) -> pl.DataFrame:
        """`rows` with each account's `opt_in`, which is null where it is not known."""
        columns = self.sql("FROM accounts LIMIT 0").columns if self.has("accounts") else []
        if "overdraft_opt_in" not in columns:
            return rows.with_columns(opt_in=pl.lit(None, pl.Boolean))
        flags = self.sql("""
            SELECT account_id, bool_or(overdraft_opt_in::BOOLEAN) AS opt_in
            FROM accounts GROUP BY ALL""")
        return rows.join(flags, "account_id", "left", maintain_order="left")

    def segments(self, accounts: pl.Series) -> pl.DataFrame:
        """The store's segments, or else the paper's rule on the overdrafts of these accounts."""
        query = """
            SELECT account_id, CASE WHEN sum(overdrafts) = 0 THEN 'non_overdrafter'
                WHEN cume_dist() OVER (
                    PARTITION BY sum(overdrafts) = 0 ORDER BY sum(overdrafts) DESC
                ) <= 0.2 THEN 'heavy' ELSE 'light' END AS segment
            FROM account_days SEMI JOIN wanted USING (account_id) GROUP BY account_id"""
        if self.has("overdraft_segments"):
            query = "SELECT account_id, segment FROM overdraft_segments"
        wanted = accounts.to_frame()
        found = wanted.join(
            self.sql(query, wanted=wanted), "account_id", "left", maintain_order="left"
        )
        return found.with_columns(pl.col("segment").fill_null(SEGMENTS[0]))


def _check_days(days: pl.DataFrame) -> None:
    if days.schema["date"] != pl.Date:
        raise FitError(f"account_days.date is {days.schema['date']}. Cast it to Date.")
    for name in _NEVER_NULL:
        column = days[name]
        if name not in ("account_id", "date", "is_anchored") and not column.dtype.is_numeric():
            raise FitError(f"account_days.{name} is {column.dtype}. Cast it to a number.")
        if column.has_nulls() or (column.dtype.is_float() and not column.is_finite().all()):
            raise FitError(f"account_days.{name} has missing or infinite values. Fill them in.")
    if days.select(pl.struct("account_id", "date").n_unique()).item() < days.height:
        raise FitError("account_days has more than one row for an account and date. Sum them.")
    if days.select(pl.min_horizontal("days_to_payday", "pay_cycle_days").min() < 1).item():
        raise FitError("days_to_payday and pay_cycle_days must be 1 or more, or null.")


class FeeChange(NamedTuple):
    """The fee for an item before `date`, and from then on."""

    date: date
    before: float
    after: float


def _fees(source: Source, accounts: pl.Series) -> pl.DataFrame:
    return source.sql(
        """SELECT account_id, date, episode_start, fee_type, amount::DOUBLE AS amount
        FROM overdraft_events SEMI JOIN wanted USING (account_id) WHERE event = 'fee'
        ORDER BY date, account_id, amount""",
        wanted=accounts.to_frame(),
    )


def read_fee_change(source: Source, accounts: pl.Series) -> FeeChange | None:
    """The latest lasting change in the fee for an item, if the ledger holds one."""
    if not source.has("overdraft_events"):
        return None
    return _fee_change(_fees(source, accounts).filter(fee_type="overdraft"))


def _fee_change(items: pl.DataFrame) -> FeeChange | None:
    amounts = items["amount"]
    if len(amounts) < 2 * _LEAST_FEES:
        return None
    after = amounts.tail(max(_LEAST_FEES, len(amounts) // 50)).mode().sort()[0]
    at = int(np.where(amounts == after, -1, 1).cumsum().argmax()) + 1
    earlier, later = amounts[:at].tail(max(5 * _LEAST_FEES, len(amounts) // 20)), amounts[at:]
    before = earlier.mode().sort()[0]
    if min(len(earlier), len(later)) < _LEAST_FEES or before == after:
        return None
    kept = min((earlier == before).to_numpy().mean(), (later == after).to_numpy().mean())
    is_clean = kept >= 0.6 and (earlier == after).to_numpy().mean() < 0.1
    return FeeChange(items["date"][at], before, after) if is_clean else None


def read_schedule(source: Source, accounts: pl.Series, terms: Terms) -> tuple[Schedule, list[str]]:
    """The terms that are stated, and for the others what the fees show. Also gives warnings."""
    stated = terms.stated()
    warnings: list[str] = []
    seen: dict[str, Any] = {"per_item": 0.0, "continuous_fee": 0.0}
    if not source.has("overdraft_events"):
        if not stated.keys() & {"per_item", "percentage"}:
            raise FitError("The fees are not known. Pass overdraft_events, or set per_item.")
        return Schedule(**seen | stated), warnings
    fees = _fees(source, accounts)
    if change := _fee_change(fees.filter(fee_type="overdraft")):
        fees = fees.filter(pl.col("date") >= change.date)
    usual, amount = pl.col("amount").mode().max(), pl.col("amount")
    items = fees.filter(fee_type="overdraft")
    lasting = fees.filter(fee_type="continuous").drop_nulls("episode_start")
    if items.height:
        daily = items.group_by("account_id", "date").len()["len"]
        # Fees for several days can post on one, so a count that is rare is not the cap.
        counts = daily.value_counts().filter(pl.col("count") >= 0.03 * len(daily.filter(daily > 1)))
        cap = counts.select(pl.col("len").max().clip(1, 50)).item() or 1
        seen |= {"per_item": items.select(usual).item(), "daily_cap": cap}
        share = items.select((amount == stated.get("per_item", seen["per_item"])).mean()).item()
        if share < 0.7 and not stated.get("percentage"):
            warnings.append(
                f"Only {share:.0%} of overdraft fees are the one amount that the model charges. If "
                "it differs by product, the model's fees are not the bank's."
            )
    if lasting.height:
        age = (pl.col("date") - pl.col("episode_start")).dt.total_days() + 1
        spells = lasting.group_by("account_id", "episode_start").agg(amount.sum(), age=age.min())
        seen |= {
            "continuous_fee": lasting.select(usual).item(),
            "continuous_after": spells.select(pl.col("age").mode().min().clip(1, 365)).item(),
            "continuous_cap": spells.select(amount.quantile(0.99, "higher").round(2)).item(),
        }
    if "percentage" in stated:
        seen["per_item"] = 0.0 if stated["percentage"] else seen["per_item"]
    return Schedule(**seen | stated), warnings
