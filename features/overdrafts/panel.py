"""The rows of `account_days`. Each account's days are one run of positions in every array."""

from __future__ import annotations

from datetime import timedelta

import numpy as np
import polars as pl

from ...store.derivation import Inputs
from .arrays import Integers, as_money, cents, key_of
from .paydays import pay_in_force
from .scope import is_one_of

# The panel's sums, each with its sign and the values of `counts_as` in it. The rest is `other`.
SUMS = {
    "income": (1, ["income"]),
    "bills": (-1, ["bills", "debt_payments"]),
    "spending": (-1, ["spending"]),
    "fees": (-1, ["fees"]),
    "transfers": (1, ["transfers", "internal"]),
}
_LONGEST_CYCLE = timedelta(50)
day = pl.col("date")


class _Grid:
    """The account-days to be computed, in order."""

    def __init__(self, inputs: Inputs) -> None:
        skipped = is_one_of(inputs.values["overdrafts_skip_products"])
        owners = inputs.scan("account_owners").filter(~skipped).sort("account_id")
        self._accounts = pl.Enum(owners.select("account_id").collect().to_series())
        posted = inputs.scan("daily_balances").filter(day >= inputs.since, "is_posted")
        days = self.owned(
            posted.select(
                "account_id", day, "balance", "inflow", "outflow", "is_anchored"
            ).collect()
        )
        keys = days.select(key_of("date")).to_series().to_numpy()
        order = np.argsort(keys, kind="stable")
        self.days, self.keys = days[order], keys[order]
        self._owners = self.days["owner"].to_numpy()
        self.firsts = np.flatnonzero(np.diff(self._owners, prepend=-1))
        self._shifts = np.zeros(len(self._accounts.categories), np.int64)
        self._shifts[self._owners[self.firsts]] = self.keys[self.firsts] - self.firsts

    def owned(self, rows: pl.DataFrame) -> pl.DataFrame:
        number = pl.col("account_id").cast(self._accounts, strict=False).to_physical()
        return rows.with_columns(owner=number.cast(pl.Int64)).drop_nulls("owner")

    def places(self, rows: pl.DataFrame, column: str = "date") -> Integers:
        """For `owned` rows whose days are in the grid."""
        keys = rows.select(key_of(column)).to_series().to_numpy()
        return np.asarray(keys - self._shifts[rows["owner"].to_numpy()], np.int64)

    def spread(self, rows: pl.DataFrame, column: str) -> pl.Series:
        """A column of `owned` rows on their days, and null on other days."""
        keys = rows.select(key_of("date")).to_series().to_numpy()
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        is_here = self.keys[at] == keys
        return rows[column].clear(len(self.keys)).scatter(at[is_here], rows[column].filter(is_here))


def account_days(inputs: Inputs) -> pl.DataFrame:
    grid, since = _Grid(inputs), inputs.since
    if grid.days.is_empty():
        return pl.DataFrame()
    events = inputs.scan("overdraft_events").filter(day >= since)
    paydays = inputs.scan("expected_paydays").filter(day >= since - _LONGEST_CYCLE).collect()
    pay = pay_in_force(grid.owned(paydays), grid.keys)
    closure = pl.col("is_forced").replace_strict(
        {True: "forced", False: "voluntary"}, default="unknown", return_dtype=pl.String
    )
    closures = inputs.scan("account_closures").select(
        "account_id", date="closed_date", closure=closure
    )
    balance, inflow, outflow = (cents(pl.col(name)) for name in ("balance", "inflow", "outflow"))
    number = day.to_physical()
    rows = grid.days.with_columns(
        **_flows(inputs, grid),
        **_fees(grid, events),
        opening_balance=as_money(grid.days.select(balance - inflow + outflow).to_series()),
        closing_balance="balance",
        days_to_payday=(pay["next_payday"].to_physical() - number).clip(1),
        days_since_payday=number - pay["last_payday"].to_physical(),
        pay_cycle_days=pay["cycle_days"],
        closure=grid.spread(grid.owned(closures.drop_nulls("date").collect()), "closure"),
    )
    return _with_memory(inputs, grid, rows)


def _flows(inputs: Inputs, grid: _Grid) -> dict[str, pl.Series]:
    flow, counts_as, amount = pl.col("flow"), pl.col("counts_as"), cents(pl.col("amount"))
    # To one account, repaying the holder's own card or loan is a bill like any other.
    repays = (counts_as == "internal") & flow.is_in(["card_payment", "loan"]) & (amount < 0)
    places = {name: n for n, (_, names) in enumerate(SUMS.values()) for name in names}
    place = pl.coalesce(
        pl.when(repays).then(list(SUMS).index("bills")),
        counts_as.replace_strict(places, default=len(SUMS)),
    )
    posted = inputs.scan("transaction_flows").filter(pl.col("posted_date") >= inputs.since)
    posted = posted.select(
        "account_id", "posted_date", amount, place=place.cast(pl.Int64), is_check=flow == "inquiry"
    )
    rows = grid.owned(posted.collect())
    at, size = grid.places(rows, "posted_date"), len(grid.keys)
    sums = np.zeros((len(SUMS) + 1) * size, np.int64)
    np.add.at(sums, rows["place"].to_numpy() * size + at, rows["amount"].to_numpy())
    signs = {name: sign for name, (sign, _) in SUMS.items()} | {"other": 1}
    columns = {
        name: as_money(sign * total)
        for (name, sign), total in zip(signs.items(), sums.reshape(-1, size), strict=True)
    }
    checks = np.bincount(at[rows["is_check"].to_numpy()], minlength=size)
    return {**columns, "balance_checks": pl.Series(checks, dtype=pl.Int32)}


def _fees(grid: _Grid, events: pl.LazyFrame) -> dict[str, pl.Series]:
    amount, overdrawn = cents(pl.col("amount")), -cents(pl.col("item_balance"))
    is_fee = (pl.col("event") == "fee") & (pl.col("fee_type") != "protection")
    days = events.group_by("account_id", "date").agg(
        fees=amount.filter(is_fee).sum(),
        overdrafts=(pl.col("is_counted") & pl.col("fee_type").ne_missing("returned_item")).sum(),
        ratio=amount.filter(overdrawn > 0).sum() / overdrawn.max(),
    )
    found = grid.owned(days.collect())
    return {
        "overdraft_fees": as_money(grid.spread(found, "fees").fill_null(0)),
        "overdrafts": grid.spread(found, "overdrafts").fill_null(0),
        "fee_ratio": grid.spread(found, "ratio"),
    }


def _with_memory(inputs: Inputs, grid: _Grid, rows: pl.DataFrame) -> pl.DataFrame:
    """What the holder remembers in the morning, carried on from the eve of the first day."""
    checked = pl.col("balance_checks") > 0
    eve = inputs.scan("previous").filter(day == inputs.since - timedelta(1))
    eve = eve.select(
        "account_id",
        date=pl.lit(inputs.since),
        gap=pl.when(checked).then(1).otherwise(pl.col("days_since_check") + 1),
        worst=pl.max_horizontal("worst_fee_ratio", "fee_ratio"),
    )
    carried = grid.owned(eve.collect())
    is_first = pl.col("owner").ne_missing(pl.col("owner").shift())
    number = day.to_physical()
    never = -(1 << 30)
    last_check = (
        pl.when(is_first)
        .then((number - grid.spread(carried, "gap")).fill_null(never))
        .when(checked.shift())
        .then(number - 1)
        .forward_fill()
    )
    carry = pl.when(is_first).then(grid.spread(carried, "worst").fill_null(0))
    ratios = rows.select("owner", ratio=carry.otherwise(pl.col("fee_ratio").shift()))
    rises = (
        ratios.with_row_index().drop_nulls().with_columns(pl.col("ratio").cum_max().over("owner"))
    )
    worst = ratios["ratio"].clear(rows.height).scatter(rises["index"], rises["ratio"])
    return rows.with_columns(
        days_since_check=pl.when(last_check > never).then(number - last_check),
        worst_fee_ratio=pl.when("is_anchored").then(worst.forward_fill()),
    )
