"""What every model must do, on the project that its page of the manual makes."""

import html
import inspect
import json
import re
from dataclasses import replace
from fnmatch import fnmatchcase

import pytest
from manual import ROOT, follow

import bankmicro
from bankmicro.estimation import last_fit
from bankmicro.estimation.catalog import MODELS, model_named, outline_of, outputs
from bankmicro.estimation.results.checks import BEST_FIRST
from bankmicro.estimation.results.storage import counterfactuals_of, save_fit


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return request.param


@pytest.fixture(scope="module")
def folder(model, tmp_path_factory):
    home = tmp_path_factory.mktemp(model)
    follow(ROOT / "docs" / f"{model}.md", home)
    return min(home.glob("*/truth.json")).parent


@pytest.fixture(scope="module")
def fit(model, folder):
    return last_fit(bankmicro.open(folder), model)


@pytest.fixture(scope="module")
def runs(model, folder, fit):
    scenarios = counterfactuals_of(bankmicro.open(folder), model, fit)
    assert scenarios
    return [fit, *scenarios]


def test_it_offers_the_same_functions_and_describes_its_options(model):
    module = model_named(model)
    assert list(inspect.signature(module.fit).parameters)[:2] == ["store", "save"]
    assert list(inspect.signature(module.counterfactual).parameters)[:2] == ["store", "scenario"]
    assert {"size", "seed"} <= set(inspect.signature(module.simulate).parameters)
    assert all(kind.__doc__ for kind in module.SCENARIOS.values())
    for kind in (module.Options, module.Parameters, *module.SCENARIOS.values()):
        assert [name for name, field in kind.model_fields.items() if not field.description] == []


def test_on_its_own_simulator_it_is_checked_and_nothing_fails(model, fit, runs):
    assert fit.checks and [run.failures for run in runs] == [[]] * len(runs)
    main = [fit[name].standing for name in outline_of(model).meanings if name in fit]
    assert {"measured", "tested"} & set(main)


def test_each_estimate_says_why_it_stands_as_it_does(runs):
    for run in runs:
        assert run.findings
        assert [e.name for e in run.estimates if e.standing not in BEST_FIRST or not e.basis] == []


def test_each_estimate_and_check_carries_its_unit(runs):
    assert [
        each.name for run in runs for each in (*run.estimates, *run.checks) if not each.unit
    ] == []


def test_its_validators_page_has_every_part_and_every_check(model, folder, fit):
    outline = outline_of(model)
    assert all([outline.answers, outline.assumptions, outline.limits, outline.data])
    assert {answer.scenario for answer in outline.answers} <= {None, *model_named(model).SCENARIOS}
    page = html.unescape(bankmicro.report(folder, model=model).read_text("utf-8")).replace("`", "")
    page = re.sub("</?code>", "", page)
    for sentence in (outline.method, *outline.limits, *(check.meaning for check in fit.checks)):
        assert sentence.replace("`", "") in page
    assert f"as_of={fit.snapshot}" in page and "Predicted against observed" in page


def test_each_check_is_explained_and_a_tested_estimate_has_one(fit):
    assert all(check.meaning.endswith(".") for check in fit.checks)
    assert all(check.observed is not None or check.predicted is not None for check in fit.checks)
    for check in fit.checks:
        borne = [name for name in fit if any(fnmatchcase(name, p) for p in check.bears_on)]
        assert borne or not check.bears_on, check.name
    for found in fit.estimates:
        assert found.standing != "tested" or any(c.name in found.basis for c in fit.checks)


def test_the_json_and_the_store_hold_the_same_checks_and_standings(folder, runs):
    store = bankmicro.open(folder)
    printed = json.loads(json.dumps(runs[0].to_dict(), allow_nan=False))
    for key, column, source in (
        ("estimates", "standing", "estimates WHERE fit_id"),
        ("checks", "passed", "model_checks WHERE run_id"),
    ):
        query = f'SELECT name, {column} FROM {source} = ? ORDER BY "position"'
        stored = store.sql(query, [runs[0].fit_id]).rows()
        assert stored == [(row["name"], row[column]) for row in printed[key]]


def test_a_scenario_on_a_failed_fit_states_no_modelled_figure(model, folder, fit, runs):
    scenario = next(run for run in runs[1:] if run.fit_id == fit.fit_id)
    store = bankmicro.open(folder)
    failed = [
        found if found.standing == "measured" else replace(found, standing="failed", basis="No.")
        for found in fit.estimates
    ]
    tables = {schema.name: store.sql(f"FROM {schema.name}") for schema in outputs(model)}
    save_fit(store, replace(fit, estimates=tuple(failed), tables=tables))
    again = bankmicro.counterfactual(
        model, folder, scenario.scenario, save=False, **scenario.options
    )
    assert "tested" not in {found.standing for found in again.estimates}
    assert again.failures and any("Do not rely on" in finding for finding in again.findings)
    assert set(scenario.findings) - set(again.findings)
