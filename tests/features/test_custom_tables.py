"""An analyst's own .sql files."""

import pytest

import bankmicro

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
        ({"a": '/* grian = ["x"] */ SELECT 1 AS y'}, 'Did you mean "grain"?'),
    ],
)
def test_faults_name_the_file(project, files, cause):
    project.put("transactions.csv", LEDGER.splitlines()[0])
    write(project, **files)
    assert cause in project.refused(bankmicro.UsageError)
