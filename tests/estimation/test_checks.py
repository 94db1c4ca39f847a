"""Checks, and the standing that they give to estimates."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bankmicro
from bankmicro.estimation import Check, Estimate, Result, last_fit
from bankmicro.estimation.results.checks import UNCHECKED, Finding, graded, within
from bankmicro.estimation.results.storage import counterfactuals_of, finish

RELEASED = Path(__file__).parents[1] / "stores" / "format-1"


def check(name, passed, *bears_on):
    meaning = f"It {'gets' if passed else 'misses'} {name}."
    figures = {"observed": np.int64(607), "predicted": 2788.0, "benchmark": np.nan}
    return Check(name=name, **figures, passed=np.bool_(passed), meaning=meaning, bears_on=bears_on)


def result_of(*names, **more):
    return Result(model="atm", estimates=tuple(Estimate(name, 1.0) for name in names), **more)


@pytest.fixture
def fit():
    return graded(
        result_of(
            *("value", "count", "cost_a", "cost_b", "taste", "alpha", "markup", "spare"),
            checks=[check("visits", True, "count", "taste", "cost_*"), check("fees", 0, "cost_b")],
            findings=[Finding("It is worth $1.", "value"), Finding("One came.", "count"), "Plain."],
        ),
        measured=["count"],
        borrowed={"alpha": "It is the paper's."},
        rests_on={"value": ["markup", "cost_*"], "markup": ["alpha", "taste"], "spare": ["count"]},
    )


def test_an_estimate_takes_the_worst_of_what_bears_on_it(fit):
    assert {found.name: (found.standing, found.basis) for found in fit.estimates} == {
        "count": ("measured", "Counted from the data."),
        "taste": ("tested", "Checked against visits."),
        "cost_a": ("tested", "Checked against visits."),
        "cost_b": ("failed", "It misses fees."),
        "value": ("failed", "It misses fees."),
        "alpha": ("untested", "It is the paper's."),
        "markup": ("untested", "It is the paper's."),
        "spare": ("untested", UNCHECKED),
    }


def test_no_finding_states_a_failed_estimate(fit):
    refusal = "Do not rely on value and cost_b. It misses fees."
    assert fit.findings == ["One came.", "Plain.", refusal]
    assert fit.failures == ["fees"]


def test_a_scenario_inherits_from_its_fit_and_from_its_own_lines(fit):
    scenario = graded(
        result_of("total", "ledger", "response", "visits", scenario="ban"),
        measured=["ledger"],
        rests_on={"total": ["ledger", "response"], "response": ["cost_*"], "visits": ["taste"]},
        fit=fit,
    )
    standings = [found.standing for found in scenario.estimates]
    assert standings == ["failed", "measured", "failed", "tested"]
    assert scenario.failures == ["total", "response"]


def test_a_count_fails_with_its_check():
    counted = graded(result_of("n", checks=[check("cells", False, "n")]), measured=["*"])
    assert counted["n"].standing == "failed"


def test_a_tolerance_is_a_share_or_an_amount_and_nan_misses_it():
    assert within(100, 125, share=0.25) and not within(100, 126, share=0.25)
    assert within(0, 3, share=0.25, amount=3) and not within(0, np.nan, amount=np.inf)


def test_checks_and_standing_are_printed_and_in_the_json(fit):
    loaded = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert loaded["checks"][1] == {
        **{"name": "fees", "observed": 607, "predicted": 2788, "benchmark": None},
        **{"is_held_out": False, "passed": False, "meaning": "It misses fees."},
        "bears_on": ["cost_b"],
        "unit": None,
    }
    assert loaded["estimates"][0]["standing"] == fit.tidy(standing=True)["standing"][0] == "failed"
    printed = " ".join(fit.summary().split())
    assert "fees 607 2,788 - no no" in printed and "alpha and markup: It is the" in printed


def test_they_are_saved_beside_a_released_stores_fits_which_read_as_untested(project, fit):
    shutil.copytree(RELEASED, project.root, dirs_exist_ok=True)
    old = last_fit(bankmicro.open(project.root), "overdraft")
    assert {found.standing for found in old.estimates} == {"untested"} and old.checks == []
    saved = finish(bankmicro.open(project.root), fit, save=True)
    store = bankmicro.open(project.root)
    assert (last_fit(store, "atm"), last_fit(store, "overdraft")) == (saved, old)
    assert project.rows("SELECT DISTINCT standing FROM estimates WHERE model != 'atm'") == [
        "untested"
    ]
    assert project.rows("SELECT name, passed FROM model_checks") == ["visits|True", "fees|False"]

    counted = finish(store, replace(fit, scenario="count"), save=True)
    assert counted.fit_id is None
    assert counterfactuals_of(bankmicro.open(project.root), "atm", None) == [counted]


def test_strict_prints_the_result_and_exits_with_1(fit, run, monkeypatch):
    monkeypatch.setattr("bankmicro.app.models.fitting.fit", lambda *_, **__: fit)
    assert run("fit", "atm")[0] == 0
    status, printed, message = run("fit", "atm", "--strict")
    assert status == 1 and "Do not rely on" in printed and "Failed: fees" in message
    monkeypatch.setattr("bankmicro.app.models.fitting.fit", lambda *_, **__: result_of("a"))
    assert run("fit", "atm", "--strict")[0] == 0
