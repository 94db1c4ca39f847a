"""The withholding model's accuracy and speed, on simulated data.

python benchmarks/withholding.py solver                 Euler errors, brute force, and econ-ark
python benchmarks/withholding.py inversion [--size N]   net to gross, beside a plain root finder
python benchmarks/withholding.py recovery [--size N]    simulate, refresh and fit, as commands
python benchmarks/withholding.py coverage [--size N] [--seeds K]   bias and intervals, on frames
python benchmarks/withholding.py assumptions            risk_scale under wrong assumptions
python benchmarks/withholding.py scale [--size N] [--store]        the paper's sample size
"""

import argparse
import itertools
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from measuring import bankmicro as command
from measuring import measure, report

import bankmicro
from bankmicro.estimation import last_fit, withholding
from bankmicro.estimation.withholding.economics.household import policy, solve

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import withholding_oracles as oracles

SETTINGS = {
    "default": {},
    "other": {
        "paycheck_mean": 90_000,
        "paycheck_sd": 12_000,
        "other_income_mean": 12_000,
        "other_income_sd": 7_000,
        "risk_scale": 0.85,
        "last_year": 2016,
    },
    "alike": {"paycheck_spread": 0, "other_income_spread": 0, "risk_scale": 0.3},
}
LIMITS = {
    "paycheck_mean": 0.02,
    "other_income_mean": 0.02,
    "paycheck_sd": 0.1,
    "other_income_sd": 0.1,
    "risk_scale": 0.1,
}


def timed(task, repeats=1):
    """The result, and the least CPU and wall seconds."""
    costs = []
    for _ in range(repeats):
        cpu, wall = time.process_time(), time.perf_counter()
        result = task()
        costs.append((time.process_time() - cpu, time.perf_counter() - wall))
    return result, *min(costs)


def solver(_):
    home = oracles.household()
    cash = np.append(np.linspace(30_000, 80_000, 500), np.linspace(80_500, 400_000, 300))
    errors, branches = oracles.euler_errors(home, solve(home), cash)
    print(f"Euler errors: most {errors.max():.1e}, mean {errors.mean():.1e}, at {branches}")
    levels, consumption, extra = oracles.value_iteration(home, sweeps=1500, most=400_000)
    found, _, withheld = policy(home, solve(home)).choices_at(levels)
    gaps = (np.abs(gap)[levels < 200_000].max() for gap in (found - consumption, withheld - extra))
    print("Value iteration: consumption within ${:.0f}, withholding ${:.0f}".format(*gaps))
    print(f"With the tax: {timed(lambda: solve(home), 5)[1] * 1000:.1f} CPU ms")

    home, cash = oracles.household(law=None), np.linspace(20_000, 300_000, 400)
    exact = oracles.ark_agent(home, nodes=25, points=600, tolerance=1e-8)
    exact.solve()
    truth = oracles.ark_consumption(exact, home, cash)
    smooth = np.abs(cash / cash[truth < cash - 0.01][0] - 1) > 0.01

    def error(consumption):
        return np.abs(consumption / truth - 1)[smooth].max()

    chosen, cpu, wall = timed(lambda: policy(home, solve(home)), 7)
    ours = error(chosen.choices_at(np.tile(cash, (len(home.pay), 1)))[0][0])
    print(f"No tax: {cpu * 1000:.1f} CPU ms, {wall * 1000:.1f} ms, error {ours:.1e}")
    rivals = []
    grids = [(100, False), (200, False), (48, True)]
    for nodes, (points, cubic), tolerance in itertools.product((5, 9, 15), grids, (1e-3, 1e-4)):
        agent = oracles.ark_agent(home, nodes, points, cubic, tolerance)
        _, cost, _ = timed(agent.solve)
        theirs = error(oracles.ark_consumption(agent, home, cash))
        print(f"  econ-ark {nodes=} {points=} {cubic=} {tolerance=}: {cost:.3f} s, {theirs:.1e}")
        rivals.append((cost, theirs))
    # Its cheapest setting that is as accurate as ours, and the cheapest that is half as accurate.
    ours = max(ours, min(theirs for _, theirs in rivals))
    equal, looser = (min(c for c, e in rivals if e <= slack * ours) / cpu for slack in (1, 2))
    print(
        f"econ-ark takes {equal:.0f} times as long (target 10), or {looser:.0f} at twice the error"
    )
    return errors.max() < 1e-4 and equal >= 10


def inversion(arguments):
    from scipy.optimize import brentq

    count, random = arguments.size or 10_000_000, np.random.default_rng(0)
    row = pl.int_range(count)
    pay = pl.select(
        customer_id=(row // 104).cast(pl.String),
        posted_date=(15_710 + row // 104 % 11 * 364 + row % 104 * 14).cast(pl.Int32).cast(pl.Date),
        amount=pl.Series(random.lognormal(7.5, 0.7, count).round(2)),
        frequency=pl.lit("biweekly"),
    )
    withholding.net_to_gross(pay[:1000])
    rows, cpu, wall = timed(lambda: withholding.net_to_gross(pay))
    law, few = withholding.TaxLaw(), pay["amount"][:2000]

    def short(gross, net):
        return gross * (1 - 0.0765 - 0.0532) - law.withholding(gross, 2013) - net

    _, plain, _ = timed(lambda: [brentq(short, net, 3 * net, (net,), 0.001) for net in few])
    ratio = plain / len(few) * count / cpu
    print(
        f"{rows.height:,} paychecks: {cpu:.1f} CPU s, {wall:.1f} s; {ratio:.0f} times a root finder"
    )
    return True


def within_limits(result, truth):
    met = True
    for name, limit in LIMITS.items():
        error = result[name].estimate / truth[name] - 1
        met &= abs(error) <= limit
        print(
            f"  {name:18}{truth[name]:10,.6g}{result[name].estimate:10,.5g} "
            f"({result[name].std_error:.2g}) {error:+.1%} of {limit:.0%}"
        )
    return met


def through_commands(size, seed, values):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "bank"
        settings = (word for item in values.items() for word in ("--set", "{}={}".format(*item)))
        drawing = ["simulate", "withholding", folder, "--size", size, "--seed", seed, *settings]
        report("simulate", measure("-m", "bankmicro", *drawing))
        report("refresh", command(folder, "refresh"))
        report("fit", cost := command(folder, "fit", "withholding"))
        result = last_fit(bankmicro.open(folder), "withholding")
        lives = pl.read_parquet(folder / "truth" / "withholding_years.parquet")
        met = within_limits(result, json.loads((folder / "truth.json").read_text()))
    print(f"  {'simulated mpc':18}{true_mpc(lives):10.4f}")
    for name in ("mpc_model", "mpc_event_study"):
        print(f"  {name:28}{result[name].estimate:10.4f} ({result[name].std_error:.2g})")
    return met, cost


def true_mpc(lives, power=0):
    """Spent over refunded. With `power` 1 it leans to large refunds, as a regression does."""
    refund, spent = lives["settlement"].clip(0), lives["refund_spent"]
    return (spent * refund**power).sum() / (refund ** (1 + power)).sum()


def recovery(arguments):
    size = arguments.size or 5000
    runs = [through_commands(size, arguments.seed, SETTINGS[name]) for name in arguments.settings]
    return all(met for met, _ in runs)


def coverage(arguments):
    for setting in arguments.settings:
        rows, failures = [], []
        for seed in range(arguments.seed, arguments.seed + arguments.seeds):
            drawn = withholding.simulate(arguments.size or 2000, seed, **SETTINGS[setting])
            result = withholding.fit_frames(
                **oracles.frames_of(drawn), fit_discount_factor=arguments.discount
            )
            failures += result.failures
            lives = drawn.details["withholding_years"]
            truth = {name: drawn.truth[name] for name in [*LIMITS, "discount_factor"]}
            truth |= {"mpc_model": true_mpc(lives), "mpc_event_study": true_mpc(lives, 1)}
            rows += [{**vars(result[n]), "truth": v} for n, v in truth.items() if n in result]
        true, estimate = pl.col("truth"), pl.col("estimate")
        table = (
            pl.DataFrame(rows)
            .group_by("name", maintain_order=True)
            .agg(
                true.mean(),
                bias=estimate.mean() / true.mean() - 1,
                spread=estimate.std() / true.mean(),
                std_error=pl.col("std_error").mean() / true.mean(),
                covered=true.is_between("conf_low", "conf_high").sum(),
                failed=pl.col("standing").eq("failed").sum(),
                runs=pl.len(),
            )
        )
        with pl.Config(tbl_rows=20, tbl_cols=10, float_precision=4):
            print(setting, table, f"Failed checks: {failures}", flush=True)
    return True


def assumptions(arguments):
    frames = oracles.frames_of(withholding.simulate(arguments.size or 1000, arguments.seed))
    penalties = [{"penalty_rate": rate} for rate in (0.04, 0.08, 0.02)]
    for options in [*penalties, *({"filing_status": s} for s in ("head_of_household", "married"))]:
        found = withholding.fit_frames(**frames, **options, bootstrap_draws=100)["risk_scale"]
        print(options, f"{found.estimate:.3f}", found.standing)
    return True


def scale(arguments):
    size = arguments.size or 62_946
    if arguments.store:
        met, cost = through_commands(size, arguments.seed, {})
        return met and cost.seconds < 120
    # Drawn in parts, so that the extracts of all of them are never in memory at once.
    parts = []
    for place, start in enumerate(range(0, size, 8000)):
        drawn = withholding.simulate(min(8000, size - start), arguments.seed + place)
        frames = oracles.frames_of(drawn).items()
        parts.append({n: f.with_columns(pl.col("customer_id") + f"{place}") for n, f in frames})
    frames = {name: pl.concat(part[name] for part in parts) for name in parts[0]}
    result, cpu, wall = timed(lambda: withholding.fit_frames(**frames))
    print(f"{size:,} customers: {cpu:.1f} CPU s, {wall:.1f} s (target 120)")
    return within_limits(result, drawn.truth) and cpu < 120


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (solver, inversion, recovery, coverage, assumptions, scale)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--size", type=int)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--settings", nargs="+", choices=SETTINGS, default=["default", "other"])
    parser.add_argument("--discount", action="store_true", help="also fit the discount factor")
    parser.add_argument("--store", action="store_true", help="go through simulate and refresh")
    given = parser.parse_args()
    sys.exit(not parts[given.part](given))
