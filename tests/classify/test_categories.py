"""The MCC table, the cleaning of statement text, and the built-in rules."""

import polars as pl
import pytest

from bankmicro.classify import CATEGORIES, NONDURABLE, category_of_mcc
from bankmicro.classify.brands import BRANDS
from bankmicro.classify.rules import by_overrides, by_rules
from bankmicro.classify.text import descriptor_of, merchant_of
from bankmicro.classify.words import WORDS


def descriptors(*texts):
    rows = pl.DataFrame({"text": texts}, {"text": pl.String})
    return rows.select(descriptor_of(pl.col("text"))).to_series()


def test_every_code_agrees_with_the_shared_table(data):
    ranges = pl.read_csv(data / "cards/mcc_categories.csv").rows()
    for code in range(10_000):
        category, nondurable = next(r[2:] for r in ranges if r[0] <= code <= r[1])
        assert category_of_mcc(f"{code:04d}") == category
        assert (category in NONDURABLE) == nondurable
    assert set(CATEGORIES) == {r[2] for r in ranges}


@pytest.mark.parametrize("text", ["", "54x1", "-541", "10000"])
def test_other_text_is_no_code(text):
    assert category_of_mcc(text) is None


@pytest.mark.parametrize(
    ("text", "merchant"),
    [
        ("SQ *BLUE DOOR COFFEE SAN FRANCISCO CA", "BLUE DOOR COFFEE"),
        ("TST* Joe's Diner - Ames IA", "JOE'S DINER"),
        ("PAYPAL *SPOTIFY 4025550133 CA", "SPOTIFY"),
        ("POS PURCHASE 03/04 KROGER #123 DES MOINES IA CARD 1234", "KROGER"),
        ("PURCHASE AUTHORIZED ON 03/04 SHELL OIL 57444 IOWA CITY IA S384063123456", "SHELL OIL"),
        ("CHECKCARD 0304 MCDONALD'S F1234 AMES IA 24692164063", "MCDONALD'S"),
        ("AMZN Mktp US*2K4TY7HL1", "AMZN MKTP US"),
        ("BOB'S STORE            EDEN PRAIRIE MN", "BOB'S STORE"),
        ("BOB'S STORE     EDEN PRAIRIE    MN", "BOB'S STORE"),
        ("BOB'S STORE DENVER CO", "BOB'S STORE"),
        ("BOB'S STORE, AMES, IA", "BOB'S STORE"),
        ("NETFLIX.COM 866-555-0172 CA", "NETFLIX.COM"),
        ("TARGET T-1234 MADISON WI", "TARGET"),
        ("STARBUCKS STORE 01234", "STARBUCKS"),
        ("CAFÉ OLÉ XXXX1234 2024-03-04 12:30", "CAFÉ OLÉ"),
        ("OAK CABLE AUTOPAY PAT QUORN 02/11", "OAK CABLE"),
        ("OAK CABLE WEB PMT PPD ID: 5896600195", "OAK CABLE"),
        ("OAK CABLE 240716 PAT QUORN", "OAK CABLE PAT QUORN"),
        ("CHKCARD SP OAK BISTRO 800-555-0152", "OAK BISTRO"),
        ("7-ELEVEN 34521", "7-ELEVEN"),
        ("FOREVER 21", "FOREVER 21"),
        ("ACME SUPPLY CO", "ACME SUPPLY CO"),
        ("SONIC DRIVE IN", "SONIC DRIVE IN"),
        ("POST HOLE DIGGERS", "POST HOLE DIGGERS"),
        ("Пекарня 1234", "ПЕКАРНЯ"),
        ("寿司 さくら #12", "寿司 さくら"),
        ("12345", None),
        ("POS PURCHASE", None),
        ("", None),
        (None, None),
    ],
)
def test_merchant_names(text, merchant):
    assert descriptors(text).to_frame().select(merchant_of(pl.col("text"))).item() == merchant


def test_visits_to_one_shop_have_one_descriptor():
    found = descriptors(
        "POS 03/04 KROGER #123 AMES IA CARD 1234",
        "Debit Card Purchase 12/31/24 Kroger #123 Ames IA REF# 99812",
        "KROGER #124 AMES IA",
    )
    assert found.to_list() == ["KROGER #123 AMES IA"] * 2 + ["KROGER #124 AMES IA"]


@pytest.mark.parametrize(
    ("text", "category", "has_merchant"),
    [
        ("MCDONALD'S F1234", "restaurants", True),
        ("UBER *TRIP", "travel", True),
        ("UBER *EATS", "restaurants", True),
        ("BEST BUY MOBILE PHONE", "retail", True),
        ("OAK ST ANIMAL HOSPITAL", "services", True),
        ("Café Olé", "restaurants", True),
        ("QUORN & SONS      COLLEGE STATION TX", None, True),
        ("SHELLEY QUORN", None, True),
        ("ZELLERMAN", None, True),
        ("ATM WITHDRAWAL SHELL 123 MAIN", "financial", False),
        ("ZELLE TO PAT BAKER", "financial", False),
        ("CHECK #1044", "other", False),
        ("CHECKERS PIZZA", "restaurants", True),
    ],
)
def test_rules(text, category, has_merchant):
    found = by_rules(descriptors(text))
    assert found["category", "has_merchant"].row(0) == (category, has_merchant)


def test_no_entry_is_listed_twice_or_cannot_match():
    lists = [*BRANDS.items(), *WORDS.items()]
    entries = [(" ".join(e.split()), category) for category, text in lists for e in text.split(",")]
    assert len(dict(entries)) == len(entries)
    found = by_rules(pl.Series([entry.upper().rstrip("*") for entry, _ in entries]))["category"]
    assert found.null_count() == 0
    assert set(found) <= set(CATEGORIES)


def test_overrides_match_whole_words_and_the_longest_wins():
    overrides = {"shell": "travel", "Shell #42": "retail", "joe's": "health", "a.b": "other"}
    texts = pl.Series(["SHELL0042", "SHELL 42 AMES", "SHELLEY", "JOES", "AXB", "A.B", None])
    expected = ["travel", "retail", None, "health", None, "other", None]
    assert by_overrides(texts, overrides).to_list() == expected
