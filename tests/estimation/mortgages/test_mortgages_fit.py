"""Whole fits and counterfactuals on simulated markets."""

import json
from datetime import date
from functools import cache

import numpy as np
import polars as pl
import pytest

import bankmicro
from bankmicro.estimation import mortgages
from bankmicro.store.errors import FitError, UsageError

SMALL = {"lenders": 3, "products": 3, "fixed_periods": 2}
NAMED = [
    f"log_{name}{end}" for name in ("rate_sensitivity", "switching_cost") for end in ("", "_income")
]


@cache
def market(size=20_000, **values):
    drawn = mortgages.simulate(size, 0, **SMALL | values)
    frames = {
        "loans": pl.concat(rows for name, rows in drawn.files.items() if name.startswith("loans")),
        "funding_rate": drawn.files["funding_rate.csv"],
        "household_survey": drawn.files.get("household_survey.csv"),
    }
    return drawn, frames | dict(drawn.options)


def fitted(given, **changes):
    return mortgages.fit_frames(**given | changes)


@pytest.fixture(scope="module")
def result():
    return fitted(market()[1])


def near(estimate, truth):
    return abs(estimate.estimate - truth) < 3.5 * estimate.std_error


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def test_the_defaults_are_the_papers():
    paper = mortgages.Parameters()
    assert [getattr(paper, name) for name in NAMED] == [-0.423, -0.825, 0.807, 0.008]
    assert round(np.exp(paper.log_switching_cost - paper.log_rate_sensitivity), 1) == 3.4


def test_the_papers_values_are_recovered(result):
    truth = market()[0].truth
    for name in [*NAMED, "renewal_premium"]:
        assert near(result[name], truth[name]), name
        assert result[name].std_error < 0.07
    assert near(result["switching_cost_points"], 3.42)
    assert near(result["renewal_premium_after_ban"], 0)
    found = {
        row["lender"]: row["attends_to"].split("; ") for row in result.diagnostics["attention"]
    }
    assert all(set(found[lender]) >= set(true) for lender, true in truth["states"].items())
    assert found["bank_c"] == ["funding rate"]
    assert [each.name for each in (*result.estimates, *result.checks) if not each.unit] == []


def with_true_costs(result, drawn):
    true = drawn.details["mortgage_costs"]
    return result.tables["mortgage_costs"].join(true, on=true.columns[:3], suffix="_true")


def test_anchored_levels_are_named_and_differences_are_recovered(result):
    costs = with_true_costs(result, market()[0]).filter(pl.col("lender_id") != "bank_c")
    assert not costs["is_identified"].any()
    assert costs["std_error"].is_null().all()
    assert warned(result, "not identified for bank_a, bank_b")
    true = pl.col("cost_true")
    error = pl.col("difference") - (true - true.filter("is_reference").first().over("lender_id"))
    assert costs.select((error.abs() <= 3.5 * pl.col("difference_std_error")).all()).item()


def test_other_values_and_myopic_lenders_costs_are_recovered_despite_unobserved_quality():
    values = dict(zip(NAMED, (0.2, -0.5, 0.4, 0.2), strict=True))
    wide = {"lenders": 5, "products": 4, "fixed_periods": 4, "months_before_ban": 0}
    drawn, given = market(50_000, attention="funding", quality_response=3, **wide, **values)
    found = fitted(given)
    for name, truth in values.items():
        assert near(found[name], truth), name
        assert abs(found[name].estimate - truth) < 0.1
    assert found["log_rate_sensitivity_uncorrected"].conf_high < 0.2 - 0.1
    known = with_true_costs(found, drawn).filter("is_identified")
    assert known["lender_id"].n_unique() >= 3
    assert (known["cost"] - known["cost_true"]).abs().mean() < 0.001


def test_the_ban_is_measured_and_adds_up(result):
    effect = mortgages.counterfactual_frames(result)
    for name, truth in market()[0].truth["ban_effects"].items():
        assert near(effect[name], truth), name
    value = {name: effect[name].estimate for name in effect}
    assert value["profit"] == pytest.approx(
        value["profit_reallocation"] + value["profit_price_effect"]
    )
    assert value["welfare"] == pytest.approx(value["consumer_surplus"] + value["profit"])
    lenders = effect.diagnostics["by_lender"]
    assert sum(row["profit"] for row in lenders) == pytest.approx(value["profit"])


def test_a_small_rise_pays_today_but_not_once_later_renewals_count(result):
    rise = mortgages.counterfactual_frames(
        result, "own_rate", lender="bank_a", renewal_change=0.02, new_change=0.02
    )
    assert max(rise[name].conf_high for name in ("retention", "new_loans", "consumer_surplus")) < 0
    assert abs(rise["profit_with_later_value"].estimate) < 0.1 * rise["profit"].conf_low
    with pytest.raises(UsageError, match='Did you mean "bank_a"'):
        mortgages.counterfactual_frames(result, "own_rate", lender="banka", new_change=0.1)
    with pytest.raises(UsageError, match="set renewal_change or new_change"):
        mortgages.counterfactual_frames(result, "own_rate")


def test_best_responses_match_equilibrium_rates_and_would_discriminate_more(result):
    now, before = (
        mortgages.counterfactual_frames(result, "best_response", lender="bank_a", period=period)
        for period in ("current", "before_ban")
    )
    assert abs(now["new_rate_gap"].estimate) < 0.1
    assert before["new_rate_gap"].conf_high < 0 < before["renewal_rate_gap"].estimate


def test_a_market_with_no_ban_gets_a_solved_one():
    drawn, given = market(ban=False)
    found = fitted(given)
    assert all(near(found[name], drawn.truth[name]) for name in NAMED)
    assert not found.tables["mortgage_costs"]["is_identified"].any()
    effect = mortgages.counterfactual_frames(found)
    assert effect.diagnostics["method"] == "equilibrium"
    assert effect["renewal_rate"].conf_high < 0 < effect["new_rate"].conf_low
    closed = effect["new_rate"].estimate - effect["renewal_rate"].estimate
    assert closed == pytest.approx(found["renewal_premium"].estimate, rel=0.2)
    with pytest.raises(UsageError, match="needs a fit on months after a ban"):
        mortgages.counterfactual_frames(found, method="observed")


def test_one_lenders_own_book_agrees_with_the_whole_market_on_retention(result):
    given = market()[1]
    own = fitted(given, loans=given["loans"].filter(lender_id="bank_a"))
    assert near(own["renewal_premium"], 0.32)
    assert "log_switching_cost" not in list(own)
    alone, whole = (
        mortgages.counterfactual_frames(fit, "own_rate", lender="bank_a", renewal_change=0.1)
        for fit in (own, result)
    )
    assert near(alone["retention"], whole["retention"].estimate)
    with pytest.raises(FitError, match="other lenders' snapshots"):
        mortgages.counterfactual_frames(own)


def test_each_missing_input_is_named_and_the_rest_is_fitted():
    given = market(8000)[1]
    loans, survey = given["loans"], given["household_survey"]
    bare = fitted(given, funding_rate=None, household_survey=survey.drop("income"))
    assert near(bare["log_switching_cost"], 0.807)
    assert warned(bare, "need the funding rate")
    assert warned(bare, "No survey with incomes")
    with pytest.raises(FitError, match="need the funding rate"):
        mortgages.counterfactual_frames(bare)

    no_income = fitted(given, loans=loans.drop("income"), household_survey=survey.drop("month"))
    assert "log_switching_cost" in list(no_income)
    assert "log_switching_cost_income" not in list(no_income)
    assert mortgages.counterfactual_frames(no_income)["renewal_rate"].estimate < 0

    unlinked = fitted(given, loans=loans.drop("income", "birth_year", "region", "maturity_year"))
    assert "log_switching_cost" not in list(unlinked)
    assert warned(unlinked, "Too few households can be followed")


def test_wrong_weights_and_unstated_rules_are_noticed():
    given = market(8000)[1] | {"funding_rate": None}
    unweighted = given["household_survey"].with_columns(weight=1)
    assert warned(fitted(given, household_survey=unweighted), "survey's weights must add up")
    unstated = fitted(given, restricted_products=[], ban_date=date(2012, 1, 1))
    assert warned(unstated, "hardly ever take bullet")
    assert warned(fitted(given, ban_date=date(2011, 2, 1)), "Check the date")
    with pytest.raises(UsageError, match='Did you mean "bullet"'):
        fitted(given, restricted_products="Bulet")


def test_a_seed_fixes_the_simulation_and_impossible_values_are_refused():
    quick = SMALL | {"attention": "funding"}
    first, again, other = (mortgages.simulate(1000, seed, **quick).files for seed in (1, 1, 2))
    assert all(first[name].equals(again[name]) for name in first)
    assert not first["loans_2015.parquet"].equals(other["loans_2015.parquet"])
    with pytest.raises(UsageError, match="add up to 60"):
        mortgages.simulate(months=48)
    with pytest.raises(UsageError, match="no equilibrium"):
        mortgages.simulate(1000, **SMALL, log_rate_sensitivity=-2, log_switching_cost=2)


def test_through_the_command_line(tmp_path, run):
    folder = tmp_path / "market"
    settings = [part for name, value in SMALL.items() for part in ("--set", f"{name}={value}")]
    assert run("simulate", "mortgages", folder, "--size", 8000, *settings)[0] == 0
    assert run("refresh", "-C", folder)[0] == 0
    status, printed, _ = run("fit", "mortgages", "-C", folder, "--format", "json")
    assert status == 0
    truth = json.loads((folder / "truth.json").read_text())
    found = {row["name"]: row for row in json.loads(printed)["estimates"]}
    for name in NAMED:
        assert abs(found[name]["estimate"] - truth[name]) < 3.5 * found[name]["std_error"]
    assert "MAL" not in printed  # no loan's ID

    status, printed, _ = run("counterfactual", "mortgages", "-C", folder, "--format", "json")
    stored = {row["name"]: row["estimate"] for row in json.loads(printed)["estimates"]}
    direct = mortgages.counterfactual_frames(fitted(market(8000)[1]))
    assert stored == pytest.approx({name: direct[name].estimate for name in direct}, rel=1e-5)
    store = bankmicro.open(folder)
    assert store.sql("SELECT count(*) FROM mortgage_costs").item() == 18
    assert store.sql("SELECT count(*) FROM mortgage_rates").item() == 18 * 60 * 2
