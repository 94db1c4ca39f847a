"""Trying a reading of the amounts against the balances that the file states."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

# Banks round, and files have gaps. A wrong reading ties far less often than this.
_ENOUGH = 0.8


@dataclass(frozen=True)
class Tie:
    """Of the `steps` from one stated balance to another, those that the amounts explain."""

    explained: int = 0
    steps: int = 0

    @property
    def share(self) -> float:
        return self.explained / max(self.steps, 1)

    @property
    def holds(self) -> bool:
        return self.share >= _ENOUGH

    def __str__(self) -> str:
        return f"{self.explained:,} of {self.steps:,} steps"


@dataclass(frozen=True)
class Balances:
    """A column of balances, in cents. `accounts` tells apart each file's accounts."""

    column: str
    cents: pl.Series
    accounts: pl.Series

    def _rows(self, amounts: pl.Series) -> pl.DataFrame:
        columns = {"account": self.accounts, "balance": self.cents, "amount": amounts.fill_null(0)}
        return pl.DataFrame(columns)

    def _is_stated(self, balances: pl.Series) -> pl.Series:
        """Whether each is a balance that some row of the same account states."""
        stated, sought = (
            pl.DataFrame({"account": self.accounts, "balance": cents}).hash_rows()
            for cents in (self.cents, balances)
        )
        return sought.is_in(stated.implode()) & balances.is_not_null()

    def tie(self, amounts: pl.Series) -> Tie:
        """The best of three tries: oldest row first, newest first, and in no order."""
        rows = self._rows(amounts)
        moved = (rows["amount"] != 0) & self.cents.is_not_null()
        steps = int(moved.sum()) - self.accounts.filter(moved).n_unique()
        explained = int((self._is_stated(self.cents - rows["amount"]) & moved).sum())
        tries = [_in_order(rows), _in_order(rows.reverse())]
        # Out of order, chance explains a step or two.
        tries += [Tie(min(explained, steps), steps)] if steps >= 5 else []
        return max(tries, key=lambda tie: (tie.share, tie.steps))

    def directions(self, amounts: pl.Series) -> pl.Series:
        """1 where only adding the amount leads to the balance, -1 where only taking it does."""
        added, taken = (
            self._is_stated(self.cents - sign * amounts).cast(pl.Int8) for sign in (1, -1)
        )
        return added - taken


def _in_order(rows: pl.DataFrame) -> Tie:
    """A balance may be stated only at the day's end, or be repeated on each of the day's rows."""
    balance = pl.col("balance")
    ends = rows.with_columns(total=pl.col("amount").cum_sum().over("account")).drop_nulls("balance")
    ends = ends.filter(balance.ne_missing(balance.shift(-1).over("account")))
    gaps = ends.select((balance - pl.col("total")).diff().over("account")).to_series().drop_nulls()
    return Tie(int((gaps == 0).sum()), len(gaps))
