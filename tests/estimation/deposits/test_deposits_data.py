"""Sleepiness from accounts, mergers, entrants, and the model's own input files."""

from datetime import date

import numpy as np
import polars as pl
import pyfixest
import pytest

import bankmicro
from bankmicro.estimation import deposits
from bankmicro.estimation.deposits.data.inputs import FORWARDS
from bankmicro.estimation.deposits.data.mergers import transfers
from bankmicro.estimation.deposits.data.rates import forward_rates
from bankmicro.estimation.deposits.estimator.demand import elasticity
from bankmicro.estimation.deposits.estimator.entrants import entrant_paths
from bankmicro.store.errors import FitError, UsageError

ROW = ["year", "bank_id", "county_fips", "deposits"]
NO_DEALS = pl.DataFrame(schema={"bank_id": str, "buyer_id": str, "date": pl.Date})
ONE_YEAR = pl.DataFrame(
    {
        "bank_id": "1",
        "year": [2023],
        "existing_before": 1000,
        "opened": 90,
        "closed": 40,
        "existing": 1050,
    }
)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def test_the_printed_elasticities():
    found = [elasticity(slope) for slope in (-388.7, -290.4, -769.6)]
    assert found == pytest.approx([0.525, 0.392, 1.039], abs=5e-4)


def test_equation_8_uses_the_observed_growth_and_the_market_share():
    result = deposits.fit_frames(turnover_panel=ONE_YEAR, market_share=0.1)
    assert result["sleepiness"].estimate == pytest.approx((1 - 90 / 1050 / 0.9) / (1000 / 1050))
    assert result["sleepiness"].std_error == pytest.approx(50**0.5 / 1000)
    assert result.diagnostics["stages_run"] == ["turnover"]
    assert "Summary of Deposits" in result.diagnostics["stages_not_run"]["panel"]
    assert warned(deposits.fit_frames(turnover_panel=ONE_YEAR), "market share is not known")

    county = pl.DataFrame([(2023, "1", "01001", 10), (2023, "2", "01001", 90)], ROW, orient="row")
    looked_up = deposits.fit_frames(county, turnover_panel=ONE_YEAR)
    assert looked_up["sleepiness"].estimate == pytest.approx(result["sleepiness"].estimate)


def test_internal_transfers_and_part_years_are_allowed_for():
    half = ONE_YEAR.with_columns(
        coverage=0.5, opened=55, opened_internally=10, closed=30, closed_internally=10
    )
    found = deposits.fit_frames(turnover_panel=half, market_share=0.1)
    assert found["sleepiness"].estimate == pytest.approx(0.95)


def test_a_master_with_no_closures_is_not_read_as_perfect_loyalty():
    result = deposits.fit_frames(turnover_panel=ONE_YEAR.with_columns(closed=None))
    assert result["sleepiness"].estimate == pytest.approx(1 - 90 / 1050)
    assert warned(result, "lists no closures")
    new = ONE_YEAR.with_columns(closed=None, existing_before=0, existing=90)
    assert deposits.fit_frames(turnover_panel=new)["sleepiness"].standing == "failed"


@pytest.fixture(scope="module")
def cells():
    """The effects are those of column 2 of the paper's Table 3."""
    rng, rates = np.random.default_rng(0), 0.025 + 0.02 * np.sin(np.arange(16))
    bank, year, old, large, online = np.indices((40, 12, 2, 2, 2)).reshape(5, -1)
    lagged = (rates[year + 1] + rates[year + 2]) / 2
    awake = 1 - (0.877 - 0.416 * lagged + 0.0526 * old - 0.094 * large + 0.036 * online)
    before = rng.integers(500, 5000, len(bank))
    closed, opened = rng.binomial(before, awake), rng.poisson(before * awake)
    traits = {
        "over_65": old == 1,
        "large_initial_balance": large == 1,
        "online_banking": online == 1,
    }
    counts = {"existing_before": before, "opened": opened, "closed": closed}
    rows = pl.DataFrame({"bank_id": bank, "year": 2010 + year, **counts, **traits})
    months = pl.date_range(date(2007, 7, 1), date(2023, 6, 1), "1mo", eager=True)
    short_rate = pl.DataFrame({"date": months, "rate": rates.repeat(12)})
    return rows.with_columns(existing=before + opened - closed), short_rate


def test_sleepiness_varies_with_the_short_rate_and_the_depositor(cells):
    result = deposits.fit_frames(turnover_panel=cells[0], short_rate=cells[1])
    truth = {
        "short_rate": -0.416,
        "over_65": 0.0526,
        "large_initial_balance": -0.094,
        "online_banking": 0.036,
    }
    for name, value in truth.items():
        found = result[f"sleepiness_{name}"]
        assert abs(found.estimate - value) < 3 * found.std_error < 0.1 * abs(value)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_the_turnover_regression_agrees_with_pyfixest(cells):
    table = deposits.fit_frames(turnover_panel=cells[0]).diagnostics["turnover_regression"]
    rows = (
        cells[0]
        .cast({pl.Boolean: pl.Float64})
        .with_columns(y=pl.col("opened") / pl.col("existing"))
    )
    formula = "y ~ over_65 + large_initial_balance + online_banking | bank_id:year"
    peer = pyfixest.feols(formula, rows.to_pandas(), weights="existing", vcov="hetero")
    assert [row["estimate"] for row in table] == pytest.approx(list(peer.coef()), rel=1e-6)
    assert [row["std_error"] for row in table] == pytest.approx(list(peer.se()), rel=1e-4)


def test_one_bank_with_only_its_accounts_gets_sleepiness(project):
    rng, count = np.random.default_rng(0), 6000
    opened = np.datetime64("2024-12-31") - rng.integers(0, 365 * 40, count).astype("m8[D]")
    closed = opened + (rng.exponential(3650, count) + 1).astype("m8[D]")
    accounts = pl.DataFrame(
        {"account_id": range(count), "opened_date": opened, "closed_date": closed}
    )
    listed = pl.when(pl.col("closed_date") <= date(2024, 12, 31)).then("closed_date")
    project.put("accounts.csv", accounts.with_columns(closed_date=listed))
    project.refresh()
    result = bankmicro.fit("deposits", project.root)
    assert result["sleepiness"].estimate == pytest.approx(0.9, abs=0.01)
    assert result.diagnostics["stages_not_run"].keys() == {
        "study",
        "panel",
        "entrants",
        "demand",
        "costs",
    }
    with pytest.raises(FitError, match="did not reach banks' costs"):
        bankmicro.counterfactual("deposits", project.root)


def bought(branches, deals=NO_DEALS):
    rows = pl.DataFrame(branches, [*ROW, "latitude"], orient="row").cast(
        {"year": pl.Int32, "deposits": float}
    )
    shares = rows.group_by(ROW[:3]).agg(pl.col("deposits").sum())
    found = transfers(shares, rows.with_columns(longitude=-90.0), deals)
    return {(bank, county): amount for _, bank, county, amount in found.rows()}


def test_a_bank_that_vanishes_goes_whole_to_the_one_that_took_its_branches():
    before = [(2020, "a", "x", 70, 41.0), (2020, "a", "y", 30, 42.0), (2020, "b", "y", 5, 42.5)]
    after = [(2021, "b", "x", 75, 41.0001), (2021, "b", "y", 36, 42.5)]
    assert bought(before + after) == {
        ("b", "x"): 70,
        ("b", "y"): 30,
        ("a", "x"): -70,
        ("a", "y"): -30,
    }


def test_a_sold_branch_moves_alone_and_revised_coordinates_or_an_empty_building_move_nothing():
    before = [(2020, "a", "x", 70, 41.0), (2020, "a", "x", 30, 41.1), (2020, "b", "x", 50, 41.2)]
    kept = [(2021, "a", "x", 70, 41.0), (2021, "b", "x", 50, 41.2)]
    assert bought([*before, *kept, (2021, "b", "x", 28, 41.1)]) == {("b", "x"): 30, ("a", "x"): -30}
    assert bought([*before, *kept, (2021, "b", "x", 1, 41.1)]) == {}
    swapped = [(2021, "a", "x", 70, 41.0), (2021, "a", "x", 30, 41.2), (2021, "b", "x", 50, 41.1)]
    assert bought(before + swapped) == {}


def test_listed_mergers_need_no_coordinates_and_pass_along_a_chain():
    rows = [(2020, "a", "x", 7, None), (2020, "b", "x", 3, None), (2021, "c", "x", 10, 41.0)]
    days = [date(2020, 7, 1), date(2021, 6, 30)]
    deals = pl.DataFrame({"bank_id": ["a", "b"], "buyer_id": ["b", "c"], "date": days})
    assert bought(rows, deals) == {("c", "x"): 10, ("a", "x"): -7, ("b", "x"): -3}


@pytest.mark.parametrize("truth", [0.0, 0.8])
def test_entrants_tell_sleepiness_from_lasting_tastes(truth):
    rows = []
    for county, year in np.ndindex(25, 12):
        share = 0.3 - 0.29 * truth ** (year - 1) if year else 0
        rows += [
            (2000 + year, "old", str(county), 1 - share),
            (2000 + year, "new", str(county), share),
        ]
    nothing = pl.DataFrame(schema={"bank_id": str, "county_fips": str, "bought": float})
    table = entrant_paths(pl.DataFrame(rows, ROW, orient="row"), nothing, 0.8)
    assert len(table) == 10
    expected = "if_sleepy" if truth else "if_tastes_last"
    assert [row["observed"] for row in table] == pytest.approx([row[expected] for row in table])


def test_a_years_curve_is_its_last_with_gaps_filled():
    days = [date(2022, 6, 30), date(2022, 7, 1), date(2022, 1, 3)]
    curve = pl.DataFrame({"date": days, **dict.fromkeys(FORWARDS)})
    curve = curve.with_columns(forward_01=pl.Series([0.01, 0.05, 0.09]), forward_03=0.03)
    found = forward_rates(curve, 4)
    # Each coming year has the rate at its middle.
    assert found[2022] == pytest.approx([0.005, 0.015, 0.025, 0.03])
    assert found[2023][:2] == pytest.approx([0.055, 0.045])


def test_the_feds_curve_and_the_models_own_tables_load(project, data):
    project.put("feds200628.csv", data / "rates" / "feds200628_first20rows.csv")
    project.put(
        "deposit_rates.csv", "year,bank_id,county_fips,rate\n2023,1,,0.01\n2023,1,1001,0.02\n"
    )
    project.put("county_demographics.csv", "county_fips,over_65\n1001,0.17\n")
    project.refresh()
    first = "SELECT date, forward_01, forward_07, forward_08 FROM forward_curve ORDER BY 1"
    assert project.rows(first)[0] == "1961-06-14|0.035492|0.039176|"
    assert len(project.rows(first)) == 19  # 4 July has no rates
    rates = "SELECT county_fips, rate FROM deposit_rates ORDER BY rate"
    assert project.rows(rates) == ["|0.01", "01001|0.02"]
    assert project.rows("SELECT county_fips, over_65 FROM county_demographics") == ["01001|0.17"]
    project.put("deposit_rates_2.csv", "year,bank_id,rate\n2024,1,1.5\n")
    assert "rate" in project.refused()


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (
            {"deposit_rates": {"year": [2020], "bank_id": "1", "rate": 1.5}},
            FitError,
            "divide by 100",
        ),
        ({"deposit_rates": {"year": [2020], "bank_id": "1", "rate": -0.01}}, FitError, "below 0"),
        (
            {"deposit_rates": {"year": [2020] * 2, "bank_id": "1", "rate": 0}},
            FitError,
            "more than one",
        ),
        ({"county_demographics": {"county_fips": ["1"], "over_65": 17}}, FitError, "divide by 100"),
        (
            {"forward_curve": {"date": [date(2020, 1, 1)], "forward_01": 4.0}},
            FitError,
            "divide by 100",
        ),
        ({"turnover_panel": ONE_YEAR.with_columns(opened=-1)}, FitError, "negative count"),
        (
            {"turnover_panel": ONE_YEAR.with_columns(opened=0, closed=0)},
            FitError,
            "No account opens",
        ),
        ({"turnover_panel": ONE_YEAR.drop("opened")}, UsageError, 'no column "opened"'),
        ({"turnover_panel": None}, FitError, "Summary of Deposits.*own accounts"),
    ],
)
def test_frames_that_would_be_misread_are_refused(given, error, message):
    frames = {name: None if rows is None else pl.DataFrame(rows) for name, rows in given.items()}
    with pytest.raises(error, match=message):
        deposits.fit_frames(**{"turnover_panel": ONE_YEAR, **frames})


@pytest.fixture(scope="module")
def wisconsin_and_illinois(new_project, data):
    project = new_project()
    for pattern in ("fdic/sod_*_??.csv.gz", "fdic/financials_*", "rates/FEDFUNDS.csv"):
        for path in data.glob(pattern):
            project.put(path.name, path)
    project.refresh()
    return bankmicro.open(project.root)


def test_the_fdic_files_stop_at_demand_and_say_why(wisconsin_and_illinois):
    result = deposits.fit(wisconsin_and_illinois, save=False)
    assert result["sleepiness"].estimate == pytest.approx(0.978, abs=0.0005)
    assert result.diagnostics["observations"] == 9832
    assert result.diagnostics["demand_first_stage_f"] < 1
    assert "spread_sensitivity" not in result and not result.tables
    assert all(each.unit for each in result.estimates)
    for text in ("are weak", "spread_sensitivity=-388.7"):
        assert warned(result, text)


def test_with_the_papers_coefficients_the_fdic_files_give_franchise_values(
    wisconsin_and_illinois,
):
    options = {"sleepiness": 0.935, "spread_sensitivity": -388.7, "replications": 0, "paths": 16}
    result = deposits.fit(wisconsin_and_illinois, save=False, **options)
    assert result.diagnostics["active_demand_not_positive"] == pytest.approx(0.21, abs=0.01)
    assert result["spread_sensitivity_ols"].estimate == pytest.approx(-16.2, abs=2)  # the paper's
    assert result["franchise_value"].standing == "untested"
    own = deposits.counterfactual_frames(result, "own_spread")
    for fifth in own.diagnostics["held_out_rate_changes"]:
        assert fifth["predicted_bp"] == pytest.approx(fifth["observed_bp"], abs=25)
    cheapest = own.diagnostics["held_out_rate_changes"][0]
    assert cheapest["policy_bp"] > cheapest["observed_bp"] + 50
    awake = deposits.counterfactual_frames(result)
    assert awake["expected_markup"].estimate == pytest.approx(
        0.0095, abs=0.0005
    )  # the paper: 68 bp
    assert awake["scenario_expected_markup"].estimate == pytest.approx(0.0032, abs=0.0005)
    assert awake["mean_bank_share_lost"].estimate == pytest.approx(0.58, abs=0.1)
    # No small bank is expected to take over its county at a loss.
    values = result.tables["deposit_markups"]["franchise_value"]
    assert -values.clip(None, 0).sum() < 0.03 * values.sum()
