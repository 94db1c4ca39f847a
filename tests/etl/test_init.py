"""Drafts of bankmicro.toml."""

import io
import tomllib
from datetime import date

import openpyxl
import polars as pl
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
    project.put(
        "wide.txt",
        "0012345678   Shop, Elm   0500\n0012345679   Cafe, Oak   0600\n"
        + "0012345670Bar            0700\n",
    )
    project.put("notes.pdf", b"%PDF-1.4")
    project.put("rates.csv", "DATE,FEDFUNDS\n2023-01-01,4.33\n")
    draft = bankmicro.init(project.root)
    assert '# encoding = "cp037"' in draft
    assert "loads as published" in draft
    assert project.refresh().unclaimed == ["inbox/notes.pdf", "inbox/records.ps", "inbox/wide.txt"]
    assert "Elm" not in draft


def test_existing_settings_are_never_lost(project, run):
    project.put("accounts.csv", "account_id,product\n1,checking\n")
    project.configure("# mine")
    assert run("init", "-C", project.root)[0] == 2
    assert "[sources.accounts]" in run("init", "--print", "-C", project.root)[1]
    assert run("init", "--force", "-C", project.root)[0] == 0
    assert (project.root / "bankmicro.toml.1.bak").read_text() == "# mine"


def sources(project):
    """Each active source of a new draft, by its name."""
    return tomllib.loads(bankmicro.init(project.root, force=True)).get("sources", {})


def test_a_core_with_an_account_type_in_its_key(project):
    project.put(
        "DDHIST.csv",
        "TRACCT,TRATYP,TRDATE,TRTIME,SEQ,TRANCD,DORC,AMT,TREFTH\n"
        "55,D,2023200,53000,1,163,C,700.00,PAY\n55,S,2023201,101500,1,20,C,20.00,\n"
        "55,D,2023201,101500,1,228,D,12.25,SHOP\n",
    )
    project.put(
        "DDMAST.csv",
        "BRANCH,ACCTNO,ACTYPE,CIFNO,STATUS,DATOP7,CBAL\n"
        "3,55,D,B1,1,2018100,687.75\n3,55,S,B1,1,2021033,20.00\n",
    )
    found = sources(project)
    assert found["ddhist"]["id_scope"] == "day"
    project.refresh()
    assert project.rows(
        "SELECT account_id, sum(amount) FROM transactions GROUP BY 1 ORDER BY 1"
    ) == [
        "55-D|687.75",
        "55-S|20.00",
    ]
    assert project.rows("SELECT account_id, customer_id, opened_date FROM accounts ORDER BY 1") == [
        "55-D|B1|2018-04-10",
        "55-S|B1|2021-02-02",
    ]


def test_a_credit_unions_shares_comments_and_voids(project):
    project.put(
        "shares.csv",
        "PARENTACCOUNT,PARENTID,POSTDATE,POSTTIME,ACTIONCODE,COMMENTCODE,VOIDCODE,BALANCECHANGE,"
        "FEEAMOUNT,NEWBALANCE\n"
        "08,00,05/20/2024,815,D,0,0,60.00,0.00,160.00\n08,09,05/20/2024,816,D,0,0,70.00,0.00,70.00\n"
        "08,09,05/21/2024,1300,C,1,0,0.00,0.00,0.00\n08,09,05/22/2024,1300,W,0,1,-5.00,0.00,65.00\n"
        "08,09,05/23/2024,1301,W,0,0,-8.00,0.00,62.00\n",
    )
    sources(project)
    assert project.refresh().warnings == []
    assert project.rows(
        "SELECT account_id, posted_time, amount, balance FROM transactions ORDER BY line"
    ) == [
        "08-00|08:15:00|60.00|160.00",
        "08-09|08:16:00|70.00|70.00",
        "08-09|13:01:00|-8.00|62.00",
    ]


def test_a_status_of_one_letter(project):
    project.put(
        "rtxn.csv",
        "ACCTNBR,RTXNNBR,RTXNSTATCD,CURRRTXNSTATCD,RTXNTYPDESC,TRANAMT,EXTRTXNDESCTEXT,POSTDATE\n"
        "4,1,C,C,Deposit,80,ACME PAYROLL,20-MAY-24\n4,2,C,E,Deposit,800,,21-MAY-24\n"
        "4,3,C,C,Withdrawal,-.5,SHOP,21-MAY-24\n",
    )
    sources(project)
    assert project.refresh().warnings == []
    assert project.rows("SELECT amount, kind FROM transactions ORDER BY line") == [
        "80.00|income",
        "-0.50|spending",
    ]


@pytest.mark.parametrize(
    ("rows", "net"),
    [
        ("1,2024-03-13,-9.00,Y\n", "-5.00"),
        ("1,2024-03-13,-9.00,Y\n1,2024-03-14,9.00,N\n", "-5.00"),
    ],
)
def test_a_reversed_row_is_skipped_unless_another_undoes_it(project, rows, net):
    project.put(
        "h.csv",
        "Account,Date,Amount,Reversed\n1,2024-03-12,-2.00,N\n" + rows + "1,2024-03-15,-3.00,N\n",
    )
    sources(project)
    assert project.refresh().warnings == []
    assert project.rows("SELECT sum(amount) FROM transactions") == [net]


@pytest.mark.parametrize("line", [",,,{}", "Total,,,{}", ",Subtotal,,{}", "1,,Account total,{}"])
def test_subtotals_get_their_rule(project, line):
    project.put(
        "h.csv",
        "Account,Date,Payee,Amount\n1,2024-03-13,A,-2.00\n1,2024-03-14,B,-3.00\n"
        f"{line.format('-5.00')}\n2,2024-03-13,C,-4.00\n{line.format('-4.00')}\n",
    )
    sources(project)
    project.refresh()
    assert project.rows("SELECT count(*), sum(amount) FROM transactions") == ["3|-9.00"]


def fields(count, separator, **given):
    return separator.join(given.get(f"f{n}", "") for n in range(1, count + 1)) + "\r\n"


MASTERS = {
    "shares 20240331.txt": "".join(
        fields(20, "\t", f1="S", f2=n, f3="Doe, Jo", f9=b, f10="01", f14="1.250", f15="03/01/2024")
        for n, b in [("1", "10.00"), ("2", "-2.50")]
    ),
    "777_deposit_20240331.txt": "2|30|30\nDP_Acct_Identifier|DP_Prod_Cat|DP_Cur_Bal|DP_Int_Rate|"
    "DP_Lst_Deposit|DP_Open_DT\n1|SAV|10.00|0.012500000|20240301|20200101\n"
    "2|DDA|-2.50|0.012500000|20240302|20200102\n",
    "778_deposit_20240331.txt": "2|30|30\r\n"
    + "".join(
        fields(
            48,
            "|",
            **{f"f{k}": "x" for k in range(16, 34)},
            f1=n,
            f7="1",
            f10="2",
            f14="S",
            f15="SAV",
            f34=b,
            f35="0.0125",
            f38="20240301",
            f41="20200101",
        )
        for n, b in [("1", "10.00"), ("2", "-2.50")]
    ),
    "dda.csv": "Acct No,Name,Date Opened,Last Deposit Date,Last Deposit Amt,Balance,Rate,As Of\n"
    "1,A,01/20/2020,03/01/2024,5.00,10.00,1.25,03/31/2024\n"
    "2,B,01/21/2020,03/02/2024,6.00,(2.50),1.25,03/31/2024\n",
    "trial balance 03-31-2024.csv": "Account,Short Name,Product,Balance,Int Rate\n"
    "1,A,SAV,10.00,1.25%\n2,B,DDA,-2.50,1.25%\nTotal,,,7.50,\n",
    "cds_2024-03-31.csv": "account_no,cif,cur_bal,rate_bps,maturity_date\n"
    "1,A,10.00,125,2031-01-01\n2,B,-2.50,125,\n",
}


@pytest.mark.parametrize("name", MASTERS)
def test_a_master_is_drafted_as_accounts(project, name):
    project.put(name, MASTERS[name])
    assert [source["table"] for source in sources(project).values()] == ["accounts"]
    project.refresh()
    held = "account_id, current_balance, round(interest_rate, 9), as_of_date"
    assert project.rows(f"SELECT {held} FROM accounts ORDER BY 1") == [
        "1|10.00|0.0125|2024-03-31",
        "2|-2.50|0.0125|2024-03-31",
    ]


@pytest.mark.parametrize(
    ("rates", "scale"),
    [
        (("0.05", "4.10"), 0.01),
        (("0.0005", "0.041"), None),
        (("0.05", "0.02"), ""),
        (("0.012", "0.219"), ""),
        (("5", "410"), ""),
    ],
)
def test_percent_or_fraction(project, rates, scale):
    project.put("master.csv", "ACCTNO,CURBAL,INTRATE\n1,5.00,{}\n2,6.00,{}\n".format(*rates))
    mapping = sources(project)["master"]["columns"]["interest_rate"]
    assert mapping == ("INTRATE" if scale is None else {"from": "INTRATE", "scale": scale})


def test_cards_and_loans_are_not_drafted_as_deposits_and_unknown_codes_are_named(project):
    codes = ("DDA", "CC", "LN", "X7")
    rows = [f"{n},{code},2020-01-15,100.00,3.60" for n, code in enumerate(codes)]
    header = "ACCTNO,APPL,DATOPN,CURBAL,INTRATE"
    project.put("ACCTMAST_20240331.csv", "\n".join([header, *rows, ""]))
    assert "X7 will count as deposits" in bankmicro.init(project.root)
    project.refresh()
    assert project.rows("SELECT product, interest_rate FROM accounts ORDER BY account_id") == [
        f"{product}|0.036" for product in ("checking", "credit_card", "loan", "x7")
    ]


def test_a_servicing_extract_is_drafted_as_loans(project):
    for year in (2022, 2023):
        project.put(
            f"book_{year}1231.csv",
            "Loan No,Borrower ID,Current UPB,Note Rate,Rate Expiry Date,Fixed Term Years,LTV,"
            "Maturity Date\nM1,B1,-90000.00,3.75,2025-05-31,5,80,2045-05-31\n",
        )
    assert list(sources(project)) == ["book"]
    project.refresh()
    query = (
        "snapshot_date, lender_id, balance, rate, fixed_start_date, loan_to_value, maturity_year"
    )
    assert project.rows(f"SELECT {query} FROM loans ORDER BY 1") == [
        f"{year}-12-31|own|90000.00|0.0375|2020-05-31|0.8|2045" for year in (2022, 2023)
    ]


TABLES = {
    "month_ends.csv": (
        "Acct,Month End,Ending Balance\n1,2024-01-31,5.00\n1,2024-02-29,6.00",
        "stated_balances",
    ),
    "daily.csv": ("Account,Date,Balance\n1,2024-01-31,5.00\n2,2024-01-31,6.00", "stated_balances"),
    "owners.csv": ("ACCTNBR,PERSNBR,ACCTROLECD\n1,7,OWN\n1,8,SIGN", "account_holders"),
    "join.txt": ("CS_Cust_Identifier|DP_Acct_Identifier|CS_Rel_Code\n7|1|PRI", "account_holders"),
    "totals.csv": (
        "As Of Date,Product,GL Balance\n2024-01-31,DDA,5.00\n2024-01-31,SAV,6.00",
        "ledger_totals",
    ),
    "tb.csv": (
        "GL Account,Description,Date,Debit,Credit\n"
        "1000,Cash,2024-01-31,5.00,\n2100,DDA,2024-01-31,,5.00",
        None,
    ),
    "march.csv": (
        "Account,Name,Date,Debit,Credit\n10,Cash,2024-01-31,5.00,\n21,DDA,2024-01-31,,3.00\n30,Equity,2024-01-31,,2.00",
        None,
    ),
    "postings.csv": (
        "JournalDate,AccountName,NetAmount,Description\n2024-03-13,Cash,15,Sales",
        None,
    ),
    "autos.csv": (
        "Loan ID,Date,Amount,Rate,Balance,FICO\n1,2024-03-13,9000.00,6.5,8000.00,700",
        None,
    ),
    "book.csv": ("Account,Date,Loan Amount,Loan Term,Amount\n1,2024-03-13,9000.00,36,80.00", None),
    "sent.csv": ("Invoice No,Date,Customer,Description,Amount\n1,2024-03-13,A,Desk,90.00", None),
    "staff.csv": ("Employee ID,Account,Date,Amount\n1,55,2024-03-13,900.00", None),
    "bills.csv": ("Date,Name,Amount\n2024-03-13,Al,90.00\n2024-03-14,Jo,20.00", None),
    "cds.csv": (
        "Account,Date,Amount,Rate\n1,2021-03-13,500.00,4.5\n2,2022-03-14,900.00,4",
        "accounts",
    ),
    "odd.csv": ("Account,Date,Amount,^x$,*\n1,2024-03-13,-1.00,a,b", "transactions"),
    "quiet day.csv": ("Account,Date,Amount", "transactions"),
    "weather.csv": ("date,rain,wind\n2024-03-13,1.5,20.25\n2024-03-14,0.5,7.25", None),
    "prices.csv": ("Date,Open,High,Low,Close\n2024-03-13,1.50,2.25,1.25,2.00", None),
    "codes.csv": ("code,description,category\n1,Deposit,credit", None),
    "people.csv": ("Customer ID,Name,Birth Date,Income\n1,A,1980-03-13,900.00", None),
    "holds.txt": ("DP_Acct_Identifier|HD_Hold_Amt|HD_Hold_Start_Dt\n1|5.00|20240313", None),
    "list.txt": ("".join(f"10{n},Doe J,03/13/201{n},{n}5.00\n" for n in range(5)), None),
    "aires.txt": (
        fields(42, "\t", f1="L", f2="1", f3="Doe, Jo", f12="5.00", f15="03/13/2024") * 2,
        None,
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_which_table(project, name):
    content, table = TABLES[name]
    project.put(name, content + "\n")
    assert [source["table"] for source in sources(project).values()] == [table] * bool(table)
    assert [load.table_name for load in project.refresh().loads] == [table] * bool(table)


def statement(month, header="Account,Date,Amount,Payee"):
    return (
        f"{header}\n"
        + ",".join(["1", f"2024-{month:02}-13", "-4.00", "A"][: header.count(",") + 1])
        + "\n"
    )


@pytest.mark.parametrize(
    ("first", "second", "later"),
    [
        ("card-january-2024.csv", "card-february-2024.csv", "card-march-2024.csv"),
        ("StmtJan24.csv", "StmtFeb24.csv", "StmtMay24.csv"),
        ("h_01_final.csv", "h_02_final - h_02_final.csv", "h_03_final.csv"),
        ("export.csv", "export (1).csv", "export (2).csv"),
        ("2024/01/day.csv", "2024/02/day.csv", "2024/03/day.csv"),
    ],
)
def test_files_of_one_kind_are_one_source(project, first, second, later):
    project.put(first, statement(1))
    project.put(second, statement(2))
    assert len(sources(project)) == 1
    project.put(later, statement(3))
    assert [load.loaded for load in project.refresh().loads] == [1, 1, 1]


def test_a_source_for_one_month_is_told_of_the_next(project):
    project.put("card-january.csv", statement(1, "account_id,posted_date,amount"))
    project.put("card-february.csv", statement(2, "account_id,posted_date,amount"))
    project.configure('[sources.card]\ntable = "transactions"\nfiles = "inbox/card-january.csv"')
    assert 'files = "inbox/card-*.csv"' in project.refresh().warnings[0]


def test_headers_may_drift(project):
    project.put("card_1.csv", statement(1, "Account,Post Date,Transaction Amt.,Merchant Name"))
    project.put("card_2.csv", statement(2, "ACCOUNT,Posting Dt,Amount,Merchant  name"))
    project.put("card_3.csv", statement(3, "Account,Post Date,Transaction Amt."))
    assert len(sources(project)) == 1
    project.refresh()
    assert project.rows(QUERY) == [f"1|2024-0{n}-13|-4.00|{'A' * (n < 3)}" for n in (1, 2, 3)]


def test_sources_never_overlap(project):
    project.put("export_1.csv", statement(1))
    project.put("export_2.csv", "ACCTNO,CIFNO,OPENDATE\n1,7,2020-01-20\n")
    project.put("export_3_notes.csv", "a,b\nx,y\n")
    project.put("savings.csv", "Date,Amount,Payee\n2024-03-13,-4.00,A\n")
    project.put("checking.csv", "Date,Amount,Payee\n2024-03-13,-4.00,A\n")
    assert sorted(source["files"] for source in sources(project).values()) == [
        f"inbox/{name}.csv" for name in ("checking", "export_1", "export_2", "savings")
    ]


def test_a_download_that_lacks_a_column_is_named(project):
    project.put("custom.csv", "YEAR,CERT,NAMEFULL,BRNUM,DEPSUMBR\n2024,5,Elm Bank,0,100\n")
    named = "it is the FDIC's Summary of Deposits without STCNTYBR"
    assert named in project.refresh().warnings[0]
    assert named in bankmicro.init(project.root)
    assert sources(project) == {}


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "html"])
def test_drafts_of_other_formats(project, kind):
    header = ["Acct #", "Posted", "Narrative", "Amt", "Dr/Cr"]
    rows = [
        ["0012", date(2024, 3, 13), "FARE", 2.75, "DR"],
        ["0012", date(2024, 3, 14), "PAY", 10.0, "CR"],
    ]
    saved = io.BytesIO()
    if kind == "parquet":
        pl.DataFrame(rows, header, orient="row").write_parquet(saved)
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for row in [["Account", "0012", "Date", "today"], [], header, *rows]:
            book.active.append(row)
        book.create_sheet().append(["Notes"])
        book.save(saved)
    else:
        cells = ("".join(f"<td>{cell}" for cell in row) for row in [header, *rows])
        saved.write(f"<table><tr>{'<tr>'.join(cells)}</table>".encode())
    project.put("report.xls", saved.getvalue())
    sources(project)
    project.refresh()
    assert project.rows(QUERY) == ROWS
