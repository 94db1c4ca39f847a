"""The section on how far the data can be trusted."""

from __future__ import annotations

from datetime import date

import polars as pl

from ...store.parts import Workspace
from ..monitoring.books import tie_out_warnings
from ..monitoring.health import data_warnings
from ..monitoring.status import SOURCES, status
from ..output.text import counted
from .page import Section, Table
from .source import Source, long_date, whole, words

_COMPARED = "FROM book_tie_out WHERE computed NOT NULL"


def health(source: Source) -> Section:
    section, store = Section("health", "Data health"), source.store
    now = status(store.root.parent)
    if now["snapshot"] == store.snapshot:
        section.warnings += now["problems"]
    else:
        section.warnings.append(f"This is snapshot {store.snapshot}. {now['snapshot']} is newer.")
    space = Workspace(store.root, store.snapshot, store.manifest.shards)
    untied = tie_out_warnings(space, store.manifest.tables, source.settings)
    section.warnings += [text for text in untied if text not in section.warnings]
    section.warnings += data_warnings(space, store.manifest.tables, source.settings, {})
    if rejects := source.rows("rejects"):
        section.warnings.append(f"No figure here includes the {counted(rejects, 'rejected line')}.")

    section.findings.append(f"{_freshness(source)} {_soundness(source)}".strip())
    _latest_tie_out(source, section)
    section.tables.append(loaded(source))
    return section


def loaded(source: Source) -> Table:
    return source.public(SOURCES).table(
        "What was loaded",
        source=str,
        table=str,
        files=whole,
        loaded=whole,
        rejected=whole,
        data_to="{}".format,
        last_loaded_at=lambda at: f"{at[:10]} {at[11:16]} UTC",
    )


def tie_out(source: Source) -> tuple[bool | None, str]:
    """Whether the store ties to the bank's books, if they are loaded, and a sentence on it."""
    days = source.rows("book_tie_out") and source.public(
        f"""SELECT date, max(abs(difference)) AS gap, bool_or(source = 'ledger_totals') AS by_ledger
        {_COMPARED} GROUP BY date ORDER BY date"""
    )
    if not days:
        return None, (
            "Nothing has checked the totals on this page. Load the general ledger's as "
            "`inbox/ledger_totals.csv`, or `current_balance` with the account master."
        )
    books = "the general ledger" if any(days["by_ledger"]) else "the masters' own sums"
    compared = f"{counted(days.rows.height, 'day')} compared, the last on "
    compared += long_date(days["date"][-1])
    off = days.rows.filter(pl.col("gap") > float(source.settings.balances.ledger_tolerance))
    if off.height:
        day, gap, _ = off.sort("gap", "date").row(-1)
        return False, (
            f"Balances differ from {books} on {off.height:,} of {compared}. The largest "
            f"difference is {source.money(gap)}, on {long_date(day)}."
        )
    gap = max(days["gap"])
    closeness = f"within {source.money(gap)}" if gap else "to the cent"
    return True, f"Balances tie to {books} {closeness} on each of {compared}."


def _latest_tie_out(source: Source, section: Section) -> None:
    """A product of very few accounts is counted in `tie_out`, and left out of this table."""
    if not source.rows("book_tie_out"):
        return
    latest = source.cells(
        f"""SELECT date, covers AS product, stated, computed, difference, (
                SELECT coalesce(max(accounts), 0) FROM product_balances AS p
                WHERE p.product = t.product OR t.product IS NULL
            ) AS n
        FROM ({_COMPARED} QUALIFY date = max(date) OVER ()) AS t ORDER BY covers""",
        *(section, "the tie-out"),
    )
    if latest:
        cents = "{:,.2f}".format
        title = f"The bank's books and the store on {long_date(latest['date'][0])}"
        section.tables.append(
            latest.table(title, product=words, stated=cents, computed=cents, difference=cents)
        )


def _freshness(source: Source) -> str:
    if source.end is None:
        return "No transactions are loaded."
    age = (date.today() - source.end).days
    when = f"{counted(age, 'day')} ago" if age >= 0 else "which is in the future"
    return (
        f"{counted(source.rows('transactions'), 'transaction')} in "
        f"{counted(source.rows('opening_balances'), 'account')} run to {long_date(source.end)}, "
        f"{when}."
    )


def _soundness(source: Source) -> str:
    rejects = f"{counted(source.rows('rejects'), 'line')} rejected"
    if source.end is None:
        return f"The other files had {rejects}."
    stated = "SELECT count(*) FROM (FROM account_activity WHERE stated_rows > 0 LIMIT 1)"
    if not source.rows("stated_balances") and not source.store.sql(stated).item():
        return f"The files had {rejects}, and state no balance to check ours against."
    return f"The files had {rejects} and {counted(source.rows('balance_breaks'), 'balance break')}."
