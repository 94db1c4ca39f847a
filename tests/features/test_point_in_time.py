import json
import random
from datetime import date, datetime, timedelta
from decimal import ROUND_FLOOR, Decimal

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import bankmicro
from bankmicro.app.commands.point_in_time import features_at

START, DAYS = date(2024, 1, 1), 200
CUSTOMERS = [f"{number:03}" for number in range(16)]
COLUMNS = ["account_id", "posted_date", "amount", "description", "channel", "balance"]


def day(offset):
    return START + timedelta(offset)


def simulated_bank():
    """Balances are given, first stated on day 120, or never known. Card payments take two days."""
    dice, rows, accounts = random.Random(0), [], []
    for number, name in enumerate(CUSTOMERS):
        given, stated_from = (100 if number % 4 < 2 else None), (120 if number % 4 == 2 else DAYS)
        first, balance = (0 if number < 12 else 130), 100
        closed = day(170) if number == 1 else None
        accounts.append((f"chk{name}", name, "checking", day(first), closed, given))
        accounts.append((f"card{name}", name, "credit_card", day(first), None, 0))
        for offset in range(first, 170 if closed else DAYS):
            posted = [(dice.randint(300, 340), "ACME", "ach")] if offset % 14 == 3 else []
            if offset == first or dice.random() < 0.5:
                posted.append((-dice.randint(1, 70), "SHOP", "card"))
            if balance < 0 and posted and posted[-1][0] < 0:
                posted.append((-25, dice.choice(["FEE", "OVERDRAFT FEE"]), None))
            if offset % 30 == 9:
                posted.append((-71, "CREDIT CARD PAYMENT", "ach"))
                rows.append((f"card{name}", day(offset + 2), 71, "PAYMENT THANK YOU", None, None))
            if offset % 10 == 0:
                rows.append((f"card{name}", day(offset), -20, "SHOP", "card", None))
            for amount, text, channel in posted:
                balance += amount
                stated = balance if offset >= stated_from else None
                rows.append((f"chk{name}", day(offset), amount, text, channel, stated))
    rows.append(("alone", day(50), 5, "INTEREST", None, None))
    names = [
        "account_id",
        "customer_id",
        "product",
        "opened_date",
        "closed_date",
        "opening_balance",
    ]
    return (
        pl.DataFrame(rows, COLUMNS, orient="row", infer_schema_length=None),
        pl.DataFrame(accounts, names, orient="row", infer_schema_length=None),
    )


ROWS, ACCOUNTS = simulated_bank()
CUTS = (39, 100, 125, DAYS)


def everyone(offsets):
    return [(name, day(offset)) for name in [*CUSTOMERS, "alone"] for offset in offsets]


@pytest.fixture(scope="module")
def bank(new_project):
    """Snapshot n holds what had happened by CUTS[n - 1]."""
    project = new_project()
    for before, cut in zip((-1, *CUTS), CUTS, strict=False):
        span = pl.col("posted_date").is_between(day(before + 1), day(cut))
        project.put(f"transactions_{cut}.csv", ROWS.filter(span))
        closed = pl.when(pl.col("closed_date") <= day(cut)).then("closed_date")
        known = ACCOUNTS.filter(pl.col("opened_date") <= day(cut)).with_columns(closed)
        project.put("accounts.csv", known)
        project.refresh()
    return project


def test_later_transactions_never_change_an_answer(bank):
    for snapshot, cut in enumerate(CUTS[:-1], 1):
        asked = everyone(range(-1, cut + 1))
        assert_frame_equal(
            features_at(bank.root, asked, as_of=snapshot), features_at(bank.root, asked)
        )
    # The stored tables did change: they have since anchored this account.
    anchored = "SELECT is_anchored FROM opening_balances WHERE account_id = 'chk002'"
    assert not bankmicro.open(bank.root, as_of=2).sql(anchored).item()
    assert bank.sql(anchored).item()


def slow_features(name, when):
    rows = [r for r in ROWS.rows() if r[0].endswith(name) and r[1] <= when]
    checking = [r for r in rows if r[0].startswith("chk")]
    recent = [r for r in rows if r[1] > when - timedelta(30)]
    is_known = int(name) % 4 < 2 or any(r[5] is not None for r in checking)
    levels = [
        100 + sum(r[2] for r in checking if r[1] <= when - timedelta(back)) for back in range(30)
    ]
    if name == "001":  # a closed account holds nothing after its closing day
        levels = [0 if when - timedelta(back) > day(170) else x for back, x in enumerate(levels)]
    is_whole = is_known and checking[0][1] <= when - timedelta(29)
    average = (Decimal(sum(levels)) / 30 + Decimal("0.005")).quantize(Decimal("0.01"), ROUND_FLOOR)
    in_flight = [r for r in recent if r[2] == -71 and r[1] + timedelta(2) > when]
    paid = [r[1] for r in checking if r[3] == "ACME"]
    return {
        "open_accounts": 1 if name == "001" and when >= day(170) else 2,
        "tenure_days": (when - checking[0][1]).days,
        "days_since_activity": (when - max(r[1] for r in rows)).days,
        "balance": levels[0] if is_known else None,
        "average_balance_30d": average if is_whole else None,
        "lowest_balance_30d": min(levels) if is_whole else None,
        "card_balance": sum(r[2] for r in rows if r not in checking),
        "income_30d": sum(r[2] for r in recent if r[3] == "ACME"),
        "spending_30d": -sum(r[2] for r in recent if r[3] == "SHOP"),
        "bills_30d": 71 * len(in_flight),
        "fees_30d": -sum(r[2] for r in recent if r[3].endswith("FEE")),
        "transactions_30d": len(recent),
        "pay_frequency": "biweekly" if len(paid) > 2 else None,
        "last_payday": paid[-1] if len(paid) > 2 else None,
    }


def test_against_a_slow_loop(bank):
    dates = [day(offset) for offset in (29, 40, 69, 119, 135, 158, 160, 171)]
    asked = [(c, d) for c in CUSTOMERS for d in dates if int(c) < 12 or d >= day(130)]
    random.Random(0).shuffle(asked)
    found = features_at(bank.root, [*asked, asked[0]])
    assert found.select("customer_id", "date").rows() == [*asked, asked[0]]
    for row in found.to_dicts():
        expected = slow_features(row["customer_id"], row["date"])
        assert {key: row[key] for key in expected} == expected, row


def test_overdrafts_and_paydays_agree_with_the_panel(bank):
    panel = bank.sql("""
        SELECT account_id[4:] AS customer_id, date, days_to_payday AS ahead,
            sum(overdrafts) OVER recent AS counted, sum(overdraft_fees) OVER recent AS charged
        FROM account_days WHERE account_id IN ('chk000', 'chk002', 'chk004', 'chk005')
        WINDOW recent AS (PARTITION BY account_id ORDER BY date ROWS 89 PRECEDING)
        QUALIFY date >= '2024-05-10'""")
    found = features_at(bank.root, panel)
    assert found["counted"].max() > 0
    assert found["overdrafts_90d"].to_list() == found["counted"].to_list()
    assert found["overdraft_fees_90d"].to_list() == found["charged"].to_list()
    assert found["days_to_payday"].to_list() == found["ahead"].to_list()


def test_what_cannot_be_known_is_null(bank, caplog):
    asked = [("000", day(28)), ("012", day(100)), ("12", day(100)), ("000", day(150))]
    early, not_yet, unknown, late = features_at(bank.root, asked, as_of=2).to_dicts()
    assert early["income_30d"] is None and early["balance"] is not None
    for row in (not_yet, unknown):
        assert set(list(row.values())[2:]) == {0, None}
    assert late["transactions_30d"] == 0 < features_at(bank.root, asked[3:])["transactions_30d"][0]
    assert "does not know 2 of the customers" in caplog.text
    assert f"end on {day(100)}" in caplog.text
    assert features_at(bank.root, []).schema == features_at(bank.root, asked).schema


def test_shards_change_nothing(bank, project):
    project.configure("[store]\nshard_rows = 2000")
    project.put("transactions.csv", ROWS)
    project.put("accounts.csv", ACCOUNTS)
    project.refresh()
    assert bankmicro.open(project.root).manifest.shards > 1
    asked = everyone(range(0, DAYS, 7))
    assert_frame_equal(features_at(project.root, asked), features_at(bank.root, asked))


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ([(7, START)], "must be text"),
        ([("007", "03/04/2024")], "like 2025-03-31"),
        ([("007", datetime(2024, 3, 4, 9))], "no time of day"),
        (pl.DataFrame({"customer": ["007"], "date": [START]}), 'Did you mean "customer"'),
        (pl.DataFrame({"customer_id": ["007", None], "date": START}), "has no customer_id"),
        (pl.DataFrame({"customer_id": ["007"], "date": START, "balance": 1}), "Rename it"),
        ("007", "pairs such as"),
    ],
)
def test_wrong_requests_are_refused(bank, asked, message):
    with pytest.raises(bankmicro.UsageError, match=message):
        features_at(bank.root, asked)


def test_the_command_takes_options(bank, run):
    asked = [
        "--customer",
        "004",
        "--customer",
        "000",
        "--date",
        "2024-04-01",
        "--date",
        "2024-03-01",
    ]
    status, out, _ = run("features", "-C", bank.root, *asked, "--format", "json", "--as-of", 2)
    pairs = [(c, d) for c in ("004", "000") for d in ("2024-04-01", "2024-03-01")]
    assert status == 0
    assert [(row["customer_id"], row["date"]) for row in json.loads(out)] == pairs
    assert [row["balance"] for row in json.loads(out)] == list(
        features_at(bank.root, pairs)["balance"]
    )
    _, out, _ = run("features", "-C", bank.root, "--date", "2024-04-01", "--format", "csv")
    assert len(out.splitlines()) == len(CUSTOMERS) + 2
    assert run("features", "-C", bank.root)[0] == 2
    status, _, err = run("features", "-C", bank.root, "--date", "03/04/2024")
    assert status == 2 and "--date-order" in err


def test_the_command_takes_a_file(bank, run, tmp_path):
    file, result = tmp_path / "asked.csv", tmp_path / "found.parquet"
    file.write_text('Customer ID;Date;label\n004;03/04/2024;01\n\n="000";04/04/2024;\n', "utf-16")
    status, _, err = run("features", file, "-C", bank.root)
    assert status == 1 and "line 2" in err and "4 March 2024 or 3 April 2024" in err
    assert run("features", file, "-C", bank.root, "--date-order", "dmy", "--output", result)[0] == 0
    found = pl.read_parquet(result)
    assert found["label"].to_list() == ["01", None]
    expected = features_at(bank.root, [("004", "2024-04-03"), ("000", "2024-04-04")])
    assert_frame_equal(found.drop("label"), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("customer_id,date\n1.2E+11,2024-04-03\n", "E notation"),
        ("customer_id,date\n004,2024-04-03\n,2024-04-03\n", "line 3, column customer_id"),
        ("customer_id,date\n004,2024-04-03\n004,2024-02-30\n", "line 3, column date"),
        ("customer_id,date\n004,2024-04-03 09:30\n", "no time of day"),
        ("customer_id,date\n004,2024-04-03\n004,2024-04-04\n005\n", "line 4"),
        ("customer_id,day\n004,2024-04-03\n", 'no column "date"'),
    ],
)
def test_wrong_files_are_refused(bank, run, tmp_path, text, message):
    (tmp_path / "asked.csv").write_text(text)
    status, out, err = run("features", tmp_path / "asked.csv", "-C", bank.root)
    assert (status, out) == (1, "") and message in err
