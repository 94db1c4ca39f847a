"""Results as files, in which text stays text, and the ready queries."""

import csv
import io
import json
import sys
from datetime import datetime

import openpyxl
import polars as pl
import pytest
from openpyxl.utils.escape import unescape

import bankmicro
from bankmicro.app.queries import ready_queries

TEXTS = ["=1+1", "+SUM(A1)", "@cmd", "-2+3", " =1", "-12.50", "#N/A", "a\x1b[2Jb\x9b", "_x0041_"]
TEXTS += ["<script>alert(1)</script>", "007", "x'); DROP TABLE accounts; --"]
QUERY = "SELECT description, amount, posted_date FROM transactions ORDER BY line"


@pytest.fixture(scope="module")
def bank(new_project):
    """Its file, column and source are named like SQL."""
    project, odd = new_project(), "memo\"'); SELECT error('ran'); --"
    rows = {"id": "001", "day": "2024-03-04", "sum": "-1234.50", odd: TEXTS}
    project.put("it's'); SELECT error('ran') --.csv", pl.DataFrame(rows))
    project.configure(f"""
        [sources.{json.dumps(odd)}]
        table = "transactions"
        files = "inbox/it*"
        [sources.{json.dumps(odd)}.columns]
        account_id = "id"
        posted_date = "day"
        amount = "sum"
        description = {json.dumps(odd)}
        [turnover.reasons]
        {json.dumps(odd)} = "moved"
    """)
    project.refresh()
    return project


@pytest.fixture
def sql(run, bank):
    return lambda *arguments: run("sql", "-C", bank.root, *arguments)


@pytest.fixture
def texts(bank):
    stored = bank.sql(QUERY)["description"].to_list()
    assert stored[:4] == TEXTS[:4] and stored[-3:] == TEXTS[-3:]
    return stored


def test_a_workbook_holds_text_numbers_and_dates_as_such(sql, texts, tmp_path):
    assert sql(QUERY.replace("amount", 'amount AS "=A1"'), "--output", tmp_path / "r.xlsx")[0] == 0
    heading, *rows = openpyxl.load_workbook(tmp_path / "r.xlsx").active.iter_rows()
    assert {cell.data_type for cell in (*heading, *(row[0] for row in rows))} == {"s"}
    assert [unescape(row[0].value) for row in rows] == texts
    assert [cell.value for cell in rows[0][1:]] == [-1234.5, datetime(2024, 3, 4)]


def test_a_workbook_loses_no_digit_and_no_row(sql, tmp_path):
    path = tmp_path / "r.xlsx"
    values = "1234567890123456789, 12345678901234.56, 'inf'::DOUBLE, DATE '1850-01-02', [1], NULL"
    assert sql(f"SELECT {values}", "--output", path)[0] == 0
    row = [cell.value for cell in openpyxl.load_workbook(path).active[2]]
    assert row == ["1234567890123456789", "12345678901234.56", "inf", "1850-01-02", "[1]", None]
    before = path.read_bytes()
    for query in ("FROM range(1048576)", "SELECT repeat('x', 40000)"):
        status, _, message = sql(query, "--output", path)
        assert status == 2 and ".parquet" in message
    assert path.read_bytes() == before


@pytest.mark.parametrize("piece", [2, 5, 1 << 20])
def test_csv_with_accents_is_marked_for_excel(run, bank, tmp_path, monkeypatch, piece):
    def written(text, *options):
        run(
            "sql",
            f"SELECT '{text}' AS a",
            "--output",
            tmp_path / "a.csv",
            "-C",
            bank.root,
            *options,
        )
        return (tmp_path / "a.csv").read_bytes()

    monkeypatch.setattr("bankmicro.app.output.export._PIECE_BYTES", piece)
    assert written("the old café") == "a\nthe old café\n".encode("utf-8-sig")
    assert written("café", "--exact-text") == "a\ncafé\n".encode()
    assert written("cafe") == b"a\ncafe\n"


def test_csv_guards_formulas_and_says_so(sql, texts):
    def read(*flags):
        _, printed, message = sql(QUERY, "--format", "csv", *flags)
        return list(csv.reader(io.StringIO(printed)))[1:], message

    rows, message = read()
    assert [row[0] for row in rows] == [f"'{text}" for text in texts[:5]] + texts[5:]
    assert rows[0][1] == "-1234.50" and "5 texts" in message
    rows, message = read("--exact-text")
    assert [row[0] for row in rows] == texts and not message


@pytest.mark.parametrize("shown", ["table", "csv", "json"])
def test_no_control_code_reaches_a_terminal(sql, monkeypatch, capsys, shown):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    query = "SELECT 'a' || chr(27) || chr(155) || chr(8238) AS t"
    printed = sql(query, "--format", shown)[1]
    assert printed.replace("\n", "").isprintable()
    if shown == "json":
        assert json.loads(printed) == [{"t": "a\x1b\x9b\u202e"}]


def test_ready_queries_are_listed_and_take_values_not_sql(run, bank):
    listed = json.loads(run("query", "--format", "json")[1])
    assert len(listed) >= 12 and all(found["question"] in run("query")[1] for found in listed)
    assert "Name a query" in run("query", "--format", "csv")[2]
    history = ("query", "balance-history", "-C", bank.root, "--format", "csv", "--set")
    assert run(*history, "account=001")[1].splitlines()[1].startswith("2024-03-04,-14814.00,")
    assert len(run(*history, "account=' OR true --")[1].splitlines()) == 1
    assert "Add --set account=" in run(*history[:-1])[2]
    assert 'Did you mean "account"' in run(*history, "acount=1")[2]
    assert "whole number" in run("query", "top_employers", "-C", bank.root, "--set", "top=1;")[2]
    assert "It needs" in run("query", "turnover_by_year", "-C", bank.root)[2]


def test_every_ready_query_runs_and_some_match_a_count_by_hand(project):
    months = ["2024-01", "2024-02", "2024-03", "2024-04", "2024-05", "2024-06"]
    rows = [f"A,{month}-01,1000,ACME PAYROLL," for month in months[:4]]
    rows += [f"A,{month}-15,-700,CORNER GROCER,5411" for month in months]
    rows += [f"B,{month}-01,500,ZENITH PAYROLL," for month in months] + [
        "B,2024-06-30,-5,TAXI,4121"
    ]
    project.put(
        "transactions.csv", "\n".join(["account_id,posted_date,amount,description,mcc", *rows])
    )
    project.put("accounts.csv", "account_id,product,opening_balance\nA,checking,0\nB,checking,0\n")
    project.put(
        "branches.csv", "year,bank_id,county_fips,deposits\n2024,1,01001,1\n2024,2,01001,3\n"
    )
    project.refresh()
    given = {"account": "A", "county": "1001", "bank": "1"}
    found = {
        name: bankmicro.query(name, project.root, **{key: given[key] for key in ready.required})
        for name, ready in ready_queries().items()
    }
    assert found["month_end_balances"]["balance"].to_list() == [800, 1600, 2400, 3200, 3000, 2795]
    assert found["overdrawn_now"].select("account_id", "days", "balance").rows() == [
        ("A", 15, -200)
    ]
    assert found["spending_by_category"].select("spent", "items").rows() == [(4200, 6), (5, 1)]
    assert found["county_market"]["share"].to_list() == [0.75, 0.25]
    assert found["bank_shares"].select("rank", "banks", "hhi").rows() == [(2, 2, 6250)]
    assert found["falling_balances"]["customer_id"].to_list() == ["A"]
    assert found["top_employers"]["employer"].to_list() == ["ZENITH"]
    stopped = bankmicro.query("stopped_pay", project.root, days=120)
    assert stopped["employer"].to_list() == ["ACME"]
