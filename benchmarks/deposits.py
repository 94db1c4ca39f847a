"""The deposits model: recovery of known parameters, and the speed of the forward simulation.

python benchmarks/deposits.py recovery [--seeds 20] [--size 1500] [--set NAME=VALUE]...
                                       [--fit NAME=VALUE]...
python benchmarks/deposits.py equilibrium
python benchmarks/deposits.py speed [--markets 8]
python benchmarks/deposits.py paper-size [--markets 54640] [--workers N]
"""

import argparse
import resource
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import deposits_numpy
import numpy as np
import polars as pl

import bankmicro
from bankmicro.app.output.progress import showing_progress
from bankmicro.estimation import deposits
from bankmicro.estimation.deposits.data.inputs import DEMOGRAPHICS
from bankmicro.estimation.deposits.economics.equilibrium import Game, solve
from bankmicro.estimation.deposits.economics.forward_simulation import rate_paths
from bankmicro.estimation.deposits.economics.kernels import AT_SHORT_RATE, AT_SPREAD, DEPOSITS
from bankmicro.estimation.deposits.economics.market_game import Banks
from bankmicro.estimation.deposits.economics.markets import Depositors, Markets
from bankmicro.estimation.deposits.economics.short_rates import RateProcess
from bankmicro.estimation.deposits.economics.static_equilibrium import static_equilibrium
from bankmicro.estimation.deposits.estimator.demand import elasticity
from bankmicro.estimation.deposits.estimator.inequalities import (
    Shard,
    least_violation,
    paper_deviations,
    paper_inequalities,
)
from bankmicro.store.workers import Workers, default_count, using

# How far from the truth an estimate may be. Errors are relative for those named after that.
TARGETS = {
    "sleepiness": 0.01,
    "spread_sensitivity": 0.1,
    "cost_short_rate": 0.1,
    "mean_marginal_cost": 0.0015,
    "decay_rate": 0.02,
    "beta_up": 0.04,
    "beta_down": 0.04,
}
RELATIVE = ("spread_sensitivity", "rate_elasticity", "franchise", "cost_salaries", "cost_premises")
NO_EFFECT = ("short_rate", "over_65", "large_initial_balance", "online_banking")
PAPER = {"markets": 54_640, "rows": 341_395, "years": 22, "deviations": 60, "paths": 1000}


@contextmanager
def timed():
    cost = {"wall": time.perf_counter(), "cpu": time.process_time()}
    yield cost
    cost.update(wall=time.perf_counter() - cost["wall"], cpu=time.process_time() - cost["cpu"])


def fitted(size, seed, values, options):
    """Through `simulate`, `refresh` and `fit`, in a project folder."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "project"
        drawn = bankmicro.simulate("deposits", folder, size=size, seed=seed, **values)
        bankmicro.refresh(folder)
        return drawn, bankmicro.fit("deposits", folder, save=False, **options)


def true_value(name, truth):
    """A variant or a product has the truth of the longest name that it starts with."""
    known = truth | {f"sleepiness_{effect}": 0 for effect in NO_EFFECT}
    known |= {
        "future_utility_weight": 0,
        "rate_elasticity": elasticity(truth["spread_sensitivity"]),
    }
    return known.get(max(filter(name.startswith, known), key=len, default=None))


def scores(drawn, result):
    """A row for each estimate with an interval and a truth, and one for the banks' values."""
    for found in result.estimates:
        if found.conf_low is None or (truth := true_value(found.name, drawn.truth)) is None:
            continue
        scale = truth if found.name.startswith(RELATIVE) else 1
        error = (found.estimate - truth) / scale
        reach = (found.conf_high - found.conf_low) / 2 / abs(scale)
        held = float(found.conf_low <= truth <= found.conf_high)
        yield found.name, error, reach, held, found.standing == "failed"
    if (banks := result.tables.get("bank_franchise_values")) is not None:
        rows = result.tables["deposit_markups"].select("year", "bank_id", "county_fips")
        rows = rows.join(drawn.details["markets"], on=rows.columns)
        true = rows.group_by("year", "bank_id").agg(truth=pl.sum("franchise_value"))
        low, high = pl.col("franchise_value_low"), pl.col("franchise_value_high")
        figures = banks.join(true, on=["year", "bank_id"]).select(
            error=pl.col("franchise_value") / pl.col("truth") - 1,
            reach=(high - low) / 2 / pl.col("truth"),
            held=pl.col("truth").is_between(low, high),
        )
        yield "each bank's value", *figures.mean().row(0), False


def recovery(given):
    values, options = (dict(pair.split("=") for pair in pairs) for pairs in (given.set, given.fit))
    rows = []
    for seed in range(given.first_seed, given.first_seed + given.seeds):
        with timed() as cost:
            drawn, result = fitted(given.size, seed, values, options)
        rows += scores(drawn, result)
        print(f"seed {seed}: {cost['cpu']:.0f} CPU s. Failed: {result.failures}", flush=True)
    error = pl.col("error")
    table = (
        pl.DataFrame(rows, ["name", "error", "reach", "held", "failed"], orient="row")
        .group_by("name", maintain_order=True)
        .agg(
            fits=pl.len(),
            bias=error.mean(),
            sd=error.std(),
            worst=error.abs().max(),
            half_width=pl.mean("reach"),
            held=pl.sum("held"),
            failed=pl.sum("failed"),
        )
    )
    with pl.Config(
        tbl_cols=-1, tbl_rows=-1, tbl_width_chars=140, float_precision=5, fmt_str_lengths=40
    ):
        print(table)
    print("Errors are relative for", ", ".join(RELATIVE), "and the banks' values.")
    worst = dict(table.select("name", "worst").rows())
    close = all(worst.get(name, 0) <= limit for name, limit in TARGETS.items())
    return close and (table["held"] >= 0.85 * table["fits"]).all()


def equilibrium(_):
    """The paper's Figure 5(a), and what deviating would gain in states drawn at random."""
    kind, rng = (np.zeros((1, 3)), np.full((1, 3), -0.003)), np.random.default_rng(0)
    with timed() as cost:
        solved = solve(Game(), *kind)
    print(f"Solved in {cost['wall']:.1f} s, {cost['cpu']:.1f} CPU s. Markups are in basis points.")
    print("short rate  10% bank  80% bank  static  gain from deviating over value: mean, largest")
    shares, markups = np.vstack([[0.1, 0.1, 0.8], rng.dirichlet([5, 5, 5], 200)]), []
    for rate in np.arange(6) / 100:
        play, room = solved.play(rate, np.zeros(len(shares), np.intp), shares), 0.305 * rate
        markup, gains = (
            1e4 * (room + 0.003 - play.chances[0] @ play.rates),
            play.regret / play.values,
        )
        static = static_equilibrium(
            np.array([0, 3]), kind[0][0], kind[1][0], -388.7, np.array([room])
        )
        markups.append(markup[:2].mean())
        print(
            f"{rate:10.0%}{markups[-1]:10.1f}{markup[2]:10.1f}{1e4 * static[0][0, 0]:8.1f}"
            f"{gains.mean():10.1e}{gains.max():9.1e}"
        )
    return (np.diff(markups) > 0).all()


def paper_like(count):
    """Made-up markets of the paper's mean size, whose banks keep to a rule. For timing alone."""
    rng, years = np.random.default_rng(0), min(PAPER["years"], max(count // 2, 3))
    sizes = 2 + rng.poisson(PAPER["rows"] / PAPER["markets"] - 2, count // years + 1)
    county, year = np.divmod(np.arange(count), years)
    market = np.repeat(np.arange(count), sizes[county])
    bank = np.concatenate([np.arange(size) for size in sizes[county]])
    short_rates = 0.025 + 0.024 * np.sin(np.arange(years + 1))
    held = rng.lognormal(18, 1, (len(sizes), sizes.max()))[county[market], bank]
    rows = pl.DataFrame(
        {
            "year": 2002 + year[market],
            "county_fips": county[market],
            "bank_id": bank,
            "deposits": held * rng.lognormal(0, 0.03, len(held)),
            "carried_deposits": held,
            "short_rate": short_rates[year[market] + 1],
            "last_short_rate": short_rates[year[market]],
            "salaries_per_employee": rng.normal(69e3, 15e3, len(held)),
            "premises_per_asset": rng.normal(0.004, 0.001, len(held)),
            "noise": rng.normal(0, 0.0021, len(held)),
        }
    ).with_columns(
        deposit_rate=(0.15 * pl.col("short_rate") + pl.col("noise")).clip(0),
        **dict.fromkeys(["overhead_per_asset", "promotional_rate", *DEMOGRAPHICS], None),
    )
    process, markets = RateProcess(), Markets(rows.cast({pl.Null: pl.Float64}))
    pairs = pairwise(short_rates)
    curves = np.array([[last, rate, *process.expected(rate, 50)] for last, rate in pairs])
    options = deposits.Options(deviations=PAPER["deviations"], paths=PAPER["paths"])
    depositors = Depositors(np.full(count, 0.935), 0.0, -388.7)
    return Banks(markets, depositors, rate_paths(process, curves, 0), options)


def speed(given):
    """One thread each, on the same markets and draws."""
    banks = paper_like(max(given.markets, 100))
    part, whole = slice(0, given.markets), banks.simulator(0, 50)
    simulator, rows = whole.within(part), whole.rows(part)
    deviators, played = paper_deviations(banks)
    deviators, held = deviators[:, part], banks.markets.carried[None, rows]
    runs = Shard(simulator, deviators, held, banks.coefficients[:, rows], played[:, :, part]).runs()
    steps = runs.holdings.size * simulator.paths * 50
    versions = {
        "numba": lambda: simulator.sums(runs)[:, :, 0],
        "NumPy": lambda: deposits_numpy.sums(simulator, runs),
        "NumPy, single precision": lambda: deposits_numpy.sums(simulator, runs, np.float32),
    }
    versions["numba"]()
    values, seconds = {}, {}
    for name, version in versions.items():
        costs = []
        for _ in range(given.repeats):
            with timed() as cost:
                sums = version()
            costs.append(cost)
        best = min(costs, key=lambda cost: cost["cpu"])
        values[name] = sums[..., AT_SPREAD] - 0.695 * sums[..., AT_SHORT_RATE]
        values[name] += 0.003 * sums[..., DEPOSITS]
        seconds[name] = best["cpu"]
        print(
            f"{name:24}{best['wall']:7.2f} s {best['cpu']:7.2f} CPU s "
            f"{best['cpu'] / steps * 1e9:6.2f} ns a step {best['cpu'] / seconds['numba']:5.1f} x"
        )
    own = np.arange(1, len(deviators) + 1)[:, None], deviators
    ours, theirs = (
        value[own] - value[0, deviators] for value in map(values.get, ("numba", "NumPy"))
    )
    gap = np.abs((ours - theirs) / values["NumPy"][0, deviators]).max()
    print(f"{steps:.2g} steps. Largest gap in a value difference, over the value: {gap:.1e}")
    return seconds["NumPy"] >= 10 * seconds["numba"] and gap <= 1e-5


def paper_size(given):
    """The whole cost stage once: qualities, policy, deviations and the minimisation."""
    with using(Workers(given.workers)), showing_progress():
        _ = paper_like(100).sums  # compiles
        with timed() as cost:
            banks = paper_like(given.markets)
            inequalities = paper_inequalities(banks, "Simulating deviations")
            least_violation(inequalities)
    steps = len(banks.quality) * (PAPER["deviations"] + 1) * PAPER["paths"] * 50
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1e-9 if sys.platform == "darwin" else 1024e-9
    print(
        f"{given.markets:,} markets ({given.markets / PAPER['markets']:.1%} of the paper's), "
        f"{len(banks.quality):,} rows, {inequalities.deviations:,} inequalities, {steps:.2g} steps"
    )
    print(
        f"{cost['wall']:.0f} s, {cost['cpu']:.0f} CPU s on {given.workers} workers, "
        f"{cost['cpu'] / steps * 1e9:.2f} ns a step, {peak:.2f} GB"
    )
    return cost["wall"] <= 1800 and peak <= 4


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parts = parser.add_subparsers(required=True)
    part = parts.add_parser("recovery")
    part.add_argument("--seeds", type=int, default=20)
    part.add_argument("--first-seed", type=int, default=0)
    part.add_argument("--size", type=int, default=1500)
    part.add_argument("--set", action="append", default=[], help="a parameter of the simulator")
    part.add_argument("--fit", action="append", default=[], help="an option of the fit")
    part.set_defaults(run=recovery)
    parts.add_parser("equilibrium").set_defaults(run=equilibrium)
    part = parts.add_parser("speed")
    part.add_argument("--markets", type=int, default=8)
    part.add_argument("--repeats", type=int, default=2)
    part.set_defaults(run=speed)
    part = parts.add_parser("paper-size")
    part.add_argument("--markets", type=int, default=PAPER["markets"])
    part.add_argument("--workers", type=int, default=default_count())
    part.set_defaults(run=paper_size)
    given = parser.parse_args()
    raise SystemExit(0 if given.run(given) else "A target was missed.")


if __name__ == "__main__":
    main()
