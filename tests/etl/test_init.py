"""Drafts of bankmicro.toml."""

import pytest

import bankmicro

pytestmark = pytest.mark.usefixtures("loader_only")
QUERY = "SELECT account_id, posted_date, amount, description FROM transactions ORDER BY ALL"
ROWS = ["0012|2024-03-13|-2.75|FARE", "0012|2024-03-14|10.00|PAY"]


@pytest.mark.parametrize(
    "content",
    [
        "ACCTNO|POSTDATE|TRANAMT|DORC|TRANCD|MEMO|SSN\n0012|031324|2.75|D|10|FARE|1\n0012|031424|10.00|C|20|PAY|1\n",
        "Statement\nAcctNbr;Date;Details;Withdrawal;Deposit\n0012;13.03.2024;FARE;2,75;\n0012;14.03.2024;PAY;;10,00\n".encode(
            "utf-16"
        ),
        "0012,2024-03-13,-2.75,FARE\n0012,2024-03-14,10.00,PAY\n",
        "Account,Date,Amount,Payee,Status\n0012,45364,-2.75,FARE,Posted\n0012,45365,10.00,PAY,Posted\n0012,45365,1.00,X,Pending\n",
    ],
)
def test_a_draft_loads_as_it_is(project, content):
    project.put("DDHIST_20240314.txt", content)
    draft = bankmicro.init(project.root)
    assert 'files = "inbox/DDHIST_*.txt"' in draft
    assert "# guess" in draft
    project.refresh()
    assert project.rows(QUERY) == ROWS


def test_a_draft_lists_codes_and_leaves_doubts_open(project):
    project.put("history.csv", "ACCTNO,POSTDATE,TRANAMT,TRANCD\n1,03/04/2024,-5.00,183\n")
    draft = bankmicro.init(project.root)
    assert '# "183" = { kind = "", channel = "" }  # 1 seen' in draft
    assert "can be 4 March 2024 or 3 April 2024" in draft
    assert "date_order" in project.refused(bankmicro.UsageError)


def test_files_that_cannot_be_guessed_stay_comments(project):
    project.put("records.ps", ("1234567890" * 30).encode("cp037"))
    project.put("notes.pdf", b"%PDF-1.4")
    project.put("rates.csv", "DATE,FEDFUNDS\n2023-01-01,4.33\n")
    draft = bankmicro.init(project.root)
    assert '# encoding = "cp037"' in draft
    assert "loads as published" in draft
    assert project.refresh().unclaimed == ["inbox/notes.pdf", "inbox/records.ps"]


def test_existing_settings_are_never_lost(project, run):
    project.put("accounts.csv", "account_id,product\n1,checking\n")
    project.configure("# mine")
    assert run("init", "-C", project.root)[0] == 2
    assert "[sources.accounts]" in run("init", "--print", "-C", project.root)[1]
    assert run("init", "--force", "-C", project.root)[0] == 0
    assert (project.root / "bankmicro.toml.1.bak").read_text() == "# mine"
