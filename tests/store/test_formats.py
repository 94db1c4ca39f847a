"""Stores written by earlier releases. Each holds a few simulated rows, and fits to others."""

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
    assert_equals_rebuild(project)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_fits_saved_in_each_format_still_answer_experiments(project, version):
    shutil.copytree(STORES / f"format-{version}", project.root, dirs_exist_ok=True)
    cheaper = bankmicro.counterfactual("overdraft", project.root, "flat", fee=5, paths=10)
    assert cheaper["consumer_surplus_change"].estimate > 0
    dearer = bankmicro.counterfactual("withholding", project.root, "interest_rate")
    assert dearer["mean_refund_change"].estimate < 0
