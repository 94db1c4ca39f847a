"""Files as people and programs save them must load as a clean one does."""

import bz2
import gzip
import io
import lzma
import zipfile
from compression import zstd
from datetime import date, datetime
from decimal import Decimal

import openpyxl
import polars as pl
import pytest
import xlwt

from bankmicro.etl.readers import text as text_files

pytestmark = pytest.mark.usefixtures("loader_only")

HEADER = "account_id,posted_date,amount,description"
LINES = [
    "007,2024-03-13,-2.75,CAFÉ ZOË",
    "A2,2024-03-14,1036.47,NULL",
    'A2,2024-03-15,-30.00,"A, B"',
]
CLEAN = "\n".join([HEADER, *LINES]) + "\n"
ROWS = ["007|2024-03-13|-2.75|CAFÉ ZOË", "A2|2024-03-14|1036.47|NULL", "A2|2024-03-15|-30.00|A, B"]
QUERY = f"SELECT {HEADER} FROM transactions ORDER BY load_id, line"


def separated(separator):
    return CLEAN.replace('"A, B"', "A@ B").replace(",", separator).replace("@", ",")


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.csv", content)
    return packed.getvalue()


PAGE = (
    "<html><body><table><tr><td colspan=4>Daily extract</table>\n<TABLE><tr><th>"
    + HEADER.replace(",", "</th><th>")
    + "<tr><td>007<td>2024-03-13<td>-2.75<td><b>CAF&Eacute;</b>&nbsp;ZOË</td></tr>"
    "<tr><td>A2<td>2024-03-14<td>1,036.47<td>NULL<tr><td>A2<td>2024-03-15<td>(30.00)<td>A,<br>B"
    "<tr><td colspan='2'>Total<td>1,003.72</TABLE></body></html>"
)
SAVED = {
    "html": PAGE,
    "html in utf-16": PAGE.encode("utf-16"),
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "ebcdic": CLEAN.replace("\n", "\x85").encode("cp037"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN[:-1],
    "dos end mark": CLEAN + "\x1a",
    "semicolons": separated(";"),
    "tabs": separated("\t"),
    "pipes": separated("|"),
    "tildes": separated("~"),
    "header case": CLEAN.replace(HEADER, " Account ID ,POSTED_DATE, Amount,Description "),
    "titles": "Daily extract\nRun on 03/16/2024, 01:15\n\n" + CLEAN,
    "padded title": "Daily extract,,,\n,,,\n" + CLEAN + ",,,\n,,,\n",
    "sep line": "sep=;\n" + separated(";"),
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "pages": (
        f"Report 1 page 1\n{HEADER}\n-----\n{LINES[0]}\n\x0cReport 1 page 2\n{HEADER}\n"
        f"{LINES[1]}\nPage 2 of 2,,,\n{LINES[2]}\n"
    ),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the header": CLEAN.replace("description", "description,"),
    "trailing separator in the rows": "\n".join([HEADER, *(f"{line}," for line in LINES)]),
    "spaces after separators": CLEAN.replace(",", ", ").replace(",  B", ", B"),
    "excel text formula": CLEAN.replace("007", '="007"'),
    "total": CLEAN + "TOTAL,,1003.72,\n",
    "total with a date": CLEAN + 'Total,2024-03-15,"1,003.72",\n',
    "label after the total": CLEAN + ",,1003.72,Grand total\n",
    "bare total": CLEAN + ",,1003.72,\n\n",
    "trailer": CLEAN + "TRAILER,20240316,3,100372\n",
    "trailer of both sides": CLEAN + "T,3,32.75,1036.47,20240316\n",
    "lines of totals": CLEAN + "Total debits,,32.75,\nTotal credits,,1036.47,\nEnd of report\n",
    "rows affected": CLEAN + "\n(3 rows affected)\n",
    "trailer shaped like a row": CLEAN + "T,2024-03-15,1003.72,3\n",
    "trailer of nines": CLEAN + "9999999999,2024-03-15,1003.72,TRAILER\n",
    "trailer with a time": CLEAN + "TRAILER,3,20240316,023015\n",
    "header shaped like a row": CLEAN.replace("007", "H,2024-03-13,000123,DDHIST\n007"),
    "completion time": CLEAN + "(3 rows affected)\n\nCompletion time: 2024-03-16T01:02:03.123\n",
    "counted title": "Record count: 3\n" + CLEAN,
    "gz": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "zst": zstd.compress(CLEAN.encode()[:50]) + zstd.compress(CLEAN.encode()[50:]),
    "zip": zipped(transactions=CLEAN),
}


@pytest.mark.parametrize("name", SAVED)
def test_loads_as_the_clean_file(project, name):
    project.put("transactions.dat", SAVED[name])
    project.refresh()
    assert project.rows(QUERY) == ROWS


REFUSED = {
    "wrong total": (CLEAN + "TOTAL,,1003.73,\n", "line 5: the total line claims 1003.73"),
    "total of the credits alone": (CLEAN + "TOTAL,,1036.47,\n", "claims 1036.47"),
    "total of the wrong sign": (CLEAN + "TOTAL,,-1003.72,\n", "claims -1003.72"),
    "count that looks like a date": (CLEAN + "TRAILER,120315\n", "claims 120315"),
    "wrong trailer shaped like a row": (CLEAN + "T,2024-03-15,-9.00,3\n", "claims -9.00"),
    "wrong bare total": (CLEAN + ",,5.00,\n", "claims 5.00"),
    "wrong count": (CLEAN + "TRAILER,4\n", "claims 4, and the file has 3 rows"),
    "wrong count in a title": ("Records: 4\n" + CLEAN, "line 1: the title claims 4 rows"),
    "total in the middle": (
        CLEAN + "TOTAL,2024-03-15,1003.72,\n" + LINES[0],
        "line 5, column account_id",
    ),
    "comma in a number": (CLEAN + "A3,2024-03-15,1,234.56,\n", "line 5: the line has 5 fields"),
    "comma in the only number": (HEADER + "\nA3,2024-03-15,1,234.56,\n", "line 2: the line has 5"),
    "short row": (CLEAN + "A3,2024-03-15,5\n" + LINES[0], "short_rows"),
    "cut line": (CLEAN + "A3,2024-0", "line 5: the file is cut off in mid-line"),
    "open quote": (CLEAN.replace("NULL", '"NULL').replace('"A, B"', "B"), "line 3: a quote opens"),
    "stray quotes": (f'{HEADER}\nA,2024-03-13,1,"PIPE\nA,2024-03-14,2,12"\n', 'quote = ""'),
    "data above the header": (LINES[0] + "\n" + CLEAN, "line 1: this line is above the header"),
    "no header": ("\n".join(LINES), "header = false"),
    "two columns of one name": (
        CLEAN.replace("description", "Amount").replace(",amount", ",AMOUNT"),
        "columns 3 and 4",
    ),
    "empty": ("", "it is empty"),
    "another script": (CLEAN.replace("CAFÉ ZOË", "Магазин").encode("cp1251"), "encoding"),
    "two encodings": (CLEAN.encode() + LINES[0].encode("cp1252"), "line 5: it is UTF-8 elsewhere"),
    "stray byte": (CLEAN.encode().replace(b"007", b"007\xa0"), "line 2: it is UTF-8 elsewhere"),
    "binary": (CLEAN.encode() + b"\0\0\0" + CLEAN.encode(), "line 5: it holds NUL"),
    "cut html": (PAGE[:-90], "a table never ends"),
    "a log-in page": ("<!DOCTYPE html><p>Sign in</p>", "a web page with no table"),
    "pdf": (b"%PDF-1.7", "it is a PDF"),
    "cut gz": (SAVED["gz"][:-12], "cut short"),
    "cut xz": (SAVED["xz"][:-12], "cut short"),
    "cut zst": (SAVED["zst"][:-5], "cut short"),
    "cut zip": (SAVED["zip"][:-12], "cut short"),
    "cut utf-16": (SAVED["utf-16"][:-1], "cut short"),
    "cut parquet": (b"PAR1" + bytes(100), "cut short"),
    "long line": (CLEAN + "x" * (3 << 20), "line 5: the line is longer than 1,048,576"),
    "many columns": ("," * 20_000 + CLEAN, "more than 10,000 columns"),
    "bomb": (zstd.compress(b"\n" * (80 << 20)), "limits.expansion"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refuses_with_the_cause(project, name):
    content, cause = REFUSED[name]
    project.put("transactions.dat", content)
    message = project.refused()
    assert message.startswith("inbox/transactions.dat")
    assert cause in message


def test_a_merchant_called_total_is_data(project):
    project.put(
        "transactions.csv", "description,account_id,posted_date,amount\nTOTAL,A,2024-03-13,-40\n"
    )
    project.refresh()
    assert project.rows(QUERY) == ["A|2024-03-13|-40.00|TOTAL"]


def test_a_last_amount_that_lost_its_cents_is_noticed(project):
    project.put(
        "transactions.csv",
        "account_id,posted_date,amount\n" + "A,2024-03-13,-12.50\n" * 9 + "A,2024-03-13,-1",
    )
    assert "line 11: the file is cut off" in project.refused()


@pytest.mark.parametrize("block_bytes", [300, 4000])
def test_blocks_can_end_anywhere(project, monkeypatch, block_bytes):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(text_files, "FOOT_BYTES", 200)
    texts = ["PLAIN"] * 200 + ["two\nlines, one cell", 'a 12" pipe', "three\n\nlines", "É"] * 40
    frame = pl.DataFrame(
        {
            "account_id": "A",
            "posted_date": "2024-03-13",
            "amount": range(len(texts)),
            "description": texts,
        }
    )
    project.put(
        "transactions.csv", "Title\n" + frame.write_csv() + f"TOTAL,,{frame['amount'].sum()},\n"
    )
    [load] = project.refresh().loads
    assert project.sql(QUERY)["description"].to_list() == texts
    assert load.skipped_by_rule["line break in quotes"] == 120
    assert project.rows("SELECT max(line) FROM transactions") == [str(load.lines - 1)]


@pytest.mark.parametrize(
    ("cell", "code"),
    [
        (" 7", "7"),
        ("7\xa0", "7"),
        ("\t7", "7"),
        ("'07", "07"),
        ('="07"', "07"),
        ("null", ""),
        ("#N/A", ""),
        ("", ""),
        ("NAB", "NAB"),
    ],
)
def test_the_fast_reader_cleans_as_the_careful_one_does(project, monkeypatch, cell, code):
    monkeypatch.setattr(text_files, "FOOT_BYTES", 100)
    header, plain = "account_id,posted_date,amount,tran_code\n", "1,2024-03-13,-1.00,5\n" * 30
    project.put("transactions.csv", f"{header}{plain}2,2024-03-13,-1.00,{cell}\n{plain}")
    project.refresh()
    assert project.rows("SELECT tran_code FROM transactions WHERE account_id = '2'") == [code]


def test_the_fast_reader_refuses_a_damaged_identifier(project, monkeypatch):
    monkeypatch.setattr(text_files, "FOOT_BYTES", 100)
    plain = "1,2024-03-13,-1.00,X\n" * 200
    project.put("transactions.csv", f"{HEADER}\n{plain}1E+15,2024-03-13,-1.00,X\n{plain}")
    assert "line 202, column account_id" in project.refused()


def test_a_zip_is_a_folder(project):
    project.put(
        "night.zip", zipped(transactions=CLEAN, accounts="account_id\n007\n", notes="hello")
    )
    report = project.refresh()
    assert [load.file for load in report.loads] == [
        f"inbox/night.zip/{n}.csv" for n in ("accounts", "transactions")
    ]
    assert report.unclaimed == ["inbox/night.zip/notes.csv"]


CELLS = [
    ["Daily extract"],
    [],
    HEADER.split(","),
    [7, datetime(2024, 3, 13), -2.75, "CAFÉ ZOË"],
    ["A2", datetime(2024, 3, 14), 1000.1 + 36.37, "NULL"],
    ["A2", datetime(2024, 3, 15), -30, "A, B"],
    ["Total", None, 1003.72],
]


def workbook(*sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        sheet["A4"].number_format = "000"
    book.save(saved)
    return saved.getvalue()


def test_xlsx(project):
    project.put("transactions.xlsx", workbook([["Notes"]], CELLS))
    [warning] = project.refresh().warnings
    assert project.rows(QUERY) == ROWS
    assert "only the sheet Sheet2 was read" in warning


def test_xls(project):
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("one")
    for line, row in enumerate(CELLS):
        for at, value in enumerate(row):
            shown = {7: "000"}.get(value, "M/D/YY" if isinstance(value, datetime) else "General")
            sheet.write(line, at, value, xlwt.easyxf(num_format_str=shown))
    book.save(saved)
    project.put("transactions.xls", saved.getvalue())
    project.refresh()
    assert project.rows(QUERY) == ROWS


def test_two_sheets_of_data_need_a_choice(project):
    project.put("transactions.xlsx", workbook(CELLS, CELLS[:4]))
    assert 'sheet = "Sheet1"' in project.refused()
    project.configure('[sources.t]\ntable = "transactions"\nfiles = "inbox/*"\nsheet = 3')
    project.refresh()
    assert project.rows(QUERY) == ROWS[:1]


def test_a_card_number_in_a_number_cell_has_lost_digits(project):
    project.put("transactions.xlsx", workbook([CELLS[2], [4859452612877060, *CELLS[3][1:]]]))
    assert "E notation" in project.refused()


@pytest.mark.parametrize("money", [pl.Float64, pl.Float32, pl.Decimal(12, 3), pl.String])
@pytest.mark.parametrize("day", [pl.Date, pl.Datetime("ms"), pl.String])
def test_parquet(project, money, day):
    frame = pl.DataFrame(
        {
            "Account_ID": pl.Series(["007", "A2", "A2"], dtype=pl.Categorical),
            "posted_date": pl.Series([date(2024, 3, n) for n in (13, 14, 15)]).cast(day),
            "amount": pl.Series(map(Decimal, ["-2.75", "1036.47", "-30.00"])).cast(money),
            "description": ["CAFÉ ZOË", "NULL", "A, B"],
            "extra": [[1], [], None],
        }
    )
    saved = io.BytesIO()
    frame.write_parquet(saved)
    project.put("transactions.parquet.gz", gzip.compress(saved.getvalue()))
    project.refresh()
    assert project.rows(QUERY) == ROWS


def test_parquet_floats_lose_noise_but_not_fractions_of_a_cent(project):
    path = project.root / "inbox" / "transactions.parquet"
    frame = pl.DataFrame(
        {"account_id": 1, "posted_date": date(2024, 3, 13), "amount": [0.1 + 0.2, 1.235]}
    )
    frame.write_parquet(path)
    assert "line 2, column amount" in project.refused()
    frame.head(1).with_columns(amount=pl.lit(123456.78 * 10, pl.Float32)).write_parquet(path)
    assert "E notation" in project.refused()
    frame.head(1).write_parquet(path)
    project.refresh()
    assert project.rows("SELECT account_id, amount FROM transactions") == ["1|0.30"]
