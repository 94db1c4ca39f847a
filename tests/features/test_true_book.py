"""A true book, reported through any mix of sources, comes back to the cent."""

from datetime import date

import polars as pl
import pytest
from ledgers import assert_equals_rebuild
from true_book import END, MONTH_ENDS, START, TrueBook

import bankmicro

CONFIG = """
    [sources.master]
    table = "accounts"
    files = "inbox/accounts_*"
    mode = "full"
    max_removed = 1
"""
POSTED = {
    "all": (START, END),
    "late": (date(2024, 3, 12), END),
    "middle": (date(2024, 2, 20), date(2024, 5, 9)),
    "none": (END, START),
}


def delivered(project, book, refreshes, settings=""):
    project.configure(CONFIG + settings)
    for month, files in enumerate(book.months()):
        for name, text in files.items():
            project.put(name, text)
        if month in refreshes:
            warnings = project.refresh().warnings
    found = project.sql(
        """SELECT original_account_id, date, account_id, balance, interest_rate
        FROM account_months
        WHERE balance <> 0 OR (account_id, date) NOT IN (
            SELECT (account_id, closed_date) FROM account_owners WHERE closed_date NOT NULL)
        ORDER BY ALL"""
    )
    assert found.rows() == book.month_ends()
    assert project.rows("SELECT count(*), sum(abs(difference)) FROM book_tie_out") == ["24|0.00"]
    assert project.rows("FROM balance_breaks") == []
    assert not [text for text in warnings if "tie" in text or "known" in text]
    assert_equals_rebuild(project)


@pytest.mark.usefixtures("books_only")
@pytest.mark.parametrize(("seed", "posted"), list(enumerate(POSTED)))
def test_every_month_end_is_right(project, seed, posted):
    delivered(project, TrueBook(seed, *POSTED[posted]), refreshes=(seed % 3, 4, 5))


def test_features_agree_with_daily_balances(project):
    book = TrueBook(9)
    delivered(project, book, refreshes=(3, 5), settings="    [store]\n    shard_rows = 2000")
    assert bankmicro.open(project.root).manifest.shards > 1
    held = project.sql(
        """SELECT customer_id, date, sum(balance) AS held
        FROM daily_balances JOIN account_owners USING (account_id) GROUP BY ALL"""
    )
    found = bankmicro.features_at(project.root, held)
    known = found.drop_nulls("balance")
    assert known["balance"].to_list() == known["held"].to_list()
    # A level that comes from running balances is not known before they are.
    running = [a.customer for a in book.accounts if a.anchor == "running"]
    unknown = found.filter(pl.col("balance").is_null(), pl.col("date").is_in(MONTH_ENDS))
    assert set(unknown["customer_id"]) <= set(running)
