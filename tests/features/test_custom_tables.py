"""An analyst's own .sql files."""

import shutil

import pytest

import bankmicro
from bankmicro.etl.tables import INPUT_TABLES

LEDGER = "account_id,posted_date,amount\nA,2024-03-13,5\nA,2024-03-14,-2\n"
NET = """/*
description = "Each account's net flow."
grain = ["account_id"]
columns.net = "Credits less debits."
audits."no account is overdrawn" = "FROM net WHERE net < 0"
*/
SELECT account_id, sum(amount) AS net, sum(1) AS rows, list(line) AS lines
FROM transactions GROUP BY 1;
"""


@pytest.fixture(autouse=True)
def only_the_banks_tables(monkeypatch):
    monkeypatch.setattr("bankmicro.app.project.updating.build_tables", lambda *_: [])
    monkeypatch.setattr("bankmicro.app.refresh.health_warnings", lambda *_: [])


def write(project, **files):
    (project.root / "sql").mkdir(exist_ok=True)
    for name, text in files.items():
        (project.root / "sql" / f"{name}.sql").write_text(text, encoding="utf-8-sig")


def test_they_are_built_refreshed_audited_and_dropped(project):
    project.put("transactions.csv", LEDGER)
    write(project, net=NET, doubled="/* Twice it. */ SELECT 2 * net AS twice FROM net")
    project.refresh()
    assert project.rows("FROM doubled") == ["6.00"]
    assert bankmicro.open(project.root).tables("net").row(1) == (
        "net",
        "DECIMAL(38,2)",
        "Credits less debits.",
    )
    assert not project.refresh().published

    write(project, doubled="SELECT 3 * net FROM net")
    assert project.refresh().built == ["doubled"]
    project.put("transactions.csv", LEDGER + "A,2024-03-15,-9\n")
    assert 'sql/net.sql: it fails its audit "no account is overdrawn"' in project.refused()
    project.put("transactions.csv", LEDGER + "A,2024-03-15,1\n")
    project.refresh()
    assert project.rows("FROM doubled") == ["12.00"]

    (project.root / "sql" / "doubled.sql").unlink()
    project.refresh()
    assert "doubled" not in bankmicro.open(project.root).manifest.tables


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a": "FROM b", "b": "FROM a"}, "in a circle"),
        ({"accounts": "SELECT 1"}, "cannot name a table"),
        ({"a": "DELETE FROM transactions"}, "sql/a.sql: The store is read-only"),
        ({"a": "FROM transactons"}, 'Did you mean "transactions"?'),
        ({"a": '/* grain = ["x"] */ SELECT 1 AS y'}, 'names "x"'),
        ({"a": '/* audit."x" = "FROM a" */ SELECT 1'}, 'Did you mean "audits"?'),
        ({"a": '/* grain = [] */ SELECT 1 /* audits."x" = "FROM a" */'}, "two headers"),
        ({"a": '/*\n * audits."x" = "FROM a"\n */ SELECT 1'}, "its header is not valid TOML"),
        ({"a": '/* grian = ["x"] */ SELECT 1 AS y'}, 'Did you mean "grain"?'),
    ],
)
def test_faults_name_the_file(project, files, cause):
    project.put("transactions.csv", LEDGER.splitlines()[0])
    write(project, **files)
    assert cause in project.refused(bankmicro.UsageError)


@pytest.mark.parametrize(
    "header",
    [
        '/*\naudits."it\'s empty" = "FROM a"\n*/',
        "/* Where\nt.id = a.id */ SELECT 'x' /* audits.late = 'FROM a' */ UNION",
        "/* audits.empty = 'FROM a;' */",
        '-- A note.\n/* Another, on audits. */\n/*\n[audits] # each night\nempty = "FROM a"\n*/',
        '/* audits = { empty = { query = "FROM a", warn = false } } */',
    ],
)
def test_an_audit_runs_however_its_header_is_written(project, header):
    project.put("transactions.csv", LEDGER)
    write(project, a=f"{header}\nSELECT '/* audits.x = 1 */' AS text FROM transactions")
    assert "fails its audit" in project.refused()


def test_an_audit_may_only_warn(project):
    project.put("transactions.csv", LEDGER)
    header = '/* audits."no debits" = { query = "FROM a WHERE amount < 0", warn = true } */'
    write(project, a=f"{header} SELECT amount FROM transactions -- audits.off = 'FROM a'")
    report = project.refresh()
    assert report.published
    assert report.warnings[0] == 'sql/a.sql: it fails its audit "no debits" in 1 case.'
    assert "an audit after -- does not run" in report.warnings[1]


def test_a_banks_table_keeps_a_name_that_a_later_table_of_ours_has_taken(project, monkeypatch):
    project.put("transactions.csv", LEDGER)
    write(project, ledger_totals="SELECT sum(amount) AS net FROM transactions")
    write(project, doubled="SELECT 2 * net FROM ledger_totals")
    with monkeypatch.context() as before:
        before.delitem(INPUT_TABLES, "ledger_totals")
        project.refresh()
    project.put("ledger_totals.csv", "date,balance\n2024-03-14,77\n")
    for day in (15, 16):
        project.put("transactions.csv", LEDGER + f"A,2024-03-{day},1\n")
        project.refresh()
    assert (project.rows("FROM ledger_totals"), project.rows("FROM doubled")) == (
        ["5.00"],
        ["10.00"],
    )
    assert project.rows("SELECT balance FROM bankmicro_ledger_totals") == ["77.00"]
    assert bankmicro.open(project.root).built_in().sql("FROM ledger_totals")["balance"].item() == 77
    shutil.rmtree(project.root / "sql")
    project.refresh()
    assert project.rows("SELECT balance FROM ledger_totals") == ["77.00"]


def test_they_keep_to_the_memory_limit(project):
    project.put("transactions.csv", LEDGER)
    write(project, a="SELECT parse_formatted_bytes(current_setting('memory_limit')) AS bytes")
    project.refresh(memory_limit="1GB")
    assert 10**8 < project.sql("FROM a").item() <= 3 * 10**8
