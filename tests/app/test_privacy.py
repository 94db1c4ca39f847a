"""Permissions, card numbers, pseudonyms and erasure."""

import os
from datetime import date
from pathlib import Path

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
def test_only_the_owner_reads_the_store_and_its_exports_unless_configured(project, run):
    def modes():
        store, exports = project.root / "store", [project.root / n for n in ("a.csv", "a.xlsx")]
        for path in exports:
            assert run("sql", "FROM accounts", "--output", path, "-C", project.root)[0] == 0
        paths = [store, *store.rglob("*"), project.root / ".bankmicro", *exports]
        return {oct(path.stat().st_mode)[-3:] for path in paths}

    project.put("accounts.csv", "account_id\n1\n")
    project.refresh()
    assert modes() == {"700", "600"}
    assert bankmicro.report(project.root).stat().st_mode & 0o777 == 0o600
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


def test_no_card_number_reaches_the_store(project, inputs_only):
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


def test_pseudonyms(project, inputs_only, monkeypatch, run):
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


MASTER = "account_id,customer_id,opened_date,closed_date,previous_account_id\n"


def test_forget_reaches_former_numbers_and_every_column_of_the_banks_own_tables(project):
    (project.root / "sql").mkdir()
    pairs = "SELECT a.account_id, b.account_id AS other FROM accounts a, accounts b"
    (project.root / "sql" / "pairs.sql").write_text(pairs)
    rows = ["GONE-1,GONE-OLD,,,", "GONE-2,GONE,,,", "GONE-3,TWIN,,,", "T-1,TWIN,,,", "K-1,KEPT,,,"]
    project.put("accounts_1.csv", MASTER + "\n".join(rows))
    paid = [("GONE-1", "GONE INC"), ("K-1", "ACME INC")]
    days = pl.date_range(date(2024, 1, 5), date(2024, 3, 29), "2w", eager=True)
    pay = [f"{account},{day},900,{payer} PAYROLL\n" for account, payer in paid for day in days]
    project.put("transactions.csv", HEADER + "".join(pay))
    project.refresh()
    assert project.rows("SELECT DISTINCT customer_id FROM gross_paychecks ORDER BY 1") == [
        "GONE-OLD",
        "KEPT",
    ]
    project.put("accounts_2.csv", MASTER + "GONE-1,GONE,,,\nGONE-3,GONE,,,\n")
    project.refresh()

    done = bankmicro.forget("GONE", project.root)
    assert (done["accounts"], done["transactions"]) == (3, 7)
    assert ["once stood under TWIN" in warning for warning in done["warnings"]] == [True]
    assert "GONE" not in everything_stored(project)
    assert bankmicro.forget("GONE-OLD", project.root, dry_run=True)["accounts"] == 0

    bankmicro.rollback(1, project.root)
    assert project.rows("SELECT sum(transactions) FROM daily_totals") == ["7"]
    assert project.rows("SELECT count(*) FROM pairs") == ["4"]
    assert "GONE" not in everything_stored(project)
    assert_equals_rebuild(project)


@pytest.fixture
def inputs_only(monkeypatch):
    for name in ("refresh.derive", "refresh.health_warnings", "upkeep.forget.derive"):
        monkeypatch.setattr(f"bankmicro.app.{name}", lambda *_: [])


def ledger(project):
    return project.rows("SELECT account_id, description FROM transactions ORDER BY ALL")


def test_a_number_that_is_given_out_again_loads_for_its_new_owner(project, inputs_only):
    project.put("accounts_1.csv", MASTER + "7,GONE,2020-01-06,,\n8,GONE,2020-01-06,,\n9,THIRD,,,\n")
    project.put("transactions_1.csv", HEADER + "7,2024-03-01,1,GONE\n8,2024-03-01,1,GONE\n")
    project.refresh()
    bankmicro.forget("GONE", project.root)
    project.put("accounts_2.csv", MASTER + "7,NEW,2024-06-03,,\n8,UNSURE,2020-01-06,,\n")
    later = "7,2024-03-02,1,GONE\n7,2024-06-03,5,NEW\n8,2024-06-03,5,GONE\n"
    project.put("transactions_2.csv", HEADER + later)
    warnings = " ".join(project.refresh().warnings)
    assert "opened again for someone else: 1." in warnings
    assert "listed under another customer: 1." in warnings
    assert "customer" not in " ".join(project.refresh(reload=True).warnings)
    bankmicro.forget("THIRD", project.root)
    assert ledger(project) == ["7|NEW"]
    assert project.rows("SELECT account_id, customer_id FROM accounts") == ["7|NEW"]
    assert "GONE" not in everything_stored(project)
    bankmicro.forget("NEW", project.root)
    project.refresh(reload=True)
    assert ledger(project) == []


@pytest.mark.parametrize(("gone", "kept"), [("FIRST", "SECOND"), ("SECOND", "FIRST")])
def test_of_a_numbers_two_holders_only_one_is_erased(project, inputs_only, gone, kept):
    project.put("accounts_1.csv", MASTER + "7,FIRST,2020-01-06,2024-03-29,\n")
    project.put("accounts_2.csv", MASTER + "7,SECOND,2024-06-03,,\n")
    project.put("transactions.csv", HEADER + "7,2024-03-01,1,FIRST\n7,2024-06-03,5,SECOND\n")
    project.refresh()
    assert bankmicro.forget(gone, project.root)["transactions"] == 1
    assert ledger(project) == [f"7|{kept}"]
    project.refresh(reload=True)
    assert ledger(project) == [f"7|{kept}"]
    assert gone not in everything_stored(project)


def test_a_joint_account_stays_with_its_other_owner(project, inputs_only):
    project.configure("[store]\nshard_rows = 100")
    accounts = ["JOINT,GONE,,,", "GONE-1,GONE,,,GONE-0", "GONE-0,,,,", "HIS,KEPT,,,"]
    holders = ["JOINT,GONE,primary", "JOINT,KEPT,joint", "GONE-1,KEPT,signer", "HIS,GONE,joint"]
    project.put("accounts.csv", MASTER + "\n".join(accounts))
    project.put(
        "account_holders.csv",
        "\n".join(["account_id,customer_id,role", *holders, "HIS,HEIR,beneficiary"]),
    )
    names = ("JOINT", "GONE-1", "GONE-0", "HIS")
    rows = (f"{name},2024-03-01,{n},X\n" for name in names for n in range(100))
    project.put("transactions.csv", HEADER + "".join(rows))
    project.refresh()
    done = bankmicro.forget("GONE", project.root)
    assert (done["accounts"], done["transactions"]) == (2, 200)
    assert "2 accounts now held by KEPT" in done["warnings"][0]
    store = bankmicro.open(project.root)
    assert store.manifest.shards > 1
    assert len({part.shard for part in store.table("transactions").parts}) == 1
    assert bankmicro.forget("HEIR", project.root)["accounts"] == 0
    project.put("accounts_2.csv", MASTER + "GONE-2,,,,GONE-1\n")
    project.refresh(reload=True)
    assert project.rows("SELECT account_id, customer_id FROM account_holders") == ["JOINT|KEPT"]
    assert set(ledger(project)) == {"HIS|X", "JOINT|X"}
    assert "GONE" not in everything_stored(project)


def test_a_former_number_gets_its_pseudonym(project, inputs_only, monkeypatch):
    monkeypatch.setenv("BANKMICRO_KEY", KEY)
    project.configure("[privacy]\npseudonymise = true")
    project.put("accounts.csv", MASTER + "NEW-1,,,,OLD-1\n")
    project.refresh()
    assert project.rows("SELECT previous_account_id FROM accounts") == [
        bankmicro.pseudonym("OLD-1", project.root)
    ]


@pytest.mark.skipif(os.name == "nt" or os.geteuid() != 0, reason="needs the administrator")
def test_what_the_administrator_writes_belongs_to_the_stores_owner(project, inputs_only):
    project.put("transactions.csv", HEADER + "GONE,2024-03-01,-1,X\nKEPT,2024-03-01,-1,X\n")
    project.refresh()
    for path in [project.root, *project.root.rglob("*")]:
        os.chown(path, 4242, 4242)
    bankmicro.forget("GONE", project.root)
    project.refresh(reload=True)
    bankmicro.verify(project.root)
    assert {path.stat().st_uid for path in project.root.rglob("*")} == {4242}


def test_a_store_that_may_not_be_read_is_no_damage(project, inputs_only, run, monkeypatch):
    project.put("transactions.csv", HEADER + "A,2024-03-01,-1,X\n")
    project.refresh()
    read = Path.read_bytes

    def denied(path):
        if "store" in path.parts[-3:]:
            raise PermissionError(13, "Permission denied")
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", denied)
    for command in (["status"], ["sql", "SELECT 1"], ["refresh"], ["verify", "--repair"]):
        status, _, err = run(*command, "-C", project.root)
        assert (status, "Run this as the store's owner" in err) == (1, True)
