"""Pay and other income, on cases worked by hand. Each customer is named for its case."""

from datetime import date, timedelta

import polars as pl
import pytest

import bankmicro

END = date(2024, 12, 31)
# The weekdays of 2024 on which the Federal Reserve was closed.
HOLIDAYS = {
    date(2024, *day)
    for day in [(1, 1), (1, 15), (2, 19), (5, 27), (6, 19), (7, 4), (9, 2), (10, 14), (11, 11)]
} | {date(2024, 11, 28), date(2024, 12, 25)}


def moved(day, step=-1):
    while day.weekday() > 4 or day in HOLIDAYS:
        day += timedelta(step)
    return day


def every(days, first=date(2024, 1, 5), last=END):
    return [moved(first + timedelta(n)) for n in range(0, (last - first).days + 1, days)]


def on(*dates, step=-1):
    """These days of each month, where 0 is the last."""
    days = [date(2024, 1, 2) + timedelta(n) for n in range(365)]
    due = [d for d in days if d.day in dates or (0 in dates and (d + timedelta(1)).day == 1)]
    return [moved(day, step) for day in due]


def ledger():
    rows = []

    def add(account, days, amount, text, channel="ach", vary=0.0, **more):
        for n, day in enumerate(days):
            reference = f"{n * 7919 % 100000:05d}"
            letters = "".join("QZXKJVWBGH"[int(digit)] for digit in reversed(reference))
            rows.append(
                {
                    "account_id": account,
                    "posted_date": day,
                    "amount": f"{amount + vary * (n * 7 % 11):.2f}",
                    "description": text and text.format(ref=reference, letters=letters),
                    "channel": channel,
                    **more,
                }
            )

    fridays, june = every(14), date(2024, 6, 21)
    add("acme", fridays, 1548.20, "ACME CONSULTING DIRECT PAYROLL")
    add("headphones", fridays[:6], 249.99, "HEADPHONES OUTLET", "card")
    add("headphones", [june], 89.99, "HEADPHONES OUTLET", None)
    add("semimonthly", on(15, 0), 2100.55, "GLOBEX PAYROLL {ref}")
    add("first_and_15th", on(1, 15)[:-1], 2100.55, "GLOBEX PAYROLL {ref}")
    add("monthly", on(25), 4100.17, "INITECH SALARY")
    add("weekly", every(7, date(2024, 1, 4)), 512.33, "WAYNE FOODS PPD ID: 9{ref}", vary=21.07)
    add("lettered", fridays, 1200.41, "HOOLI {letters}", vary=3.01)
    add("two_jobs", fridays, 1400.10, "ADP NORTH CLINIC {ref}")
    add("two_jobs", every(14, date(2024, 1, 12)), 1350.70, "ADP RIVER CAFE {ref}")
    add("one_text", fridays, 1400.10, "PAYROLL")
    add("one_text", on(10), 610.70, "PAYROLL")
    add("changed", every(14, last=june), 1400.10, "OLD MILL PAYROLL")
    add("changed", every(14, date(2024, 7, 12)), 1700.90, "NEW FORGE A{ref}")
    add("bonus", fridays, 1500.25, "STARK INC PAYROLL")
    add("bonus", [date(2024, 3, 12)], 900, "STARK INC BONUS")
    add("bonus", [date(2024, 12, 10)], 5000, "STARK INC PAYROLL")
    add("bonus", [june], 200, "NEW ACCOUNT BONUS")
    add("bonus", [date(2024, 5, 7)], 312.40, "STARK INC EXPENSE REIMB")
    add("split", fridays, 1300.45, "UMBRELLA {ref}")
    add("split_savings", fridays, 200, "UMBRELLA {ref}")
    add("own", fridays, 500.50, "TRANSFER FROM SAVINGS", "online")
    add("own", on(3), 733.21, None, None)
    add("own_savings", on(3), -733.21, "TRANSFER TO CHECKING", None)
    add("interest", on(0), 310.77, "INTEREST PAID", None, vary=1.01)
    add("landlord", on(2), 1250.50, "ZELLE FROM JO MARSH {ref}", None)
    add("landlord", on(4), 900, "PAT QUINN")
    add("retired", on(3), 1810, "SSA TREAS 310 XXSOC SEC")
    add("retired", on(28), 950.12, "STATE TEACHERS PENSION DIR DEP")
    add("retired", [june], 1204, "IRS TREAS 310 TAX REF")
    add("works_in_pensions", fridays, 1900.01, "OAK RETIREMENT HOME PAYROLL")
    add("bare", fridays, 1432.18, None, None, vary=5.03)
    add("bare", on(0), 3.12, None, None)
    add("bare", [june + timedelta(4), june + timedelta(45)], 80, None, None)
    add("by_check", fridays, 801.13, "MOBILE DEPOSIT", "check", vary=9.07)
    add("reversed", [*fridays, june], 1000.10, "TYRELL PAYROLL")
    add("reversed", [june + timedelta(3)], -1000.10, "TYRELL PAYROLL REVERSAL")
    add("card", fridays, 300.10, "THANK YOU")
    add("small", fridays, 150.10, "PAPER ROUND PAYROLL")
    add("newcomer", [date(2024, 1, 2)], -5, "COFFEE", "card")
    add("newcomer", fridays[-8:], 1500.10, "SOYLENT PAYROLL")
    add("one_row", [END], 1500.10, "SOYLENT PAYROLL")
    return pl.DataFrame(rows, infer_schema_length=None)


ACCOUNTS = """account_id,customer_id,product
split,split,checking
split_savings,split,savings
own,own,checking
own_savings,own,savings
card,card,credit_card
"""


def load(project, settings=""):
    project.put("transactions.csv", ledger())
    project.put("accounts.csv", ACCOUNTS)
    project.configure(settings)
    project.refresh()
    return project


@pytest.fixture(scope="module")
def bank(new_project):
    return load(new_project())


def of(bank, customer, columns, table="pay_streams"):
    return bank.rows(f"SELECT {columns} FROM {table} WHERE customer_id = '{customer}' ORDER BY ALL")


@pytest.mark.parametrize(
    ("customer", "streams"),
    [
        ("acme", ["ACME CONSULTING|biweekly|26|2025-01-03"]),
        ("semimonthly", ["GLOBEX|semimonthly|24|2025-01-15"]),
        ("first_and_15th", ["GLOBEX|semimonthly|22|2024-12-13"]),
        ("monthly", ["INITECH|monthly|12|2025-01-24"]),
        ("weekly", ["WAYNE FOODS|weekly|52|2025-01-02"]),
        ("lettered", ["HOOLI|biweekly|26|2025-01-03"]),
        ("two_jobs", ["NORTH CLINIC|biweekly|26|2025-01-03", "RIVER CAFE|biweekly|26|2025-01-10"]),
        ("one_text", ["|biweekly|26|2025-01-03", "|monthly|12|2025-01-10"]),
        ("changed", ["NEW FORGE|biweekly|13|2025-01-10", "OLD MILL|biweekly|13|"]),
        ("bonus", ["STARK|biweekly|26|2025-01-03"]),
        ("split", ["UMBRELLA|biweekly|26|2025-01-03"]),
        ("works_in_pensions", ["OAK RETIREMENT HOME|biweekly|26|2025-01-03"]),
        ("bare", ["|biweekly|26|2025-01-03"]),
        ("by_check", ["|biweekly|26|2025-01-03"]),
        ("one_row", ["SOYLENT|irregular|1|"]),
    ],
)
def test_streams(bank, customer, streams):
    assert of(bank, customer, "employer, frequency, paydays, next_expected_date") == streams


@pytest.mark.parametrize("customer", ["headphones", "own", "interest", "card"])
def test_what_is_no_income(bank, customer):
    assert of(bank, customer, "amount", "income_payments") == []


def test_other_income_is_labelled(bank):
    columns = "DISTINCT income_type, amount, stream_id IS NULL"
    assert of(bank, "retired", columns, "income_payments") == [
        "benefit|1810.00|False",
        "pension|950.12|False",
        "tax_refund|1204.00|True",
    ]
    assert of(bank, "landlord", "income_type, payer, frequency", "income_streams") == [
        "other_regular|JO MARSH|monthly",
        "other_regular|PAT QUINN|monthly",
    ]


def test_bonuses_are_pay_and_expenses_are_not(bank):
    assert of(bank, "bonus", "DISTINCT amount, is_bonus", "paychecks") == [
        "900.00|True",
        "1500.25|False",
        "5000.00|True",
    ]


def test_a_split_deposit_is_one_payday(bank):
    assert of(bank, "split", "count(*)", "paychecks") == ["52"]
    assert of(bank, "split", "median_amount, accounts, account_id") == ["1500.45|2|split"]


def test_a_new_job_follows_the_old(bank):
    assert of(bank, "changed", "employer, is_stopped, previous_stream_id") == [
        "NEW FORGE|False|pay:OLD MIL:changed",
        "OLD MILL|True|",
    ]


def test_a_reversed_duplicate_is_left_out(bank):
    assert of(bank, "reversed", "count(*), count(DISTINCT posted_date)", "paychecks") == ["26|26"]


def test_regular_and_stable(bank):
    flags = {c: of(bank, c, "is_regular, is_stable") for c in ("acme", "small", "newcomer")}
    assert flags == {"acme": ["True|True"], "small": ["False|True"], "newcomer": ["True|False"]}


def test_the_papers_rule_is_literal(project):
    load(project, '[pay]\nrule = "paper"')
    assert of(project, "headphones", "count(*)", "paychecks") == ["7"]
    assert of(project, "acme", "amount", "paychecks") == []
    assert of(project, "weekly", "amount", "paychecks") == []
    assert of(project, "two_jobs", "frequency, paydays, is_regular") == ["weekly|52|True"]
    assert of(project, "small", "frequency, is_regular") == ["biweekly|False"]


def test_the_banks_own_words_and_holidays(project):
    load(
        project,
        """
        [pay]
        keywords = ["pat quinn"]
        not_keywords = ["Initech"]
        holidays = [2025-01-03]
        min_amount = 1000
        """,
    )
    assert of(project, "landlord", "employer") == ["PAT QUINN"]
    assert of(project, "monthly", "employer") == of(project, "weekly", "employer") == []
    assert of(project, "acme", "next_expected_date") == ["2025-01-02"]


def test_an_unknown_rule_is_refused(project):
    project.configure('[pay]\nrule = "papers"')
    with pytest.raises(bankmicro.UsageError, match=r"pay\.rule.*'default' or 'paper'"):
        project.refresh()
