"""Permissions, card numbers, pseudonyms and erasure."""

import os

import polars as pl
import pytest
from ledgers import assert_equals_rebuild

import bankmicro
from bankmicro.etl.mapping.privacy import mask_cards

KEY = "a key that is long enough"
HEADER = "account_id,posted_date,amount,description\n"
TOLERANT = '[sources.t]\ntable = "transactions"\nfiles = "inbox/transactions*"\nmax_rejects = 1\n'


def everything_stored(project):
    """The text of every file that bankmicro has written, whichever snapshot it belongs to."""
    paths = [*project.store_files(), *(project.root / ".bankmicro").iterdir()]
    return " ".join(
        str(pl.read_parquet(p).rows()) if p.suffix == ".parquet" else p.read_text("latin-1")
        for p in paths
    )


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
def test_only_the_owner_reads_the_store_unless_configured(project):
    def modes():
        store = project.root / "store"
        return {oct(path.stat().st_mode)[-3:] for path in [store, *store.rglob("*")]}

    project.put("accounts.csv", "account_id\n1\n")
    project.refresh()
    assert modes() == {"700", "600"}
    project.configure('[store]\naccess = "group"')
    project.refresh()
    assert modes() == {"750", "640"}


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        ("POS 4111111111111111 SHOP", "POS XXXXXXXXXXXX1111 SHOP"),
        ("PAN5555-5555-5555-4444X", "PANXXXX-XXXX-XXXX-4444X"),
        ("4111.1111.1111.1111", "XXXX.XXXX.XXXX.1111"),
        ("AMEX 3782 822463 10005", "AMEX XXXX XXXXXX X0005"),
        ("2024 4111 1111 1111 1111 0313", "2024 XXXX XXXX XXXX 1111 0313"),
        ("REF 4111111111111112 TRACE 021000021234567", None),
    ],
)
def test_card_numbers_are_masked(text, masked):
    assert mask_cards(text) == (masked or text)


def test_no_card_number_reaches_the_store(project):
    project.configure(TOLERANT)
    project.put(
        "transactions.csv",
        HEADER
        + (
            "A,2024-03-01,-5,TO 4111 1111 1111 1111\nA,2024-03-01,x378282246310005,TO "
            "4111111111111111\n"
        ),
    )
    project.refresh()
    assert project.rows("SELECT description FROM transactions") == ["TO XXXX XXXX XXXX 1111"]
    assert not any(
        start in everything_stored(project) for start in ("4111 1111", "41111111", "37828224")
    )


def test_pseudonyms(project, monkeypatch, run):
    project.configure(TOLERANT + "[privacy]\npseudonymise = true")
    project.put("accounts.csv", "account_id,customer_id\nACCT-1,CUST-1\n")
    project.put(
        "transactions.csv",
        HEADER + "ACCT-1,2024-03-01,-5,X\nACCT-1,2024-03-01,x,X\nACCT-2,2024-03-01,1,X\n",
    )
    monkeypatch.delenv("BANKMICRO_KEY", raising=False)
    assert "BANKMICRO_KEY" in project.refused(bankmicro.UsageError)
    monkeypatch.setenv("BANKMICRO_KEY", KEY)
    project.refresh()
    assert not any(secret in everything_stored(project) for secret in ("ACCT-", "CUST-", KEY))
    customer = run("pseudonym", "CUST-1", "-C", project.root)[1].strip()
    assert project.rows(
        "SELECT customer_id, amount FROM transactions JOIN accounts USING (account_id)"
    ) == [f"{customer}|-5.00"]
    assert bankmicro.forget("CUST-1", project.root)["transactions"] == 1

    monkeypatch.setenv("BANKMICRO_KEY", KEY + "!")
    assert "another key" in project.refused(bankmicro.UsageError)
    project.configure(TOLERANT)
    assert "holds pseudonyms" in project.refused(bankmicro.UsageError)


@pytest.fixture
def two_customers(project):
    project.configure(TOLERANT)
    (project.root / "sql").mkdir()
    (project.root / "sql" / "texts.sql").write_text("SELECT DISTINCT description FROM transactions")
    for day, sold in [(1, "GONE"), (2, "KEPT")]:
        project.put(
            "accounts.csv",
            f"account_id,customer_id\nGONE-1,GONE\nGONE-2,GONE\nKEPT-1,KEPT\nSOLD-1,{sold}\n",
        )
        rows = [
            f"{name},2024-03-0{day},-{day},{name[:4]} SHOP\n"
            for name in ("GONE-1", "GONE-2", "KEPT-1", "SOLD-1")
        ]
        project.put(
            f"transactions_{day}.csv", HEADER + "".join(rows) + "GONE-1,2024-03-01,GONE,GONE\n"
        )
        project.refresh()
    assert "GONE" in everything_stored(project)
    return project


def test_forget_reaches_every_snapshot_and_every_later_load(two_customers, run):
    project = two_customers
    for wrong, hint in [("NOBODY", "No snapshot has"), ("GONE-1", "Its customer is GONE")]:
        status, _, err = run("forget", wrong, "-C", project.root)
        assert (status, hint in err) == (2, True)
    assert (
        "Erased 2 accounts and 4 transactions from 2 snapshots"
        in run("forget", "GONE", "-C", project.root)[1]
    )
    assert "GONE" not in everything_stored(project)
    assert bankmicro.open(project.root, as_of=1).sql("FROM transactions").height == 2
    assert project.rows("SELECT sum(transactions) FROM daily_totals") == ["4"]
    assert project.rows("FROM texts ORDER BY 1") == ["KEPT SHOP", "SOLD SHOP"]
    assert_equals_rebuild(project)

    bankmicro.rollback(2, project.root)
    project.put("accounts.csv", "account_id,customer_id\nGONE-3,GONE\n")
    assert project.refresh(reload=True).loads[-1].skipped_by_rule["forgotten customer"] == 1
    project.put(
        "transactions_3.csv", HEADER + "GONE-3,2024-03-03,-3,GONE\nGONE-1,2024-03-03,-3,GONE\n"
    )
    assert project.refresh().loads[0].loaded == 0
    assert "GONE" not in everything_stored(project)


def test_an_interrupted_erasure_is_finished_by_the_next_run(two_customers, monkeypatch):
    def fail(*_):
        raise OSError("interrupted")

    with monkeypatch.context() as patch:
        patch.setattr("bankmicro.store.erasure.rewrite_manifest", fail)
        with pytest.raises(bankmicro.StoreError):
            bankmicro.forget("GONE", two_customers.root)
    assert "An erasure was interrupted" in bankmicro.status(two_customers.root)["problems"][0]
    two_customers.refresh()
    assert "GONE" not in everything_stored(two_customers)


def test_an_account_with_no_customer_is_forgotten_by_its_own_id(project):
    project.put("transactions.csv", HEADER + "GONE,2024-03-01,-1,X\nKEPT,2024-03-01,-1,X\n")
    project.refresh()
    bankmicro.forget("GONE", project.root)
    assert "GONE" not in everything_stored(project)
    assert bankmicro.forget("GONE", project.root)["accounts"] == 0


def test_an_account_is_erased_only_if_it_is_still_theirs(project):
    project.put("accounts_1.csv", "account_id,customer_id\nSOLD,GONE\n")
    project.put("accounts_2.csv", "account_id,customer_id\nSOLD,KEPT\n")
    project.put("transactions.csv", HEADER + "SOLD,2024-03-01,-1,X\nGONE-7,2024-03-01,-2,X\n")
    project.refresh()
    bankmicro.forget("GONE", project.root)
    project.put("accounts_3.csv", "account_id,customer_id\nGONE-7,GONE\n")
    assert project.refresh(reload=True).snapshot == bankmicro.open(project.root).snapshot
    assert project.rows(
        "SELECT customer_id, amount FROM transactions JOIN accounts USING (account_id)"
    ) == ["KEPT|-1.00"]
    assert "GONE" not in everything_stored(project)
