"""The report's answers and its map, in a town where what a change really brings is known."""

import re
from dataclasses import replace

import atm_towns
import pytest

import bankmicro
from bankmicro.app.project.folder import Project
from bankmicro.app.report.atm_map import maps
from bankmicro.app.report.source import Source
from bankmicro.estimation import atm
from bankmicro.estimation.atm.estimator import volume_fit
from bankmicro.estimation.atm.outline import OUTLINE
from bankmicro.estimation.results.storage import save_fit
from bankmicro.store.errors import FitError

ADVICE, COST = OUTLINE.answers[-1].options, 500


@pytest.fixture(scope="module")
def town():
    frames, truth, week = atm_towns.build("errands", seed=0, candidates=True)
    own = truth.filter("is_known").select("site_id", own_withdrawals="own")
    return frames | {"atm_sites": frames["atm_sites"].join(own, "site_id", "left")}, week


@pytest.fixture(scope="module")
def fit(town):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(volume_fit, "FOLDS", 3)
        return atm.fit_frames(**town[0], draws=20, fixed_cost=COST, teller_cost=0, deposit_cost=0)


@pytest.fixture(scope="module")
def plan(town, fit):
    return advised(fit, town[0])


def advised(fit, frames, **options):
    return atm.counterfactual_frames(fit, **frames, scenario="network", **ADVICE | options)


def test_the_advised_steps_gain_by_the_towns_own_rule(town, plan):
    steps, week = plan.tables["atm_network_steps"], town[1]
    assert (steps["profit_change"] > 0).all()
    closed = steps.filter(action="close")["site_id"]
    closing = (week(closed) - week())[0] + COST * len(closed)
    opening = (week(steps["site_id"]) - week(closed))[0] - COST * (steps.height - len(closed))
    for side, true in (("closing", closing), ("opening", opening)):
        said = plan[f"{side}_profit_change"]
        assert true > 0 and said.conf_low < true < said.conf_high


def test_each_answer_is_a_finding_and_each_figure_has_a_unit(fit, plan):
    starts = ["The bank's 60 counted machines serve", "Closing the machine", "Opening "]
    for answer, start in zip(OUTLINE.answers, starts, strict=True):
        stated = (plan if answer.scenario else fit).diagnostics["_stated"]
        assert next(text for text in stated if answer.about in stated[text]).startswith(start)
    assert all(found.unit for found in (*fit.estimates, *fit.checks, *plan.estimates))
    cases = {row["case"]: row["openings"] for row in plan.diagnostics["sensitivity"]}
    opened = plan.tables["atm_network_steps"].filter(action="open").height
    assert cases["as estimated"] == pytest.approx(plan["opening_profit_change"].estimate)
    dearer = cases["as estimated"] - cases["running costs a quarter higher"]
    assert dearer == pytest.approx(opened * COST / 4)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"best": 0, "fixed_cost": -100}, "No machine is worth closing: the weakest"),
        ({"worst": 0, "fixed_cost": 50_000}, "No new machine would pay: the best site"),
    ],
)
def test_no_step_is_taken_where_none_gains(town, fit, options, said):
    found = advised(fit, town[0], **options)
    [finding] = found.findings
    assert finding.startswith(said)
    assert (found["profit_change"].estimate, found.tables["atm_network_steps"].height) == (0, 0)


def test_advice_needs_volumes_and_says_what_its_dollars_assume(town):
    sites = town[0]["atm_sites"]
    bare = town[0] | {"atm_sites": sites.drop("withdrawals", "own_withdrawals")}
    with pytest.raises(FitError, match="Load your machines' weekly withdrawals"):
        advised(None, bare)
    for dropped, said in (
        ("surcharge", "assumes a surcharge of $0.47 and a running cost of $98 a week"),
        ("withdrawals", "leaves out the fees of other banks' customers"),
    ):
        few = town[0] | {"atm_sites": sites.head(4).drop(dropped)}
        found = advised(atm.fit_frames(**few, draws=0), few, grid_km=10)
        assert all(said in finding for finding in found.findings[:2])


def test_the_map_marks_the_steps_unless_the_fit_failed(project, loader_only, town, fit, plan):
    project.put("population_points.csv", town[0]["population_points"])
    project.refresh()
    save_fit(bankmicro.open(project.root), fit)

    def words(*results):
        [figure] = maps(Source.of(Project.at(project.root)), results)
        return " ".join([figure.note, *re.findall(r">([^<]+)</text>", figure.svg)])

    shown, steps = words(fit, plan), plan.tables["atm_network_steps"]
    for number, action, site in steps.select("step", "action", "site_id").rows():
        assert f"{number}. {action.capitalize()}: {site}" in shown
    assert all(part in shown for part in ("withdrawals a week", "Rivals'", "residents a km²"))
    failed = replace(fit, diagnostics=fit.diagnostics | {"parameter_source": "failed"})
    shown = words(failed, plan)
    assert "failed its checks" in shown and "withdrawals a week" in shown
    assert not any(site in shown for site in steps["site_id"])
