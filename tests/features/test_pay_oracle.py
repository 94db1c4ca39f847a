"""The stream tables against slow, obvious Python, on seeded random ledgers."""

import itertools
import random
from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal
from statistics import mean, median, stdev

import numpy as np
import polars as pl
import pytest
from ledgers import assert_equals_rebuild, deliver_by_nights

from bankmicro.features.streams import calendar, kernels

START, END = date(2023, 1, 2), date(2023, 10, 10)
CLOSED = {
    date(2023, *day)
    for day in [(1, 2), (1, 16), (2, 20), (5, 29), (6, 19), (7, 4), (9, 4), (10, 9), (11, 23)]
} | {date(2023, 12, 25)}
TABLES = (
    *("payment_candidates", "income_payments", "income_streams", "paychecks", "pay_streams"),
    *("recurring_payments", "recurring_streams"),
)


def schedule(rng, frequency, step):
    """Dates from the first to well past END."""
    days = [START + timedelta(n) for n in range(rng.randrange(7, 60), 350)]
    if frequency in ("weekly", "biweekly"):
        weekday = rng.choice([2, 3, 4])
        due = [day for day in days if day.weekday() == weekday][:: 1 + (frequency == "biweekly")]
    else:
        pairs = [(1, 15), (15, 31), (5, 20), (10, 25)]
        dates = rng.choice(pairs) if frequency == "semimonthly" else [rng.choice([1, 15, 25, 31])]
        due = [d for d in days if d.day in dates or (31 in dates and (d + timedelta(1)).day == 1)]
    for day in due:
        while day.weekday() > 4 or day in CLOSED:
            day += timedelta(step)
        yield day


def random_ledger(seed, customers=80):
    """Rows, and for each planted stream its frequency and next date (None once stopped)."""
    rng, rows, planted = random.Random(seed), [], {}

    def add(account, day, cents, text, channel, stream=None):
        rows.append((account, day, Decimal(cents).scaleb(-2), text, channel, stream))

    for customer in map("c{}".format, range(customers)):
        for name in rng.sample(["ALDER MILLS", "BIRCH LABS", "CEDAR FOODS"], rng.randrange(3)):
            frequency = rng.choice(["weekly", "biweekly", "semimonthly", "monthly"])
            days, stops = list(schedule(rng, frequency, -1)), rng.random() < 0.3
            word, level = rng.choice(["PAYROLL", ""]), rng.randrange(15_000, 300_000)
            for day in (d for d in days if d <= END - timedelta(80 * stops)):
                text = f"{name} {word} {rng.randrange(10**6)}"
                add(customer, day, level + rng.randrange(level // 3), text, "ach", name)
            planted[customer, name] = frequency, None if stops else min(d for d in days if d > END)
        for name, channel in rng.sample(
            [("ELM HOMES", "ach"), ("FIR TV", "card")], rng.randrange(3)
        ):
            days, price = list(schedule(rng, "monthly", 1)), rng.randrange(500, 90_000)
            for day in (d for d in days if d <= END):
                add(customer, day, -price, f"{name} {rng.randrange(10**6)}", channel, name)
            planted[customer, name] = "monthly", min(d for d in days if d > END)
        for _ in range(rng.choice([0, 1, 40])):
            day = START + timedelta(rng.randrange((END - START).days))
            add(customer, day, -rng.choice([450, rng.randrange(100, 9000)]), "CAFE", "card")
            text = rng.choice(["HEADPHONES REFUND", "HEADPHONES OUTLET", "INTEREST", "DIR DEP ADV"])
            add(customer, day, rng.randrange(100, 90_000), text, "card")
    add("one_row", END, -100, "CAFE", "card")
    names = ["account_id", "posted_date", "amount", "description", "channel", "stream"]
    return pl.DataFrame(rows, schema=names, orient="row", infer_schema_length=None), planted


def statistics(payments):
    """Appendix A.2, from pairs of a date and an amount."""
    days, amounts = zip(*sorted(payments), strict=True)
    gaps = [(later - day).days for day, later in itertools.pairwise(days)]
    deviation = median(abs(gap - median(gaps)) for gap in gaps) if gaps else None
    regular = (
        len(days) >= 5
        and median(amounts) > 200
        and deviation <= 5
        and stdev(amounts) <= mean(amounts)
    )
    return len(days), median(gaps) if gaps else None, deviation, regular


def is_stable(rows, customer, paid_days):
    months = [day.month for day in rows.filter(account_id=customer)["posted_date"]]
    return len({day.month for day in paid_days}) / (max(months) - min(months) + 1) >= 2 / 3


@pytest.mark.parametrize("seed", [0, 1])
def test_planted_streams_are_found_and_nothing_else(project, seed):
    rows, planted = random_ledger(seed)
    project.put("transactions.csv", rows.drop("stream").sample(fraction=1, shuffle=True, seed=0))
    project.refresh()
    for payments, streams, name, side in [
        ("paychecks", "pay_streams", "employer", pl.col("amount") > 0),
        ("income_payments", "income_streams", "payer", pl.col("amount") > 0),
        ("recurring_payments", "recurring_streams", "payee", pl.col("amount") < 0),
    ]:
        wanted = rows.filter(side).drop_nulls("stream")
        found = project.sql(
            f"SELECT p.account_id, s.{name}, posted_date, amount "
            f"FROM {payments} p JOIN {streams} s USING (stream_id)"
        )
        columns = ["account_id", "stream", "posted_date", "amount"]
        assert sorted(found.rows()) == sorted(wanted.select(columns).rows())
        found = project.sql(f"SELECT *, {name} AS name FROM {streams}").rows(named=True)
        for stream in found:
            key = stream["customer_id"], stream["name"]
            assert (stream["frequency"], stream["next_expected_date"]) == planted[key]
            assert stream["is_stopped"] == (planted[key][1] is None)
            if streams == "pay_streams":
                pay = wanted.filter(account_id=key[0])
                own = pay.filter(stream=key[1]).select("posted_date", "amount").rows()
                figures = ("paydays", "median_gap", "gap_deviation", "is_regular")
                assert tuple(map(stream.get, figures)) == statistics(own)
                assert stream["is_stable"] == is_stable(rows, key[0], pay["posted_date"])
                assert 0 <= median(a for _, a in own) - stream["median_amount"] < Decimal("0.01")


def test_the_papers_rule(project):
    rows, _ = random_ledger(2)
    project.put("transactions.csv", rows.drop("stream"))
    project.configure('[pay]\nrule = "paper"')
    project.refresh()
    paid = defaultdict(list)
    for account, day, amount, text, *_ in rows.rows():
        wanted = any(word in text.lower() for word in ("payroll", "adp", "dir dep"))
        if amount > 0 and wanted and not any(w in text.lower() for w in ("refund", "dir dep adv")):
            paid[account].append((day, amount))
    found = project.sql(
        "SELECT customer_id, paydays, median_gap, gap_deviation, is_regular, "
        "frequency = 'biweekly', is_stable FROM pay_streams"
    )
    assert {customer: tuple(rest) for customer, *rest in found.rows()} == {
        customer: (
            *statistics(checks),
            statistics(checks)[1] == 14,
            is_stable(rows, customer, [day for day, _ in checks]),
        )
        for customer, checks in paid.items()
    }


def test_beats_against_every_subsequence():
    rng = random.Random(0)
    ranges = {kernels.MONTHLY: (25, 36), kernels.BIWEEKLY: (11, 19), kernels.WEEKLY: (4, 10)}
    groups = [
        sorted(rng.sample(range(rng.choice([30, 150])), rng.randint(1, 8))) for _ in range(200)
    ]
    days, bounds = np.concatenate(groups), np.cumsum([0, *map(len, groups)])
    found, *_ = kernels.find_beats(bounds, days, days, kernels.MONTHLY)
    for group, frequency, beats in zip(groups, found[0], found[1], strict=True):
        most = {
            name: max(
                sum(low <= b - a <= high for a, b in itertools.pairwise(chosen))
                for size in range(len(group) + 1)
                for chosen in itertools.combinations(group, size)
            )
            for name, (low, high) in ranges.items()
        }
        assert beats == max(most.values())
        assert frequency == (max(most, key=most.get) if beats else kernels.IRREGULAR)


def test_the_holidays_of_2023():
    days = [day for day in calendar.federal_reserve_holidays().tolist() if day.year == 2023]
    assert {day for day in days if day.weekday() < 5} == CLOSED


def test_nights_late_rows_and_new_owners_equal_a_rebuild(project):
    rows = random_ledger(3)[0].drop("stream").with_row_index("transaction_id")
    late = (pl.col("transaction_id") % 9 == 0) & (pl.col("posted_date") > END - timedelta(60))
    deliver_by_nights(project, rows.filter(~late, pl.col("posted_date") <= date(2023, 10, 3)), 1)
    assert_equals_rebuild(project)
    project.put("transactions_late.csv", rows.filter(late))
    project.refresh()
    fixed = rows.filter(pl.col("transaction_id") % 7 == 0, pl.col("posted_date") > date(2023, 8, 1))
    withdrawn = pl.col("transaction_id") % 2 == 0
    project.put(
        "transactions_fix.csv", fixed.with_columns(pl.col("amount") * 2, is_deleted=withdrawn)
    )
    project.put("accounts.csv", "account_id,customer_id\nc1,c0\nc0,c0\n")
    project.refresh()
    assert_equals_rebuild(project)


def test_ledgers_with_nothing_to_find(project):
    project.put("accounts.csv", "account_id\na\n")
    project.refresh()
    assert [project.sql(f"FROM {table}").height for table in TABLES] == [0] * 7
    project.put("transactions.csv", "account_id,posted_date,amount\na,2024-01-02,500\n")
    project.refresh()
    assert [project.sql(f"FROM {table}").height for table in TABLES] == [1] + [0] * 6
