"""Demand at known machines, changes to one owner's network, and policies that start from today."""

import itertools
import math

import numpy as np
import polars as pl
import pytest

from bankmicro.estimation import atm
from bankmicro.estimation.atm.data.inputs import read_inputs
from bankmicro.estimation.atm.economics.demand import gain
from bankmicro.estimation.atm.economics.today import Today
from bankmicro.estimation.results.result import Estimate, Result
from bankmicro.store.errors import UsageError

KM = 180 / math.pi / 6371.0088  # in degrees of latitude
POINTS = [(0.5 * n - 3, 300 + 20 * n) for n in range(24)]
# Name, owner, km north, deposits if it is a branch, and whether it has a machine.
SITES = [
    ("main", "a", 0, 60, True),
    ("north", "a", 6, 20, True),
    ("lobby", "a", 6.1, None, True),
    ("rival", "b", 0.15, 40, True),
    ("drive", "b", 3, 10, False),
    ("store", None, 3.1, None, True),
    ("mall", "a", 3.2, None, False),
    ("depot", "a", -2, None, False),
    ("school", "a", 8.5, None, False),
]


def frames(sites=SITES, points=POINTS):
    """The county line is 20 km north."""

    def at(km):
        county = "19001" if km < 20 else "19003"
        return {"county_fips": county, "latitude": 43 + km * KM, "longitude": -94.0}

    return {
        "atm_sites": pl.DataFrame(
            {"site_id": name, "owner_id": owner, "has_atm": has, **at(km)}
            for name, owner, km, _, has in sites
        ),
        "population_points": pl.DataFrame({"population": n, **at(km)} for km, n in points),
        "branches": pl.DataFrame(
            {"year": 2024, "bank_id": owner, "branch_id": name, "deposits": deposits, **at(km)}
            for name, owner, km, deposits, _ in sites
            if deposits
        ),
    }


def posted(given=None, **columns):
    given = given or frames()
    return given | {"atm_sites": given["atm_sites"].with_columns(surcharge=1.0, **columns)}


def values_of(given, **options):
    table = atm.fit_frames(**given, **options).tables["atm_site_values"]
    return {row["site_id"]: row for row in table.to_dicts()}


def network(given, **options):
    return atm.counterfactual_frames(None, **given, scenario="network", **options)


@pytest.mark.parametrize("demand", ["shared", "paper"])
def test_each_sites_value_is_the_whole_week_with_it_less_that_without(demand):
    options = atm.Options(demand=demand)
    given = frames([*SITES, ("unknown", "b", 6.2, None, None)])
    given["atm_sites"] = given["atm_sites"].with_columns(surcharge=pl.int_range(pl.len()) / 4)
    shape = {"own_bank": 0.4, "off_premises": -0.5, "local_customers": 0.5, "distance_curve": 0.6}
    values = options.starting_values | shape | {"benefit": 1.0, "from_centres": 0.3}
    today = Today(read_inputs(options, **given), [values], by_volumes=True)
    now, owners = today.demand(), today.area.owner
    found = now.values_of_machines(np.ones(len(owners), bool))
    for site, owner in enumerate(owners):
        without, with_it = (
            now.at(machines=np.where(np.arange(len(owners)) == site, has, now.outlets.machines))
            for has in (0.0, 1.0)
        )
        change = with_it.week(owner) - without.week(owner)
        assert found.change[site] == pytest.approx(change, abs=1e-8)
        assert found.at_sites[site, :2] == pytest.approx(with_it.flows.at_sites[site, :2])
        assert abs(gain(change, values)) > 1


def test_a_sample_of_many_points_gives_the_same_volumes():
    options = atm.Options()
    given = frames(points=[(n / 200 - 3, 10 + n % 7) for n in range(2400)])
    today = Today(read_inputs(options, **given), [options.starting_values], by_volumes=True)
    sample = today.area.thinned()
    assert len(sample.people) == 300
    whole = today.demand().flows.at_sites
    assert today.demand(area=sample).flows.at_sites == pytest.approx(whole, rel=0.01)


def test_machines_at_one_spot_are_one_choice_unless_the_papers_logit_is_asked_for():
    lone, points = [("first", "a", 0, 50, True)], [(1, 1000)]
    twins = posted(frames([*lone, ("twin", "a", 0, None, False)], points), fixed_cost=300)
    appeal = math.exp(-1.209 - 0.153)
    twin = values_of(twins)["twin"]
    assert twin["transactions"] == pytest.approx(500 * appeal / (1 + appeal))
    assert (twin["taken_from_own"], twin["net_profit"]) == pytest.approx(
        (twin["transactions"], -300)
    )
    plain = values_of(twins, demand="paper")["twin"]
    assert plain["transactions"] == pytest.approx(1000 * appeal / (1 + 2 * appeal))

    # Two owners' free machines, to people who bank with either or with neither.
    rivals = frames([*lone, ("other", "b", 0, 30, True), ("far", "c", -200, 20, False)], points)
    rivals["atm_sites"] = rivals["atm_sites"].with_columns(surcharge=0)
    both = values_of(rivals)
    assert [both[name]["transactions"] for name in ("first", "other")] == pytest.approx(
        [twin["transactions"]] * 2
    )


def test_people_cross_county_lines_and_so_do_rivals():
    ours, points = ("edge", "a", 19, 50, True), [(10, 100), (21, 5000)]
    alone = frames([ours], points)
    assert values_of(alone, demand="paper")["edge"]["transactions"] < 10
    found = atm.fit_frames(**posted(alone))
    assert "(19003) has people within 10 km of a site, and no machines" in " ".join(found.warnings)
    served = found.tables["atm_site_values"]["transactions"].item()
    assert served > 300
    both = posted(frames([ours, ("over", "b", 21, 50, True)], points))
    narrowed = values_of(both, counties="19001")
    assert list(narrowed) == ["edge"]
    assert (
        narrowed["edge"]["transactions"] == values_of(both)["edge"]["transactions"] < 0.9 * served
    )


def test_one_change_is_the_sites_value_and_several_are_the_difference_of_two_weeks():
    given = posted(fixed_cost=pl.int_range(pl.len()) * 20)
    values = values_of(given)
    for option, name, sign in (("open", "mall", 1), ("close", "north", -1)):
        change = network(given, **{option: name})["profit_change"].estimate
        assert change == pytest.approx(sign * values[name]["net_profit"])
    found = network(given, open="mall,depot", close="lobby")
    is_open = (
        pl.col("site_id").is_in(["mall", "depot"]) | (pl.col("site_id") != "lobby") & "has_atm"
    )
    after = values_of(posted(given, has_atm=is_open))
    served = dict(found.tables["atm_network_sites"].select("site_id", "transactions").rows())
    kept = ("main", "north", "mall", "depot")
    assert served == pytest.approx({n: after[n]["transactions"] for n in kept} | {"lobby": 0})
    today = sum(values[name]["transactions"] for name in ("main", "north", "lobby"))
    assert found["transactions_today"].estimate == pytest.approx(today)
    assert found["transactions_change"].estimate == pytest.approx(sum(served.values()) - today)
    assert found["fixed_cost_change"].estimate == 120 + 140 - 40
    assert [found[n].standing for n in ("machines_change", "profit_change")] == [
        "measured",
        "untested",
    ]


def test_the_best_sites_are_chosen_one_after_another():
    given = posted(frames([*SITES, ("next-door", "a", 8.48, None, False)]))
    candidates = ("mall", "depot", "school", "next-door")
    steps = network(given, owner="a", best=3).tables["atm_network_steps"]
    alone = values_of(given)
    ranked = sorted(candidates, key=lambda name: -alone[name]["net_profit"])
    assert {"school", "next-door"} <= set(ranked[:3])
    assert len({"school", "next-door"} & set(steps["site_id"])) == 1
    best = max(
        network(given, open=three)["profit_change"].estimate
        for three in itertools.combinations(candidates, 3)
    )
    assert steps["profit_change"].sum() == pytest.approx(best)
    assert network(given, owner="a", worst=1).tables["atm_network_steps"]["site_id"].item() in (
        "lobby",
        "north",
    )


def test_a_grid_finds_the_town_without_a_machine():
    given = posted(frames(SITES[:5], [*POINTS, (18, 9000)]))
    found = network(given, owner="a", grid_km=1, best=1)
    assert found.diagnostics["candidates"] > 100
    [step] = found.tables["atm_network_steps"].to_dicts()
    assert abs(step["latitude"] - 43 - 18 * KM) < KM > abs(step["longitude"] + 94)


def test_with_no_candidate_listed_a_grid_is_searched_and_its_points_are_described():
    given = posted(frames(SITES[:5], [*POINTS, (18, 9000)]))
    [step] = network(given, owner="a", best=1).tables["atm_network_steps"].to_dicts()
    km, rest = step["site_name"].split(" ", 1)
    assert (float(km), rest) == (pytest.approx(12, abs=0.5), "km N of lobby")
    assert network(posted(), owner="a", best=1).diagnostics["candidates"] == 3


def test_a_closed_branch_loses_its_tellers_and_its_cost():
    given = posted(frames([site for site in SITES if site[0] != "lobby"]))
    machine, branch = network(given, close="north"), network(given, close_branches="north")
    assert machine["teller_savings_change"].estimate < -100
    assert branch["teller_savings_change"].estimate == pytest.approx(0)
    assert (
        branch["interchange_saved_change"].estimate < machine["interchange_saved_change"].estimate
    )
    assert "deposits and loans" in " ".join(branch.warnings)
    moved = network(given, close_branches="north", open_branches="school", branch_cost=5000)
    assert moved["fixed_cost_change"].estimate == 0
    assert (
        network(given, open_branches="school", branch_cost=50)["fixed_cost_change"].estimate == 148
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"open": "moll"}, 'no site "moll".*mall'),
        ({"open": "main"}, "has a machine already"),
        ({"close": "mall"}, "has no machine"),
        ({"close_branches": "lobby"}, "is not a branch"),
        ({"close": "rival", "owner": "a"}, "is not a's"),
        ({"close": "main", "close_branches": "main"}, "named twice"),
        ({}, "Say whose network.*a and b"),
        ({"owner": "c"}, 'owner_id "c"'),
        ({"owner": "a", "counties": "27"}, "no candidates"),
        ({"best": 0}, "nothing to do"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(UsageError, match=message):
        network(posted(), **options)


@pytest.mark.parametrize("specification", [1, 3])
def test_a_banks_today_and_its_loss_from_a_ban_ignore_its_candidates(specification):
    def bank(sites):
        fit = atm.fit_frames(**frames(sites), specification=specification)
        ban = atm.counterfactual_frames(fit, **frames(sites), scenario="ban")
        return ban.tables["atm_policy_owners"].filter(owner_id="a").select("atms", "profit")

    few = bank(SITES[:6])
    many = bank([*SITES, *((f"c{n}", "a", n * 0.7, None, False) for n in range(20))])
    assert few["atms"][0] == 3 > few["atms"][1]
    assert many.to_numpy() == pytest.approx(few.to_numpy(), rel=1e-5)


def test_policies_from_todays_machines_average_to_the_papers():
    """Simulated machines are one draw from the equilibrium in which all choose afresh."""
    drawn = atm.simulate(400, max_points=4, people=4000).files
    given = [drawn[f"{n}.csv"] for n in ("atm_sites", "population_points_atm", "atm_markets")]
    given.append(drawn["branches_atm.csv"])
    for scenario in ("ban", "surcharges"):
        anchored, afresh, fixed = (
            atm.counterfactual_frames(None, *given, scenario=scenario, machines=machines)
            for machines in ("respond", "afresh", "fixed")
        )
        for name in ("atms_change", "producer_surplus_change", "consumer_surplus_change"):
            assert anchored[name].estimate == pytest.approx(afresh[name].estimate, rel=0.1)
        assert fixed["atms_change"].estimate == 0
    today = anchored.tables["atm_policy_counties"].filter(regime="today")
    assert today["atms"].sum() == given[0]["has_atm"].sum()


@pytest.mark.parametrize("scenario", atm.SCENARIOS)
def test_a_fit_saved_before_there_were_checks_answers_every_scenario(scenario):
    values = atm.Options().starting_values | {"distance": -0.2}
    saved = Result(
        model="atm",
        estimates=tuple(Estimate(name, values[name]) for name in values if name != "interchange"),
        options={"method": "two_step", "specification": 1, "counties": []},
        diagnostics={"parameter_source": "weak", "_values": values, "_draws": [], "_doubts": []},
    )
    options = {"owner": "a"} if scenario == "network" else {}
    rules = pl.DataFrame({"county_fips": ["19001"], "surcharge_ban": [scenario == "surcharges"]})
    found = atm.counterfactual_frames(
        saved, **frames(), atm_markets=rules, scenario=scenario, **options
    )
    assert found["transactions_change"].standing == "untested"
    assert found["transactions_change"].estimate != 0
