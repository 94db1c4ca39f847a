"""The MCC table, merchants' names, and the built-in lists."""

import polars as pl
import pytest

from bankmicro.classify import CATEGORIES, NONDURABLE, category_of_mcc
from bankmicro.classify.reader import descriptors, read
from bankmicro.classify.reader.merchants import entries, look_up
from bankmicro.classify.reader.phrases import by_overrides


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
        ("PURCHASE AUTHORIZED ON 03/04 SHELL OIL 57444 IOWA CITY IA S384063123456", "SHELL"),
        ("CHECKCARD 0304 MCDONALD'S F1234 AMES IA 24692164063", "MCDONALD'S"),
        ("AMZN Mktp US*2K4TY7HL1", "AMAZON"),
        ("BOB'S STORE            EDEN PRAIRIE MN", "BOB'S STORE"),
        ("BOB'S STORE     EDEN PRAIRIE    MN", "BOB'S STORE"),
        ("BOB'S STORE DENVER CO", "BOB'S STORE"),
        ("BOB'S STORE, AMES, IA", "BOB'S STORE"),
        ("NETFLIX.COM 866-555-0172 CA", "NETFLIX"),
        ("TARGET T-1234 MADISON WI", "TARGET"),
        ("STARBUCKS STORE 01234", "STARBUCKS"),
        ("CAFÉ OLÉ XXXX1234 2024-03-04 12:30", "CAFÉ OLÉ"),
        ("OAK CABLE AUTOPAY PAT QUORN 02/11", "OAK CABLE"),
        ("OAK CABLE WEB PMT PPD ID: 5896600195", "OAK CABLE"),
        ("OAK CABLE 240716 PAT QUORN", "OAK CABLE"),
        ("CHKCARD SP OAK BISTRO 800-555-0152", "OAK BISTRO"),
        ("7-ELEVEN 34521", "7-ELEVEN"),
        ("FOREVER 21", "FOREVER 21"),
        ("ACME SUPPLY CO", "ACME SUPPLY"),
        ("SONIC DRIVE IN", "SONIC DRIVE-IN"),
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
    assert read(pl.Series([text], dtype=pl.String))["merchant"].item() == merchant


def test_visits_to_one_shop_have_one_descriptor():
    texts = [
        "POS 03/04 KROGER #123 AMES IA CARD 1234",
        "Debit Card Purchase 12/31/24 Kroger\u00a0#123 Ames IA REF# 99812",
        "KROGER #124 AMES IA",
    ]
    found = descriptors(pl.Series(texts))
    assert found.to_list() == ["KROGER #123 AMES IA"] * 2 + ["KROGER #124 AMES IA"]


def test_the_lists_give_a_category():
    expected = {
        "MCDONALD'S F1234": "restaurants",
        "UBER *TRIP": "travel",
        "UBER *EATS": "restaurants",
        "BEST BUY MOBILE PHONE": "retail",
        "OAK ST ANIMAL HOSPITAL": "services",
        "Café Olé": "restaurants",
        "SHELLEY QUORN": None,
        "QUORN CORPORATE EXPRESS": None,
        "SOUTHWEST BINDING": None,
        "QUORN 120 AIRPORT BLVD": None,
        "CHECKERS PIZZA": "restaurants",
        "MARATHON 0412": "gas_grocery",
        "MARATHON GRILL": "restaurants",
        "QUORN & SONS      COLLEGE STATION TX": None,
        "QUORN DES:PAYMENT ID:1 INDN:WENDY S MARKET CO ID:2 WEB": None,
    }
    assert dict(zip(expected, read(pl.Series(list(expected)))["category"], strict=True)) == expected


def test_one_merchant_has_one_name():
    texts = [
        "WAL-MART #12",
        "WM SUPERCENTER #3 AMES IA",
        "Walmart.com",
        "POS WAL WAL-MART SUPER 01",
    ]
    assert read(pl.Series(texts))["merchant"].to_list() == ["WALMART"] * 4


def test_a_name_is_not_broken_across_lines():
    assert not entries()["merchant"].str.contains("- ").any()


def test_no_entry_has_two_meanings_or_cannot_match():
    listed = entries()
    rivals = listed.unique(["pattern", "category", "merchant"]).filter(
        pl.col("pattern").is_duplicated()
    )
    assert rivals["phrase"].to_list() == []
    assert look_up(listed["phrase"].str.strip_chars("^*$"))["category"].null_count() == 0
    assert set(listed["category"]) <= set(CATEGORIES)


def test_overrides_match_whole_words_and_the_longest_wins():
    overrides = {"shell": "travel", "Shell #42": "retail", "joe's": "health", "a.b": "other"}
    texts = pl.Series(["SHELL0042", "SHELL 42 AMES", "SHELLEY", "JOES", "AXB", "A.B", None])
    expected = ["travel", "retail", None, "health", None, "other", None]
    assert by_overrides(texts, overrides).to_list() == expected
