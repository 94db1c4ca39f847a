"""Columns that may change what a row means, whether or not they load, tallied over a whole file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from ..config import Source
from ..mapping.aliases import is_named, known_columns
from ..mapping.columns import Plan
from ..readers.records import Record
from . import marks

# Rows by a column's position, its value in capitals, and the sign of the row's amount.
Tally = Counter[tuple[int, str, int]]
# In place of a position: the rows whose description fits one of `marks.NO_MOVEMENT`, by its name.
WORDED = -1
_VALUES_KEPT = 200
_MAIN_MONEY = ("amount", "current_balance", "balance")


@dataclass(frozen=True)
class Watched:
    """The positions of the columns, by what they may tell."""

    sides: list[int] = field(default_factory=list)
    statuses: list[int] = field(default_factory=list)
    fees: list[int] = field(default_factory=list)
    currency: int | None = None

    @classmethod
    def of(cls, source: Source, plan: Plan, sample: Sequence[Record]) -> Watched:
        """By their names, and by what the `sample` holds."""
        header = plan.header
        money = next((plan.positions_of(n) for n in _MAIN_MONEY if n in plan.fields), [])
        if not money:
            return cls()
        values = [Counter(row.cells[at].strip() for row in sample) for at in range(len(header))]
        currencies = marks.currency_columns(dict(zip(header, values, strict=True)))
        named = marks.currency_column(header[money[0]], currencies)
        currency = header.index(named) if named else None
        if source.table != "transactions":
            return cls(currency=currency)
        amount = plan.fields["amount"]
        is_signed = amount.sign_from or amount.debit_from or amount.unsigned or source.flip_signs
        sides = [
            at
            for at, name in enumerate([] if is_signed else header)
            if (at in plan.unused and known_columns("sign_from", [name]))
            or marks.gives_sides(name, values[at])
        ]
        flags = ("is_reversal", "is_deleted", "posted_date", "mcc")
        heeded = {at for name in flags if name in plan.fields for at in plan.positions_of(name)}
        statuses = [
            at
            for at, name in enumerate(header)
            if marks.may_mark_unposted(name, values[at]) or known_columns("is_reversal", [name])
        ]
        is_net = is_named(header[money[0]], ".*net.* BALchange")
        fees = [] if is_net else [header.index(name) for name in known_columns("fee", header)]
        return cls(
            sides,
            [at for at in statuses if at not in heeded],
            [at for at in fees if at in plan.unused],
            currency,
        )

    @property
    def positions(self) -> set[int]:
        listed = (*self.sides, *self.statuses, *self.fees, self.currency)
        return {at for at in listed if at is not None}

    def tally(self, texts: pl.DataFrame, rows: pl.DataFrame) -> Tally:
        """`rows` are those of the `texts` that load, in the same order."""
        found: Tally = Counter()
        if {"description", "amount"} <= set(rows.columns):
            either = "|".join(marks.NO_MOVEMENT.values())
            worded = rows.select("description", "amount").filter(
                pl.col("description").str.contains(f"(?i)^(?:{either})")
            )
            described = worded.filter(pl.col("amount") != 0)["description"]
            for name, pattern in marks.NO_MOVEMENT.items() if len(described) else ():
                found[WORDED, name, 0] += int(described.str.contains(f"(?i)^{pattern}").sum())
        if not self.positions:
            return found
        if rows.height < texts.height:
            texts = texts.filter(pl.col("line").is_in(rows["line"].implode()))
        amounts = rows.get_column("amount", default=rows["line"])
        signs = ((amounts > 0).cast(pl.Int8) - (amounts < 0).cast(pl.Int8)).fill_null(0)
        for at in self.positions:
            counts = pl.DataFrame({"value": texts[str(at)], "sign": signs}).group_by(pl.all()).len()
            for value, sign, count in counts.top_k(_VALUES_KEPT, by=["len", "value"]).iter_rows():
                found[at, (value or "").strip().upper(), sign] += count
        return found


def values_at(tally: Tally, at: int | None, sign: int | None = None) -> Counter[str]:
    """A column's values, in all the rows or in those whose amount has the `sign`."""
    found: Counter[str] = Counter()
    for (position, value, its_sign), rows in tally.items():
        if position == at and sign in (None, its_sign):
            found[value] += rows
    return found
