"""Daily balances, their anchors and their breaks."""

import random
from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal

import polars as pl
import pytest
from ledgers import assert_equals_rebuild

pytestmark = pytest.mark.usefixtures("books_only")

HEADER = "account_id,posted_date,amount,balance\n"
START = date(2024, 1, 1)


def test_against_a_plain_loop(project):
    """Each day's rows are shuffled, so no file order helps."""
    rng, rows, accounts, openings = random.Random(0), [], [], {}
    for number in range(120):
        account, anchor = f"A{number}", ("stated", "accounts", "unanchored")[number % 3]
        balance = Decimal(rng.randint(-500, 5000)) if anchor != "unanchored" else Decimal(0)
        closed = START + timedelta(rng.randint(0, 50)) if number % 4 == 0 else None
        openings[account] = balance, anchor, closed
        accounts.append((account, str(balance) if anchor == "accounts" else None, closed))
        for day in sorted(rng.choices(range(40), k=rng.choice([1, 1, 5, 60]))):
            amount = Decimal(rng.randint(-30_000, 30_000)).scaleb(-2)
            balance += amount
            rows.append(
                (account, START + timedelta(day), amount, balance if anchor == "stated" else None)
            )
    rng.shuffle(rows)
    project.put(
        "transactions.csv",
        HEADER + "".join(f"{a},{d},{m},{'' if b is None else b}\n" for a, d, m, b in rows),
    )
    project.put(
        "accounts.csv",
        pl.DataFrame(accounts, ["account_id", "opening_balance", "closed_date"], orient="row"),
    )
    project.refresh()

    amounts, expected, end = defaultdict(list), [], max(row[1] for row in rows)
    for account, day, amount, _ in rows:
        amounts[account, day].append(amount)
    for account, (balance, anchor, closed) in sorted(openings.items()):
        days = [row[1] for row in rows if row[0] == account]
        day = START if anchor != "unanchored" and balance else min(days)
        while day <= max(*days, min(closed or end, end)):
            today = amounts[account, day]
            balance += sum(today)
            flows = sum(a for a in today if a > 0), -sum(a for a in today if a < 0)
            expected.append((account, day, balance, *flows, anchor != "unanchored"))
            expected[-1] += (day >= min(days), False, day < min(days))
            day += timedelta(1)
    assert project.sql("FROM daily_balances ORDER BY account_id, date").rows() == expected
    assert dict(project.sql("SELECT account_id, source FROM opening_balances").rows()) == {
        a: o[1] for a, o in openings.items()
    }
    assert project.rows("FROM balance_breaks") == []


def test_a_late_row_moves_the_balances_from_its_day_on(project):
    first, last = "A,2024-02-27,100,\n", "A,2024-03-02,-10,\n"
    project.put("transactions_1.csv", HEADER + first + last)
    project.refresh()
    project.put("transactions_2.csv", HEADER + first + "A,2024-02-29,-25,\n" + last)
    assert project.refresh().loads[0].loaded == 1
    assert project.rows("SELECT balance FROM daily_balances ORDER BY date") == [
        "100.00",
        "100.00",
        "75.00",
        "75.00",
        "65.00",
    ]
    assert_equals_rebuild(project)


def test_a_missing_row_breaks_from_its_day_on_within_a_tolerance(project):
    project.put(
        "transactions.csv",
        HEADER + "A,2024-03-01,10,110\nA,2024-03-02,5,115.40\nA,2024-03-04,1,96.40\n",
    )
    assert "disagree on 2 days in 1 account" in project.refresh().warnings[0]
    project.configure("[balances]\ntolerance = 0.50")
    project.refresh()
    assert project.rows("FROM balance_breaks") == ["A|2024-03-04|96.40|116.00|-19.60"]


def test_a_day_that_nets_to_nothing_cannot_anchor_alone(project):
    project.put("transactions_1.csv", HEADER + "A,2024-03-01,-20,100\nA,2024-03-01,20,120\n")
    project.refresh()
    assert project.rows("SELECT source, is_anchored FROM opening_balances") == ["ambiguous|False"]
    project.put("transactions_2.csv", HEADER + "A,2024-03-02,1,121\n")
    project.refresh()
    assert project.rows("SELECT balance, is_anchored FROM daily_balances ORDER BY date") == [
        "120.00|True",
        "121.00|True",
    ]


def test_an_account_with_no_customer_is_its_own_and_no_one_else(project):
    project.put("accounts.csv", "account_id,customer_id\n1,\n2,1\n3,\n")
    project.refresh()
    assert project.rows("SELECT customer_id FROM account_owners ORDER BY account_id") == [
        "account:1",
        "1",
        "3",
    ]
