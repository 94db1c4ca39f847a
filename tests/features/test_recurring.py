"""Recurring bills and subscriptions. Each account is named for its case."""

from datetime import date, timedelta

import polars as pl
import pytest

MONTHS = [date(2024, month, 12) for month in range(1, 13)]
DAYS = [date(2024, 1, 1) + timedelta(n) for n in range(355)]


@pytest.fixture(scope="module")
def bank(new_project):
    rows = []

    def add(account, days, amount, text, channel, mcc=None):
        for n, day in enumerate(days):
            size = amount(n) if callable(amount) else amount
            rows.append((account, day, f"{-size:.2f}", text and f"{text} {n * 7919}", channel, mcc))

    add("rent", MONTHS, 1450, "MAPLE COURT APTS", "ach")
    add("power", MONTHS, lambda n: 60 + n * 37.13 % 140, "LAKESIDE ENERGY", "ach")
    add("phone", MONTHS, lambda n: 80 + n * 0.37, "TELCO", "card", "4814")
    add("price_rise", MONTHS, lambda n: 9.99 if n < 7 else 12.99, "FLIXBOX", "card")
    add("two_plans", MONTHS, 2.99, "APPSTORE", "card", "5818")
    add("two_plans", [day + timedelta(5) for day in MONTHS], 10.99, "APPSTORE", "card", "5818")
    add("same_price", MONTHS, 9.99, "TUNES", "card")
    add("same_price", [day + timedelta(3) for day in MONTHS], 9.99, "NOVELS", "card")
    add("cancelled", MONTHS[:6], 35, "IRON GYM", "ach")
    add("quarterly", MONTHS[2::3], 310.50, "SHIELD INSURANCE", "ach")
    add("annual", [date(2023, 5, 2), date(2024, 5, 2)], 139, "CLUB", "card", "5968")
    add("by_check", MONTHS, 975, "CHECK", "check")
    add("by_check", DAYS[3::47], lambda n: 20 + 13 * n, "CHECK", "check")
    add("new_tenant", MONTHS[10:], lambda n: 70 + 31 * n, "LAKESIDE ENERGY", "ach")
    late = [DAYS[day] for day in (200, 245, 262, 305, 345)]
    add("when_reminded", late, lambda n: 50 + 9 * n, "TOWN OF QUORN", "ach")
    add("nameless_card", late, lambda n: 300 + 77 * n, "PAYMENT TO CRD", None)
    add("coffee", DAYS, 4.50, "CORNER CAFE", "card")
    add("groceries", DAYS[::7], lambda n: 80 + n * 1.37, "GREEN GROCER", None)
    add("cash", MONTHS, 200, "WITHDRAWAL", "atm")
    add("fee", MONTHS, 12, "MONTHLY SERVICE FEE", None)
    add("saver", MONTHS, 100, "TRANSFER TO SAVINGS", "online")
    add("own_card", MONTHS, 300, "VISA CARD PAYMENT", "ach")
    add("visa", MONTHS, -300, "PAYMENT THANK YOU", None)
    project = new_project()
    names = ["account_id", "posted_date", "amount", "description", "channel", "mcc"]
    project.put(
        "transactions.csv", pl.DataFrame(rows, schema=names, orient="row", infer_schema_length=None)
    )
    project.put(
        "accounts.csv",
        "account_id,customer_id,product\nown_card,own_card,checking\nvisa,own_card,credit_card\n",
    )
    project.refresh()
    return project


@pytest.mark.parametrize(
    ("customer", "streams"),
    [
        ("rent", ["MAPLE COURT APTS|bill|monthly|12|2025-01-12"]),
        ("power", ["LAKESIDE ENERGY|bill|monthly|12|2025-01-12"]),
        ("phone", ["TELCO|bill|monthly|12|2025-01-12"]),
        ("price_rise", ["FLIXBOX|subscription|monthly|12|2025-01-12"]),
        ("two_plans", [f"APPSTORE|subscription|monthly|12|2025-01-{day}" for day in (12, 17)]),
        (
            "same_price",
            [
                "NOVELS|subscription|monthly|12|2025-01-15",
                "TUNES|subscription|monthly|12|2025-01-12",
            ],
        ),
        ("cancelled", ["IRON GYM|subscription|monthly|6|"]),
        ("quarterly", ["SHIELD INSURANCE|bill|quarterly|4|2025-03-13"]),
        ("annual", ["CLUB|subscription|annual|2|2025-05-02"]),
        ("by_check", ["|bill|monthly|12|2025-01-12"]),
        ("new_tenant", ["LAKESIDE ENERGY|bill|monthly|2|2025-01-13"]),  # The 12th is a Sunday.
        ("when_reminded", ["TOWN OF QUORN|bill|irregular|5|"]),
        ("nameless_card", ["|bill|irregular|5|"]),
        *((other, []) for other in ("coffee", "groceries", "cash", "fee", "saver", "own_card")),
    ],
)
def test_streams(bank, customer, streams):
    found = bank.rows(
        "SELECT payee, type, frequency, payments, next_expected_date FROM recurring_streams "
        f"WHERE customer_id = '{customer}' ORDER BY ALL"
    )
    assert found == streams


def test_amounts_keep_their_sign(bank):
    query = "SELECT median_amount, last_amount FROM recurring_streams WHERE payee = 'FLIXBOX'"
    assert bank.rows(query) == ["-9.99|-12.99"]
