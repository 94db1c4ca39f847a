"""Estimating the ATM model, and its counterfactuals, on simulated markets."""

import json

import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression

import bankmicro
from bankmicro.estimation import atm
from bankmicro.estimation.atm.data import region
from bankmicro.estimation.atm.data.inputs import read_inputs
from bankmicro.estimation.atm.economics import equilibrium
from bankmicro.estimation.atm.estimator import likelihood
from bankmicro.estimation.atm.estimator.identification import gather
from bankmicro.estimation.atm.estimator.inference import infer
from bankmicro.estimation.atm.estimator.pseudo_likelihood import Estimator
from bankmicro.estimation.atm.parameters import PAPER
from bankmicro.store.errors import FitError
from bankmicro.store.workers import Workers, using

# Far from the paper's values and from the search's starts, with enough rivalry to fix the scale.
OTHER = {
    "distance": -0.25,
    "price": -0.7,
    "benefit": 0.8,
    "fixed_cost": 1500,
    "fixed_cost_sd": 400,
    "teller_cost": 0.3,
    "deposit_cost": 0.02,
}
# As many people as in the paper's design, at a sixth of the points, which is what takes the time.
COARSE = {"max_points": 8, "people": 11_000}
# Holding these spares the search along the likelihood's ridge, which most tests are not about.
SCALE = {name: OTHER[name] for name in ("benefit", "price")}


def frames(drawn):
    names = ("atm_sites", "population_points_atm", "atm_markets", "branches_atm")
    return [drawn.files.get(f"{name}.csv") for name in names]


@pytest.fixture(scope="module")
def small():
    return frames(atm.simulate(80, **OTHER, **COARSE))


@pytest.fixture(scope="module")
def small_fit(small):
    return atm.fit_frames(*small, draws=20)


def said(result):
    return " ".join(result.warnings)


@pytest.mark.parametrize(
    ("size", "design", "method"),
    [
        (600, {}, "two_step"),
        (300, {}, "likelihood"),
        (400, {"cost_groups": 3, "cost_range": 1000}, "two_step"),
        (200, {"cost_groups": 2, "branches_per_bank": 3, "people": 7000}, "two_step"),
    ],
)
def test_known_parameters_are_recovered(size, design, method):
    drawn = atm.simulate(size, **OTHER, **COARSE | design)
    options = atm.Options(**drawn.options, method=method, draws=0)
    inferred = infer(gather(read_inputs(options, *frames(drawn)).region, options, []), options)
    found = inferred.estimated
    assert inferred.diagnostics["converged"] and not inferred.at_limits
    for name in drawn.truth.keys() - {"interchange"}:
        assert abs(found[name].estimate - drawn.truth[name]) < 3 * found[name].std_error, name
    assert found["distance"].std_error < 0.1
    assert found["price"].std_error < 0.2


@pytest.mark.parametrize("method", ["two_step", "likelihood"])
def test_scores_match_finite_differences(method):
    drawn = atm.simulate(60, **OTHER, **COARSE, cost_groups=2, branches_per_bank=2)
    sites, *rest = frames(drawn)
    sites = sites.with_columns(pl.when(pl.int_range(pl.len()) % 7 > 0).then("has_atm"))
    options = atm.Options(**drawn.options, method=method)
    evidence = gather(read_inputs(options, sites, *rest).region, options, [])
    space, (stage, _) = evidence.space, Estimator(evidence, evidence.markets.has_atm).stages[-1]
    point = space.starts()[1] + 0.2
    score, _ = stage.slopes(space, point, space.names)
    heights = [
        [stage.value(space.values(point + sign * step)) for step in 1e-4 * np.eye(len(point))]
        for sign in (1, -1)
    ]
    assert score == pytest.approx(np.subtract(*heights) / 2e-4, rel=0.01, abs=0.02)


def test_the_reduced_form_matches_other_regressions():
    sites, points, markets, branches = frames(atm.simulate(100, degrees=0.03, people=40))
    found = atm.fit_frames(sites, points, markets, branches, method="supplied")
    rows = pl.DataFrame(found.diagnostics["reduced_form"])
    data = sites.join(markets, on="county_fips").join(found.tables["atm_site_features"], "site_id")
    ban, near, people = data.select("surcharge_ban", "sites_500m", "people_500m").to_numpy().T
    design = np.column_stack([ban, near, people / 1000, near * ban, people * ban / 1000])
    oracle = LogisticRegression(alpha=0, solver="newton-cholesky", tol=1e-10)
    assert rows.filter(outcome="entry (logit)")["estimate"].to_list() == pytest.approx(
        oracle.fit(design, data["has_atm"]).coef_[0], abs=1e-4
    )
    counties = data.group_by("county_fips", "surcharge_ban").agg(pl.len(), pl.sum("has_atm"))
    counties = counties.join(
        points.group_by("county_fips").agg(pl.sum("population")), "county_fips"
    )
    ban, count, machines, people = counties.drop("county_fips").to_numpy().T
    design = np.column_stack([ban, people / 1000, count, np.ones(100)])
    assert rows.filter(outcome="atms per 1,000")["estimate"].to_list() == pytest.approx(
        np.linalg.lstsq(design, 1000 * machines / people)[0][:3]
    )


def test_the_bootstrap_is_the_same_on_any_workers_and_shards(small, small_fit, monkeypatch):
    options = {"bootstrap": 3, "draws": 20, **SCALE}
    with using(Workers(1)):
        serial = atm.fit_frames(*small, **options)
    monkeypatch.setattr(region, "SHARD_PAIRS", 5000)
    with using(Workers(2)):
        parallel = atm.fit_frames(*small, **options)
    assert serial.estimates == parallel.estimates
    assert serial.tables["atm_site_values"].equals(parallel.tables["atm_site_values"])
    assert serial.diagnostics["standard_errors"] == "bootstrap of 3 draws"
    assert 0.1 < serial["distance"].std_error / small_fit["distance"].std_error < 10
    assert serial["distance"].std_error != small_fit["distance"].std_error


def test_a_scale_that_entry_cannot_show_is_called_weak():
    """With a benefit this low, rivals take next to nothing from each other."""
    faint = {"benefit": -4.5, "fixed_cost": 14, "fixed_cost_sd": 9, "deposit_cost": 0}
    given = frames(atm.simulate(100, **COARSE, **faint))
    found = atm.fit_frames(*given, draws=0)
    assert "scale of volumes and dollars is weakly identified" in said(found)
    assert set(found.tables["atm_site_values"]["parameter_source"]) == {"weak"}
    assert "$" not in " ".join(found.findings)
    assert "weakly identified" in said(atm.counterfactual_frames(found, *given, scenario="ban"))
    anchored = atm.fit_frames(*given, draws=0, fixed_cost_sd=9)
    assert "scale of volumes" not in said(anchored)
    assert anchored["fixed_cost_sd"].std_error is None
    assert abs(anchored["benefit"].estimate + 4.5) < 3 * anchored["benefit"].std_error < 3


def test_failures_to_converge_are_warnings(small, monkeypatch):
    monkeypatch.setattr(likelihood, "MOST_STEPS", 1)
    found = atm.fit_frames(*small, draws=0, bootstrap=2, **SCALE)
    assert "maximum did not converge" in said(found)
    assert "2 of 2 bootstrap fits did not converge" in said(found)
    monkeypatch.undo()
    monkeypatch.setattr(equilibrium, "MOST_ROUNDS", 1)
    assert "Best responses did not converge" in said(
        atm.counterfactual_frames(None, *small, scenario="ban", machines="afresh")
    )
    found = atm.fit_frames(*small, draws=0, method="likelihood", **SCALE)
    assert "Full maximum likelihood failed" in said(found)
    assert found.diagnostics["method"] == "two_step"


@pytest.mark.parametrize("ban", [True, False])
def test_one_regime_cannot_give_price(small, ban):
    sites, points, markets, branches = small
    kept = markets.filter(surcharge_ban=ban)["county_fips"].to_list()
    found = atm.fit_frames(sites, points, markets, branches, counties=kept, draws=0)
    assert (found["price"].estimate, found["price"].std_error) == (PAPER["price"], None)
    assert found["distance"].std_error > 0
    assert "cannot estimate price" in said(found)
    assert "intervals can be too narrow" in said(found)


def test_a_list_of_rivals_machines_is_not_entry_data(small):
    sites, *rest = small
    sites = sites.with_columns(owner_id=pl.when("has_atm").then("owner_id").otherwise(pl.lit("us")))
    found = atm.fit_frames(sites, *rest)
    assert found.diagnostics["parameter_source"] == "supplied"
    assert "Only one owner has sites without a machine" in said(found)


@pytest.mark.parametrize("kind", ["STORE", "BANK"])
def test_a_list_with_no_empty_sites_of_a_kind_is_refused(small, kind):
    sites, points, markets, branches = small
    is_kind = pl.col("owner_id").str.contains(kind)
    given = (sites.filter(pl.col("has_atm") | ~is_kind), points, markets, branches)
    found = atm.fit_frames(*given, unlisted_branches="unknown" if kind == "BANK" else "no_atm")
    assert found.diagnostics["parameter_source"] == "supplied"
    assert found.findings[0].startswith("The entry fit is refused")
    assert "would" not in " ".join(found.findings[1:])
    assert ("off banks' premises" if kind == "STORE" else " branches") in found.findings[0]


def test_a_negative_fixed_cost_fails_and_ranks_no_site():
    given = frames(atm.simulate(60, fixed_cost=-300, people=1100, max_points=8))
    found = atm.fit_frames(*given, draws=0, fixed_cost_sd=291, benefit=-1.2)
    assert "fixed_cost_sign" in found.failures
    assert {found[name].standing for name in ("distance", "fixed_cost")} == {"failed"}
    assert found.tables["atm_site_values"]["owner_rank"].count() == 0
    assert all(finding.startswith("Do not rely on") for finding in found.findings)
    ban = atm.counterfactual_frames(found, *given, scenario="ban")
    assert {estimate.standing for estimate in ban.estimates} == {"failed"}


def test_an_estimate_at_its_limit_fails(small):
    """No surcharge could make up for a benefit this low."""
    held = {name: OTHER[name] for name in OTHER if name != "price"} | {"benefit": -6}
    found = atm.fit_frames(*small, draws=0, **held)
    assert "inside_limits" in found.failures
    assert "ended at its limit for price" in found["price"].basis


def test_a_teller_cost_that_is_negative_by_chance_fails_alone():
    given = frames(atm.simulate(80, **OTHER | {"teller_cost": -0.06}))
    held = {name: OTHER[name] for name in ("price", "benefit", "fixed_cost_sd", "deposit_cost")}
    found = atm.fit_frames(*given, draws=0, **held)
    assert found["teller_cost"].estimate < 0 < found["teller_cost"].conf_high
    assert (found.failures, found["distance"].standing) == (["teller_cost_sign"], "tested")
    assert found.tables["atm_site_values"]["teller_savings"].min() >= -1e-6
    assert not atm.counterfactual_frames(found, *given, scenario="ban").failures


def test_one_volume_does_not_displace_entry_data(small, small_fit):
    sites, *rest = small
    first = pl.col("has_atm") & (pl.col("has_atm").cum_sum() == 1)
    sites = sites.with_columns(withdrawals=pl.when(first).then(300))
    found = atm.fit_frames(sites, *rest, draws=0, **SCALE)
    assert found.diagnostics["stages"][0]["sites"] == small_fit.diagnostics["stages"][0]["sites"]
    assert found["distance"].standing == "tested"
    assert "volumes of 1 machines are not used" in said(found)


def test_cost_groups_are_needed_for_specification_2(small):
    with pytest.raises(FitError, match="needs a cost_group for every county"):
        atm.fit_frames(*small, specification=2)


def test_a_cost_group_where_all_enter_is_set_aside():
    sites, points, markets, branches = frames(atm.simulate(150, **OTHER, **COARSE, cost_groups=3))
    full = markets.filter(cost_group="g1")["county_fips"].implode()
    sites = sites.with_columns(pl.col("has_atm") | pl.col("county_fips").is_in(full))
    found = atm.fit_frames(sites, points, markets, branches, specification=2, draws=0, **SCALE)
    assert "no fixed cost of their own: g1." in said(found)
    costs = [found[f"fixed_cost_group_g{n}"].estimate for n in (2, 3)]
    assert found["fixed_cost"].estimate == pytest.approx(np.mean(costs))


def test_price_alone_can_be_estimated():
    small = frames(atm.simulate(80, **OTHER))
    found = atm.fit_frames(
        *small, **{name: OTHER[name] for name in OTHER if name != "price"}, draws=0
    )
    assert [stage["regime"] for stage in found.diagnostics["stages"]] == ["surcharges"]
    assert abs(found["price"].estimate - OTHER["price"]) < 3 * found["price"].std_error < 0.2


@pytest.mark.parametrize("specification", [1, 3])
def test_the_first_best_has_the_highest_surplus_in_every_county(specification):
    given = frames(atm.simulate(12, branches_per_bank=3))
    fit = atm.fit_frames(*given, method="supplied", specification=specification)
    counties = atm.counterfactual_frames(fit, *given).tables["atm_policy_counties"]
    total, price = (
        counties.pivot("regime", index="county_fips", values=name)
        for name in ("total_surplus", "surcharge")
    )
    assert (total["first_best"] >= total["free_tellers"] - 1e-3).all()
    for regime in ("ban", "surcharges", "tax", "cap"):
        assert (total["free_tellers"] >= total[regime] - 1e-3).all()
    assert (price["tax"] <= price["surcharges"]).all()
    assert price["cap"].max() == pytest.approx(0.25)


def test_scenarios_start_from_todays_rules(small, small_fit):
    def effect(scenario, **options):
        return atm.counterfactual_frames(small_fit, *small, scenario=scenario, **options)

    ban = effect("ban")
    assert effect("cap", cap=0).estimates == ban.estimates
    assert effect("tax", tax=0)["total_surplus_change"].estimate == 0
    gain = ban["consumer_surplus_relative_change"]
    assert 0 < gain.conf_low < gain.estimate < gain.conf_high
    assert effect("surcharges")["consumer_surplus_change"].estimate < 0
    assert "replace the fit's" in said(effect("ban", teller_cost=1))
    assert all(found.unit for run in (small_fit, ban) for found in (*run.estimates, *run.checks))


def test_from_the_command_line(run, tmp_path, loader_only):
    folder = tmp_path / "bank"
    assert run("simulate", "atm", folder, "--size", 60)[0] == 0
    assert run("-C", folder, "refresh")[0] == 0
    status, _, message = run("-C", folder, "counterfactual", "atm")
    assert (status, "Run `bankmicro fit atm`" in " ".join(message.split())) == (1, True)
    status, out, _ = run("-C", folder, "fit", "atm", "--set", "draws=20", "--format", "json")
    assert status == 0
    assert {row["name"] for row in json.loads(out)["estimates"] if row["std_error"]} >= set(PAPER)
    status, out, _ = run("-C", folder, "counterfactual", "atm", "cap", "--set", "cap=0.1")
    assert (status, "mean_surcharge" in out) == (0, True)
    store = bankmicro.open(folder)
    assert store.sql(
        "SELECT count(*) = count(v.net_profit) AND count(*) = count(v.net_profit_low) "
        "FROM atm_sites LEFT JOIN atm_site_values v USING (site_id, owner_id, has_atm)"
    ).item()
    assert store.sql(
        "SELECT max(surcharge) FROM atm_policy_counties WHERE regime = 'cap'"
    ).item() == (pytest.approx(0.1))
