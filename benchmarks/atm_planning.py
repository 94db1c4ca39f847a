"""The planner's path: forecasts from a fit to volumes, and the search for the best sites."""

import gzip
import itertools
import sys
import time
from pathlib import Path

import numpy as np
import polars as pl

from bankmicro.estimation import atm
from bankmicro.estimation.atm.data.inputs import read_inputs
from bankmicro.estimation.atm.economics.today import Today
from bankmicro.estimation.atm.outline import OUTLINE
from bankmicro.estimation.atm.simulator.towns import DEMAND, NOISE

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "estimation" / "atm"))
import atm_towns

COOK, CANDIDATES = "17031", 2000
ADVICE, COST = OUTLINE.answers[-1].options, 500


def forecasts(seeds):
    """`chance` is the error of the towns' own expected volumes, which no forecast can beat."""
    rows = []
    for rule in atm_towns.RULES:
        for seed in seeds:
            frames, truth = atm_towns.draw(rule, seed)
            sites = frames["atm_sites"]
            twins = sites.drop_nulls("withdrawals").drop("withdrawals")
            twins = twins.with_columns(site_id="twin-" + pl.col("site_id"), has_atm=False)
            all_sites = pl.concat([sites, twins], how="diagonal")
            found = atm.fit_frames(**frames | {"atm_sites": all_sites}, draws=0)
            values = found.tables["atm_site_values"]
            errors = atm_towns.errors(frames, truth, values.select("site_id", "transactions"))
            best = atm_towns.errors(frames, truth, truth.select("site_id", transactions="expected"))
            kept_back = truth.filter(~pl.col("is_known")).join(values, "site_id")
            in_range = pl.col("withdrawals").is_between("transactions_low", "transactions_high")
            taken = pl.col("taken_from_own") / pl.col("transactions")
            known = truth.filter("is_known")
            share = 1 - known["own"].sum() / known["withdrawals"].sum()
            rows.append(
                {
                    "rule": rule,
                    **dict(zip(("model", "median", "population"), errors, strict=True)),
                    "chance": best[0],
                    "beats_both": errors[0] < min(errors[1:]),
                    "under_30": errors[0] < 0.3,
                    "failed": bool(found.failures),
                    "in_range": kept_back.select(in_range.mean()).item(),
                    "share_miss": abs(found["foreign_share"].estimate - share),
                    "twin": values.join(twins, "site_id", "semi").select(taken.min()).item(),
                }
            )
    by_rule = pl.DataFrame(rows).group_by("rule", maintain_order=True)
    with pl.Config(tbl_cols=-1, tbl_width_chars=150, float_precision=3):
        print(
            by_rule.agg(
                pl.col(pl.Float64).exclude("twin").mean(), pl.col(pl.Boolean).sum(), pl.min("twin")
            )
        )


def advice(seeds):
    """The gain that the report's advice promises, beside what it brings by the towns' own rule."""
    rows = []
    for rule, seed, is_split in itertools.product(atm_towns.RULES, seeds, (False, True)):
        frames, truth, week = atm_towns.build(rule, seed, candidates=True)
        own = truth.filter(pl.col("is_known") & is_split).select("site_id", own_withdrawals="own")
        sites = frames["atm_sites"].join(own, "site_id", "left")
        frames["atm_sites"] = sites.with_columns(fixed_cost=COST)
        found = atm.fit_frames(**frames, draws=20, teller_cost=0, deposit_cost=0)
        if found.diagnostics["parameter_source"] == "failed":
            continue
        plan = atm.counterfactual_frames(found, **frames, scenario="network", **ADVICE)
        steps, before = plan.tables["atm_network_steps"], week()[0]
        for side, action, sign in (("closing", "close", 1), ("opening", "open", -1)):
            taken = steps.filter(action=action)
            if taken.height:
                after = week(steps["site_id"].head(taken["step"].max()))[0]
                true, before = after - before + sign * COST * taken.height, after
                said = plan[f"{side}_profit_change"]
                is_inside = said.conf_low <= true <= said.conf_high
                rows.append((rule, is_split, side, said.estimate, true, is_inside))
    names = ["rule", "own_counted", "side", "promised", "true", "in_interval"]
    rows = pl.DataFrame(rows, names, orient="row")
    figures = [pl.len(), pl.col("promised", "true").mean(), pl.sum("in_interval")]
    with pl.Config(tbl_rows=-1, float_precision=0):
        for by in (["own_counted", "side", "rule"], ["own_counted", "side"]):
            print(rows.group_by(by).agg(*figures, gained=(pl.col("true") > 0).sum()).sort(by))


def cook_county(data):
    """Real people and branches. One bank's volumes are simulated, and its candidates random."""
    census = pl.read_csv(data / "geography" / "block_group2020_IA_MN_WI_IL.csv")
    points = census.filter(STATEFP=17).select(
        county_fips=17000 + pl.col("COUNTYFP"),
        population="POPULATION",
        latitude="LATITUDE",
        longitude="LONGITUDE",
    )
    survey = gzip.decompress((data / "fdic" / "sod_2023_il.csv.gz").read_bytes())
    branches = pl.read_csv(survey, infer_schema=False, encoding="utf8-lossy").select(
        year=pl.col("YEAR").cast(int),
        bank_id="CERT",
        branch_id="BRNUM",
        county_fips="STCNTYBR",
        deposits=pl.col("DEPSUMBR").cast(float) * 1000,
        latitude=pl.col("SIMS_LATITUDE").cast(float),
        longitude=pl.col("SIMS_LONGITUDE").cast(float),
    )
    local = branches.filter(county_fips=COOK).drop_nulls("latitude")
    bank = local.group_by("bank_id").len().sort((pl.col("len") - 60).abs(), "bank_id")["bank_id"][0]
    rng = np.random.default_rng(0)
    homes = points.filter(county_fips=int(COOK)).sample(CANDIDATES, seed=0)
    places = [
        local.filter(bank_id=bank).select("latitude", "longitude", has_atm=True),
        homes.select(
            pl.col("latitude", "longitude") + pl.Series(rng.normal(0, 0.003, CANDIDATES)),
            has_atm=False,
        ),
    ]
    sites = pl.concat(places).with_columns(
        site_id=pl.int_range(pl.len()), owner_id=pl.lit(bank), county_fips=pl.lit(COOK), surcharge=3
    )
    options = atm.Options()
    inputs = read_inputs(options, sites, points, None, branches)
    today = Today(inputs, [options.starting_values | DEMAND], by_volumes=True)
    noisy = today.demand().flows.transactions * rng.lognormal(0, NOISE, today.sites.height)
    volumes = today.sites.with_columns(withdrawals=noisy).filter("has_atm", "is_listed")
    sites = sites.cast({"site_id": str}).join(volumes["site_id", "withdrawals"], "site_id", "left")
    return (sites, points, None, branches), today


def best_five(data, timed):
    frames, today = cook_county(data)
    warm = atm.simulate(1, machines=5).files.values()
    atm.fit_frames(*list(warm)[:2], draws=0)
    print(f"{today.area.points.height:,} points, {today.sites.height:,} sites")
    with timed("fit to volumes, and all sites' values"):
        found = atm.fit_frames(*frames)
    start = time.process_time()
    with timed(f"the best five of {CANDIDATES:,}, with intervals"):
        chosen = atm.counterfactual_frames(found, *frames, scenario="network", best=5)
    search = time.process_time() - start
    demand, start = today.demand(), time.process_time()
    for _ in range(10):
        demand.at().week(0)
    plain = (time.process_time() - start) / 10 * 5 * CANDIDATES
    print(f"Solving demand anew for each candidate would take {plain / search:.0f} times as long.")
    print(*found.findings, *chosen.findings, sep="\n")
