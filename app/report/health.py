"""The section on how far the data can be trusted."""

from __future__ import annotations

from datetime import date

from ...store.parts import Workspace
from ..monitoring.books import tie_out_warnings
from ..monitoring.health import data_warnings
from ..monitoring.status import SOURCES, status
from ..output.text import counted
from .page import Section
from .source import Source, long_date, whole, words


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
    _tie_out(source, section)
    loads = source.public(SOURCES).table(
        "What was loaded",
        source=str,
        table=str,
        files=whole,
        loaded=whole,
        rejected=whole,
        data_to="{}".format,
        last_loaded_at=lambda at: f"{at[:10]} {at[11:16]} UTC",
    )
    section.tables.append(loads)
    return section


def _tie_out(source: Source, section: Section) -> None:
    """A product of very few accounts is counted in the finding, and left out of the table."""
    if not source.rows("book_tie_out"):
        return
    compared = "FROM book_tie_out WHERE computed NOT NULL"
    days, tied, by_ledger = source.store.sql(
        f"""SELECT count(*), count(*) FILTER (ties), bool_or(by_ledger) FROM (
            SELECT bool_and(ties) AS ties, bool_or(source = 'ledger_totals') AS by_ledger
            {compared} GROUP BY date)"""
    ).row(0)
    if not days:
        return
    books = "the general ledger" if by_ledger else "the masters' own sums"
    section.findings.append(f"Balances tie to {books} on {tied:,} of {counted(days, 'day')}.")
    latest = source.cells(
        f"""SELECT date, covers AS product, stated, computed, difference, (
                SELECT coalesce(max(accounts), 0) FROM product_balances AS p
                WHERE p.product = t.product OR t.product IS NULL
            ) AS n
        FROM ({compared} QUALIFY date = max(date) OVER ()) AS t ORDER BY covers""",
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
