"""However a history arrives, the tables are those of a rebuild."""

import os
from datetime import date, timedelta

import polars as pl
import pytest
from histories import deliveries
from ledgers import assert_equals_rebuild, assert_same_tables, contents
from polars.testing import assert_frame_equal

import bankmicro
from bankmicro.store.shards import Placement

# Lineage, and what records how the data came rather than what it is.
OF_ARRIVAL = {"loads", "skipped_lines", "account_history"}


@pytest.fixture(autouse=True)
def small_files(monkeypatch):
    monkeypatch.setattr("bankmicro.etl.merge.layout.PART_ROWS", 60)
    monkeypatch.setattr("bankmicro.features.slices.LAST_PART_ROWS", 40)


@pytest.mark.parametrize("seed", range(8 if os.environ.get("BANKMICRO_EVERY_CASE") else 2))
def test_random_histories(new_project, monkeypatch, seed):
    nights, ledger = deliveries(seed, nights=4)
    project, at_once = new_project(), new_project()
    # Shards are split before the merge for their transactions, or after it for their days.
    if seed % 2:
        monkeypatch.setattr("bankmicro.features.sizing._DAYS_PER_ROW", 100)
    project.configure(f"[store]\nshard_rows = {(1000, 300)[seed % 2]}")
    for number, (transactions, accounts) in enumerate(nights):
        for folder in (project, at_once):
            folder.put(f"transactions_{number}.csv", transactions)
            folder.put(f"accounts_{number}.csv", accounts)
        project.refresh()
        if seed and number == 1:
            assert_equals_rebuild(project)
    assert bankmicro.open(project.root).manifest.shards > 1
    stored = project.sql(f"SELECT {', '.join(ledger.columns)} FROM transactions")
    assert_frame_equal(stored, ledger, check_row_order=False)

    # A rebuild too: in one shard, and from all the files in one refresh.
    at_once.refresh()
    both = [
        {
            name: rows.drop(pl.selectors.ends_with("load_id")).pipe(lambda r: r.sort(r.columns))
            for name, rows in contents(folder).items()
            if name not in OF_ARRIVAL
        }
        for folder in (project, at_once)
    ]
    assert_same_tables(*both)


@pytest.mark.usefixtures("books_only")
def test_a_night_rewrites_little_and_files_do_not_pile_up(project, monkeypatch):
    monkeypatch.setattr("bankmicro.store.parts.SMALL_PART_ROWS", 25)
    monkeypatch.setattr("bankmicro.store.parts._SMALL_PARTS", 2)

    def put(first, days):
        rows = [
            (f"A{n}", date(2024, 1, 1) + timedelta(d), -1 - d)
            for d in range(first, first + days)
            for n in range(5)
        ]
        project.put(
            f"transactions_{first}.csv",
            pl.DataFrame(rows, ["account_id", "posted_date", "amount"], orient="row"),
        )
        project.refresh()
        return bankmicro.open(project.root).manifest.tables

    first = put(0, 200)
    for night in range(200, 205):
        tables = put(night, 1)
    for name in ("transactions", "daily_balances"):
        assert sum(part.rows for part in tables[name].parts if part in first[name].parts) > 900
        assert sum(part.rows < 25 for part in tables[name].parts) <= 3


@pytest.mark.usefixtures("books_only")
def test_quiet_accounts_get_shards_for_their_days(project):
    def shards_after(name, *rows):
        project.put(name, "\n".join(["account_id,posted_date,amount", *rows, ""]))
        project.refresh()
        return bankmicro.open(project.root).manifest.shards

    project.configure("[store]\nshard_rows = 1000")
    closed = "".join(f"A{n},2020-01-31\n" for n in range(10, 40))
    project.put("accounts.csv", "account_id,closed_date\n" + closed)
    assert shards_after("transactions_1.csv", *(f"A{n},2020-01-01,5" for n in range(40))) == 1
    # One row brings a year of days for the ten open accounts: 10 x 366 + 30 x 31 in all.
    assert shards_after("transactions_2.csv", "A0,2020-12-31,5") == 4
    assert project.rows("SELECT count(*) FROM daily_balances") == ["4590"]
    assert_equals_rebuild(project)


def test_the_shard_of_an_id_is_part_of_the_format():
    def fnv(text):
        value = 0x811C9DC5
        for byte in text.encode():
            value = (value ^ byte) * 0x01000193 % 2**32
        return value * 0x9E3779B1 % 2**32 >> 24

    ids = ["1", "000123", "é", "owned", "a-much-longer-identifier"]
    placement = Placement(pl.DataFrame({"account_id": ["owned"], "customer_id": ["C1"]}))
    assert list(placement.shard_of(pl.Series(ids), 256)) == [
        fnv(i.replace("owned", "C1")) for i in ids
    ]
