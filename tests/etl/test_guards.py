"""Files that parse and would still load wrong. Each guard stops or warns, and can be overruled."""

import gzip
import tomllib
from datetime import date, timedelta

import polars as pl
import pytest

from bankmicro.etl.config import Source
from bankmicro.etl.finding.public_files import published_source
from bankmicro.etl.readers import text as text_files

pytestmark = pytest.mark.usefixtures("loader_only")
HEADER = "account_id,posted_date,amount"


def put(project, extra, *rows, name="transactions.csv"):
    """Each row is its amount and its cells in the `extra` columns."""
    lines = [f"{HEADER},{extra}".rstrip(","), *(f"1,2024-03-13,{row}" for row in rows)]
    project.put(name, "\n".join(lines) + "\n")


def source(project, settings):
    project.configure(f'[sources.t]\ntable = "transactions"\nfiles = "inbox/*"\n{settings}')


def amounts(project):
    return project.rows("SELECT amount FROM transactions ORDER BY load_id, line")


REFUSED = {
    "a null among the sides": ("CDT_DBT_IND", ["9,CRDT", "4,DBIT", "0,NULL"], 'debit = ["DBIT"]'),
    "a third word": (
        "Way",
        ["9,credit", "4,debit", "5,debit", "-1,adjustment"],
        'sign_from = "Way"',
    ),
    "a repeated header": (
        "Way",
        ["9,credit", f"4,debit\n{HEADER},Way", "5,debit"],
        "marks as debits",
    ),
    "D beside W": ("Action Code", ["9,D", "4,W"], 'debit = ["W"], credit = ["D"]'),
    "a first debit far down": ("Type", ["9,credit"] * 400 + ["4,debit"], "marks as debits"),
    "signs the other way": ("DrCr", ["-9,CR", "4,DR"], "Set flip_signs = true"),
    "currencies": ("Currency", ["-9,USD"] * 400 + ["-4,jpy"], 'not_equals = ["USD"]'),
    "currencies under any name": ("Unit", ["-9,USD", "-4,EUR"], "column Unit: it has the"),
    "currencies by number": ("CURR_CD", ["-9,840", "-4,978"], "the currencies 840, 978"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused(project, monkeypatch, name):
    monkeypatch.setattr(text_files, "FOOT_BYTES", 100)
    extra, rows, cause = REFUSED[name]
    put(project, extra, *rows)
    assert cause in project.refused()
    source(
        project, 'allow = "currencies"\ncolumns.amount = { from = "amount", unsigned = "credit" }'
    )
    assert project.refresh().warnings == []


WARNED = {
    "one refund": ("", ["4.00"] * 29 + ["-2.00"], "29 of 30 amounts are credits. If purchases"),
    "a flag": ("is_reversed", ["-4,false", "90,true"], 'column = "is_reversed", equals = ["TRUE"]'),
    "a word far down": ("State", ["-4,COMPLETED"] * 400 + ["-2,Reverted"], "is REVERTED were"),
    "a code": ("TXN_STAT_CD", ["-4,C", "-5,C", "90,E"], "is E were loaded as posted (1), though"),
    "not posted": ("Posted", ["-4,Y", "-5,N"], "Posted is N"),
    "any name": ("Answer", ["-4,Approved", "-5,Declined"], "Answer is DECLINED"),
    "reversals": ("REV_IND", ["-4,", "-4,R"], "Map it as is_reversal"),
    "a fee": ("Fee", ["-4,0", "-5,1.00"], 'subtract = "Fee"'),
}


@pytest.mark.parametrize("name", WARNED)
def test_warned(project, name):
    extra, rows, cause = WARNED[name]
    put(project, extra, *rows)
    [warning] = project.refresh().warnings
    assert cause in warning
    mapping = 'columns.amount = { from = "amount", unsigned = "credit" }'
    source(project, f'allow = ["statuses", "fees"]\n{mapping}')
    assert project.refresh().warnings == []


@pytest.mark.parametrize(
    ("extra", "rows"),
    [
        ("ACTIONCODE", ["9,D", "8,D", "-4,W"]),
        ("Account Type", ["9,D", "8,D", "-4,S"]),
        ("RECUR_CD", ["-9,WKL", "-4,MTH"]),
        ("Card Type", ["9,Debit", "-4,Credit"]),
        ("Original Currency,Currency", ["-9,JPY,USD", "-4,EUR,USD"]),
        ("State,Account Status", ["-9,OR,Hold", "-4,IN,Open", "-4,IN,Open"]),
        ("Status,Type", ["-9,Posted,Credit memo", "-4,Cleared,Error correction"]),
    ],
)
def test_columns_that_only_look_like_a_danger(project, extra, rows):
    put(project, extra, *rows)
    assert project.refresh().warnings == []


def test_parquet_is_guarded_too(project):
    rows = {"account_id": "1", "posted_date": "2024-03-13", "amount": 4, "way": ["debit", "credit"]}
    pl.DataFrame(rows).write_parquet(project.root / "inbox" / "transactions.parquet")
    assert "marks as debits" in project.refused()


def test_a_rule_does_not_hide_another_status(project):
    put(project, "State", "-4,DONE", "-5,DECLINED", "-6,REVERTED")
    source(project, 'skip.no = { column = "State", equals = "DECLINED" }')
    assert "is REVERTED were" in project.refresh().warnings[0]


def test_columns_written_negative_keep_their_refunds(project):
    pair = 'columns.amount = {{ debit_from = "out", credit_from = "in"{} }}'
    put(project, "out,in", "0,-40,", "0,-60,", "0,15,", "0,,100")
    source(project, pair.format(', negative = "debit"'))
    project.refresh()
    assert amounts(project) == ["-40.00", "-60.00", "15.00", "100.00"]
    put(project, "out,in", "0,40,", "0,,-500", "0,,-16", "0,,2", name="transactions_2.csv")
    (project.root / "inbox" / "transactions.csv").unlink()
    source(project, pair.format(""))
    assert "2 of its credits are negative, and 1 positive" in project.refused()
    source(project, pair.format(', negative = "credit"'))
    project.refresh()
    assert amounts(project)[4:] == ["500.00", "16.00", "-2.00"]


def test_deposits_listed_among_the_debits(project):
    put(project, "A", "9,D", "4,W")
    source(project, 'columns.amount = { from = "amount", sign_from = "A", debit = ["D", "W"] }')
    assert "every row was read as a debit" in project.refresh().warnings[0]


def test_fees_join_the_amount(project):
    put(project, "Fee,Tip", "-100.00,1.00,-0.50", "20.00,,")
    source(project, 'columns.amount = { from = "amount", subtract = "Fee", add = "Tip" }')
    assert project.refresh().warnings == []
    assert amounts(project) == ["-101.50", "20.00"]


def test_files_in_two_currencies(project):
    put(project, "currency", "-4,USD")
    project.refresh()
    put(project, "currency", "-5,EUR", name="transactions_2.csv")
    assert "it is in EUR, and inbox/transactions.csv in USD" in project.refused()


def accounts(project, name, *ids):
    project.put(name, "\n".join([HEADER, *(f"{one},2024-03-13,-1.00" for one in ids)]) + "\n")


@pytest.mark.parametrize("same_night", [True, False])
@pytest.mark.parametrize("pseudonyms", [True, False])
def test_ids_that_come_back_in_another_spelling(project, monkeypatch, same_night, pseudonyms):
    monkeypatch.setenv("BANKMICRO_KEY", "sixteen letters or more")
    privacy = "\n[privacy]\npseudonymise = true" * pseudonyms
    source(project, privacy)
    accounts(project, "t1.csv", "000451", "9120")
    if not same_night:
        project.refresh()
    accounts(project, "t2.csv", "9120.0")
    assert (
        'inbox/t2.csv: its account IDs differ from earlier ones only in a final ".0"'
        in project.refused()
    )
    accounts(project, "t2.csv", "451", "9120")
    [warning] = project.refresh().warnings
    assert "pad = 6" in warning and "451" not in warning
    accounts(project, "t3.csv", "9120.0")
    source(project, 'columns.account_id = { from = 1, trim = ".0", pad = 6 }' + privacy)
    assert project.refresh().warnings == []
    assert len(amounts(project)) == 2


def test_other_ids_in_another_spelling(project):
    for n, number in enumerate(["0071", "71"]):
        put(project, "transaction_id", f"-4.00,{number}", name=f"transactions_{n}.csv")
        project.put(f"accounts_{n}.csv", f"account_id,customer_id\n{n},{number}\n")
        warnings = project.refresh().warnings
    assert "its customer IDs differ from earlier ones only in their leading zeros" in warnings[0]
    assert "1 rows repeat another file's under an ID that differs" in warnings[1]


def test_a_number_can_be_a_columns_name(project):
    put(project, "0.25", "-4.00,1.5", "-5.00,1.5")
    assert project.refresh().loads[0].loaded == 2


def test_ids_that_start_again_each_day(project):
    for day in (13, 14):
        project.put(
            f"transactions_{day}.csv", f"{HEADER},transaction_id\n1,2024-03-{day},-2.75,1\n"
        )
    assert 'id_scope = "day"' in project.refresh().warnings[0]
    source(project, 'id_scope = "day"')
    project.refresh()
    assert amounts(project) == ["-2.75", "-2.75"]


def dated(project, name, *days):
    rows = (f"{n},{day},-1.00" for n, day in enumerate(days))
    project.put(name, "\n".join([HEADER, *rows]) + "\n")


@pytest.mark.parametrize(
    ("day", "cause", "allowance"),
    [
        (date.today() + timedelta(30), "is in the future", '["future_dates", "far_dates"]'),
        ("2004-03-13", "is far from every other date", '"far_dates"'),
        ("2025-03-13", "is far from every other date", '"far_dates"'),
    ],
)
def test_a_mistyped_year(project, day, cause, allowance):
    dated(project, "transactions_1.csv", *["2024-03-12"] * 30)
    project.refresh()
    dated(project, "transactions_2.csv", *["2024-03-13"] * 29, day)
    assert f'line 31, column posted_date: "{day}" {cause}' in project.refused()
    source(project, "max_rejects = 1")
    load = project.refresh().loads[-1]
    assert (load.loaded, load.rejected, load.last_date) == (29, 1, date(2024, 3, 13))
    source(project, f"allow = {allowance}")
    assert project.refresh(reload=True).warnings == []
    assert len(amounts(project)) == 60


def test_a_far_date_that_may_be_right_is_named_and_a_late_item_is_not(project):
    dated(project, "transactions_1.csv", *(date(2022, 1, 1) + timedelta(20 * n) for n in range(41)))
    dated(project, "transactions_2.csv", *["2024-03-13"] * 29, "2022-06-01", "2021-12-01")
    assert project.refresh().warnings == []
    dated(project, "transactions_3.csv", *["2024-03-14"] * 29, "2024-08-14")
    assert "rows dated 2024-08-14, far from all the others" in project.refresh().warnings[0]
    dated(project, "transactions_4.csv", "2004-03-15", *["2024-03-15"] * 3)
    assert "rows dated 2004-03-15" in project.refresh().warnings[0]


def test_sas_day_numbers_are_not_excels(project):
    project.put("accounts.csv", "account_id,opened_date\n1,20500\n2,23100\n")
    assert 'format = "excel" or "sas"' in project.refused()
    mapping = 'columns.opened_date = { from = 2, format = "sas" }'
    project.configure(f'[sources.a]\ntable = "accounts"\nfiles = "inbox/*"\n{mapping}')
    project.refresh()
    assert project.rows("SELECT opened_date FROM accounts ORDER BY 1") == [
        "2016-02-16",
        "2023-03-31",
    ]


NEW_YORK = 'time_zone = "America/New_York"\n'


@pytest.mark.parametrize(
    ("stamps", "settings", "moments"),
    [
        (["2024-03-15T02:30:00Z", "2024-01-15 02:30:00+00:00"], "", ["03-14|22:30", "01-14|21:30"]),
        (["2024-03-15T23:30:00-07:00", "2024-03-15 10:00:00"], "", ["03-16|02:30", "03-15|10:00"]),
        (["2024-03-15T00:00:00Z"], "", ["03-15|"]),
        (
            ["2024-03-15 02:30:00"],
            'columns.posted_date = { from = 2, zone = "UTC" }',
            ["03-14|22:30"],
        ),
        (["1710469800"], 'columns.posted_date = { from = 2, format = "unix" }', ["03-14|22:30"]),
    ],
)
def test_stamps_move_to_the_banks_clock(project, stamps, settings, moments):
    dated(project, "t.csv", *stamps)
    source(project, NEW_YORK + settings)
    assert project.refresh().warnings == []
    query = "SELECT right(posted_date::TEXT, 5), left(posted_time::TEXT, 5) FROM transactions"
    assert project.rows(f"{query} ORDER BY line") == moments


@pytest.mark.parametrize(
    ("stamps", "warns"),
    [
        (["2024-03-15T02:30:00Z"], True),
        (["2024-03-15T02:30:00-07:00", "2024-03-15T02:30:00-04:00"], True),
        (["2024-03-01T02:30:00-05:00", "2024-03-15T02:30:00-04:00"], False),
        (["2024-03-15T00:00:00Z"], False),
    ],
)
def test_stamps_with_no_time_zone(project, stamps, warns):
    dated(project, "transactions.csv", *stamps)
    assert ["time_zone" in warning for warning in project.refresh().warnings] == [True] * warns


@pytest.mark.parametrize(
    "columns", ["posted_date = 2\namount = 3", 'posted_date = "03/13/2024"\namount = "-4.00"']
)
def test_a_first_row_of_data_is_no_header(project, columns):
    project.put("t.csv", "1,03/13/2024,-4.00,DEBIT,AMOUNT\n1,03/14/2024,9.00,CREDIT,PAY\n")
    source(project, f"[sources.t.columns]\naccount_id = 1\n{columns}")
    if '"' in columns:
        assert "set header = false" in project.refused()
    else:
        assert project.refresh().loads[0].loaded == 2


def test_the_rule_that_a_subtotal_is_told_works(project):
    rows = "1,2024-03-13,-4.00\n1,2024-03-14,-5.00\n,,-9.00\n2,2024-03-13,-7.00\n,,-7.00\n"
    project.put("transactions.csv", f"{HEADER}\n{rows}Grand total,,-17.00\n")
    rule = 'skip.subtotals = { column = "posted_date", equals = [""] }'
    assert rule in project.refused()
    source(project, rule)
    assert "the total line claims -17.00" in project.refused()
    project.put("transactions.csv", f"{HEADER}\n{rows}Grand total,,-16.00\n")
    assert project.refresh().loads[0].loaded == 3


def test_a_night_names_all_its_bad_files(project):
    project.put("accounts.csv", "account_id,opened_date\n1,soon\n")
    put(project, "", "x", name="transactions_1.csv")
    put(project, "", "-4", name="transactions_2.csv")
    put(project, "", "1.234", name="transactions_3.csv")
    project.put("transactions_4.csv.gz", gzip.compress(HEADER.encode())[:-9])
    message = project.refused()
    named = ["accounts.csv line 2", "_1.csv line 2", "_3.csv line 2", "_4.csv.gz: it is damaged"]
    assert [name for name in named if name not in message] == []
    assert "_2.csv" not in message


def test_one_nul_is_one_bad_row(project, monkeypatch):
    monkeypatch.setattr(text_files, "FOOT_BYTES", 100)
    put(project, "description", *["-1,A"] * 40, "-2,B\0\0", *["-3,C"] * 40)
    assert "line 42: it holds NUL bytes" in project.refused()
    source(project, "max_rejects = 1")
    [load] = project.refresh().loads
    assert (load.loaded, load.rejected) == (80, 1)
    put(project, "description", "-1,A", "-2,B" + "\0" * 4096, "-3,C")
    assert "so it is damaged" in project.refused()


@pytest.mark.parametrize("rows_after", [0, 50])
def test_quotes_that_were_not_doubled(project, monkeypatch, rows_after):
    monkeypatch.setattr(text_files, "FOOT_BYTES", 100)
    cells = ['"CAFE "BLUE""', '"9" NAILS, BOXED"', '"SAID ""HI"""', '3" PIPE']
    put(project, "description", *(f"-1,{cell}" for cell in cells), *['-1,"A"'] * rows_after)
    project.refresh()
    assert project.rows("SELECT description FROM transactions ORDER BY line LIMIT 4") == [
        'CAFE "BLUE"',
        '9" NAILS, BOXED',
        'SAID "HI"',
        '3" PIPE',
    ]


def test_a_no_break_space_is_a_space_to_the_rules(project):
    put(project, "description", "900,ELM\xa0DIRECT\xa0DEP", "-30,OVERDRAFT\xa0FEE")
    project.refresh()
    assert project.rows("SELECT kind FROM transactions ORDER BY line") == ["income", "fee"]


FOREIGN = {
    "OFX": "OFXHEADER:100\nDATA:OFXSGML\n\n<OFX>\n",
    "QFX": '<?xml version="1.0"?>\n<?OFX OFXHEADER="200"?>\n<OFX></OFX>',
    "QIF": "!Type:Bank\nD03/13/2024\nT-4.00\n^\n",
    "BAI2": "01,SENDER,RECEIVER,240313,0200,1,80,,2/\n02,RECEIVER,SENDER,1,240312,,USD,2/\n",
    "MT940": "{1:F01BANKUS33AXXX}{4:\r\n:20:REF1\r\n:25:123\r\n:28C:1\r\n",
    "camt": '<?xml version="1.0"?><Document xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053">',
    "NACHA": "101 12345678012345678902403130200A094101ELM BANK".ljust(94) + "\n",
    "SAS data set": bytes(12) + b"\xc2\xea\x81\x60\xb3\x14" + bytes(200),
    "SAS transport": "HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!" + "0" * 30,
    "with PGP": "-----BEGIN PGP MESSAGE-----\n\nhQEMA\n",
    "gpg --decrypt": b"\x85\x01\x0c\x03" + b"\x9a" * 8 + b"\x01\x07\xff\x12",
    "JSON": '[{"account_id": "1"}]',
}


@pytest.mark.parametrize("name", FOREIGN)
def test_other_formats_are_named(project, name):
    path = project.put("statement.dat", FOREIGN[name])
    assert name in project.refresh().warnings[0]
    path.rename(path.with_name("transactions.dat"))
    assert name in project.refused()


def test_a_released_source_keeps_its_fingerprint():
    """Otherwise an upgrade would read every file again. The value is that of release a2548be."""
    settings = """
        table = "transactions"
        files = "inbox/*"
        date_order = "mdy"
        layout = [{ name = "a", width = 4, type = "packed" }]
        columns.amount = { debit_from = "out", credit_from = "in", negative = "debit" }
        control_trailer = { starts_with = "T", rows = 2 }"""
    assert Source.model_validate(tomllib.loads(settings)).fingerprint == "96389105019e.44136fa355b3"
    survey = ["YEAR", "CERT", "STCNTYBR", "DEPSUMBR", "ADDRESBR"]
    assert published_source(survey)[1].fingerprint == "7c6bee5c690e.44136fa355b3"


@pytest.mark.parametrize("words", ["PENDING - CAFE", "Closing balance as of 03/13/2024"])
def test_a_row_described_as_moving_no_money_is_named_with_a_rule_that_works(project, words):
    put(
        project, "description", f"70.00,{words}", "-4.00,PENDINGTON ARMS", "-5.00,DAILY BALANCE FEE"
    )
    (warning,) = project.refresh(dry_run=True).warnings
    source(project, 'allow = ["statuses"]')
    assert project.refresh(dry_run=True).warnings == []
    source(project, warning[warning.index("skip.") : warning.index("}") + 1])
    assert project.refresh().warnings == []
    assert amounts(project) == ["-4.00", "-5.00"]
