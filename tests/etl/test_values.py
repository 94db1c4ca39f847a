"""Amounts, dates, times and identifiers, in each spelling."""

import csv
import io
from datetime import date, timedelta
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bankmicro
from bankmicro.etl.values.numbers import Reading, read_real

pytestmark = pytest.mark.usefixtures("loader_only")

USUAL = {"account_id": "A1", "posted_date": "2024-03-13", "amount": "-1.00"}


def put(project, config="", separator=",", **columns):
    rows = len(next(iter(columns.values())))
    columns = {name: [value] * rows for name, value in USUAL.items()} | columns
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([columns, *zip(*columns.values(), strict=True)])
    project.put("transactions.csv", text.getvalue())
    if config:
        project.configure(f'[sources.t]\ntable = "transactions"\nfiles = "inbox/*"\n{config}')


def loaded(project, column):
    project.refresh()
    return project.rows(f"SELECT {column} FROM transactions ORDER BY line")


def test_amounts_of_the_usual_spellings(project):
    spelled = {
        "(30.00)": "-30.00",
        "5.00-": "-5.00",
        "$1,036.47": "1036.47",
        "-$1,234,567.8": "-1234567.80",
        "$ (12.34)": "-12.34",
        "($12.34)": "-12.34",
        "12.34 CR": "12.34",
        "12.34DR": "-12.34",
        "+.5": "0.50",
        "\u22127": "-7.00",
        " 1 234.5600 ": "1234.56",
        "$ -": "0.00",
        "0000012.30": "12.30",
        "999999999999999.99": "999999999999999.99",
    }
    put(project, amount=list(spelled))
    assert loaded(project, "amount") == list(spelled.values())


def test_decimal_commas(project):
    put(project, separator=";", amount=["1.234", "-1.234,56", "7,5", "12 €"])
    assert loaded(project, "amount") == ["1234.00", "-1234.56", "7.50", "12.00"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.235", "fractions of a cent"),
        ("1.2E+03", "E notation"),
        ("1,23.45", "not a number"),
        ("12,34", "decimal mark"),
        ("0,125", "decimal mark"),
        ("(5.00", "not a number"),
        ("-5.00-", "not a number"),
        ("-5.00 CR", "not a number"),
        ("1.2.3", "not a number"),
        ("12abc", "not a number"),
        ("\u0663.\u0665", "not a number"),
        ("inf", "not a number"),
        ("1" + "0" * 17, "too large"),
        ("NULL", "amount is required"),
    ],
)
def test_bad_amounts(project, text, cause):
    put(project, amount=["-1.00", "2.50", text, "3.00"])
    message = project.refused()
    assert "line 4, column amount" in message
    assert cause in message


def test_an_unclear_decimal_mark_is_asked_for_or_taken_from_the_balance(project):
    put(project, separator=";", amount=["-1.230"])
    assert 'Set decimal = "." or ","' in project.refused()
    put(project, separator=";", amount=["-1.230"], balance=["7,50"])
    assert loaded(project, "amount") == ["-1230.00"]


@pytest.mark.parametrize(
    ("mapping", "columns", "amounts"),
    [
        (
            '{ from = "amount", round = true }',
            {"amount": ["1.235", "-1.235", "1.2349"]},
            ["1.24", "-1.24", "1.23"],
        ),
        (
            '{ from = "amount", decimals = 2 }',
            {"amount": ["1250", "-5", "750"]},
            ["12.50", "-0.05", "7.50"],
        ),
        (
            '{ from = "amount", scale = 1000 }',
            {"amount": ["1.2345", "-2"]},
            ["1234.50", "-2000.00"],
        ),
        ('{ from = "amount", unsigned = "debit" }', {"amount": ["5", "6 CR"]}, ["-5.00", "6.00"]),
        (
            '{ from = "amount", sign_from = "dc", debit = "d" }',
            {"amount": ["5", "6"], "dc": ["D ", "C"]},
            ["-5.00", "6.00"],
        ),
        (
            '{ credit_from = "in", debit_from = "out" }',
            {"in": ["", "6", "0.00", "-2"], "out": ["5", "-", "7", ""]},
            ["-5.00", "6.00", "-7.00", "-2.00"],
        ),
        (
            '{ credit_from = "in", debit_from = "out", negative = "debit" }',
            {"in": [""], "out": ["-5"]},
            ["-5.00"],
        ),
        (
            '{ credit_from = "in", debit_from = "out", negative = "reversal" }',
            {"in": [""], "out": ["-5"]},
            ["5.00"],
        ),
    ],
)
def test_mapped_amounts(project, mapping, columns, amounts):
    put(project, f"columns.amount = {mapping}", **columns)
    assert loaded(project, "amount") == amounts


@pytest.mark.parametrize(
    ("config", "columns", "cause"),
    [
        ("", {"amount": ["5.00", "6.00 CR"]}, 'unsigned = "debit"'),
        ("", {"amount": ["5.00", "6.00"], "DORC": ["D", "C"]}, 'sign_from = "DORC"'),
        ("", {"amount": ["5.00", "6.00", "-5.00"], "dr_cr": ["D"] * 3}, "marks as debits"),
        (
            'columns.amount = { from = "amount", decimals = 2 }',
            {"amount": ["-12.5", "-100"]},
            "decimals = 2",
        ),
        (
            'columns.amount = { credit_from = "in", debit_from = "out" }',
            {"in": ["", ""], "out": ["5 DR", "5 CR"]},
            "line 3",
        ),
        ("", {"amount": ["$5.00", "-€6.00"]}, "currencies"),
        (
            'columns.amount = { credit_from = "in", debit_from = "out" }',
            {"in": ["1"], "out": ["5"]},
            "also has a credit",
        ),
        (
            'columns.amount = { credit_from = "in", debit_from = "out" }',
            {"in": [""], "out": ["-5"]},
            'negative = "debit"',
        ),
        (
            'columns.amount = { from = "amount", sign_from = "dc", debit = "D" }',
            {"amount": ["5"], "dc": [""]},
            "column dc",
        ),
        (
            'columns.amount = { from = "amount", sign_from = "dc", debit = "D", credit = "C" }',
            {"amount": ["5"], "dc": ["X"]},
            '"X" is listed under neither',
        ),
    ],
)
def test_doubtful_signs_are_refused(project, config, columns, cause):
    put(project, config, **columns)
    assert cause in project.refused()


def test_a_sign_flip_covers_the_balance(project):
    put(project, "flip_signs = true", amount=["5.00"], balance=["105.00"])
    assert loaded(project, "amount, balance") == ["-5.00|-105.00"]


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-13", "2024/3/13", "2024-03-13T23:59:59-05:00", "2024-03-13-14.25.00.000000"),
        *(
            "3/13/2024",
            "03/13/24",
            "13.03.2024",
            "3/13/2024 2:05 PM",
            "13-MAR-24",
            "13MAR2024:14:25:00",
        ),
        *(
            "Mar 13, 2024",
            "Wednesday, March 13th, 2024",
            "20240313",
            "20240313142500",
            "20240313.0",
        ),
        *("03132024", "3132024", "031324", "2024073", "124073", "1240313", "45364", "45364.75"),
    ],
)
def test_dates(project, text):
    put(project, posted_date=[text])
    assert loaded(project, "posted_date") == ["2024-03-13"]


@pytest.mark.parametrize(
    ("text", "config", "day"),
    [
        ("03/04/2024", 'date_order = "mdy"', "2024-03-04"),
        ("03/04/24", 'date_order = "dmy"', "2024-04-03"),
        ("13/03/24", 'date_order = "ymd"', "2013-03-24"),
        ("11224", 'date_order = "mdy"', "2024-01-12"),
        (
            "11224",
            'columns.posted_date = { from = "posted_date", format = "MMDDYY" }',
            "2024-01-12",
        ),
        (
            "11224",
            'columns.posted_date = { from = "posted_date", format = "%m%d%y" }',
            "2024-01-12",
        ),
        ("42824", 'columns.posted_date = { from = "posted_date", format = "excel" }', "2017-03-30"),
        (
            "03/04/2024 10:00",
            'columns.posted_date = { from = "posted_date", format = "%d/%m/%Y %H:%M" }',
            "2024-04-03",
        ),
    ],
)
def test_an_ambiguous_date_needs_a_setting(project, text, config, day):
    put(project, posted_date=[text])
    message = project.refused()
    assert "line 2, column posted_date" in message
    assert "date_order" in message
    put(project, config, posted_date=[text])
    assert loaded(project, "posted_date") == [day]


def test_one_value_far_down_or_another_column_settles_the_order(new_project):
    project = new_project()
    put(project, posted_date=["03/04/2024"] * 20_000 + ["13/04/2024"])
    assert loaded(project, "posted_date")[0] == "2024-04-03"
    project = new_project()
    put(project, posted_date=["03/04/2024"], effective_date=["02/28/2024"])
    assert loaded(project, "posted_date") == ["2024-03-04"]


@pytest.mark.parametrize(
    ("config", "texts", "cause"),
    [
        ("max_rejects = 5", ["03/13/2024", "03/14/2024", "15/03/2024"], "opposite orders"),
        ('date_order = "mdy"', ["03/13/2024", "15/03/2024"], 'date_order is "mdy"'),
        ("", ["2024-03-13", "2024-03-14", "03/15/2024"], "this column's spelling, YYYY-MM-DD"),
        ("", ["2024-03-13", "2024-02-30"], "line 3"),
        ("", ["2024-03-13", "0024-03-13"], "not a believable date"),
        ("", ["2024-03-13", "9999-12-31"], "not a believable date"),
        ("", ["2024-03-13 25:00"], "no valid time"),
    ],
)
def test_bad_dates(project, config, texts, cause):
    put(project, config, posted_date=texts)
    assert cause in project.refused()


def test_placeholders_and_words_for_nothing(project):
    nothing = ["NULL", "NA", "n/a", "", "0", "9999-12-31", "1900-01-01", "0000-00-00"]
    words = [*nothing[:4]] * 2
    put(
        project,
        effective_date=nothing,
        balance=words,
        tran_code=words,
        mcc=words,
        description=words,
    )
    assert loaded(project, "effective_date, balance, tran_code, mcc, description") == [
        f"||||{word}" for word in words
    ]


def test_a_description_can_be_told_what_is_missing(project):
    put(
        project,
        'columns.description = { from = "description", missing = ["NULL"] }',
        description=["NULL", "NA"],
    )
    assert loaded(project, "description") == ["", "NA"]


def test_times(new_project):
    project = new_project()
    put(
        project,
        posted_date=[
            "3/13/2024 12:05 AM",
            "3/13/2024 12:05:09.25 PM",
            "3/13/2024 0:00",
            "3/13/2024",
        ],
    )
    assert loaded(project, "posted_time") == ["00:05:00", "12:05:09.250000", "", ""]
    project = new_project()
    put(project, posted_time=["930", "1415"])
    assert "%H%M" in project.refused()
    put(project, posted_time=["930", "141500"])
    assert loaded(project, "posted_time") == ["00:09:30", "14:15:00"]


def test_leading_zeros_count_however_late_they_come(project):
    put(project, account_id=["123"] * 100_001 + ["000123"])
    project.refresh()
    assert project.rows("SELECT account_id, count(*) FROM transactions GROUP BY 1 ORDER BY 1") == [
        "000123|1",
        "123|100001",
    ]


@pytest.mark.parametrize("text", ["1.23457E+15", "1,23457E+15", "1e+05"])
def test_an_identifier_in_e_notation_is_refused(project, text):
    put(project, account_id=["12E45", text])
    assert (
        f'line 3, column account_id: "{text}" is an identifier that a spreadsheet'
        in project.refused()
    )


def test_keys_of_several_columns_never_run_together(project):
    put(
        project,
        'columns.account_id = ["bank", "number"]',
        bank=["1", "12", "1-2", "1"],
        number=["23", "3", "3", "2-3"],
    )
    assert loaded(project, "account_id") == ["1-23", "12-3", "1-2-3", "1-2%2D3"]


def test_constants_names_prefixes_and_padding(project):
    config = """[sources.t.columns]
        account_id = { from = "account_id", pad = 5, prefix = "DDA" }
        channel = { value = "Debit Card" }
        tran_code = { file_name = '^(tr)an' }
        description = ["a", "b"]
        kind = { from = "a", map = { x = "fee" } }"""
    put(project, config, a=["X"], b=["Y"])
    assert loaded(project, "account_id, channel, tran_code, description, kind") == [
        "DDA000A1|debit_card|tr|X Y|fee"
    ]


def grouped(amount):
    return f"{abs(amount):,.2f}"


AMOUNTS = [
    lambda a: f"{a:.2f}",
    lambda a: f"{a.normalize():f}",
    lambda a: f"{'-' * (a < 0)}${grouped(a)}",
    lambda a: f"({grouped(a)})" if a < 0 else grouped(a),
    lambda a: grouped(a) + "-" * (a < 0),
    lambda a: grouped(a) + (" DR" if a < 0 else " CR"),
    lambda a: "-" * (a < 0) + grouped(a).translate(str.maketrans(".,", ",.")),
]
DATES = [
    *(
        (lambda d, f=f: d.strftime(f), None)
        for f in ("%Y-%m-%d", "%Y-%m-%d %H:%M:%S", "%Y%m%d", "%d %b %Y", "%B %d, %Y")
    ),
    *((lambda d, f=f: d.strftime(f), "mdy") for f in ("%m/%d/%Y", "%m-%d-%y", "%m%d%Y")),
    *(
        (lambda d, f=f: d.strftime(f), "dmy")
        for f in ("%d.%m.%Y", "%d/%m/%y", "%d-%b-%y", "%d%m%y")
    ),
    (lambda d: d.strftime("%y%m%d"), "ymd"),
    (lambda d: d.strftime("%m%d%y").lstrip("0"), "mdy"),
    (lambda d: d.strftime("%Y%j"), "YYYYDDD"),
    (lambda d: f"{d.year - 1900:03d}{d:%j}", "CYYDDD"),
    (lambda d: str((d - date(1899, 12, 30)).days), "excel"),
]
ROW = st.tuples(
    st.from_regex(r"0{0,3}[0-9]{1,9}|[A-D][0-9]-[0-9]", fullmatch=True),
    st.integers(0, 9000).map(lambda n: date(2000, 1, 1) + timedelta(n)),
    st.integers(-(10**11), 10**11).map(lambda cents: Decimal(cents).scaleb(-2)),
    st.text("AB é,;|\t\"'#\n-1", max_size=8).map(lambda text: f"x{text}x"),
)


@settings(max_examples=35)
@given(
    rows=st.lists(ROW, min_size=1, max_size=12),
    amount=st.sampled_from(AMOUNTS),
    day=st.sampled_from(DATES),
    separator=st.sampled_from(",;|\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    hinted=st.booleans(),
)
def test_random_ledgers_read_back_equal_or_ask(
    new_project, rows, amount, day, separator, encoding, ending, quoting, hinted
):
    """Without the setting, the only other outcome allowed is a refusal that asks for it."""
    project, text = new_project(), io.StringIO()
    rows = [*rows, ("A0", rows[0][1], Decimal("-0.01"), "last")]
    spell, hint = day
    writer = csv.writer(text, delimiter=separator, lineterminator=ending, quoting=quoting)
    writer.writerow(["account_id", "posted_date", "amount", "description"])
    writer.writerows((a, spell(d), amount(m), t) for a, d, m, t in rows)
    project.put("transactions.csv", text.getvalue().encode(encoding))
    if hint and hinted:
        named = (
            "columns = "
            f'{{ description = "description", posted_date = {{ from = 2, format = "{hint}" }} }}'
        )
        setting = f'date_order = "{hint}"' if len(hint) == 3 else named
        project.configure(f'[sources.t]\ntable = "transactions"\nfiles = "inbox/*"\n{setting}')
    try:
        project.refresh()
    except bankmicro.DataError as error:
        assert hint and not hinted and " can be " in str(error), error
    else:
        assert (
            project.sql(
                "SELECT account_id, posted_date, amount, description FROM transactions ORDER "
                "BY line"
            ).rows()
            == rows
        )


def test_real_numbers_with_groups_and_percent_signs():
    texts = pl.Series(["1,350.5", "1,35", "2.5%", None])
    assert read_real(texts, Reading()).to_list() == [1350.5, None, 0.025, None]
    assert read_real(pl.Series(["1.350,5", "1.35"]), Reading(",")).to_list() == [1350.5, None]
