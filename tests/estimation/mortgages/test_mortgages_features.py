"""From loan snapshots to sales, links, rates and the renewal premium, and through the loader."""

from datetime import date
from itertools import product

import numpy as np
import polars as pl
import pytest

import bankmicro
from bankmicro.estimation import mortgages
from bankmicro.estimation.mortgages.data.decisions import read_decisions
from bankmicro.estimation.mortgages.data.features import Features
from bankmicro.estimation.mortgages.data.inputs import checked_survey
from bankmicro.estimation.mortgages.data.linkage import one_to_one
from bankmicro.estimation.mortgages.data.menu import Menu
from bankmicro.estimation.mortgages.data.rates import Rates, impute
from bankmicro.estimation.mortgages.estimator.premium import yearly_cost
from bankmicro.store.errors import FitError, UsageError

SMALL = {"lenders": 3, "products": 3, "fixed_periods": 2}
PAIR = ["account_id", "previous_account_id"]
HEADER = "snapshot_date,lender_id,account_id,customer_id,rate,balance,fixed_start_date,fixed_months"
BOOK = f"""{HEADER},origination_date
2012-12-31,a,stays,c1,0.05,100000,2003-06-10,120,2003-06-10
2013-12-31,a,stays,c1,0.04,98000,2013-06-10,57,2003-06-10
2012-12-31,a,leaves,c2,0.05,90000,2008-03-05,60,1998-03-05
2012-12-31,a,paid_off,c3,0.05,70000,2010-01-05,120,2010-01-05
2013-12-31,a,paid_off,c3,0.05,0,2010-01-05,120,2010-01-05
2012-12-31,a,small_part,c4,0.05,10000,2003-09-01,120,2003-09-01
2012-12-31,a,large_part,c4,0.05,80000,2009-09-01,120,2009-09-01
2013-12-31,a,large_part,c4,0.05,79000,2009-09-01,120,2009-09-01
2013-12-31,a,new_1,c5,0.035,120000,2013-06-20,120,2013-06-20
2013-12-31,a,new_2,c5,0.036,30000,2013-06-20,240,2013-06-20
2013-12-31,a,floats,c6,0.03,50000,,,2013-02-01
"""


def book(**options):
    return Features(pl.read_csv(BOOK.encode(), try_parse_dates=True), mortgages.Options(**options))


@pytest.fixture(scope="module")
def drawn():
    return mortgages.simulate(6000, 0, **SMALL)


def loans_of(drawn):
    return pl.concat(rows for name, rows in drawn.files.items() if name.startswith("loans"))


def test_purchases_and_renewals_in_a_book_worked_by_hand():
    found = book().book
    sales = {r["account_id"]: r for r in found.sales.sort("fixed_start_date").to_dicts()}
    assert "floats" not in sales
    assert (sales["stays"]["is_renewal"], sales["stays"]["fixed_years"]) == (True, 5)  # 57 months
    assert [sales[name]["is_renewal"] for name in ("leaves", "paid_off", "new_1")] == [1, 0, 0]
    assert found.purchases.select("account_id", "balance").rows() == [
        ("new_1", 150_000),
        ("stays", 98_000),
    ]
    assert found.leavers.select("account_id", "due").rows() == [
        ("leaves", date(2013, 3, 5)),
        ("paid_off", None),
    ]
    assert book().decided.select("account_id", "outcome", "stayed").rows() == [
        ("leaves", "left", 0),
        ("small_part", "part_repaid", 1),
        ("stays", "refixed", 1),
    ]


def test_named_fixed_periods_reach_six_months_either_way():
    assert book(fixed_years="5,10").sales["fixed_years"].sort().to_list() == [5, 10, 10]


def test_the_premium_compares_the_same_loan_in_the_same_month():
    """Renewers take the cheap product, so that the raw gap has the wrong sign."""
    rows = [
        (name, month, renews, level + month / 1000 + 0.0032 * renews + noise)
        for month, renews, noise in product(range(1, 13), (False, True), (-1e-4, 1e-4))
        for name, level in (("cheap", 0.03), ("dear", 0.05))
        for _ in range(5 if renews == (name == "cheap") else 1)
    ]
    loans = pl.DataFrame(rows, ["product", "month", "is_renewal", "rate"], orient="row")
    loans = loans.with_row_index("account_id").with_columns(
        snapshot_date=date(2012, 12, 31),
        lender_id=pl.lit("a"),
        balance=150_000,
        fixed_start_date=pl.date(2012, "month", 1),
        fixed_months=120,
    )
    result = mortgages.fit_frames(loans, tax_rate=0.42)
    assert result["renewal_premium"].estimate == pytest.approx(0.32)
    assert round(result["renewal_premium_yearly"].estimate) == 278
    assert round(yearly_cost(0.32, 150_000, 0.42)) == 278
    assert "only between snapshots" in result.warnings[0]


def test_rates_are_the_mode_and_pooled_after_a_ban(drawn):
    features = Features(loans_of(drawn), mortgages.Options(**drawn.options))
    rates = features.rates.frame(features.menu)
    cell = {"lender_id": "bank_b", "product": "bullet", "fixed_years": 10}
    for month, pooled in ((date(2012, 5, 1), False), (date(2014, 5, 1), True)):
        sold = features.sales.filter(pl.col("fixed_start_date").dt.month_start() == month, **cell)
        sold = sold if pooled else sold.filter("is_renewal")
        new, renewal = rates.filter(month=month, **cell)["rate"]
        assert sold["rate"].mode().to_list() == pytest.approx([renewal])
        assert (new == renewal) == pooled


def test_imputation_restores_additive_rates_and_bridges_an_empty_month():
    menu = Menu(["a", "b"], ["x", "y"], [5, 10], *np.indices((2, 2, 2)).reshape(3, -1))
    true = 0.3 * menu.owner - 0.2 * menu.product + menu.period + np.array([[0], [0.32]])
    true = true + np.linspace(4, 3, 12)[:, None, None]
    seen = np.where(np.random.default_rng(0).random(true.shape) < 0.6, true, np.nan)
    seen[5] = np.nan
    errors = np.abs(impute(seen, menu) - true)
    assert np.delete(errors, 5, axis=0).max() < 1e-4
    assert errors[5].max() < 0.2


def test_an_offer_is_off_sale_only_where_its_absence_is_no_accident():
    sales = np.zeros((12, 2, 3))
    sales[:, 0, 0], sales[6:, 0, 1], sales[6, 0, 2] = 100, 30, 2
    on_sale = Rates(range(12), sales, sales, np.ones(12, bool)).on_sale
    assert on_sale.sum(axis=0).tolist() == [12, 6, 12]


def test_probabilities_of_matches_are_exact_without_loops():
    """Two leavers want one arrival, and the second has another: five ways to match them."""
    odds, old, new = np.array([2.0, 3.0, 5.0]), np.array([0, 1, 1]), np.array([0, 0, 1])
    total = 1 + 2 + 3 + 5 + 2 * 5
    found, _ = one_to_one(odds, old, new, np.ones(3))
    assert found == pytest.approx(np.array([2 + 10, 3, 5 + 10]) / total)


def test_switchers_are_linked_and_strangers_are_not(drawn):
    loans, true = loans_of(drawn), drawn.details["mortgage_switchers"]
    features = Features(loans, mortgages.Options())
    matches = features.links_table().filter("is_match")
    right = matches.join(true, on=PAIR).height
    assert min(right / true.height, right / matches.height) > 0.95
    assert matches["account_id"].is_unique().all()
    assert matches["previous_account_id"].is_unique().all()
    assert features.links.equals(Features(loans.reverse(), mortgages.Options()).links)

    strangers = loans.join(true, on="account_id", how="anti")
    assert Features(strangers, mortgages.Options()).links["probability"].sum() < 0.03 * true.height


def choices(loans, drawn):
    features = Features(loans, mortgages.Options(**drawn.options))
    rows = read_decisions(features, checked_survey(None)).rows
    return dict(rows.group_by("kind").agg(pl.col("weight").sum()).rows())


def test_a_lender_that_renumbers_or_skips_a_year_does_not_lose_its_customers(drawn):
    loans, year = loans_of(drawn), pl.col("snapshot_date").dt.year()
    theirs, usual = pl.col("lender_id") == "bank_a", choices(loans, drawn)
    renumbered = loans.with_columns(
        pl.when(theirs, year >= 2014).then("X" + pl.col(name)).otherwise(name).alias(name)
        for name in ("account_id", "customer_id")
    )
    assert choices(renumbered, drawn) == pytest.approx(usual, rel=0.05)
    assert choices(loans.remove(theirs, year == 2013), drawn) == pytest.approx(usual, rel=0.05)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (pl.col("rate") * 100, FitError, "looks like a percentage"),
        (-pl.col("balance"), FitError, "negative balances"),
        (pl.col("snapshot_date").cast(pl.String), UsageError, "Parse it as a date"),
        (pl.col("is_renewal").cast(pl.String), UsageError, "true or false"),
        (pl.lit("1").alias("account_id"), FitError, "its own account_id"),
        (pl.lit(None).alias("lender_id"), FitError, "no lender_id"),
        (pl.lit(80).alias("loan_to_value"), FitError, "loan_to_value of 80, which looks like"),
        (pl.lit(4.2).alias("offered_rate"), FitError, "offered_rate in loans has a rate of 4.2"),
        (pl.lit(None).alias("fixed_months"), FitError, "needs fixed_start_date and fixed_months"),
    ],
)
def test_bad_frames_are_refused(drawn, change, error, message):
    with pytest.raises(error, match=message):
        mortgages.fit_frames(loans_of(drawn).with_columns(change))


def test_a_low_funding_rate_in_percent_is_not_taken_for_a_fraction(drawn):
    funding = drawn.files["funding_rate.csv"].with_columns(rate=0.25)
    with pytest.raises(FitError, match="looks like a percentage"):
        mortgages.fit_frames(loans_of(drawn), funding_rate=funding)


def test_a_file_of_percentages_is_refused_until_it_is_mapped(project):
    row = "2013-12-31,a,1,c1,4.25,100000,2013-06-10,120,2043-06-10"
    project.put("loans.csv", f"{HEADER},ends\n{row}\n")
    assert "scale = 0.01" in project.refused()
    mapped = "\n".join(f'{name} = "{name}"' for name in HEADER.replace(",rate", "").split(","))
    project.configure(
        '[sources.book]\ntable = "loans"\nfiles = "inbox/loans*"\n'
        f"[sources.book.columns]\n{mapped}\n"
        'rate = { from = "rate", scale = 0.01 }\n'
        'maturity_year = { from = "ends", format = "%Y-%m-%d" }\n'
    )
    project.refresh()
    assert project.rows("SELECT rate, maturity_year FROM loans") == ["0.0425|2043"]
    assert project.rows("SELECT fixed_years FROM mortgage_sales") == ["10"]


def test_pseudonyms_and_forget_reach_every_table(project, drawn, monkeypatch):
    monkeypatch.setenv("BANKMICRO_KEY", "a key that is long enough")
    project.configure("[privacy]\npseudonymise = true\n")
    loans = loans_of(drawn)
    project.put("loans.csv", loans)
    project.refresh()
    tables = ("loans", "mortgage_sales", "mortgage_links")

    def holding(*identifiers):
        ids = (project.sql(f"SELECT COLUMNS('(account|customer)_id') FROM {t}") for t in tables)
        return [any(column.is_in(identifiers).any() for column in frame) for frame in ids]

    account = drawn.details["mortgage_switchers"]["previous_account_id"][0]
    customer = loans.filter(account_id=account)["customer_id"][0]
    stored = [bankmicro.pseudonym(name, project.root) for name in (account, customer)]
    assert holding(account, customer) == [False] * 3
    assert holding(*stored) == [True] * 3

    with pytest.raises(UsageError, match="a loan, not a customer"):
        bankmicro.forget(account, project.root)
    assert bankmicro.forget(customer, project.root)["accounts"] == 1
    assert holding(*stored) == [False] * 3
    for path in (project.root / "store").rglob("*.parquet"):
        texts = pl.read_parquet(path).select(pl.col(pl.String))
        assert not any(column.is_in(stored).any() for column in texts)

    project.put("loans_again.csv", loans.filter(account_id=account).with_columns(balance=1))
    project.refresh()
    assert holding(*stored) == [False] * 3
