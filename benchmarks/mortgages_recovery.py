"""How well `fit mortgages` recovers a simulated market, over many seeds.

    python benchmarks/mortgages_recovery.py recovery [--size N] [--seeds K] [--set NAME=VALUE]...
    python benchmarks/mortgages_recovery.py linkage  [--size N] [--seeds K] [--set NAME=VALUE]...

`recovery` reports bias, standard errors and coverage, the states found, costs and links. `linkage`
reports the links alone, with fewer and fewer columns to go by.
"""

import argparse
import json
import time

import numpy as np
import polars as pl

from bankmicro.estimation import mortgages
from bankmicro.estimation.mortgages.data.features import Features

PAIR = ["account_id", "previous_account_id"]
OFFER = ["lender_id", "product", "fixed_years"]


def loans_of(drawn):
    return pl.concat(rows for name, rows in drawn.files.items() if name.startswith("loans"))


def features_of(drawn, without=()):
    return Features(loans_of(drawn).drop(without), mortgages.Options(**drawn.options))


def link_scores(drawn, features):
    links, true = features.links_table(), drawn.details["mortgage_switchers"]
    matches = links.filter("is_match")
    right = matches.join(true, on=PAIR).height
    return {
        "switchers_found": right / true.height,
        "matches_right": right / max(matches.height, 1),
        "count_ratio": links["probability"].sum() / true.height,
        "stated_accuracy": features.link_accuracy,
    }


def errors(result, truth):
    for name in result:
        true = truth.get(name.removesuffix("_uncorrected").removesuffix("_among_loans"))
        if true is not None:
            found = result[name]
            covered = found.conf_low <= true <= found.conf_high
            yield {
                "name": name,
                "truth": float(true),
                "error": found.estimate - true,
                "std_error": found.std_error,
                "covered": covered,
                "failed": found.standing == "failed",
            }


def cost_errors(result, drawn, sold):
    """In basis points."""
    true = drawn.details["mortgage_costs"].rename({"cost": "true"})
    costs = result.tables["mortgage_costs"].join(true, on=OFFER)
    costs = costs.join(sold.group_by(OFFER).len(), on=OFFER)
    gap = pl.col("true") - pl.col("true").filter("is_reference").first().over("lender_id")
    kinds = {
        "identified levels": (
            pl.col("is_identified"),
            pl.col("cost") - pl.col("true"),
            "std_error",
        ),
        "anchored levels": (~pl.col("is_identified"), pl.col("cost") - pl.col("true"), "std_error"),
        "identified differences": (
            pl.col("difference_is_identified") & ~pl.col("is_reference"),
            pl.col("difference") - gap,
            "difference_std_error",
        ),
    }
    return pl.concat(
        costs.select(
            kind=pl.lit(kind), sales="len", error=1e4 * error, spread=1e4 * pl.col(spread), at=keep
        ).filter("at")
        for kind, (keep, error, spread) in kinds.items()
    )


def recovery(size, seeds, values):
    estimates, costs, states, links, tests = [], [], [], [], []
    for seed in seeds:
        drawn = mortgages.simulate(size, seed, **values)
        result = mortgages.fit_frames(
            loans_of(drawn),
            funding_rate=drawn.files["funding_rate.csv"],
            household_survey=drawn.files.get("household_survey.csv"),
            attention_test=True,
            **drawn.options,
        )
        points = np.exp(drawn.truth["log_switching_cost"] - drawn.truth["log_rate_sensitivity"])
        estimates += errors(result, {**drawn.truth, "switching_cost_points": points})
        if effects := drawn.truth.get("ban_effects"):
            wanted = {name: effects[name] for name in ("consumer_surplus", "profit", "welfare")}
            estimates += errors(mortgages.counterfactual_frames(result), wanted)
        features = features_of(drawn)
        costs.append(cost_errors(result, drawn, features.offered).with_columns(seed=seed))
        if result.failures:
            print(f"Seed {seed} failed {', '.join(result.failures)}")
        for row in result.diagnostics["attention"]:
            found, true = (
                set(row["attends_to"].split("; ")),
                set(drawn.truth["states"][row["lender"]]),
            )
            states.append(
                {"exact": found == true, "all_true": found >= true, "no_false": found <= true}
            )
        tests += [row["p_value"] for row in result.diagnostics["attention_test"]]
        links.append(link_scores(drawn, features))

    error = pl.col("error")
    print(
        pl.DataFrame(estimates)
        .group_by("name", maintain_order=True)
        .agg(
            pl.col("truth").mean(),
            bias=error.mean(),
            spread=error.std(),
            worst=error.abs().max(),
            std_error=pl.col("std_error").mean(),
            covered=pl.col("covered").mean(),
            failed=pl.col("failed").sum(),
        )
    )
    print("Costs, in basis points")
    print(
        pl.concat(costs)
        .with_columns(per_seed=error.abs().mean().over("kind", "seed"))
        .group_by("kind", maintain_order=True)
        .agg(
            offers=pl.len(),
            bias=error.mean(),
            mean_error=error.abs().mean(),
            worst_seed=pl.col("per_seed").max(),
            by_sales=(error.abs() * pl.col("sales")).sum() / pl.col("sales").sum(),
            within_10=(error.abs() <= 10).mean(),
            worst=error.abs().max(),
            covered=(error.abs() <= 2.03 * pl.col("spread")).mean(),
        )
    )
    print(f"States of {len(states)} lenders", pl.DataFrame(states).mean())
    tested = np.array([p for p in tests if p is not None])
    print(f"Sparse maximisation rejected at 5% in {(tested < 0.05).sum()} of {len(tested)} tests")
    print("Links: mean, then least", pl.concat([(f := pl.DataFrame(links)).mean(), f.min()]))


def linkage(size, seeds, values):
    rows = []
    for seed in seeds:
        drawn = mortgages.simulate(size, seed, **values)
        for without in ([], ["region"], ["region", "income"], ["region", "income", "birth_year"]):
            scores = link_scores(drawn, features_of(drawn, without))
            rows.append({"without": ", ".join(without), **scores})
    print(pl.DataFrame(rows).group_by("without", maintain_order=True).mean())


def setting(text):
    name, _, value = text.partition("=")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["recovery", "linkage"])
    parser.add_argument("--size", type=int, default=100_000)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--set", type=setting, action="append", default=[])
    given = parser.parse_args()
    pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=140, fmt_str_lengths=40, float_precision=4)
    pl.Config.set_tbl_formatting("NOTHING").set_tbl_hide_column_data_types()
    pl.Config.set_tbl_hide_dataframe_shape()
    wall, cpu = time.perf_counter(), time.process_time()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    {"recovery": recovery, "linkage": linkage}[given.part](given.size, seeds, dict(given.set))
    print(f"{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} core-seconds")


if __name__ == "__main__":
    main()
