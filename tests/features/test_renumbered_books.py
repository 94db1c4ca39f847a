"""One account through its renumberings."""

import random
from datetime import date, timedelta

import pytest
from ledgers import assert_equals_rebuild

import bankmicro

POSTED = "account_id,posted_date,amount,description\n"
FULL = (
    '[sources.m]\ntable = "accounts"\nfiles = "inbox/accounts*"\nmode = "full"\nmax_removed = 1\n'
)
LINKS = """SELECT previous_account_id, account_id, is_inferred, renumbered_date FROM account_owners
    WHERE previous_account_id NOT NULL ORDER BY ALL"""
TOTALS = "SELECT date, sum(balance) FROM account_months GROUP BY 1 ORDER BY 1"


def test_a_conversion_is_neither_income_nor_a_closure_and_pay_goes_on(project):
    project.configure(FULL)
    header = "account_id,customer_id,product,opened_date,opening_balance,as_of_date\n"
    project.put("accounts_1.csv", header + "10,C,checking,2011-03-01,400,2024-03-31\n")
    project.put("accounts_2.csv", header + "77,C,checking,2011-03-01,0,2024-04-01\n")
    paydays = [date(2024, 1, 5) + timedelta(14 * n) for n in range(11)]
    pay = (f"{10 if day.month < 4 else 77},{day},900,ACME PAYROLL\n" for day in paydays)
    last = "77,2024-04-01,6700,DEPOSIT\n77,2024-05-31,-1,SHOP\n"
    project.put("transactions.csv", POSTED + "".join(pay) + last)
    assert not [text for text in project.refresh().warnings if "tax" not in text]
    assert project.rows(LINKS) == ["10|77|True|2024-04-01"]
    assert project.rows(TOTALS)[2:4] == ["2024-03-31|6700.00", "2024-04-30|8500.00"]
    assert project.rows("SELECT income FROM customer_months WHERE month(month) = 4") == ["1800.00"]
    assert project.rows("SELECT paydays FROM income_streams") == ["11"]
    assert project.rows("FROM account_closures") == []
    [found] = bankmicro.features_at(project.root, [("C", "2024-04-02")]).to_dicts()
    assert (found["balance"], found["open_accounts"], found["lowest_balance_30d"]) == (
        6700,
        1,
        4900,
    )


def test_a_renumbered_master_has_the_turnover_of_the_plain_one(new_project):
    rng, cut, end = random.Random(0), date(2022, 9, 30), date(2024, 12, 31)
    plain, renumbered = [], []
    for n in range(400):
        opened = end - timedelta(rng.randrange(9000))
        closed = opened + timedelta(1 + int(rng.expovariate(1 / 3000)))
        plain.append(f"A{n},C{n},savings,{opened},{closed if closed <= end else ''}")
        renumbered.append(plain[-1])
        if opened <= cut < closed:
            renumbered.append(f"Z{n},C{n},savings,{opened},{cut}")
    found = []
    for rows in (plain, renumbered):
        project, header = new_project(), "account_id,customer_id,product,opened_date,closed_date"
        project.put("accounts.csv", "\n".join([header, *rows, ""]))
        assert project.refresh().warnings == []
        found.append(
            [project.rows(f"FROM {t} ORDER BY ALL") for t in ("turnover_panel", "account_survival")]
        )
    assert found[0] == found[1]


@pytest.mark.usefixtures("books_only")
def test_only_a_clear_match_is_inferred(project):
    project.configure(FULL)
    header = "account_id,customer_id,product,opened_date,closed_date,current_balance,as_of_date\n"
    before = [
        *("same,1,savings,2010-01-01,,500", "drift,2,savings,2010-01-01,,500"),
        *("other,3,savings,2010-01-01,,500", "either,4,savings,2010-01-01,,500"),
        *("low,5,time_deposit,2010-01-01,,100", "high,5,time_deposit,2010-01-01,,900"),
        *("matures,6,time_deposit,2010-01-01,,70", "stays,6,time_deposit,2010-01-01,,70"),
    ]
    after = [
        *("SAME,1,savings,2010-01-01,,500", "DRIFT,2,savings,2010-01-01,,504"),
        "OTHER,3,savings,2010-01-01,,20",
        *("EITHER,4,savings,2010-01-01,,500", "OR,4,savings,2010-01-01,,500"),
        *("A,5,time_deposit,2010-01-01,,900", "B,5,time_deposit,2010-01-01,,100"),
        *("matures,6,time_deposit,2010-01-01,2024-02-05,0", "stays,6,time_deposit,2010-01-01,,70"),
    ]
    for day, rows in (("2024-01-31", before), ("2024-02-29", after)):
        project.put(f"accounts_{day}.csv", header + "".join(f"{row},{day}\n" for row in rows))
    assert project.refresh().warnings == []
    pairs = ("drift|DRIFT", "high|A", "low|B", "same|SAME")
    assert project.rows(LINKS) == [f"{pair}|True|2024-02-29" for pair in pairs]
    # Matched or not, no dollar is counted twice.
    assert project.rows(TOTALS) == ["2024-01-31|3140.00", "2024-02-29|3094.00"]


@pytest.mark.usefixtures("books_only")
def test_named_numbers_hand_on_their_level_and_their_customer(project):
    """The first account is anchored before its renumberings, and the second only after."""
    project.configure("[store]\nshard_rows = 100")
    header = "account_id,customer_id,opened_date,closed_date,previous_account_id,opening_balance\n"
    project.put("accounts_1.csv", header + "a,old,2010-01-01,,,100\nx,was,2010-01-01,,,\n")
    project.put("transactions_1.csv", POSTED + "a,2024-01-03,1,\nx,2024-01-04,2,\n")
    project.refresh()
    project.put(
        "accounts_2.csv",
        header + "b,new,2024-02-10,2024-03-05,a,0\nc,new,2024-03-05,,b,\ny,is,2010-01-01,,x,\n"
        "p,s,2010-01-01,,q,0\nq,s,2010-01-01,,p,0\n",
    )
    project.put("transactions_2.csv", POSTED + "c,2024-03-31,10,\ny,2024-02-20,20,\n")
    project.put("stated_balances.csv", "account_id,date,balance\ny,2024-03-31,5022\n")
    [warning] = project.refresh().warnings
    assert "previous_account_id of 2 accounts, such as p, was not followed" in warning
    assert bankmicro.open(project.root).manifest.shards > 1
    months = """SELECT account_id, m.original_account_id, customer_id, balance FROM account_months m
        JOIN account_owners USING (account_id) WHERE balance <> 0 ORDER BY 2, date"""
    assert project.rows(months) == [
        *("a|a|new|101.00", "b|a|new|101.00", "c|a|new|111.00"),
        *("x|x|is|5002.00", "y|x|is|5022.00", "y|x|is|5022.00"),
    ]
    assert_equals_rebuild(project)


@pytest.mark.usefixtures("books_only")
def test_a_crowded_day_is_warned_of_once_with_its_remedies(project):
    def master(bought):
        steady = [f"A{n},{date(2015, 1, 1) + timedelta(20 * n)},," for n in range(100)]
        crowd = [f"B{n},2022-06-01,,{bought}" for n in range(30)]
        header = "account_id,opened_date,closed_date,acquired_date"
        project.put("accounts.csv", "\n".join([header, *steady, *crowd, ""]))
        return project.refresh().warnings

    assert master("2022-06-01") == []
    [warning] = master("")
    assert warning.startswith("30 accounts opened on 2022-06-01")
    assert "previous_account_id" in warning and "acquired_date" in warning
    project.put(
        "accounts_2.csv", "account_id,opened_date,closed_date,acquired_date\nC,2023-01-01,,\n"
    )
    assert project.refresh().warnings == []
