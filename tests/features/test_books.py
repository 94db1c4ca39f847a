"""Balances from every source, rates, the tie-out and joint owners, on cases worked by hand."""

from datetime import UTC, datetime

import pytest
from ledgers import assert_equals_rebuild

import bankmicro

pytestmark = pytest.mark.usefixtures("books_only")

POSTED = "account_id,posted_date,amount\n"
STATED = "account_id,date,balance\n"
MASTER = "account_id,product,opened_date,as_of_date,current_balance,interest_rate\n"
TOTALS = "SELECT date, sum(balance) FROM account_months GROUP BY 1 ORDER BY 1"
TIES = "SELECT date, product, stated, computed, difference FROM book_tie_out ORDER BY 1, 2"


def test_accounts_with_no_transactions_are_held_while_they_are_open(project):
    project.put(
        "accounts.csv",
        "account_id,product,opened_date,closed_date,opening_balance\n"
        "busy,checking,2019-05-01,,700\n"
        "idle,savings,2001-05-01,,30000\n"
        "late,time_deposit,2022-05-01,,6000\n"
        "ends,time_deposit,2022-05-01,2023-06-30,400\n"
        "gone,savings,2001-05-01,2020-01-01,9\n"
        "blank,savings,2001-05-01,,\n",
    )
    project.put(
        "transactions.csv", POSTED + "busy,2023-05-03,50\nlate,2023-07-10,60\nbusy,2023-07-31,-20\n"
    )
    [warning] = project.refresh().warnings
    assert "for 1 open account, such as blank" in warning
    ends = bankmicro.query("month_end_balances", project.root).select("date", "balance")
    assert ends.group_by("date").sum().sort("date")["balance"].to_list() == [37150, 36750, 36790]
    days = "SELECT account_id, count(*), count_if(is_carried) FROM daily_balances GROUP BY 1"
    assert project.rows(f"{days} ORDER BY 1") == [
        "busy|90|0",
        "ends|59|59",
        "idle|90|90",
        "late|90|68",
    ]


def test_month_end_masters_alone_give_balances_and_rates(project):
    for day, balance, rate in (("01-31", 100, 0.015), ("02-29", 250, 0.015), ("03-29", 0, 0.021)):
        project.put(
            f"accounts_{day}.csv", MASTER + f"S,savings,2020-01-01,2024-{day},{balance},{rate}"
        )
    project.put("stated_balances.csv", STATED + "S,2024-04-02,75\n")
    report = project.refresh()
    assert (report.warnings, [load.loaded for load in report.loads]) == ([], [1, 1, 1, 1])
    assert project.rows("SELECT date, balance, interest_rate, is_carried FROM account_months") == [
        "2024-01-31|100.00|0.015|False",
        "2024-02-29|250.00|0.015|False",
        "2024-03-31|0.00|0.021|False",
    ]
    assert project.rows("SELECT count(*), count_if(is_carried) FROM daily_balances") == ["63|59"]
    assert project.rows("SELECT balance FROM daily_balances WHERE date = '2024-02-28'") == [
        "100.00"
    ]
    assert project.rows("SELECT date FROM account_rates") == ["2024-01-31", "2024-03-29"]
    assert project.rows("SELECT current_balance, interest_rate, as_of_date FROM accounts") == [
        "0.00|0.021|2024-03-29"
    ]
    assert project.rows("SELECT count(*) FROM account_history") == ["1"]

    months = project.rows("FROM account_months")
    project.configure("[balances]\nmax_carried_days = 10")
    project.refresh()
    assert project.rows("FROM account_months") == months
    assert project.rows("SELECT count(*) FROM daily_balances") == ["5"]
    project.put("stated_balances_2.csv", STATED + "S,2024-06-15,80\n")
    project.refresh()
    assert project.rows(TOTALS)[3:] == ["2024-04-30|75.00", "2024-05-31|75.00"]
    assert_equals_rebuild(project)


def test_a_master_with_no_date_is_as_of_the_last_posting(project, monkeypatch):
    moment = datetime.now(UTC)

    class Stopped(datetime):
        """All its refreshes fall within one second."""

        now = staticmethod(lambda _: moment)

    monkeypatch.setattr("bankmicro.store.writer.datetime", Stopped)
    project.configure('[sources.m]\ntable = "accounts"\nfiles = "inbox/m*"\nmode = "full"')
    project.put("m1.csv", "account_id,current_balance\nA,500\nB,8000\nC,3\n")
    project.put("transactions_1.csv", POSTED + "A,2024-05-01,300\nA,2024-05-20,-40\n")
    [warning] = project.refresh().warnings
    assert "at the end of 2024-05-20, the last posting date" in warning
    project.put("m2.csv", "account_id,current_balance\nA,510\nB,8000\n")
    project.put("transactions_2.csv", POSTED + "A,2024-05-21,10\n")
    project.refresh()
    days = "SELECT date, balance FROM product_balances WHERE day(date) IN (1, 20, 21) ORDER BY 1"
    assert project.rows(days) == ["2024-05-01|8543.00", "2024-05-20|8503.00", "2024-05-21|8510.00"]
    assert project.rows("SELECT closed_date FROM account_owners WHERE NOT is_dated") == [
        "2024-05-21"
    ]
    stated = project.rows("FROM stated_balances ORDER BY ALL")
    project.refresh(reload=True)
    assert project.rows("FROM stated_balances ORDER BY ALL") == stated


def test_a_stated_balance_that_the_postings_do_not_explain_is_a_break(project):
    def master(day, *balances):
        kinds = ("A,checking", "idle,checking", "CD,time_deposit")
        rows = (f"{k},2020-01-01,{day},{b},\n" for k, b in zip(kinds, balances, strict=True))
        project.put(f"accounts_{day}.csv", MASTER + "".join(rows))

    master("2024-01-31", 1000, 70, 5000)
    master("2024-02-29", 850, 77, 5020)
    project.put("transactions.csv", POSTED + "A,2024-02-10,-100\n")
    untied, broken = project.refresh().warnings
    assert "masters add up to 927.00 for checking and the store 977.00" in untied
    assert "2 days in 2 accounts" in broken
    # No time deposit's transactions are loaded, so there is nothing to explain its change.
    assert project.rows("FROM balance_breaks ORDER BY ALL") == [
        "A|2024-02-29|850.00|900.00|-50.00",
        "idle|2024-02-29|77.00|70.00|7.00",
    ]
    project.put("transactions_2.csv", POSTED + "A,2024-02-20,-50\nidle,2024-02-29,7\n")
    assert project.refresh().warnings == []
    assert_equals_rebuild(project)


def test_the_ledger_is_tied_within_a_tolerance_and_a_difference_is_shown(project, run):
    project.put(
        "accounts.csv",
        "account_id,product,opening_balance\nA,checking,100\nB,checking,-30\nV,credit_card,-900\n",
    )
    project.put("transactions.csv", POSTED + "A,2024-03-01,5\nA,2024-03-29,1\n")
    project.put(
        "ledger_totals.csv",
        "date,product,balance\n2023-12-31,,1\n2024-02-29,,70\n2024-03-31,,76.40\n"
        "2024-03-31,credit_card,-900\n",
    )
    [warning] = project.refresh().warnings
    assert "the ledger has 76.40 for all deposits and the store 76.00" in warning
    assert project.rows(TIES) == [
        "2023-12-31||1.00||",
        "2024-02-29||70.00|70.00|0.00",
        "2024-03-31|credit_card|-900.00|-900.00|0.00",
        "2024-03-31||76.40|76.00|0.40",
    ]
    code, printed, _ = run("status", "--check", "-C", project.root)
    assert code == 1 and warning in printed
    project.configure("[balances]\nledger_tolerance = 0.50")
    assert project.refresh().warnings == []
    assert run("status", "--check", "-C", project.root)[0] == 0

    project.put("ledger_totals.csv", "date,balance,product\n2024-02-29,100,\n2024-03-31,106,\n")
    assert "set overdrafts_are_loans = true" in project.refresh().warnings[0]
    project.configure("[balances]\noverdrafts_are_loans = true")
    assert project.refresh().warnings == []


def test_an_account_that_drops_out_of_the_masters_is_not_carried_in_silence(project):
    for day, names in (("2024-01-31", "ABC"), ("2024-02-29", "AB")):
        rows = (f"{name},savings,2020-01-01,{day},10,\n" for name in names)
        project.put(f"accounts_{day}.csv", MASTER + "".join(rows))
    [warning] = project.refresh().warnings
    assert "no longer list hold 10.00" in warning and 'mode = "full"' in warning
    project.configure("[balances]\npartial_masters = true")
    assert project.refresh().warnings == []
    assert project.rows(TOTALS)[-1] == "2024-02-29|30.00"
    project.configure('[sources.m]\ntable = "accounts"\nfiles = "inbox/acc*"\nmode = "full"')
    assert project.refresh().warnings == []
    assert project.rows(TOTALS) == ["2024-01-31|30.00", "2024-02-29|20.00"]


def test_a_bought_book_is_held_from_its_purchase(project):
    project.put(
        "accounts.csv",
        "account_id,opened_date,acquired_date,opening_balance\n"
        "own,2010-01-01,,10\nbought,2005-01-01,2024-02-15,500\n",
    )
    project.put("transactions.csv", POSTED + "own,2024-01-05,1\nbought,2024-02-29,2\n")
    project.refresh()
    assert project.rows(TOTALS) == ["2024-01-31|11.00", "2024-02-29|513.00"]


@pytest.mark.parametrize(
    ("rate", "interest", "said"),
    [
        ("0.15", None, "seem to earn from 15% to 15%"),
        ("0.05", "0.50", "is 0.01 times"),
        ("0.0005", "50", "is 1e+02 times"),
        ("0.05", "50", None),
    ],
)
def test_a_percentage_does_not_pass_for_a_fraction(project, rate, interest, said):
    project.put("accounts.csv", MASTER + f"S,savings,2020-01-01,2024-01-31,12000,{rate}\n")
    if interest:
        rows = f"account_id,posted_date,amount,kind\nS,2024-01-31,{interest},interest\n"
        project.put("transactions.csv", rows)
    warnings = project.refresh().warnings
    assert [said in text and "scale = 0.01" in text for text in warnings] == [True] * bool(said)


def test_rates_whose_unit_changes_or_that_are_all_round_are_doubted(project):
    def master(day, *rates):
        rows = (f"S{n},savings,,{day},10,{rates[n % 2]}\n" for n in range(100))
        project.put(f"accounts_{day}.csv", MASTER + "".join(rows))
        return project.refresh().warnings

    assert "from 1% to 5% a year" in master("2024-01-31", 0.01, 0.05)[0]
    [warning] = master("2024-02-29", 0.0001, 0.0006)
    assert warning.startswith("On 2024-02-29 the rates of 100 accounts became about 0.01 times")


@pytest.mark.parametrize(
    ("stated", "ends"),
    [
        ("2024-06-28", ["2024-06-30|70.00"]),
        ("2021-05-28", ["2021-05-31|70.00"]),
        ("2024-06-27", []),
    ],
)
def test_the_last_business_day_gives_the_months_end(project, stated, ends):
    project.put("stated_balances.csv", STATED + f"A,{stated},70\n")
    project.put("ledger_totals.csv", f"date,balance\n{stated},0.07\n")
    [warning] = project.refresh().warnings
    assert "scale = 1000" in warning
    assert project.rows(TOTALS) == ends


def test_a_rate_that_can_only_be_a_percentage_is_refused(project):
    project.put("accounts.csv", MASTER + "S,savings,2020-01-01,2024-01-31,12000,2.25\n")
    assert "scale = 0.01" in project.refused()


def test_a_joint_account_counts_once_under_its_primary_owner(project):
    project.put("accounts.csv", "account_id,customer_id\nJ,ann\nJ,bob\n")
    assert "account_holders" in project.refused()

    project.configure("[store]\nshard_rows = 200")
    names = [f"K{n}" for n in range(8)]
    listed = "".join(f"{name},,10\n" for name in names)
    project.put("accounts.csv", f"account_id,customer_id,opening_balance\nJ,ann,100\n{listed}")
    project.put("transactions.csv", POSTED + "".join(f"{n},2024-01-01,1\n" for n in names))
    project.put("stated_balances.csv", STATED + "".join(f"{n},2024-02-29,11\n" for n in names))
    project.refresh()
    assert bankmicro.open(project.root).manifest.shards > 1
    shared = "".join(f"{name},cy,signer\n{name},di,joint\n{name},ed,primary\n" for name in names)
    project.put("account_holders.csv", f"account_id,customer_id,role\nJ,bob,joint\n{shared}")
    assert project.refresh().warnings == []
    held = """SELECT customer_id, max(owners), sum(balance) FROM account_months
        JOIN account_owners USING (account_id) WHERE month(date) = 2 GROUP BY 1 ORDER BY 1"""
    assert project.rows(held) == ["ann|2|100.00", "ed|2|88.00"]
    gone = "".join(f"{name},ed,,true\n" for name in names)
    project.put("account_holders.csv", f"account_id,customer_id,role,is_deleted\n{gone}")
    project.refresh()
    assert project.rows(held) == ["ann|2|100.00", "di|1|88.00"]
    assert_equals_rebuild(project)


def test_an_account_counts_in_the_product_that_it_had_on_the_day(project):
    project.put("ledger_totals.csv", "date,product,balance\n2024-01-31,savings,10\n")
    for day, product in (("01-31", "savings"), ("02-29", "checking"), ("03-31", "savings")):
        project.put(f"accounts_{day}.csv", MASTER + f"A,{product},2020-01-01,2024-{day},10,\n")
        assert project.refresh().warnings == []
    assert project.rows(TIES) == [
        "2024-01-31|savings|10.00|10.00|0.00",
        "2024-02-29|checking|10.00|10.00|0.00",
        "2024-03-31|savings|10.00|10.00|0.00",
    ]
    assert_equals_rebuild(project)


def test_an_account_that_drops_out_of_the_trial_balances_is_shown(project):
    project.put("stated_balances.csv", STATED + "A,2024-01-31,1\nB,2024-01-31,20\nA,2024-02-29,2\n")
    assert "no longer list hold 20.00" in project.refresh().warnings[0]
