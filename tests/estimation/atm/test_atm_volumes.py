"""Demand fitted to machines' withdrawals, in towns whose people follow other rules."""

from datetime import date, timedelta

import atm_towns
import numpy as np
import polars as pl
import pytest

import bankmicro
from bankmicro.estimation import atm
from bankmicro.estimation.atm.data.geography import directions
from bankmicro.estimation.atm.data.validation import checked_sites
from bankmicro.estimation.atm.data.volumes import with_counts
from bankmicro.estimation.atm.economics.hot_spots import flattening, local_factors
from bankmicro.estimation.atm.estimator import volume_fit
from bankmicro.store.errors import FitError


def said(result):
    return " ".join(result.warnings)


def with_sites(frames, *expressions, **columns):
    return frames | {"atm_sites": frames["atm_sites"].with_columns(*expressions, **columns)}


@pytest.fixture(scope="module", autouse=True)
def few_folds():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(volume_fit, "FOLDS", 3)
        yield


@pytest.fixture(scope="module")
def town():
    return atm_towns.draw("gravity", seed=0)


@pytest.fixture(scope="module")
def town_fit(town):
    """With a candidate on the spot of each machine that was counted."""
    sites = town[0]["atm_sites"]
    twins = sites.drop_nulls("withdrawals").drop("withdrawals")
    twins = twins.with_columns(site_id="twin-" + pl.col("site_id"), has_atm=False)
    frames = town[0] | {"atm_sites": pl.concat([sites, twins], how="diagonal")}
    return atm.fit_frames(**frames, draws=20)


@pytest.mark.parametrize("rule", ["gravity", "errands", "downtown"])
def test_machines_kept_back_are_forecast_better_than_by_simple_rules(rule, town_fit):
    frames, truth = atm_towns.draw(rule, seed=0)
    found = town_fit if rule == "gravity" else atm.fit_frames(**frames, draws=0)
    values = found.tables["atm_site_values"]
    error, *simple = atm_towns.errors(frames, truth, values.select("site_id", "transactions"))
    assert error < min(0.3, *simple)
    assert (found.failures, found["distance"].standing) == ([], "tested")
    kept_back = truth.filter(~pl.col("is_known")).join(values, "site_id")
    is_within = pl.col("withdrawals").is_between("transactions_low", "transactions_high")
    assert kept_back.select(is_within.mean()).item() >= 0.85


def test_counted_machines_keep_their_counts_and_have_a_held_out_forecast(town, town_fit):
    values = town[1].filter("is_known").join(town_fit.tables["atm_site_values"], "site_id")
    assert values["transactions"].to_list() == pytest.approx(values["withdrawals"].to_list())
    assert set(values["standing"]) == {"measured"}
    misses = (values["held_out_forecast"] / values["withdrawals"] - 1).abs()
    assert town_fit["forecast_error"].estimate == pytest.approx(misses.median())
    assert town_fit["withdrawals_counted"].standing == "measured"


def test_a_held_out_forecast_owes_nothing_to_the_machines_own_count(town, town_fit):
    tripled = pl.col("withdrawals") * pl.when(site_id="m007").then(3).otherwise(1)
    again = atm.fit_frames(**with_sites(town[0], tripled), draws=0)
    before, after = (
        fit.tables["atm_site_values"].filter(site_id="m007")["held_out_forecast"].item()
        for fit in (town_fit, again)
    )
    assert after == pytest.approx(before, rel=0.02)
    assert again.diagnostics["largest_misses"][0]["site_id"] == "m007"


def test_a_second_machine_on_a_spot_lives_off_the_first(town_fit):
    twins = town_fit.tables["atm_site_values"].filter(pl.col("site_id").str.starts_with("twin"))
    assert twins.height == 60
    assert (twins["taken_from_own"] > 0.8 * twins["transactions"]).all()
    assert (twins["net_profit"] < 0).all()


def test_volumes_that_place_cannot_explain_fail_and_choose_no_site(town):
    volumes = pl.col("withdrawals")
    shuffled = pl.when(volumes.is_not_null()).then(volumes.shuffle(0).over(volumes.is_null()))
    frames = with_sites(town[0], withdrawals=shuffled)
    found = atm.fit_frames(**frames, draws=0)
    assert "ranking" in found.failures
    values = found.tables["atm_site_values"]
    assert (values["owner_rank"].count(), set(values["standing"])) == (0, {"measured", "failed"})
    assert "cost more" not in " ".join(found.findings)
    with pytest.raises(FitError, match="failed its checks"):
        atm.counterfactual_frames(found, **frames, scenario="network", grid_km=2)
    closing = atm.counterfactual_frames(found, **frames, scenario="network", close="m001")
    assert closing["profit_change"].standing == "failed"


def test_own_customers_counts_test_the_foreign_share(town, town_fit):
    frames, truth = town
    own = truth.filter("is_known").select("site_id", own_withdrawals="own")
    both = frames | {"atm_sites": frames["atm_sites"].join(own, "site_id", "left")}
    found = atm.fit_frames(**both, draws=0)
    share = 1 - own["own_withdrawals"].sum() / frames["atm_sites"]["withdrawals"].sum()
    assert found["foreign_share"].estimate == pytest.approx(share)
    assert found["foreign_share"].standing == "tested"
    assert town_fit["foreign_share"].standing == "untested"

    # With the bank's own customers alone, a supplied share brings in the others.
    told = atm.fit_frames(**with_sites(both, withdrawals=None), foreign_share=share, draws=0)
    total = own.join(told.tables["atm_site_values"], "site_id")["transactions"].sum()
    assert total == pytest.approx(frames["atm_sites"]["withdrawals"].sum(), rel=0.05)


def test_its_own_simulators_demand_is_recovered():
    drawn = atm.simulate(3, machines=60)
    sites, points, branches = drawn.files.values()
    found = atm.fit_frames(sites, points, None, branches, draws=0)
    for name, value in drawn.truth.items():
        assert abs(found[name].estimate - value) < 3 * found[name].std_error, name
    values = drawn.details["atm_sites"].join(found.tables["atm_site_values"], "site_id")
    rivals = values.filter(pl.col("has_atm"), standing="tested")
    assert (rivals["transactions"] / rivals["expected"] - 1).abs().median() < 0.1


def test_misses_carry_to_neighbours_only_if_they_cluster():
    places = directions(pl.DataFrame({"latitude": 42 + np.arange(60) / 200, "longitude": -94.0}))
    noise = np.random.default_rng(0).normal(0, 0.2, 60)
    resort = np.where(np.arange(60) < 15, np.log(2), 0)
    targets = places[:, [7, 45]]
    assert local_factors(places, noise + resort, targets) == pytest.approx([2, 1], rel=0.2)
    assert local_factors(places, noise, targets) == pytest.approx([1, 1], abs=0.08)


def test_forecasts_are_flattened_only_if_the_counts_show_them_too_spread():
    forecast = np.geomspace(100, 1600, 60)
    noise, targets = np.random.default_rng(0).normal(0, 0.2, 60), np.array([1, 100, 400, 6400])
    halved = flattening(noise - 0.5 * np.log(forecast / 400), forecast, targets)
    assert np.exp(halved) == pytest.approx([2, 2, 1, 0.25], rel=0.2)
    assert flattening(noise, forecast, targets) == pytest.approx(0, abs=0.03)


def test_a_ban_costs_a_bank_the_fees_that_it_posts(town, town_fit):
    ban = atm.counterfactual_frames(town_fit, **town[0], scenario="ban")
    ours = town_fit.tables["atm_site_values"].filter(owner_id="us", has_atm=True)
    owners = ban.tables["atm_policy_owners"].filter(owner_id="us")
    today, after = (
        owners.filter(regime=name).sum().row(0, named=True) for name in ("today", "ban")
    )
    assert (today["atms"], after["atms"]) == (100, 100)
    assert today["transactions"] == pytest.approx(ours["transactions"].sum())
    fees = (ours["foreign_transactions"] * ours["surcharge"]).sum()
    assert today["profit"] - after["profit"] == pytest.approx(fees, rel=0.25)
    assert ban["owner_profit_change"].estimate == pytest.approx(after["profit"] - today["profit"])
    taxed = atm.counterfactual_frames(town_fit, **town[0], scenario="tax", tax=0.1)
    profit = taxed.tables["atm_policy_owners"].filter(owner_id="us", regime="tax")["profit"].sum()
    assert today["profit"] - profit == pytest.approx(fees / 10)
    assert taxed["total_surplus_change"].estimate == pytest.approx(0, abs=1e-6)


SITES = """site_id,owner_id,county_fips,latitude,longitude,has_atm,terminal_id,surcharge,fixed_cost
main,1,19169,42.00,-93.6,true,0017;T2,$3.00,300
17b,1,19169,42.03,-93.6,,,,
new,1,19169,42.06,-93.6,true,T4,,250
rival,2,19169,42.01,-93.6,true,R9,3.50,
"""


def ledger():
    """Ten weeks, of which the fifth was never loaded."""
    rows = []
    for day in (day for day in range(70) if not 28 <= day < 35):
        at = [("17", -40, "CASH")] * 2 + [("T2", -20, "CASH"), ("17B", -60, "CASH")]
        at += [("T4", -100, "CASH")] * 4 * (day >= 49)
        at += [("R9", -43.5, "CASH"), ("T2", 500, "DEPOSIT"), ("T2", -6, "ATM FEE")]
        at += [("T2", -80, "CASH"), ("T2", 80, "UNDONE"), ("POS1", -25, "GROCER")]
        when = date(2024, 1, 1) + timedelta(day)
        rows += [(f"a{n}", when, *row, row[2] == "UNDONE") for n, row in enumerate(at)]
    names = ["account_id", "posted_date", "terminal_id", "amount", "description", "is_reversal"]
    return pl.DataFrame(rows, names, orient="row")


def test_the_ledger_gives_own_customers_weekly_withdrawals(project, loader_only):
    project.put("atm_sites.csv", SITES)
    project.put("core.csv", ledger())
    project.configure("""
        [sources.core]
        table = "transactions"
        files = "inbox/core.csv"
        negate_reversals = false
    """)
    project.put(
        "population_points.csv",
        "county_fips,point_id,population,latitude,longitude\n19169,1,900,42.02,-93.6\n",
    )
    project.refresh()
    with pytest.raises(FitError, match="Run `bankmicro fit atm`"):
        bankmicro.counterfactual("atm", project.root, "network", close="new")
    found = bankmicro.fit("atm", project.root, draws=0)
    assert project.rows(
        "SELECT site_id, round(transactions), foreign_transactions, surcharge, fixed_cost "
        "FROM atm_site_values WHERE standing = 'measured' AND has_atm ORDER BY 1"
    ) == ["17b|7.0|0.0|3.0|275.0", "main|21.0|0.0|3.0|300.0", "new|28.0|0.0|3.0|250.0"]
    assert "Only withdrawals by the bank's own customers were counted" in said(found)
    with pytest.raises(FitError, match="counted only the bank's own"):
        bankmicro.counterfactual("atm", project.root, "ban")
    assert (found.checks, found["distance"].standing) == ([], "untested")


def test_a_quiet_machines_pause_is_not_taken_for_its_removal(town):
    days = {"m000": range(140), "m001": range(0, 121, 10), "m002": range(121)}
    rows = [(n, date(2024, 1, 1) + timedelta(d), 1.0) for n, on in days.items() for d in on]
    daily, warnings = pl.DataFrame(rows, ["terminal_id", "posted_date", "count"], orient="row"), []
    found = with_counts(checked_sites(town[0]["atm_sites"].head(3)), daily, warnings)
    assert found["own_withdrawals"].to_list() == pytest.approx([7, 13 / 20, 7])
    assert "1, such as m002" in warnings[0]


def test_volumes_that_cannot_be_right_are_named(town):
    frames = town[0] | {"atm_sites": town[0]["atm_sites"].head(4)}
    odd = with_sites(frames, has_atm=pl.Series([True, True, False, True]))
    odd = with_sites(odd, withdrawals=pl.Series([300, 0, 200, 100]))
    found = atm.fit_frames(**odd, draws=0)
    assert found["withdrawals_counted"].estimate == 400
    assert "no withdrawals at all: 1, such as m001" in said(found)
    assert "whose has_atm is false: 1, such as m002" in said(found)
    with pytest.raises(FitError, match="m000 has 300 withdrawals a week, but 900"):
        atm.fit_frames(**with_sites(odd, own_withdrawals=900))
    with pytest.raises(FitError, match="Give your sites your bank_id"):
        atm.fit_frames(**with_sites(odd, own_withdrawals=90, owner_id=None))
    with pytest.raises(FitError, match="No machine in these counties has a volume"):
        atm.fit_frames(**with_sites(frames, withdrawals=None), method="volumes")
