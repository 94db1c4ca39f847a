"""What a file's rows add up to, for comparison with its control totals."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal

import polars as pl


@dataclass
class Totals:
    """Debits are positive. `sums` has each numeric field's, as it is stored."""

    rows: int = 0
    credit_rows: int = 0
    debit_rows: int = 0
    credits: Decimal = Decimal(0)
    debits: Decimal = Decimal(0)
    sums: dict[str, Decimal] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: pl.DataFrame, numeric: Iterable[str]) -> Totals:
        totals = cls(rows.height, sums={name: Decimal(str(rows[name].sum())) for name in numeric})
        if "amount" in totals.sums:
            amount = rows["amount"]
            credits = amount.filter(amount > 0)
            totals.credit_rows, totals.debit_rows = len(credits), int((amount < 0).sum())
            totals.credits = Decimal(str(credits.sum()))
            totals.debits = totals.credits - totals.sums["amount"]
        return totals

    def __add__(self, other: Totals) -> Totals:
        names = {**self.sums, **other.sums}
        return Totals(
            self.rows + other.rows,
            self.credit_rows + other.credit_rows,
            self.debit_rows + other.debit_rows,
            self.credits + other.credits,
            self.debits + other.debits,
            {n: self.sums.get(n, Decimal(0)) + other.sums.get(n, Decimal(0)) for n in names},
        )

    @property
    def net(self) -> Decimal:
        return self.credits - self.debits

    @property
    def gross(self) -> Decimal:
        return self.credits + self.debits

    def __str__(self) -> str:
        text = f"{self.rows:,} row{'s' * (self.rows != 1)}"
        if "amount" in self.sums:
            return (
                f"{text}, credits {self.credits:,.2f}, debits {self.debits:,.2f}, net "
                f"{self.net:,.2f}"
            )
        return ", ".join([text, *(f"{name} {total:,}" for name, total in self.sums.items())])
