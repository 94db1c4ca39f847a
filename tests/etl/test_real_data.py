"""Public data against its answer keys."""

import json

import polars as pl
import pytest

import bankmicro


def test_berka_from_the_draft_to_its_balances(project, data, run):
    for path in (data / "berka").iterdir():
        project.put(path.name, path)
    status, out, _ = run("init", "-C", project.root)
    assert (status, out.count("FILL IN")) == (0, 0)
    assert "The amounts tie to the running balance" in out
    draft = (project.root / "bankmicro.toml").read_text()
    assert 'sign_from = "type", debit = ["VYBER", "VYDAJ"], credit = ["PRIJEM"]' in draft
    assert "inbox/trans.asc line 49104: the file is cut off in mid-line" in project.refused()
    assert bankmicro.status(project.root)["snapshot"] is None

    project.configure(
        draft.replace("max_rejects = 0", "max_rejects = 1") + "[balances]\ntolerance = 1.00"
    )
    assert len(project.refresh().unclaimed) == 3
    totals = (
        "count(*), count(DISTINCT account_id), sum(greatest(amount, 0)), -sum(least(amount, 0))"
    )
    assert project.rows(f"SELECT {totals} FROM transactions") == [
        "49102|1229|177366296.30|138120153.50"
    ]
    assert project.rows("SELECT line FROM rejects") == ["49104"]
    assert project.rows("SELECT DISTINCT opening_balance, source FROM opening_balances") == [
        "0.00|stated"
    ]
    assert project.rows("SELECT DISTINCT date FROM balance_breaks") == ["1994-03-31"]
    # Independently of balance_breaks: some row of each complete day states the computed balance.
    [gap] = project.rows("""
        SELECT max(gap) FROM (
            SELECT min(abs(t.balance - d.balance)) AS gap
            FROM transactions t JOIN daily_balances d
                ON (t.account_id, t.posted_date) = (d.account_id, d.date)
            WHERE date < '1994-03-31' GROUP BY d.account_id, date)""")
    assert float(gap) <= 1


def test_toronto_cards_keep_their_repeats(project, data, monkeypatch):
    monkeypatch.setattr("bankmicro.app.refresh.derive", lambda *_: [])
    monkeypatch.setattr("bankmicro.app.refresh.health_warnings", lambda *_: [])
    project.put("transactions.csv.gz", data / "cards" / "toronto_cards.csv.gz")
    assert project.refresh().warnings == []
    assert project.rows("SELECT count(*), sum(amount) FROM transactions") == [
        "527292|-139279379.79"
    ]


def test_the_national_survey_and_its_revision(project, data):
    project.put("a.csv.xz", data / "fdic" / "sod_2023.csv.xz")
    project.refresh()
    totals = "sum(branches), count(DISTINCT bank_id), count(*), sum(deposits)"
    assert project.rows(f"SELECT {totals} FROM bank_county_shares") == [
        "77796|4655|25459|17269424123000.00"
    ]
    # One bank reports Miami-Dade under both its codes, which the answer key counts as two counties.
    assert (
        project.sql("SELECT DISTINCT bank_id, reported_county_fips FROM branches").height == 25460
    )
    story = (
        "SELECT branches, banks, deposits, round(hhi, 2) FROM county_concentration WHERE "
        "county_fips = '19169'"
    )
    assert project.rows(story) == ["38|21|3148754000.00|1077.7"]
    assert project.rows("FROM branches WHERE county_fips IN ('12025', '02261', '46113')") == []

    revised = data / "fdic" / "sod_2023_wi.csv.gz"
    project.put("b.csv.gz", revised)
    project.refresh()
    own = pl.read_csv(revised, infer_schema=False)
    assert project.rows(
        "SELECT count(*), sum(deposits) FROM branches WHERE county_fips LIKE '55%'"
    ) == [f"{own.height}|{own['DEPSUMBR'].cast(pl.Int64).sum()}000.00"]


@pytest.fixture(scope="module")
def two_states(new_project, data):
    project = new_project()
    for path in [
        *data.glob("fdic/sod_*_*.csv.gz"),
        *data.glob("fdic/financials*"),
        data / "rates" / "FEDFUNDS.csv",
    ]:
        project.put(path.name, path)
    assert project.refresh().warnings == []
    return project


def test_published_market_shares(two_states, data):
    published = pl.read_csv(data / "fdic" / "published_market_shares.csv", infer_schema=False)
    found = bankmicro.open(two_states.root).sql(
        """
        SELECT abs(published_share_pct::DOUBLE - round(
            100 * sum(deposits) FILTER (bank_id = CERT) / sum(deposits), 2)) AS gap
        FROM published JOIN bank_county_shares AS s
            ON s.year = published.year::INTEGER
            AND starts_with(county_fips, replace(area, 'WI', '55'))
        GROUP BY s.year, area, CERT, published_share_pct""",
        published=published,
    )
    # The other five are of 2018, for which there is no survey file.
    assert found.height == 19
    assert found["gap"].max() < 0.0101
    assert (found["gap"] > 0.001).sum() <= 1


def test_rates_and_financials(two_states):
    assert two_states.sql(
        "SELECT avg(rate) FROM short_rate WHERE year(date) = 2023"
    ).item() == pytest.approx(0.05024167)
    assert two_states.rows(
        "SELECT assets, interest_expense_ytd FROM bank_financials WHERE bank_id = '10002' "
        "AND report_date = '2017-03-31'"
    ) == ["342624000.00|239000.00"]


def test_fit_deposits(two_states, run):
    status, out, _ = run("fit", "deposits", "--format", "json", "-C", two_states.root)
    result = json.loads(out)
    sleepiness = next(e for e in result["estimates"] if e["name"] == "sleepiness")
    assert status == 0
    assert sleepiness["estimate"] == pytest.approx(0.976, abs=0.005)
    assert any("control function" in warning for warning in result["warnings"])
    assert two_states.sql(
        "SELECT estimate, snapshot FROM estimates WHERE name = 'sleepiness'"
    ).rows() == [(sleepiness["estimate"], 1)]


def test_the_survey_as_the_fdic_serves_it(project):
    rows = [
        "YEAR,CERT,BRNUM,NAMEFULL,STCNTY,STCNTYBR,DEPSUMBR",
        '2020,1,0,Cañon Bank,1001,12025,"1,500"',
        "2020,2,0,B,1001,12086,500",
        "2020,2,1,B,1001,1001,0",
    ]
    project.put("ALL_2020.csv", "\r\n".join(rows).encode("cp1252"))
    project.refresh()
    assert project.rows(
        "SELECT county_fips, bank_name, deposits, share FROM bank_county_shares"
    ) == [
        "01001|B|0.00|",
        "12086|Cañon Bank|1500000.00|0.75",
        "12086|B|500000.00|0.25",
    ]


def test_branches_without_ids_are_replaced_by_county(project):
    header = "year,bank_id,county_fips,deposits\n"
    project.put("branches_1.csv", header + "2020,1,19169,10\n2020,1,19169,10\n2020,2,19169,5\n")
    project.refresh()
    project.put("branches_2.csv", header + "2020,1,19169,15\n")
    project.refresh()
    assert project.rows("SELECT banks, deposits, hhi FROM county_concentration") == [
        "2|20.00|6250.0"
    ]


def test_a_rate_in_percent_is_refused(project):
    project.put("short_rate.csv", "date,rate\n2023-01-01,4.33\n")
    assert "scale = 0.01" in project.refused()
