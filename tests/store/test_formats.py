"""Stores written by earlier releases. Each holds a few simulated rows, and fits to others."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest
from ledgers import assert_equals_rebuild

import bankmicro
from bankmicro.store.manifest import FORMAT

STORES = Path(__file__).parents[1] / "stores"


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_store_of_each_format_opens_whole_and_goes_on(project, version):
    shutil.copytree(STORES / f"format-{version}", project.root, dirs_exist_ok=True)
    store = bankmicro.open(project.root)
    for name, table in store.manifest.tables.items():
        rows = store.sql(f"FROM {name}")
        assert (rows.height, rows.columns) == (table.rows, table.schema.names)
    closing = "SELECT account_id, closing_balance FROM opening_balances ORDER BY 1"
    assert project.rows(closing) == ["001|1094.50", "002|50.00"]

    fare, pay = "001,2024-03-13,-2.75,METRO FARE,\n", "001,2024-03-01,1060.00,ACME PAYROLL,7\n"
    project.put(
        "transactions.csv",
        "account_id,posted_date,amount,description,transaction_id\n" + fare * 3 + pay,
    )
    [load] = project.refresh().loads
    assert (load.loaded, load.duplicates, load.corrected) == (2, 2, 1)
    assert project.rows(closing) == ["001|1101.75", "002|50.00"]
    assert project.rows("SELECT DISTINCT standing FROM estimates") == ["untested"]
    assert_equals_rebuild(project)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_fits_saved_in_each_format_still_answer_experiments(project, version):
    shutil.copytree(STORES / f"format-{version}", project.root, dirs_exist_ok=True)
    cheaper = bankmicro.counterfactual(
        "overdraft", project.root, "flat", fee=5, accounts=12, paths=10
    )
    assert cheaper["consumer_surplus_change"].estimate > 0
    dearer = bankmicro.counterfactual("withholding", project.root, "interest_rate")
    assert dearer["mean_refund_change"].estimate < 0


def test_a_store_of_format_2_keeps_its_digests_and_whom_it_has_forgotten(project, loader_only):
    shutil.copytree(STORES / "format-2", project.root, dirs_exist_ok=True)
    assert all(part.sha256 for part in bankmicro.open(project.root).manifest.parts)
    assert bankmicro.verify(project.root)["damage"] == []
    lines = "account_id,posted_date,amount,description,transaction_id\n999,2024-03-05,1,,\n"
    project.put("transactions.csv", lines)
    assert project.refresh().loads[0].skipped_by_rule["forgotten customer"] == 1


def test_a_list_of_the_forgotten_in_format_1_still_holds(project, loader_only):
    shutil.copytree(STORES / "format-1", project.root, dirs_exist_ok=True)
    digests = [hashlib.sha256(f"s:account_id:{n}".encode()).hexdigest() for n in ("998", "999")]
    saved = {"salt": "s", "digests": digests, "pending": False}
    (project.root / "store" / "forgotten.json").write_text(json.dumps(saved))
    master = "account_id,customer_id,opened_date\n998,NEW,2020-01-06\n999,NEW,2024-09-02\n"
    project.configure('[sources.new]\ntable = "accounts"\nfiles = "inbox/new.csv"')
    project.put("new.csv", master)
    project.refresh()
    assert project.rows("SELECT account_id FROM accounts WHERE customer_id = 'NEW'") == ["999"]
