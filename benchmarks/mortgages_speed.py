"""How fast mortgage demand is fitted, on a simulated market of 145 alternatives.

    python benchmarks/mortgages_speed.py paper  [--size 283396]   time and memory of each stage
    python benchmarks/mortgages_speed.py xlogit [--size 10000]    demand alone, against xlogit

Set OMP_NUM_THREADS, OPENBLAS_NUM_THREADS and POLARS_MAX_THREADS to 1 to compare core-seconds.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from bankmicro.app.models.simulate import write_simulation
from bankmicro.estimation import mortgages
from bankmicro.estimation.mortgages.data.features import Features
from bankmicro.estimation.mortgages.data.inputs import checked_funding, checked_survey
from bankmicro.estimation.mortgages.estimator.demand import maximum
from bankmicro.estimation.mortgages.estimator.demand_checks import check_demand
from bankmicro.estimation.mortgages.estimator.stages import Stages


@contextmanager
def timed(name, record=None):
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )
    print(
        f"{name:<34}{wall:8.2f} s {cpu:8.2f} core-seconds   peak so far {peak:.2f} GB", flush=True
    )
    if record is not None:
        record.append(cpu)


def draw(size, seed, folder):
    """Every household is surveyed, so that `size` is the number in the likelihood."""
    drawn = mortgages.simulate(size, seed, survey_share=1)
    write_simulation(drawn, folder)
    return dict(drawn.options)


def stages_of(size, seed):
    """Drawn in another process, whose memory does not count."""
    with tempfile.TemporaryDirectory() as name:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            options = pool.apply(draw, (size, seed, Path(name)))
        inbox = Path(name) / "inbox"
        with timed("sales, links and rates"):
            stages = Stages(
                Features(pl.read_parquet(inbox / "loans*"), mortgages.Options(**options)),
                checked_funding(pl.read_csv(inbox / "funding_rate.csv", try_parse_dates=True)),
                checked_survey(pl.read_csv(inbox / "household_survey.csv")),
            )
            choices = stages.choices
    print(f"{choices.weight.sum():,.0f} households, {len(choices.owner) + 1} alternatives")
    with timed("policy functions"):
        stages.controls()
    return stages


def paper(size, seed):
    stages = stages_of(size or 283_396, seed)
    with timed("demand, with its jackknife"):
        print("rate and switching terms:", stages.demand.coefficients[:, -3:-1].T.ravel().round(3))
    with timed("demand's checks"):
        check_demand(stages)
    with timed("costs, with their jackknife"):
        stages.supply(150_000)


def long_format(choices, controls):
    """The design that xlogit needs, by household, alternative and coefficient."""
    month = np.repeat(np.arange(choices.months), np.diff(choices.starts))
    away = np.append(choices.owner, choices.owner.max() + 1) != choices.previous[:, None]
    rate, control = (np.pad(x[:, 0], ((0, 0), (0, 1)))[month] for x in (choices.rates, controls))
    traits = np.tile(np.pad(choices.traits.T, ((0, 1), (0, 0))), (len(month), 1, 1))
    design = np.dstack([traits, -rate, -1.0 * away, control])
    design = np.dstack([design, design[:, :, :-1] * choices.income[:, None, None]])
    return design, choices.open[month, choices.choice_set]


def xlogit(size, seed):
    from xlogit import MultinomialLogit

    stages = stages_of(size or 10_000, seed)
    # With two levels of income, a log-linear coefficient is a linear one under other names.
    choices = replace(stages.choices, income=1.0 * (stages.choices.income > 0))
    controls, seconds = stages.controls(), []
    with timed("bankmicro, first call"):
        maximum(choices, controls)
    with timed("bankmicro, with standard errors", seconds):
        ours = maximum(choices, controls).coefficients
    low, high = np.exp(ours[:, -3:-1].cumsum(axis=0))
    ours[:, -3:-1] = low, high - low
    ours = ours.ravel()[:-1]
    design, is_open = long_format(choices, controls)
    count, alternatives, terms = design.shape
    for errors in ("without", "with"):
        peer = MultinomialLogit()
        with timed(f"xlogit, {errors} standard errors", seconds):
            peer.fit(
                X=design.reshape(-1, terms),
                y=(choices.choice[:, None] == np.arange(alternatives)).ravel(),
                varnames=[f"x{k}" for k in range(terms)],
                alts=np.tile(np.arange(alternatives), count),
                ids=np.repeat(np.arange(count), alternatives),
                avail=is_open.ravel().astype(int),
                weights=np.repeat(choices.weight, alternatives),
                tol_opts={"ftol": 1e-13},
                skip_std_errs=errors == "without",
                verbose=0,
            )
        print(f"  bankmicro is {seconds[-1] / seconds[0]:.0f} times as fast")
    print(f"largest difference in {terms} coefficients: {np.abs(ours - peer.coeff_).max():.1e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["paper", "xlogit"])
    parser.add_argument("--size", type=int)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    {"paper": paper, "xlogit": xlogit}[given.part](given.size, given.seed)
