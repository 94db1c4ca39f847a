"""The command line, the Python API, and outside SQL clients."""

import json
import shutil
import subprocess
import sys
from decimal import Decimal

import polars as pl
import pytest
import typer

import bankmicro
from bankmicro.app.cli import app

LEDGER = (
    "account_id,posted_date,amount,description\n007,2024-03-13,999999999999999.99,\x1b[2JPAY\n"
    "B,2024-03-14,-0.10,\n"
)


@pytest.fixture(scope="module")
def bank(new_project):
    project = new_project()
    project.put("transactions.csv", LEDGER)
    project.refresh()
    return project


@pytest.fixture
def sql(run, bank):
    return lambda *arguments: run("-C", bank.root, "sql", *arguments)


def test_json_has_iso_dates_and_exact_money(sql):
    query = (
        "SELECT account_id, posted_date, amount, 0.5::DECIMAL(2,2) AS half, 'nan'::DOUBLE AS n, "
        "[1] AS l, TIMESTAMP '2024-01-02 03:04:05' AS t, true AS b FROM transactions ORDER BY line"
    )
    status, out, err = sql(query, "--format", "json")
    assert (status, err) == (0, "")
    assert json.loads(out, parse_float=Decimal)[0] == {
        "account_id": "007",
        "posted_date": "2024-03-13",
        "amount": Decimal("999999999999999.99"),
        "half": Decimal("0.5"),
        "n": None,
        "l": [1],
        "t": "2024-01-02T03:04:05",
        "b": True,
    }
    assert json.loads(sql("FROM branches", "--format", "json")[1]) == []


def test_tables_csv_and_files(sql, tmp_path):
    query = "SELECT amount, description FROM transactions ORDER BY line"
    assert sql(query)[1].splitlines()[2:] == [
        "999999999999999.99  \\x1b[2JPAY",
        "             -0.10  NULL",
    ]
    assert sql("SELECT 1 AS a, 'x,y' AS a", "--format", "csv")[1] == 'a,a\n1,"x,y"\n'
    assert sql("FROM range(5) ORDER BY 1 DESC", "--max-rows", 1)[1].splitlines()[2:] == [
        "    4",
        "These are the first 1 row. --max-rows 0 shows all.",
    ]
    assert sql(query, "--output", tmp_path / "out.parquet")[:2] == (0, "")
    assert pl.read_parquet(tmp_path / "out.parquet")["amount"][1] == Decimal("-0.10")
    sql(query, "--output", tmp_path / "out.csv")
    assert sql("SELECT error('no')", "--output", tmp_path / "out.csv")[0] == 2
    assert (tmp_path / "out.csv").read_text().endswith("-0.10,\n")


@pytest.mark.parametrize(
    "query",
    [
        "DESCRIBE transactions",
        "SHOW TABLES",
        "SUMMARIZE accounts",
        "EXPLAIN FROM accounts",
        "PIVOT transactions ON account_id USING sum(amount)",
        "SELECT now();",
    ],
)
def test_queries_that_only_read(sql, query):
    status, out, _ = sql(query)
    assert status == 0
    assert len(out.splitlines()) > 2


def test_sql_cannot_change_the_store(sql, bank):
    before = bank.store_files()
    part = next(path for path in before if path.suffix == ".parquet")
    for query in (
        "DELETE FROM transactions",
        "DROP VIEW transactions",
        f"COPY (SELECT 1) TO '{part}'",
        f"WITH x AS (COPY (FROM transactions) TO '{part}') SELECT 1",
        f"EXPLAIN ANALYZE COPY (SELECT 1) TO '{part}'",
        f"SELECT 1; ATTACH '{bank.root}/store/x.db'",
        f"FROM read_csv('{bank.root}/inbox/transactions.csv')",
    ):
        assert sql(query)[0] == 2, query
    assert sql("SELECT 1", "--output", part)[0] == 2
    assert bank.store_files() == before


def test_wrong_usage_exits_with_2_and_says_what_next(run, sql, bank, tmp_path):
    for (status, out, err), remedy in [
        (sql("FROM transaction"), 'Did you mean "transactions"?'),
        (sql("SELEC 1"), "syntax error"),
        (sql("SELECT 1", "--as-of", 9), "bankmicro history"),
        (run("sql", "SELECT 1", "-C", tmp_path), "bankmicro refresh"),
        (run("refresh", "-C", tmp_path), "no inbox/"),
        (run("refresh", "-C", tmp_path / "nowhere"), "no folder"),
        (run("refresh", "-C", bank.root, "--memory-limit", "lots"), "4GB"),
        (run("tables", "acounts", "-C", bank.root), '"accounts"'),
        (run("fit", "deposit", "-C", bank.root), '"deposits"'),
    ]:
        assert (status, out) == (2, "")
        assert remedy in err


def test_refused_data_exits_with_1(run, project, bank):
    assert run("fit", "deposits", "-C", bank.root)[0] == 1
    project.put("transactions.csv", LEDGER + "C,2024-03-15,ten,\n")
    status, out, err = run("refresh", "-C", project.root, "--format", "json")
    assert (status, json.loads(out)["published"]) == (1, False)
    assert 'inbox/transactions.csv line 4, column amount: "ten" is not a number' in err
    assert "max_rejects" in err


def test_help_groups_the_commands_and_cuts_no_description(run):
    printed = " ".join(run("--help")[1].split())
    assert "Getting answers out: analyse Run every model" in printed
    for name, command in typer.main.get_command(app).commands.items():
        assert f"{name} {command.help}" in printed


def test_the_dictionary_and_the_status(run, bank):
    tables = json.loads(run("tables", "--format", "json", "-C", bank.root)[1])
    assert all(table["description"] and table["grain"] for table in tables)
    store = bankmicro.open(bank.root)
    for table in tables:
        described = store.tables(table["table"])
        assert all(described["description"])
        stored = store.sql(f"DESCRIBE {table['table']}")
        assert (
            stored.select("column_name", "column_type").rows()
            == described.select("column", "type").rows()
        )
    assert "Credits are positive" in run("tables", "transactions", "-C", bank.root)[1]
    assert "Summary of Deposits" in run("status", "-C", bank.root)[1]


def test_a_dry_run_shows_rows_and_publishes_nothing(run, project):
    project.put("transactions.csv", LEDGER)
    project.put("mystery.csv", "a,b\n1,2\n")
    status, out, _ = run("refresh", "--dry-run", "-C", project.root)
    assert status == 0
    assert "2024-03-14" in out
    assert "inbox/mystery.csv was not loaded" in out
    assert project.store_files() == {}


def test_an_open_store_keeps_its_snapshot(project):
    project.put("transactions.csv", LEDGER)
    project.refresh()
    store = bankmicro.open(project.root)
    project.put("transactions.csv", LEDGER + "C,2024-03-15,1,\n")
    project.refresh()
    count = "SELECT count(*) FROM transactions WHERE amount > ?"
    assert [
        s.sql(count, [0]).item()
        for s in (store, bankmicro.open(project.root), bankmicro.open(project.root, as_of=1))
    ] == [1, 2, 1]


def test_a_project_can_move_to_a_folder_of_any_name(bank, tmp_path):
    moved = shutil.copytree(bank.root, tmp_path / "it's [a] bank=é")
    assert not bankmicro.refresh(moved).published
    bankmicro.refresh(moved, rebuild=True)
    assert bankmicro.open(moved).sql("FROM daily_balances").height == 3


@pytest.mark.parametrize("arguments", [["--help"], ["sql", "SELECT 1"], ["refresh"]])
def test_quick_commands_do_not_import_the_heavy_libraries(bank, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bankmicro", *arguments]
    done = subprocess.run(command, cwd=bank.root, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "sklearn", "scipy"}
