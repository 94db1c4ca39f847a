import itertools
import math
import random
from collections import Counter
from datetime import date, timedelta

import polars as pl
import pytest

import bankmicro

WORDINGS = {
    "inactivity": [
        "DORMANT",
        "Closed due to inactivity",
        "escheated to state",
        "bank closed: dormant",
    ],
    "moved": ["Customer moved", "relocating; new bank there", "MOVED OUT OF STATE"],
    "died": ["Deceased", "cust passed away, funds moved to estate"],
    "better_terms": ["moved funds for a better rate", "Fees too high", "moved to another bank"],
    "no_longer_needed": ["no_longer_needed", "Doesn't need it", "not using"],
    "charged_off": ["CHARGE-OFF", "charged_off", "C/O", "overdrawn 60 days, unpaid fees"],
    "closed_by_bank": ["Fraud", "closed_by_bank"],
    "internal_transfer": ["moved to new account", "Product change", "internal_transfer"],
    "other": ["divorce", "removed signer", "real estate purchase"],
    "unknown": ["", "17", "QXZT", "no reason given"],
}


def test_reasons_come_from_codes_and_from_text(project):
    texts = [(text, reason) for reason, some in WORDINGS.items() for text in some]
    texts += [("007", "charged_off"), ("mv", "moved")]
    project.configure('[turnover.reasons]\n7 = "charged_off"\nMV = "moved"')
    accounts = pl.DataFrame({"close_reason": [text for text, _ in texts]})
    project.put(
        "accounts.csv",
        accounts.with_row_index("account_id", 100).with_columns(closed_date=date(2024, 1, 5)),
    )
    project.refresh()
    found = project.sql("SELECT reason FROM account_closures ORDER BY account_id")["reason"]
    assert list(zip(accounts["close_reason"], found, strict=True)) == texts
    assert project.rows(
        "SELECT DISTINCT reason FROM account_closures WHERE is_forced ORDER BY 1"
    ) == [
        "charged_off",
        "closed_by_bank",
        "died",
        "inactivity",
    ]
    assert project.rows("SELECT DISTINCT reason FROM account_closures WHERE is_forced IS NULL") == [
        "unknown"
    ]
    for settings, complaint in [
        ('reasons = { 7 = "gone" }', "charged_off"),
        ('reasons = { 7 = "moved", 07 = "died" }', "two reasons"),
        ("observed_from = 2024-01-01\nobserved_to = 2023-01-01", "is after"),
    ]:
        project.configure(f"[turnover]\n{settings}")
        assert complaint in project.refused(bankmicro.UsageError)


def test_a_new_account_near_a_closure_is_an_internal_transfer(project):
    project.put(
        "accounts.csv",
        "account_id,customer_id,product,opened_date,closed_date,close_reason\n"
        "a1,a,checking,2020-01-01,2024-03-10,\na2,a,checking,2024-03-01,,\n"
        "a3,a,savings,2024-03-12,,\n"
        "b1,b,checking,2020-01-01,2024-03-10,charged off\nb2,b,checking,2024-03-11,,\n"
        "c1,c,checking,2020-01-01,2024-03-10,\nc2,c,credit_card,2024-03-10,,\n"
        "d1,d,checking,2020-01-01,2024-03-10,\nd2,d,checking,2024-04-10,,\n"
        "e1,e,checking,2024-03-01,2024-03-10,\ne2,e,savings,2024-03-01,,\n",
    )
    project.refresh()
    assert project.rows(
        "SELECT account_id, reason, successor_account_id FROM account_closures ORDER BY 1"
    ) == ["a1|internal_transfer|a3", "b1|charged_off|", "c1|unknown|", "d1|unknown|", "e1|unknown|"]


def random_master(seed, count, first, last, life_years=8):
    """A bank that opens accounts at a steady rate, each with a constant chance of closing."""
    rng, rows = random.Random(seed), []
    for number in range(count):
        opened = first + timedelta(rng.randrange((last - first).days + 1))
        closed = opened + timedelta(int(rng.expovariate(1 / life_years) * 365.25))
        rows.append(
            {
                "account_id": f"a{seed}-{number}",
                "product": rng.choice(["checking", "savings", "time_deposit"]),
                "holder_type": rng.choice(["individual", "business", "trust"]),
                "online_banking": rng.random() < 0.5,
                "initial_balance": rng.choice([100, 50_000, 50_001]),
                "birth_year": rng.randint(1940, 1970),
                "opened_date": opened,
                "closed_date": closed if closed <= last else None,
            }
        )
    return pl.DataFrame(rows, schema_overrides={"closed_date": pl.Date})


def month_after(day, months):
    """The same day of a later month, or the 1st of the next where that month is too short."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    try:
        return date(year, month + 1, day.day)
    except ValueError:
        return date(year, month + 2, 1)


def test_panel_and_survival_equal_slow_counts(project):
    first, last = date(2019, 4, 10), date(2022, 9, 20)
    master = random_master(1, 1500, date(2016, 1, 1), date(2023, 6, 1), 3)
    project.configure(f"[turnover]\nobserved_from = {first}\nobserved_to = {last}")
    project.put("accounts.csv", master)
    project.put("accounts_cards.csv", "account_id,product,opened_date\nc,credit_card,2020-01-01\n")
    project.refresh()

    cells, ages = {}, {}
    for _, product, holder, online, balance, born, opened, closed in master.rows():
        closed = closed or date.max
        for year in range(2019, 2023):
            start, end = max(first, date(year, 1, 1)), min(last, date(year, 12, 31))
            if opened <= end and closed >= start:
                old = holder == "individual" and year - born > 65
                cell = (year, product, holder, online, balance > 50_000, old)
                cells.setdefault(cell, Counter()).update(
                    opened=int(opened >= start),
                    closed=int(closed <= end),
                    existing=int(closed > end),
                )
        for age, cohort in itertools.product(range(1, 90), (str(opened.year), "all")):
            start, end = month_after(opened, age - 1), month_after(opened, age) - timedelta(1)
            if first <= start <= closed and end <= last:
                ends = int(closed <= end)
                ages.setdefault((product, cohort, age), Counter()).update(
                    at_risk=1, closed=ends, held=balance, lost=balance * ends
                )

    panel = project.sql("""
        SELECT year, product, holder_type, online_banking, large_initial_balance, over_65,
            opened, closed, existing, turnover, average_life FROM turnover_panel""").rows()
    assert {row[:6]: row[6:9] for row in panel} == {k: tuple(v.values()) for k, v in cells.items()}
    # Of the 72 profiles, 24 are a business or trust over 65, which cannot occur.
    assert len({row[1:6] for row in panel}) == 48
    for year, *_, opened, _, existing, turnover, life in panel:
        coverage = {2019: 266 / 365, 2022: 263 / 365}.get(year, 1)
        assert turnover == (pytest.approx(opened / coverage / existing) if existing else None)
        assert life == (pytest.approx(1 / turnover) if turnover else None)

    table = project.sql("FROM account_survival").rows(named=True)
    assert len(table) == len(ages)
    for row in table:
        seen = [ages.get((row["product"], row["cohort"], n + 1)) for n in range(row["age_months"])]
        assert (row["at_risk"], row["closed"]) == (seen[-1]["at_risk"], seen[-1]["closed"])
        kept = math.prod(1 - month["closed"] / month["at_risk"] for month in seen if month)
        assert row["conditional_survival"] == pytest.approx(kept)
        if all(seen):
            funds = math.prod(1 - month["lost"] / month["held"] for month in seen)
            assert (row["survival"], row["balance_survival"]) == pytest.approx((kept, funds))
        else:
            assert row["survival"] is row["balance_survival"] is None


def test_customers_leave_when_their_last_account_closes(project):
    project.configure("[turnover]\nobserved_from = 2022-01-01\nobserved_to = 2023-06-30")
    project.put(
        "accounts.csv",
        "account_id,customer_id,product,opened_date,closed_date,initial_balance,birth_year\n"
        "a1,stays,checking,2020-01-01,,1,1957\na2,stays,savings,2021-01-01,2022-03-01,500,1957\n"
        "b1,renews,cd,2021-05-01,2022-05-01,10,\nb2,renews,cd,2022-05-11,2023-05-11,10,\n"
        "c1,returns,checking,2020-01-01,2022-02-10,100,\nc2,returns,checking,2022-09-15,,1000,\n"
        "d1,brief,checking,2022-03-05,2022-04-20,10000,\ne1,,cd,2021-08-01,2022-08-01,7,\n",
    )
    project.refresh()
    assert project.rows("""
        SELECT month, sum(customers), sum(left_in_month), sum(left_in_year), sum(balance_left),
            count(*) FILTER (over_65)
        FROM customer_turnover WHERE unit = 'customer' AND month(month) IN (1, 4, 7)
        GROUP BY 1 ORDER BY 1""") == [
        "2022-01-01|3|0|1|100.0|0",
        "2022-04-01|3|1|1|10000.0|0",
        "2022-07-01|2|0|1|10.0|0",
        "2023-01-01|3|0|||1",
        "2023-04-01|3|0|||1",
    ]
    assert project.rows("SELECT DISTINCT unit FROM customer_turnover ORDER BY 1") == [
        "customer",
        "time_deposit",
    ]


def test_neither_a_new_number_nor_a_bought_account_is_turnover(project):
    project.configure("[turnover]\nobserved_from = 2021-01-01\nobserved_to = 2023-12-31")
    project.put(
        "accounts.csv",
        "account_id,opened_date,closed_date,previous_account_id,acquired_date\n"
        "old,2021-02-01,2022-06-30,,\nnew,2022-07-01,2023-03-05,old,\n"
        "bought,2021-03-01,,,2022-05-01\n",
    )
    project.refresh()
    assert project.rows("SELECT account_id FROM account_closures") == ["new"]
    assert project.rows(
        "SELECT year, existing_before, opened, closed, acquired FROM turnover_panel ORDER BY 1"
    ) == ["2021|0|1|0|0", "2022|1|0|0|0", "2023|2|0|1|1"]
    assert project.rows("SELECT min(month) FROM customer_turnover WHERE customers = 2") == [
        "2022-06-01"
    ]


def test_purged_and_partial_years_do_not_look_like_low_turnover(project):
    master = random_master(2, 150_000, date(1965, 1, 1), date(2024, 3, 31))
    closed, number = pl.col("closed_date"), pl.int_range(pl.len())
    kept = closed.is_null() | (closed >= date(2020, 10, 1)) | (number % 500 == 0)
    scheduled = pl.when(number % 500 == 1).then(date(2025, 6, 1))
    project.put("accounts.csv", master.filter(kept).with_columns(closed.fill_null(scheduled)))
    project.refresh()
    years = project.sql("""
        SELECT year, min(observed_from) AS first, max(observed_to) AS last,
            sum(turnover * existing) / sum(existing) AS turnover,
            sum(closed / coverage) / sum(existing) AS closing
        FROM turnover_panel GROUP BY year ORDER BY year""")
    assert years["year"].to_list() == [2020, 2021, 2022, 2023, 2024]
    assert (years["first"][0], years["last"][-1]) == (date(2020, 10, 1), date(2024, 3, 31))
    # A quarter has 630 openings, so three standard errors are 12%.
    assert [*years["turnover"], *years["closing"]] == pytest.approx([1 / 8] * 10, rel=0.12)
    curves = project.sql("FROM account_survival WHERE cohort = 'all' AND age_months = 96")
    assert curves.height == 3
    assert ((curves["survival"] - math.exp(-1)).abs() < 3 * curves["std_error"]).all()
    assert curves["std_error"].max() < 0.02


def test_a_complete_master_keeps_its_early_years_and_each_bank_has_its_own_window(project):
    young = random_master(3, 400, date(2015, 1, 1), date(2020, 12, 31))
    open_only = random_master(4, 2000, date(2018, 7, 1), date(2022, 6, 30))
    project.put("accounts_a.csv", young.with_columns(bank_id=pl.lit("a")))
    project.put("accounts_b.csv", open_only.drop("closed_date").with_columns(bank_id=pl.lit("b")))
    project.put("accounts_c.csv", "account_id,bank_id,closed_date\nc1,c,2020-01-01\n")
    project.put("accounts_d.csv", "account_id,bank_id,opened_date\nd1,d,2020-01-01\n")
    project.refresh()
    assert project.rows("""
        SELECT bank_id, min(year), max(year), sum(opened), sum(closed)
        FROM turnover_panel GROUP BY 1 ORDER BY 1""") == [
        f"a|2015|2020|400|{young['closed_date'].count()}",
        "b|2018|2022|2000|",
        "d|2020|2020|1|",
    ]
    assert project.rows("SELECT DISTINCT bank_id FROM account_survival") == ["a"]


def test_an_account_that_leaves_a_full_master_has_closed(project):
    project.configure('[sources.master]\ntable = "accounts"\nfiles = "inbox/m*"\nmode = "full"')
    rows = [f"a{n},2023-{n % 12 + 1:02}-01,DAY\n" for n in range(40)]
    for day, listed in (("2023-12-01", rows), ("2023-12-31", rows[1:])):
        text = "account_id,opened_date,as_of_date\n" + "".join(listed)
        project.put(f"m{day}.csv", text.replace("DAY", day))
        project.refresh()
    assert project.rows("SELECT account_id, closed_date, is_dated FROM account_closures") == [
        "a0|2023-12-31|False"
    ]
    assert project.rows("SELECT opened, closed, existing FROM turnover_panel") == ["40|1|39"]


def test_a_master_with_no_dates_gives_empty_tables(project):
    project.put("accounts.csv", "account_id\na\n")
    project.refresh()
    for table in ("account_closures", "turnover_panel", "account_survival"):
        assert project.rows(f"FROM {table}") == []
