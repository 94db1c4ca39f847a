"""The tax tables, paychecks from gross to net and back, and the tables that a refresh builds."""

from datetime import date, timedelta
from decimal import Decimal
from importlib.resources import files

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bankmicro
from bankmicro import DataError, FitError, UsageError
from bankmicro.estimation.withholding import TaxLaw, gross_to_net, net_to_gross
from bankmicro.estimation.withholding.economics.law import PERIODS
from bankmicro.estimation.withholding.economics.payroll import job_years, paydays, taxed

YEARS = range(2013, 2027)
STATUSES = ["single", "married", "married_separately", "head_of_household"]
FIGURE_C2 = {
    "single": [
        *((88, 0), (447, 35.90), (1548, 201.05), (3623, 719.80)),
        *((7460, 1794.16), (16115, 4650.31), (16181, 4673.41)),
    ],
    "married": [
        *((333, 0), (1050, 71.70), (3252, 402.00), (6221, 1144.25)),
        *((9308, 2008.61), (16360, 4335.77), (18437, 5062.72)),
    ],
}


def checks(amounts, year=2023, frequency="biweekly", **columns):
    days = [
        date(year, 1, 2) + timedelta(364 // PERIODS[frequency] * n) for n in range(len(amounts))
    ]
    frame = {"customer_id": "c", "posted_date": days, "amount": np.array(amounts, float)}
    return pl.DataFrame(frame | {"frequency": frequency} | columns)


def built_in(name, year, as_year):
    table = pl.read_csv(str(files("bankmicro.estimation.withholding") / f"{name}.csv"))
    return table.filter(year=year).with_columns(year=as_year)


@pytest.mark.parametrize("status", FIGURE_C2)
def test_figure_c2(status):
    """The printed table rounds each threshold to a dollar, which is worth up to 20 cents of tax."""
    wages, printed = np.array(FIGURE_C2[status]).T
    law = TaxLaw(filing_status=status, allowances=2)
    allowances = 2 * 4050 / 26
    assert law.withholding(wages + allowances, 2017) == pytest.approx(printed, abs=0.5 * 0.396)
    rates = np.diff(
        law.withholding([wages + allowances + 10, wages + allowances + 11], 2017), axis=0
    )
    assert rates[0] == pytest.approx([0.10, 0.15, 0.25, 0.28, 0.33, 0.35, 0.396])


def test_a_paycheck_worked_by_hand():
    # 2023: 78,000 - 8,600 = 69,400 a year, of which 5,147 + 22% over 49,975 is withheld.
    [row] = gross_to_net(checks([3000]), TaxLaw(state_rate=0.05)).to_dicts()
    taxes = [row[f"{name}_tax"] for name in ("federal", "social_security", "medicare", "state")]
    assert taxes == [362.33, 186.0, 43.5, 150.0]
    assert row["net"] == 2258.17


@pytest.mark.parametrize(
    ("filer", "expected"),
    [
        ({"old_w4": True, "allowances": 1}, 5147 + 0.22 * (78_000 - 4300 - 49_975)),
        ({"filing_status": "married"}, 2200 + 0.12 * (78_000 - 12_900 - 36_800)),
        ({"filing_status": "married_separately"}, 9420.5),
        ({"filing_status": "head_of_household"}, 1570 + 0.12 * (69_400 - 27_900)),
        ({"filing_status": "head_of_household", "old_w4": True}, 9420.5),
        ({"two_jobs": True}, 8145 + 0.24 * (78_000 - 54_613)),
        ({"w4_credits": 2000}, 7420.5),
        ({"w4_credits": 20_000}, 0),
        ({"w4_other_income": 3000, "w4_deductions": 1000}, 9420.5 + 0.22 * 2000),
        ({"w4_extra": 10}, 9420.5 + 260),
    ],
)
def test_each_line_of_the_w4(filer, expected):
    assert 26 * TaxLaw(**filer).withholding(3000, 2023) == pytest.approx(expected, abs=0.2)


def test_the_built_in_tables_are_the_published_figures(data):
    table = pl.read_csv(data / "tax" / "withholding_annual_percentage_method.csv")
    for (year, schedule, status), rows in table.group_by("year", "schedule", "filing_status"):
        two_jobs = schedule != "standard"
        law = TaxLaw(filing_status=status, allowances=0, two_jobs=two_jobs)
        offset = 0 if two_jobs or year < 2020 else 12_900 if status == "married" else 8_600
        found = law.withholding(rows["annual_wage_over"].to_numpy() + offset, year, "annual")
        assert found == pytest.approx(rows["base_withholding"].to_numpy(), abs=0.25)
    names = dict(zip(["single", "mjoint", "mseparate", "headhh"], STATUSES, strict=True))
    table = pl.read_csv(data / "tax" / "annual_brackets.csv")
    for (year, status), rows in table.group_by("year", "filing_status"):
        law = TaxLaw(filing_status=names.get(status, "married"), exemptions=1)
        starts = (
            rows["taxable_income_over"] + rows["standard_deduction"] + rows["personal_exemption"]
        )
        below, at, above = (law.liability(starts + step, year) for step in (-1, 0, 1))
        assert 100 * (above - at) == pytest.approx(rows["rate_pct"].to_numpy(), abs=1e-4)
        assert 100 * (at - below) == pytest.approx([0, *rows["rate_pct"][:-1]], abs=1e-4)


def test_the_papers_2013_liability_and_its_polynomial():
    law = TaxLaw()
    # 60,000 - 6,100 - 2 x 3,900 = 46,100, which is 9,850 into the 25% bracket.
    assert law.liability(60_000, 2013) == pytest.approx(4991.25 + 0.25 * 9850)
    incomes = np.arange(0, 500_001, 100.0)
    rates = law.liability(incomes, 2013) / np.maximum(incomes, 1)
    smooth = np.polyval(np.polyfit(incomes / 1e5, rates, 5), incomes / 1e5) * incomes
    assert law.liability(incomes, 2013, polynomial=True) == pytest.approx(smooth, abs=1e-4)
    assert smooth[10] < 0  # as appendix A.6 remarks
    beyond = law.liability([600_000, 700_000], 2013, polynomial=True)
    assert np.diff(beyond) == pytest.approx(39_600)


@pytest.mark.parametrize("year", YEARS)
@settings(max_examples=12)
@given(
    cents=st.lists(st.integers(1, 500_000) | st.integers(1, 20_000_000), min_size=1, max_size=12),
    frequency=st.sampled_from(["daily", "weekly", "biweekly", "semimonthly", "monthly"]),
    filer=st.fixed_dictionaries(
        {
            "filing_status": st.sampled_from(STATUSES),
            "allowances": st.integers(0, 5),
            "old_w4": st.booleans(),
            "two_jobs": st.booleans(),
            "w4_credits": st.sampled_from([0, 4000]),
            "state_rate": st.none() | st.floats(0, 0.13),
        }
    ),
)
def test_gross_to_net_to_gross(year, cents, frequency, filer):
    law, bonus = TaxLaw(**filer), [amount % 7 == 0 for amount in cents]
    gross = checks(np.array(cents) / 100, year, frequency, is_bonus=bonus)
    net = gross_to_net(gross, law)["net"]
    if net.min() <= 0:  # A cent of pay can round to no deposit at all.
        return
    back = net_to_gross(gross.with_columns(amount=net), law)["gross"]
    assert np.abs((100 * back).round() - pl.Series(cents)).max() <= 1
    assert gross_to_net(gross.with_columns(amount=back), law)["net"].equals(net)


def test_social_security_stops_at_the_wage_base_of_each_job_and_year():
    pay = pl.concat(
        checks([20_000] * 12, year, "monthly", stream_id=job)
        for year in (2022, 2023)
        for job in "ab"
    )
    rows = gross_to_net(pay)
    totals = rows.group_by("stream_id", year=pl.col("posted_date").dt.year()).agg(
        pl.col("^.*_tax$").sum()
    )
    for row in totals.to_dicts():
        base = {2022: 147_000, 2023: 160_200}[row["year"]]
        assert row["social_security_tax"] == pytest.approx(0.062 * base, abs=0.1)
        assert row["medicare_tax"] == pytest.approx(0.0145 * 240_000 + 0.009 * 40_000, abs=0.1)
    back = net_to_gross(rows.with_columns(amount="net", frequency=pl.lit("monthly")))
    assert back["gross"].to_numpy() == pytest.approx(20_000, abs=0.0101)


def test_excess_withholding_is_zero_inside_a_bracket_and_positive_across_a_kink():
    def excess(low, high):
        law = TaxLaw()
        rows = taxed(paydays(checks([low, high] * 13)), law, are_net=False)
        return job_years(rows, law)["excess_withholding"].item()

    kink = (44_725 + 13_850) / 26
    assert excess(1200.01, 2200.33) == excess(2300, 4000) == 0
    # Thirteen paychecks have $500 withheld from at 22% that would have been at 12%.
    assert excess(kink - 500, kink + 500) == pytest.approx(13 * 500 * 0.10, abs=0.02)


def test_a_split_deposit_is_one_paycheck_and_frequency_is_read_from_the_gaps():
    whole = checks([2000] * 6).drop("frequency")
    parts = pl.concat(
        [
            whole.with_columns(amount=1500.0, account_id=pl.lit("checking")),
            whole.with_columns(
                pl.col("posted_date") + timedelta(1), amount=500.0, account_id=pl.lit("savings")
            ),
        ]
    )
    assert net_to_gross(parts).equals(net_to_gross(checks([2000] * 6)))
    twice = [date(2023, month, day) for month in range(1, 7) for day in (1, 15)]
    frame = pl.DataFrame({"customer_id": 7, "posted_date": twice, "amount": 2000})
    assert set(net_to_gross(frame)["periods"]) == {24}


def test_a_year_with_no_table_is_named():
    with pytest.raises(FitError, match=r"no tax table for 2012, 2027 to 2028.*2013 to 2026"):
        net_to_gross(pl.concat(checks([2000], year) for year in (2012, 2020, 2027, 2028)))
    with pytest.raises(FitError, match="no tax table for 1999"):
        TaxLaw().liability(50_000, 1999)
    with pytest.raises(UsageError, match='Did you mean "biweekly"'):
        TaxLaw().withholding(2000, 2020, "bi-weekly")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, b: (y.drop("wage_base"), b), "2027 has no wage_base"),
        (lambda y, b: (y, None), "liability schedule of 2027 is missing"),
        (lambda y, b: (y, b.with_columns(pl.col("rate") * 100)), "Rates are fractions"),
        (lambda y, b: (y, b.filter(pl.col("bracket") != 3)), "must list all its brackets"),
        (lambda y, b: (y, b.with_columns(pl.col("single").reverse())), "higher than in the"),
        (lambda y, b: (y, b.with_columns(pl.col("schedule") + "s")), "Did you mean"),
        (lambda y, b: (pl.concat([y, y]), b), "one row for each year"),
    ],
)
def test_a_faulty_table_is_refused(change, message):
    with pytest.raises(DataError, match=message):
        TaxLaw(*change(built_in("tax_years", 2026, 2027), built_in("tax_brackets", 2026, 2027)))


def test_a_refresh_names_a_missing_year_until_its_tables_are_loaded(project):
    days = [date(2026, 9, 25) + timedelta(14 * n) for n in range(8)]
    pay = {"account_id": "A", "posted_date": days, "description": "ACME PAYROLL"}
    project.put("transactions.csv", pl.DataFrame(pay | {"amount": [1800.25, 2300.25] * 4}))
    project.refresh()
    problems = "SELECT year(posted_date), problem, count(gross) FROM gross_paychecks GROUP BY ALL"
    assert project.rows(f"{problems} ORDER BY 1") == ["2026||7", "2027|no tax table for 2027|0"]
    assert project.rows("SELECT year FROM excess_withholding WHERE excess_withholding > 0") == [
        "2026"
    ]

    for name in ("tax_years", "tax_brackets"):
        project.put(f"{name}_2027.csv", built_in(name, 2026, 2027))
    project.refresh()
    assert project.rows(f"{problems} ORDER BY 1") == ["2026||7", "2027||1"]
    gross = "SELECT DISTINCT gross FROM gross_paychecks WHERE net = 1800.25"
    expected = net_to_gross(checks([1800.25], 2026))["gross"].item()
    assert project.sql(gross).item() == Decimal(str(expected))

    project.configure('[models.withholding]\nfiling_status = "married"')
    project.refresh()
    assert project.sql(gross).item() < expected - 50
    project.put("tax_years_2028.csv", built_in("tax_years", 2026, 2028))
    assert "liability schedule of 2028 is missing" in project.refused()


def test_a_year_with_no_tax_table_is_announced_from_december(project):
    def paid(first, last):
        days = pl.date_range(first, last, "14d", eager=True)
        rows = days.to_frame("posted_date").with_columns(
            account_id=pl.lit(f"A{first.year}"), amount=1850, description=pl.lit("OAK MILL PAYROLL")
        )
        project.put(f"transactions_{last}.csv", rows)
        warnings = [w for w in project.refresh().warnings if "tax table" in w]
        found = bankmicro.status(project.root)
        return warnings, [p for p in found["problems"] if "tax table" in p], found["warnings"]

    year = TaxLaw().years[-1]
    assert paid(date(year, 8, 7), date(year, 11, 30)) == ([], [], [])
    [warning], problems, _ = paid(date(year, 8, 7), date(year, 12, 31))
    assert f"no tax table for {year + 1}." in warning and problems == [warning]
    (_, past), problems, warnings = paid(date(2012, 9, 7), date(2012, 12, 1))
    assert "no tax table for 2012." in past and past in warnings and problems == [warning]
