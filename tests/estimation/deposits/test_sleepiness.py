"""Sleepiness from the bank-county panel: hand values, simulated recovery, and FDIC files."""

import gzip
import lzma
import os
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pyfixest
import pytest

from bankmicro.estimation import deposits, last_fit
from bankmicro.estimation.deposits.data.inputs import checked_financials
from bankmicro.estimation.deposits.data.panel import build_panel
from bankmicro.estimation.deposits.data.rates import bank_years, yearly_short_rate
from bankmicro.store.errors import FitError, UsageError
from bankmicro.store.reader import Store
from bankmicro.store.schema import MONEY, Column, Schema
from bankmicro.store.writer import writing

DATA = Path(os.environ.get("BANKMICRO_DATA", Path(__file__).parents[4] / "shared" / "data"))
SHIFTER_ITEMS = ["salaries_ytd", "premises_expense_ytd"]


def simulate(sleepiness, seed=0, *, years=20, counties=300, lasting=0, local=0, growth=0, costs=1):
    """Equation 4, with 150 banks and 6 in each county. Gives shares and financials.

    `lasting` is the size of a persistent, unobserved bank quality, which also raises the spread.
    `local` is that of a bank's fixed appeal in a county, and `costs` that of the cost shifters'
    effect on the spread.
    """
    rng, banks, burn_in = np.random.default_rng(seed), 150, 40
    present = np.array([rng.choice(banks, 6, replace=False) for _ in range(counties)])
    market, appeal = rng.lognormal(19, 1, (counties, 1)), local * rng.normal(size=present.shape)
    held, quality, rate = market / 6 * np.ones(6), np.zeros(banks), np.zeros(banks)
    shares, flows = [], []
    for year in range(2010 - burn_in, 2010 + years):
        quality = 0.8 * quality + 0.6 * lasting * rng.normal(size=banks)
        wage, rent, whim = rng.uniform(-1, 1, (3, banks))
        spread = 0.03 + 0.001 * costs * (wage + rent) + 0.0001 * whim + 0.004 * quality
        utility = (3 * quality - 300 * spread)[present] + appeal
        weight = np.exp(utility + 0.3 * rng.normal(size=present.shape))
        market = market * (1 + growth)
        active = (1 - sleepiness) * market * weight / weight.sum(1, keepdims=True)
        held = active + sleepiness * (1 + rate[present]) * held
        rate = 0.05 - spread
        flows.append((year, rate * 1e9, (8e4 + 1e4 * wage) * 100, (3e-3 + 1e-3 * rent) * 2e9))
        if year >= 2010:
            county = np.repeat(np.arange(counties), 6)
            columns = {"bank_id": present.ravel(), "county_fips": county, "deposits": held.ravel()}
            shares.append(pl.DataFrame({"year": year, **columns}))
    return pl.concat(shares), call_reports(flows[burn_in - 2 :])


def call_reports(flows):
    """June and December reports, with half of each year-to-June flow in each half."""
    items, reports, december = ["deposit_interest_expense_ytd", *SHIFTER_ITEMS], [], None
    levels = {"deposits": 1e9, "assets": 2e9, "employees": 100}
    for year, *amounts in flows:
        half = np.array(amounts) / 2
        dated = {date(year, 6, 30): half}
        if december is not None:
            dated[date(year - 1, 12, 31)] = december + half
        december = half
        for day, values in dated.items():
            columns = {"bank_id": np.arange(half.shape[1]), **dict(zip(items, values, strict=True))}
            reports.append(pl.DataFrame({**columns, "report_date": day, **levels}))
    return pl.concat(reports)


def fit(shares, financials=None, short_rate=None):
    return deposits.fit_frames(shares, bank_financials=financials, short_rate=short_rate)


@pytest.fixture(autouse=True)
def panel_alone(monkeypatch):
    """Demand takes three quarters of a fit's time, and has tests of its own."""
    monkeypatch.setattr("bankmicro.estimation.deposits.fitting._later_stages", lambda *_: None)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def monthly(rate):
    days = pl.date_range(date(2008, 1, 1), date(2030, 1, 1), "1mo", eager=True)
    return pl.DataFrame({"date": days, "rate": rate})


@pytest.fixture(scope="module")
def small():
    return simulate(0.9, counties=60)


@pytest.fixture
def reports():
    days = ["2022-06-30", "2022-09-30", "2022-12-31", "2023-03-31", "2023-06-30"]
    return pl.DataFrame(
        {
            "bank_id": "1",
            "report_date": [date.fromisoformat(day) for day in days],
            "deposits": [800, 900, 1000, 1000, 1300],
            "assets": [2000, 1, 1, 1, 1],
            "employees": [4, 1, 1, 1, 1],
            "interest_expense_ytd": [5, 9, 15, 8, 20],
            "deposit_interest_expense_ytd": [4, 7, 12, 5, 12],
            "salaries_ytd": [100, 150, 220, 60, 120],
            "premises_expense_ytd": [3, 5, 7, 3, 6],
        }
    )


def year_to_june(reports):
    return bank_years(checked_financials(reports)).row(0, named=True)


def test_year_to_date_items_become_the_year_to_june(reports):
    assert year_to_june(reports) == {
        "bank_id": "1",
        "year": 2023,
        "deposit_rate": (12 - 4 + 12) / 1000,
        "from_all_interest": False,
        "salaries_per_employee": (220 - 100 + 120) / 4,
        "premises_per_asset": (7 - 3 + 6) / 2000,
        "overhead_per_asset": None,
    }


def test_the_two_interest_items_are_never_mixed_within_a_year(reports):
    reports[0, "deposit_interest_expense_ytd"] = None
    year = year_to_june(reports)
    assert (year["deposit_rate"], year["from_all_interest"]) == ((15 - 5 + 20) / 1000, True)


@pytest.mark.parametrize(
    "change",
    [
        {"interest_expense_ytd": pl.Series([5, 1, 3, 8, 20])},  # restarted by a takeover
        {"deposits": 0},
        {"deposits": 10},  # a rate of 300%
    ],
)
def test_a_rate_that_cannot_be_right_is_unknown(reports, change):
    reports = reports.drop("deposit_interest_expense_ytd").with_columns(**change)
    assert year_to_june(reports)["deposit_rate"] is None


def test_the_short_rate_weighs_months_equally_and_needs_all_twelve():
    days = pl.date_range(date(2022, 7, 1), date(2023, 8, 31), eager=True)
    daily = pl.DataFrame({"date": days}).with_columns(rate=pl.col("date").dt.month() / 100)
    assert dict(yearly_short_rate(daily).rows()) == {2023: pytest.approx(0.065), 2024: None}


def test_each_sample_rule_drops_its_own_rows():
    def pair(bank, county, amounts):
        return [
            (2010 + at, bank, county, float(a)) for at, a in enumerate(amounts) if a is not None
        ]

    rows = [
        *pair("a", "steady", [60, 66, 60, 60, 60, 60]),
        *pair("b", "steady", [40, 44, 40, 40, 0, 40]),  # a zero breaks two years
        *pair("c", "steady", [None, None, None, 10, 10, 10]),  # too few years
        *pair("a", "gap", [5, 5, None, 5]),
        *pair("b", "gap", [5, 5, None, 5]),
        *pair("a", "partial", [5, 5]),
        *pair("b", "partial", [5, 5]),
        *pair("d", "partial", [None, 90]),  # the first year's file lacked the largest bank
    ]
    shares = pl.DataFrame(rows, ["year", "bank_id", "county_fips", "deposits"], orient="row")
    shares = shares.cast({"year": pl.Int32})
    panel = build_panel(shares, bank_years(checked_financials(None)))
    assert panel.funnel == {
        "bank_county_years": 26,
        "county_loaded_last_year": 18,
        "deposits_in_both_years": 14,
        "market_comparable": 12,
        "pair_seen_long_enough": 10,
        "several_banks_in_market": 8,
    }
    steady = panel.rows.filter(bank_id="a", county_fips="steady")
    assert steady["year"].to_list() == [2011, 2012, 2013]
    assert steady["share"].to_list() == pytest.approx([0.6, 0.6, 60 / 110])
    assert steady["lagged_share"].to_list() == pytest.approx([0.6, 0.6, 0.6])
    assert steady["lagged_dollars"].to_list() == pytest.approx([60 / 110, 0.66, 60 / 110])


@pytest.mark.parametrize("truth", [0.5, 0.8, 0.935])
def test_recovers_a_known_sleepiness_with_the_control_function(truth):
    result = fit(*simulate(truth))
    assert result["sleepiness"].estimate == pytest.approx(truth, abs=0.01)
    assert result.diagnostics["control_function"]
    for text in ("ran without", "weak", "outside 0 to 1", "market growth"):
        assert not warned(result, text)


@pytest.mark.parametrize("truth", [0.5, 0.8, 0.935])
def test_recovers_it_without_the_control_function_if_shocks_are_local(truth):
    shares, financials = simulate(truth, costs=0)
    result = fit(shares, financials.drop(SHIFTER_ITEMS))
    assert result["sleepiness"].estimate == pytest.approx(truth, abs=0.01)
    assert not result.diagnostics["control_function"]
    assert warned(result, "ran without the control function")


def test_bank_wide_shocks_bias_a_short_panel_downward_and_the_fit_says_so():
    panels = [simulate(0.8, years=years) for years in (7, 40)]
    short, long = (fit(shares, reports.drop(SHIFTER_ITEMS)) for shares, reports in panels)
    assert 0.8 - short["sleepiness"].estimate > 2 * (0.8 - long["sleepiness"].estimate) > 0
    assert warned(short, "followed over 6 of the panel's years")
    assert fit(*panels[0])["sleepiness"].estimate == pytest.approx(0.8, abs=0.01)


def test_lasting_local_appeal_biases_it_upward_and_the_fit_says_so():
    result = fit(*simulate(0.935, local=0.3))
    found = result["sleepiness"]
    assert found.estimate > 0.96 and found.conf_low < 0.935
    assert found.standing == "untested" and "lasting appeal" in found.basis


def test_the_control_function_removes_the_bias_from_quality_that_is_priced():
    shares, financials = simulate(0.8, lasting=0.2)
    assert fit(shares, financials.drop(SHIFTER_ITEMS))["sleepiness"].estimate > 0.85
    assert fit(shares, financials)["sleepiness"].estimate == pytest.approx(0.8, abs=0.01)


def test_growth_brought_by_active_depositors_is_recovered_in_dollars_and_flagged():
    result = fit(*simulate(0.9, growth=0.05))
    assert result["sleepiness_panel_dollars"].estimate == pytest.approx(0.9, abs=0.01)
    assert result["sleepiness"].estimate == pytest.approx(0.9 / 1.05, abs=0.01)
    assert warned(result, "how market growth is read")


def test_growth_in_everyones_balance_is_recovered_in_shares_and_flagged():
    shares, financials = simulate(0.9)
    grown = shares.with_columns(pl.col("deposits") * 1.05 ** (pl.col("year") - 2010))
    result = fit(grown, financials)
    assert result["sleepiness"].estimate == pytest.approx(0.9, abs=0.01)
    assert result["sleepiness_panel_dollars"].estimate == pytest.approx(0.9 * 1.05, abs=0.01)
    assert warned(result, "how market growth is read")


def test_the_jump_in_a_mergers_year_is_flagged():
    shares, financials = simulate(0.8)
    assert not warned(fit(shares, financials), "Mergers")
    # In the last year, the largest bank in every other county buys the smallest.
    market = ("county_fips", "year")
    largest = pl.col("bank_id").sort_by("deposits").last().over(market)
    smallest = pl.col("deposits") == pl.col("deposits").min().over(market)
    bought = smallest & (pl.col("year") == 2029) & (pl.col("county_fips") % 2 == 0)
    owners = shares.with_columns(bank_id=pl.when(bought).then(largest).otherwise("bank_id"))
    result = fit(owners.group_by(*market, "bank_id").sum(), financials)
    assert result["sleepiness"].estimate > 0.81
    assert result.diagnostics["sleepiness_without_exits"] == pytest.approx(0.8, abs=0.01)
    assert warned(result, "Mergers may move the estimate")


def test_weak_cost_shifters_are_flagged():
    result = fit(*simulate(0.8, lasting=0.2, costs=0, counties=60))
    assert result.diagnostics["first_stage_f"] < 10
    assert warned(result, "instruments for spread are weak")


def test_an_impossible_estimate_and_few_banks_are_flagged():
    year, bank, county = np.indices((6, 4, 10)).reshape(3, -1)
    seesaw = 100 + (-1) ** year * np.sin(1.0 + bank * county) * 20
    result = fit(
        pl.DataFrame({"year": year, "bank_id": bank, "county_fips": county, "deposits": seesaw})
    )
    assert result["sleepiness"].estimate < 0
    assert (
        result["sleepiness"].standing == "failed" and "outside 0 to 1" in result["sleepiness"].basis
    )
    assert warned(result, "only 4 clusters (banks)")


def test_the_short_rate_gives_the_spread_and_leaves_sleepiness_alone(small):
    without, given = fit(*small), fit(*small, monthly(0.05))
    assert given["sleepiness"].estimate == pytest.approx(without["sleepiness"].estimate, abs=1e-12)
    assert given.diagnostics["mean_spread"] == pytest.approx(0.03, abs=1e-4)
    assert without.diagnostics["mean_spread"] is None
    assert warned(without, "FEDFUNDS") and not warned(given, "FEDFUNDS")


def test_missing_financials_are_named(small):
    shares, financials = small
    bare = fit(shares)
    assert warned(bare, "No bank financials") and warned(bare, "without the control function")
    grossed_up = fit(shares, financials.drop(SHIFTER_ITEMS))
    raised = bare["sleepiness"].estimate / grossed_up["sleepiness"].estimate
    assert raised == pytest.approx(1.02, abs=0.01)

    one_bank = fit(shares, financials.filter(bank_id=1))
    assert one_bank["sleepiness"].estimate == pytest.approx(bare["sleepiness"].estimate)
    assert warned(one_bank, "deposit rates for under 50%")
    assert warned(fit(shares, financials.filter(pl.col("bank_id") > 40)), "has no deposit rate")


def test_cost_shifters_that_are_partly_missing_or_constant_are_named(small):
    shares, financials = small
    one = fit(shares, financials.drop("employees"))
    assert one.diagnostics["control_function"] and warned(one, "salaries_per_employee")
    flat = fit(shares, financials.with_columns(salaries_ytd=0))
    assert not flat.diagnostics["control_function"]
    assert warned(flat, '"salaries_per_employee" does not vary')


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.clear(), "No branch deposits are loaded.*Summary of Deposits"),
        (lambda s: s.filter(year=2012), "two years in a row"),
        (lambda s: s.filter(pl.col("year") % 2 == 0), "two years in a row"),
        (lambda s: s.filter(bank_id=s["bank_id"][0]), "No county has two banks"),
        (lambda s: s.filter(pl.col("year") < 2012, county_fips=0), "too thin.*more years"),
        (lambda s: s.with_columns(pl.col("bank_id") + 1000 * pl.col("year")), "same bank_id"),
        (lambda s: pl.concat([s, s[0]]), "more than one row for year 2010"),
        (lambda s: s.with_columns(-pl.col("deposits")), "negative deposits at year 2010"),
        (lambda s: s.with_columns(pl.col("county_fips").replace(3, None)), "no county_fips"),
    ],
)
def test_a_panel_that_cannot_support_the_estimate_is_refused(small, change, message):
    with pytest.raises(FitError, match=message):
        fit(change(small[0]), small[1])


def test_frames_that_would_be_misread_are_refused(small):
    shares, financials = small
    with pytest.raises(FitError, match="divide by 100"):
        fit(shares, financials, monthly(5.0))
    with pytest.raises(FitError, match="bank_financials has more than one row"):
        fit(shares, pl.concat([financials, financials]))
    with pytest.raises(UsageError, match="Parse it as a date"):
        fit(shares, financials.cast({"report_date": pl.Int32}))
    with pytest.raises(UsageError, match="Cast it to text"):
        fit(shares.cast({"bank_id": pl.Float64}))


def test_a_store_fit_equals_the_frames_fit_and_is_saved(small, tmp_path):
    kinds = {"year": "INTEGER", "bank_id": "VARCHAR", "county_fips": "VARCHAR", "rate": "DOUBLE"}
    kinds |= {"report_date": "DATE", "date": "DATE", "employees": "INTEGER"}
    names = ["bank_county_shares", "bank_financials", "short_rate"]
    with writing(tmp_path / "store") as draft:
        for name, frame in zip(names, [*small, monthly(0.05).clear()], strict=True):
            columns = tuple(Column(c, kinds.get(c, MONEY), "") for c in frame.columns)
            draft.overwrite(Schema(name, "", (), columns), frame)
        draft.publish("refresh")
    store = Store(tmp_path / "store")
    unsaved = deposits.fit(store, save=False)
    assert Store(store.root).snapshot == unsaved.snapshot == 1
    assert unsaved["sleepiness"].estimate == pytest.approx(fit(*small)["sleepiness"].estimate)
    assert deposits.fit(store) == last_fit(Store(store.root), "deposits")


def fdic_shares(*patterns):
    paths = [path for pattern in patterns for path in sorted((DATA / "fdic").glob(pattern))]
    if not paths:
        pytest.skip(f"The FDIC files are not in {DATA}. Set BANKMICRO_DATA.")
    columns = ["YEAR", "CERT", "BRNUM", "STCNTYBR", "DEPSUMBR"]
    texts = ((lzma if p.suffix == ".xz" else gzip).decompress(p.read_bytes()) for p in paths)
    branches = pl.concat(pl.read_csv(text, columns=columns).select(columns) for text in texts)
    return (
        branches.unique(["YEAR", "CERT", "BRNUM"], keep="first")
        .group_by(year="YEAR", bank_id="CERT", county_fips="STCNTYBR")
        .agg(deposits=pl.col("DEPSUMBR").sum() * 1000)
    )


@pytest.fixture(scope="module")
def real():
    shares = fdic_shares("sod_*_??.csv.gz")
    return shares, pl.read_csv(DATA / "fdic" / "financials_2017_2025.csv.gz").select(
        bank_id="CERT",
        report_date=pl.col("REPDTE").cast(str).str.to_date("%Y%m%d"),
        deposits=pl.col("DEP") * 1000,
        interest_expense_ytd=pl.col("EINTEXP") * 1000,
    )


def test_wisconsin_and_illinois(real):
    result = fit(*real)
    assert result["sleepiness"].estimate == pytest.approx(0.976, abs=0.005)
    assert result["sleepiness"].std_error == pytest.approx(0.005, abs=0.0005)
    assert result["sleepiness_panel_dollars"].estimate == pytest.approx(1.008, abs=0.005)
    assert result.diagnostics["observations"] == 9832
    for text in ("without the control function", "market growth", "all interest expense"):
        assert warned(result, text)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_the_real_panel_agrees_with_pyfixest(real):
    shares = real[0].cast({"year": pl.Int32, "bank_id": str, "deposits": float})
    rows = build_panel(shares, bank_years(checked_financials(real[1]))).rows.to_pandas()
    result = fit(*real)
    for name, lag in [
        ("sleepiness", "lagged_share"),
        ("sleepiness_panel_dollars", "lagged_dollars"),
    ]:
        peer = pyfixest.feols(
            f"share ~ {lag} | bank_id + county_fips:year",
            rows,
            vcov={"CRV1": "bank_id"},
            demeaner=pyfixest.MapDemeaner(fixef_tol=1e-11, fixef_maxiter=100_000),
        )
        assert result[name].estimate == pytest.approx(peer.coef()[lag], rel=1e-6)
        assert result[name].std_error == pytest.approx(peer.se()[lag], rel=1e-6)


def test_national_years_beside_longer_state_files(real):
    shares = fdic_shares("sod_*_??.csv.gz", "sod_202[12].csv.xz")
    result = fit(shares, real[1])
    first_years = shares.filter(pl.col("year") == pl.col("year").min().over("county_fips"))
    funnel = result.diagnostics["funnel"]
    assert funnel["county_loaded_last_year"] == shares.height - first_years.height
    assert result.diagnostics["observations"] > 25_000
    assert warned(result, "counties loaded for under 5 years")
