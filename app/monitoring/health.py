"""What an analyst should know about a snapshot before trusting its numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import polars as pl

from ...features.build import data_end
from ...store.manifest import Table
from ...store.parts import Workspace
from ...store.writer import Draft
from ..output.text import counted
from ..project.settings import Settings
from .books import book_warnings, tie_out_warnings
from .tax_tables import missing_tax_tables
from .unusual_days import odd_days


def health_warnings(draft: Draft, settings: Settings) -> Iterator[str]:
    yield from tie_out_warnings(draft.workspace, draft.tables, settings)
    yield from data_warnings(draft.workspace, draft.tables, settings, draft.base.tables)


def data_warnings(
    space: Workspace, tables: dict[str, Table], settings: Settings, before: Mapping[str, Table]
) -> Iterator[str]:
    """The odd days of the tables `before` have been warned of already."""

    def scan(name: str) -> pl.LazyFrame:
        return space.scan(tables[name].schema, tables[name].parts)

    def count(rows: pl.LazyFrame) -> int:
        return int(rows.select(pl.len()).collect().item())

    yield from odd_days(scan("daily_totals").collect(), data_end(before), settings.pay.holidays)
    if breaks := tables["balance_breaks"].rows:
        accounts = count(scan("balance_breaks").select("account_id").unique())
        yield (
            f"Stated and computed balances disagree on {counted(breaks, 'day')} in "
            f"{counted(accounts, 'account')}. See the table balance_breaks, and tolerance under "
            "[balances] if the bank rounds."
        )
    if unanchored := count(scan("opening_balances").filter(~pl.col("is_anchored"))):
        yield (
            f"No opening balance is known for {counted(unanchored, 'account')}, so their balances "
            "are right in their changes but not in their level (is_anchored is false). Load "
            "balance with the transactions, or current_balance with the accounts."
        )
    if tables["accounts"].parts:
        active = scan("opening_balances").select("account_id")
        if unknown := count(active.join(scan("accounts"), on="account_id", how="anti")):
            yield (
                f"There are transactions of {counted(unknown, 'account')} that the table accounts "
                "lacks. Check that both files spell IDs alike, leading zeros included."
            )
    yield from book_warnings(space, tables, before)
    for warnings in missing_tax_tables(space, tables):
        yield from warnings
