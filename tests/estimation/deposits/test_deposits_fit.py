"""The whole chain on simulated markets: recovery, the stored tables, and the scenarios."""

import json
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

import bankmicro
from bankmicro.estimation import deposits
from bankmicro.store.errors import FitError, UsageError

QUICK = {"paths": 16, "replications": 0}
ROW = ["year", "county_fips", "bank_id"]


@pytest.fixture(scope="module", autouse=True)
def fewer_paths():
    """Valuing each row on 512 paths would take half of these tests' time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bankmicro.estimation.deposits.economics.market_game.VALUATION_PATHS", 64)
        patch.setattr("bankmicro.estimation.deposits.economics.forward_simulation._RATE_PATHS", 512)
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("deposits") / "project"
    given = {"quality_types": 1, "entry_share": 0.15, "accounts": 15_000, "book_accounts": 150}
    drawn = bankmicro.simulate("deposits", root, size=200, **given)
    bankmicro.refresh(root)
    return root, drawn


@pytest.fixture(scope="module")
def frames(folder):
    names = (
        "bank_county_shares bank_financials short_rate turnover_panel deposit_rates forward_curve "
        "customer_turnover account_months accounts"
    )
    return {name: bankmicro.open(folder[0]).sql(f"FROM {name}") for name in names.split()}


@pytest.fixture(scope="module")
def fewer(frames):
    """Half of the counties and no study, for the tests that each need a fit of their own."""
    shares = frames["bank_county_shares"].filter(pl.col("county_fips").str.starts_with("900"))
    return frames | {"bank_county_shares": shares, "account_months": None}


@pytest.fixture(scope="module")
def fitted(frames):
    return deposits.fit_frames(**frames, paths=16, replications=3)


@pytest.fixture(scope="module")
def free(fitted):
    return deposits.counterfactual_frames(fitted, zero_bound=False)


@pytest.fixture(scope="module")
def point(fitted):
    """The fit without its replications, which each scenario would play again."""
    supply = fitted.diagnostics["_supply"]
    supply = supply | {"draws": supply["draws"][:1]}
    return replace(fitted, diagnostics=fitted.diagnostics | {"_supply": supply})


@pytest.fixture(scope="module")
def bounded(point):
    return deposits.counterfactual_frames(point)


def test_the_parameters_are_recovered(folder, fitted):
    truth = folder[1].truth
    assert fitted["sleepiness"].estimate == pytest.approx(truth["sleepiness"], abs=0.01)
    assert fitted["spread_sensitivity"].estimate == pytest.approx(-388.7, rel=0.1)
    assert fitted["cost_short_rate"].estimate == pytest.approx(0.695, abs=0.1)
    mean_cost = fitted["mean_marginal_cost"].estimate
    assert mean_cost == pytest.approx(truth["mean_marginal_cost"], abs=0.0015)
    assert fitted.diagnostics["stages_not_run"] == {}
    assert not fitted.failures
    assert all(each.unit for each in (*fitted.estimates, *fitted.checks))
    for name in truth.keys() & set(fitted):
        assert abs(fitted[name].estimate - truth[name]) < 3 * fitted[name].std_error, name
        assert fitted[name].standing != "untested" or name.startswith("beta"), name
    rows = fitted.tables["deposit_markups"].join(folder[1].details["markets"], on=ROW)
    ratios = rows["franchise_value"] / rows["franchise_value_right"]
    assert ratios.median() == pytest.approx(1, abs=0.15)
    assert ratios.std() < 0.15


def test_each_banks_value_has_an_interval_and_a_range(folder, fitted):
    truth = (
        folder[1]
        .details["markets"]
        .group_by("year", "bank_id")
        .agg(truth=pl.sum("franchise_value"))
    )
    banks = fitted.tables["bank_franchise_values"].join(truth, on=["year", "bank_id"])
    low, high = banks["franchise_value_low"], banks["franchise_value_high"]
    assert banks["truth"].is_between(low, high).mean() > 0.85
    assert ((high - low) / banks["franchise_value"]).median() < 0.6
    assert banks["franchise_value"].is_between(banks["range_low"], banks["range_high"]).all()
    fit, awake, asleep, *_ = rows = fitted.diagnostics["ranges"]
    assert awake["mean_markup_bp"] < fit["mean_markup_bp"] < asleep["mean_markup_bp"]
    assert "inequalities paper" in [row["assumption"] for row in rows]


@pytest.mark.parametrize(("noise", "method", "miss"), [(0, "logs", 0.03), (0.05, "levels", 0.15)])
def test_neither_growth_nor_noise_in_balances_flattens_demand(frames, noise, method, miss):
    shares = frames["bank_county_shares"].sort("year")
    shocks = pl.Series(np.random.default_rng(0).normal(0.05, noise, shares.height))
    drift = (
        pl.col("shock").cum_sum().over("bank_id", "county_fips")
        if noise
        else 0.05 * (pl.col("year") - 2005)
    )
    shares = shares.with_columns(shock=shocks).with_columns(
        pl.col("deposits").cast(float) * drift.exp()
    )
    given = {name: frames[name] for name in ("bank_financials", "deposit_rates")}
    result = deposits.fit_frames(shares, **given, sleepiness=0.935)
    assert result.diagnostics["demand_in"] == method
    slope = result["spread_sensitivity"]
    assert slope.estimate == pytest.approx(-388.7, rel=miss)
    assert slope.conf_low < -388.7 < slope.conf_high


def test_rates_that_the_years_before_could_not_forecast_fail_the_values(fewer):
    jump = fewer["deposit_rates"].with_columns(pl.col("rate") + 0.01 * (pl.col("year") == 2024))
    result = deposits.fit_frames(**fewer | {"deposit_rates": jump}, **QUICK)
    assert "market_rates" in result.failures and result["franchise_value"].standing == "failed"
    assert not any("franchise value of" in finding for finding in result.findings)


def test_demand_that_changes_between_the_years_fails(fewer):
    later = pl.when(pl.col("year") > 2014).then(3).otherwise(1)
    rates = fewer["deposit_rates"].with_columns(pl.col("rate") * later)
    result = deposits.fit_frames(**fewer | {"deposit_rates": rates, "short_rate": None})
    assert result["spread_sensitivity"].standing == "failed"


def test_entrants_gain_share_as_the_equilibrium_says(fitted):
    table = pl.DataFrame(fitted.diagnostics["entrants"]).head(5)
    assert (table["if_sleepy"] < table["observed"]).all() and table["observed"][0] < 0.5
    assert table["observed"].to_list() == pytest.approx(table["in_equilibrium"].to_list(), abs=0.15)


def test_the_accounts_carry_the_estimate_and_gmm_lies_between(fitted):
    names = ("turnover", "gmm", "panel")
    turnover, gmm, panel = (fitted[f"sleepiness_{name}"] for name in names)
    assert fitted["sleepiness"].estimate == turnover.estimate
    weight = panel.std_error**2 / (panel.std_error**2 + turnover.std_error**2)
    assert gmm.estimate == pytest.approx(weight * turnover.estimate + (1 - weight) * panel.estimate)


def test_the_errors_of_earlier_stages_reach_the_later_ones(fitted, free):
    own = fitted.diagnostics["demand"][1]["std_error"]
    assert fitted["spread_sensitivity"].std_error > own
    # With no sleepiness, markups are about 1.5 / |spread_sensitivity| and share its error.
    slope, static = fitted["spread_sensitivity"], free["scenario_expected_markup"]
    relative = static.std_error / static.estimate
    assert relative == pytest.approx(slope.std_error / -slope.estimate, rel=0.6)


def test_a_supplied_coefficient_is_used_and_the_sign_of_demand_is_checked(fewer):
    rates = fewer["deposit_rates"].with_columns(rate=0.03 - pl.col("rate"))
    backward = deposits.fit_frames(**fewer | {"deposit_rates": rates}, **QUICK)
    assert "slopes upward" in backward.diagnostics["stages_not_run"]["demand"]
    assert "cost_short_rate" not in backward
    bare = fewer | {"bank_financials": None}
    assert "instruments" in deposits.fit_frames(**bare).diagnostics["stages_not_run"]["demand"]
    supplied = deposits.fit_frames(**bare, spread_sensitivity=-388.7, **QUICK)
    assert supplied["cost_short_rate"].estimate == pytest.approx(0.695, abs=0.1)
    assert supplied["spread_sensitivity"].std_error is None


def test_sleepiness_can_follow_the_county_and_bonuses_get_their_own_costs(fewer):
    counties = fewer["bank_county_shares"].select(pl.col("county_fips").unique().sort())
    counties = counties.with_columns(over_65=np.linspace(0.1, 0.3, counties.height))
    bonus = np.random.default_rng(0).uniform(0.001, 0.004, fewer["deposit_rates"].height)
    rates = fewer["deposit_rates"].with_columns(promotional_rate=pl.col("rate") + bonus)
    given = fewer | {"deposit_rates": rates, "county_demographics": counties}
    result = deposits.fit_frames(**given, varying_sleepiness=True, promotions=True, **QUICK)
    rows = result.tables["deposit_markups"]
    states = np.column_stack([np.ones(rows.height), rows["last_short_rate"], rows["over_65"]])
    effects = [result[f"sleepiness_{name}"].estimate for name in ("short_rate", "over_65")]
    assert np.linalg.lstsq(states, rows["sleepiness"].to_numpy())[0][1:] == pytest.approx(effects)
    assert rows["sleepiness"].mean() == pytest.approx(result["sleepiness"].estimate)
    # New depositors are worth so much that a small bonus must mean a large cost of winning them.
    assert result["mean_markup_new"].estimate < -0.01
    before = deposits.counterfactual_frames(result)["expected_markup"].estimate
    assert before == pytest.approx(result["mean_expected_markup"].estimate)


def test_with_no_sleepiness_markups_are_static_and_values_fall(point, free, bounded):
    static = 1.5 / -point["spread_sensitivity"].estimate
    assert free["scenario_expected_markup"].estimate == pytest.approx(static, rel=0.05)
    assert free["expected_markup"].estimate == point["mean_expected_markup"].estimate
    assert 0.5 < free["share_of_value_lost"].estimate < 0.8

    assert bounded.diagnostics["negative_rates"] == 0
    assert bounded["share_of_value_lost"].estimate > free["share_of_value_lost"].estimate
    fixed = deposits.counterfactual_frames(point, "full_pass_through")
    assert fixed["share_of_value_lost"].estimate == free["share_of_value_lost"].estimate
    assert all(each.unit for each in fixed.estimates)
    years = pl.DataFrame(fixed.diagnostics["markups_by_year"])
    assert years.select(pl.corr("short_rate", "scenario_markup_bp")).item() < -0.9


def test_a_bank_that_pays_more_wins_deposits_from_its_rivals(point):
    same = deposits.counterfactual_frames(point, "own_spread", change=0)
    assert same["franchise_value_change"].estimate == 0
    more = deposits.counterfactual_frames(
        point, "own_spread", bank="DEP0007", change=-0.003, years=2
    )
    assert more["rivals_value_change"].estimate < 0
    first, _, third, *_ = path = more.diagnostics["path"]
    assert first["spread_bp"] - first["scenario_spread_bp"] == pytest.approx(30, abs=2)
    assert third["scenario_spread_bp"] > third["spread_bp"]  # It harvests what it has won.
    gains = [year["scenario_deposits"] / year["deposits"] - 1 for year in path]
    assert gains[1] > gains[0] > gains[-1] > 0


def test_default_probabilities_follow_equation_12(point, bounded):
    quotes = pl.DataFrame({"bank_id": "DEP0007", "date": [date(2020, 1, 5)], "spread": 0.006})
    result = deposits.counterfactual_frames(point, "default_risk", cds_spreads=quotes)
    values = bounded.tables["deposit_scenarios"]
    own = values.filter(bank_id="DEP0007", year=2020)
    kept = own["scenario_franchise_value"].sum() / own["franchise_value"].sum()
    chance = 1 - np.exp(-0.006 / 0.6)
    assert result["default_probability"].estimate == pytest.approx(chance)
    expected = norm.cdf(kept * norm.ppf(chance))
    assert result["scenario_default_probability"].estimate == pytest.approx(expected)


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("own_spread", {"bank": 7}, "not in the fit's sample"),
        ("own_spread", {"change": 10}, "change"),
        ("default_risk", {}, "No CDS spreads are loaded"),
        ("default_risk", {"cds_spread": 0.01}, "Set bank too"),
        ("default_risk", {"cds_spread": 0.01, "bank": "x"}, "No bank has a CDS spread"),
    ],
)
def test_a_scenario_that_cannot_run_is_refused(point, scenario, options, message):
    with pytest.raises(UsageError, match=message):
        deposits.counterfactual_frames(point, scenario, **options)


def test_options_that_the_data_cannot_meet_are_named(frames):
    with pytest.raises(UsageError, match="No loaded county"):
        deposits.fit_frames(**frames, counties="55,17")
    few = frames | {"short_rate": frames["short_rate"].with_columns(rate=0.02)}
    result = deposits.fit_frames(**few, counties="900")
    assert result.diagnostics["county_years"] == 99 * 19
    assert "short rates at least 50 bp apart" in result.diagnostics["stages_not_run"]["costs"]
    with pytest.raises(FitError, match="50 bp apart"):
        deposits.counterfactual_frames(result)


def test_the_command_line_saves_tables_that_add_up_and_that_a_scenario_starts_from(
    folder, run, fitted
):
    root, settings = folder[0], ["--set", "paths=16", "--set", "replications=0", "--format", "json"]
    status, out, _ = run("-C", root, "fit", "deposits", *settings)
    printed = {row["name"]: row["estimate"] for row in json.loads(out)["estimates"]}
    assert status == 0
    assert printed == pytest.approx({row.name: row.estimate for row in fitted.estimates}, rel=1e-5)
    store = bankmicro.open(root)
    for table in ("deposit_markups", "bank_franchise_values", "county_franchise_values"):
        total = store.sql(f"SELECT sum(franchise_value) FROM {table} WHERE year = 2024").item()
        assert total == pytest.approx(printed["franchise_value"])

    status, out, _ = run("-C", root, "counterfactual", "deposits", "--format", "json")
    found = {row["name"]: row["estimate"] for row in json.loads(out)["estimates"]}
    assert status == 0
    assert found["expected_markup"] == pytest.approx(printed["mean_expected_markup"])
    assert (
        bankmicro.open(root).table("deposit_scenarios").rows == store.table("deposit_markups").rows
    )
