"""Mainframe layouts."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.usefixtures("loader_only")

CARD_DEMO = """
    [sources.cards]
    table = "transactions"
    files = "inbox/*"
    format = "fixed"
    record_length = 350
    layout = [
      { name = "id", width = 16 },
      { name = "type", width = 2 },
      { name = "text", start = 33, width = 100 },
      { name = "amount", width = 11, type = "zoned", decimals = 2 },
      { name = "card", start = 263, width = 16 },
      { name = "origin", width = 26 },
    ]
    [sources.cards.columns]
    account_id = "card"
    posted_date = "origin"
    transaction_id = "id"
    tran_code = "type"
    description = "text"
"""


def test_both_carddemo_files_give_the_same_rows(new_project, data):
    found = []
    for name in ("dailytran.txt", "AWS.M2.CARDDEMO.DALYTRAN.PS"):
        project = new_project()
        project.put(name, data / "mainframe" / name)
        project.configure(CARD_DEMO)
        project.refresh()
        found.append(project.sql("FROM transactions ORDER BY line"))
        sums = "count(*), sum(amount), count(*) FILTER (amount < 0), sum(least(amount, 0))"
        assert project.rows(f"SELECT {sums} FROM transactions") == ["300|104801.54|50|-24399.29"]
    assert found[0].equals(found[1])
    assert found[0]["description"][0] == "Purchase at Abshire-Lowe"


def configure(project, amount, extra=""):
    project.configure(f"""
        [sources.t]
        table = "transactions"
        files = "inbox/*"
        layout = [
          {{ name = "account_id", width = 4 }},
          {{ name = "posted_date", width = 8 }},
          {{ name = "amount", {amount}, decimals = 2 }},
          {{ name = "description", width = 6 }},
        ]
        {extra}""")


def zoned(cents):
    digits = f"{abs(cents):09d}"
    return digits[:-1] + ("}JKLMNOPQR" if cents < 0 else "{ABCDEFGHI")[int(digits[-1])]


def packed(cents):
    return bytes.fromhex(f"{abs(cents):09d}{'d' if cents < 0 else 'c'}")


ZONED, PACKED = 'width = 9, type = "zoned"', 'width = 5, type = "packed"'
SPELLINGS = [
    (ZONED, lambda cents, encoding: zoned(cents).encode(encoding)),
    (PACKED, lambda cents, _: packed(cents)),
    ("width = 10", lambda cents, encoding: f"{cents:10d}".encode(encoding)),
    (
        "width = 10",
        lambda cents, encoding: f"{abs(cents):09d}{'-' if cents < 0 else '+'}".encode(encoding),
    ),
]


@settings(max_examples=20)
@given(
    amounts=st.lists(st.integers(-999_999_999, 999_999_999), min_size=1, max_size=8),
    spelling=st.sampled_from(SPELLINGS),
    encoding=st.sampled_from(["cp037", "cp1252"]),
    ending=st.sampled_from(["", "\n", "\r\n"]),
)
def test_random_records_read_back_equal(new_project, amounts, spelling, encoding, ending):
    project, (field, spell) = new_project(), spelling
    head, tail = "0A1 20240313".encode(encoding), f"CAFÉ  {ending}".encode(encoding)
    project.put("history", b"".join(head + spell(cents, encoding) + tail for cents in amounts))
    configure(project, field, f'encoding = "{encoding}"')
    project.refresh()
    found = project.sql("SELECT account_id, amount, description FROM transactions ORDER BY line")
    assert found.rows() == [("0A1", Decimal(cents).scaleb(-2), "CAFÉ") for cents in amounts]


GOOD = f"A1  20240313{zoned(-275)}FARE  "


@pytest.mark.parametrize(
    ("content", "field", "extra", "cause"),
    [
        (
            f"{GOOD}\nA1  20240313000002\n{GOOD}\n",
            ZONED,
            "",
            "line 2: the line ends inside the number amount",
        ),
        (f"{GOOD}\n{GOOD}X\n", ZONED, "", "line 2: the line runs on"),
        (f"{GOOD}\nA1  2024031300000027Z\n", ZONED, "", "line 2, column amount"),
        (f"{GOOD}\nA1  20240313    1,234\n", ZONED, "", "line 2, column amount"),
        ("A1  20240313  -12\n", "width = 8", "", "line 1: the line ends inside"),
        (
            f"1{GOOD[1:]}\nT00120240313{zoned(-275)}\n",
            ZONED,
            "",
            "line 2: the last record looks like a trailer",
        ),
        (GOOD * 2 + GOOD[:20], ZONED, "", "set record_length"),
        (GOOD * 2 + GOOD[:20], ZONED, "record_length = 27", "line 3: the file is cut off"),
        (b"A1  20240313\x00\x00\x0a\x27\x5dFARE  ", PACKED, "", "X'00000A275D'"),
    ],
)
def test_bad_records(project, content, field, extra, cause):
    project.put("history", content)
    configure(project, field, extra)
    assert cause in project.refused()


CONTROLS = """
    control_header = { starts_with = "H", rows = { start = 2, width = 3 } }
    control_trailer = { starts_with = "9999", net = { start = 5, width = 9, decimals = 2 } }"""


@pytest.mark.parametrize(
    ("header", "trailer", "cause"),
    [
        ("H002", f"9999{zoned(-550)}", None),
        (
            "H003",
            f"9999{zoned(-550)}",
            "line 1: the control record claims rows = 3, and the file has 2",
        ),
        ("H002", f"9999{zoned(550)}", "line 4: the control record claims net = 5.50"),
        ("H002", "", "no trailer record"),
    ],
)
def test_control_records_must_tie(project, header, trailer, cause):
    project.put("history", "\n".join([header, GOOD.rstrip(), GOOD, trailer, ""]))
    configure(project, ZONED, CONTROLS)
    if cause:
        assert cause in project.refused()
    else:
        [load] = project.refresh().loads
        assert (load.loaded, load.skipped_by_rule) == (2, {"control record": 2})


def record(cents, text="FARE  "):
    return "A1  20240313".encode("cp037") + cents.to_bytes(4, signed=True) + text.encode("cp037")


def word(data, counted=4):
    return (len(data) + counted).to_bytes(2) + bytes(2) + data


BINARY, EBCDIC = 'width = 4, type = "binary"', 'encoding = "cp037"'
RECORDS = [record(0x25150A), record(-275, "X"), record(0, "")]
FRAMED = {
    "one length": b"".join(r.ljust(22, b"\x40") for r in RECORDS),
    "record words": b"".join(map(word, RECORDS)),
    "words that leave themselves out": b"".join(word(r, 0) for r in RECORDS),
    "block words": word(word(RECORDS[0]) + word(RECORDS[1])) + word(word(RECORDS[2])),
}


@pytest.mark.parametrize("name", FRAMED)
def test_binary_fields_and_descriptor_words(project, name):
    project.put("history", FRAMED[name])
    configure(project, BINARY, EBCDIC)
    project.refresh()
    assert project.rows("SELECT amount, description FROM transactions ORDER BY line") == [
        "24302.18|FARE",
        "-2.75|X",
        "0.00|",
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            word(RECORDS[0]) + word(RECORDS[1][:14]),
            "line 2: the record ends before the number amount",
        ),
        (FRAMED["record words"][:-3], "line 3: the record is cut short"),
        (FRAMED["one length"], "does not start with record descriptor words"),
    ],
)
def test_bad_records_with_descriptor_words(project, content, cause):
    project.put("history", content)
    configure(project, BINARY, f"{EBCDIC}\ndescriptor_words = true")
    assert cause in project.refused()


@pytest.mark.parametrize("encoding", ["cp037", "cp1252"])
@pytest.mark.parametrize("ending", ["", "\n"])
def test_bytes_in_fields_that_the_layout_leaves_out(project, encoding, ending):
    spare = [b"\x00\x25\x0c", b"\x0a\x15\x0d", b"\x00\x00\x1c"]
    project.put(
        "history", b"".join(GOOD.encode(encoding) + s + ending.encode(encoding) for s in spare)
    )
    configure(project, ZONED, f'encoding = "{encoding}"\nrecord_length = 30')
    project.refresh()
    assert project.rows("SELECT amount FROM transactions") == ["-2.75"] * 3
