"""The ATM model's recovery, speed and results on real geography. Run with --help for the parts."""

import argparse
import json
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

import bankmicro
from bankmicro.estimation import atm
from bankmicro.estimation.atm.parameters import PAPER

# The paper's size: 32 counties, 21 of them under a ban, with 16,000 people and 31 sites each.
PAPER_SIZE = {
    "size": 32,
    "ban_share": 21 / 32,
    "min_sites": 31,
    "max_sites": 31,
    "min_points": 1000,
    "max_points": 1000,
    "people": 16,
    "bank_share": 0.42,
}
SPECIFICATIONS = {1: {}, 2: {"cost_groups": 11}, 3: {"cost_groups": 11, "branches_per_bank": 4}}


@contextmanager
def timed(name):
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(f"{name:44}{wall:8.2f} s {cpu:8.2f} core-s", flush=True)


def frames_of(drawn):
    names = ("atm_sites", "population_points_atm", "atm_markets", "branches_atm")
    return [drawn.files.get(f"{name}.csv") for name in names]


def one_fit(args, seed):
    values, options = json.loads(args.values), {"method": args.method, "draws": 0}
    options |= json.loads(args.options)
    if args.frames:
        drawn = atm.simulate(args.size, seed, **values)
        return drawn.truth, atm.fit_frames(*frames_of(drawn), **drawn.options, **options)
    with tempfile.TemporaryDirectory() as folder:
        drawn = bankmicro.simulate("atm", folder, size=args.size, seed=seed, **values)
        bankmicro.refresh(folder, workers=1)
        return drawn.truth, bankmicro.fit("atm", folder, workers=1, save=False, **options)


def recovery(args):
    """Bias, spread and coverage over seeds, through simulate, refresh and fit."""
    rows = []
    with timed(f"{args.seeds} seeds of {args.size} markets, {args.method}"):
        for seed in range(args.first_seed, args.first_seed + args.seeds):
            truth, found = one_fit(args, seed)
            rows += [
                {
                    **row,
                    "truth": truth[row["name"]],
                    "seed": seed,
                    "weak": found.diagnostics["parameter_source"] == "weak",
                    "converged": found.diagnostics["converged"],
                    "failed": found[row["name"]].standing == "failed",
                }
                for row in found.tidy().to_dicts()
                if row["name"] in PAPER and row["std_error"] is not None
            ]
    fits = pl.DataFrame(rows)
    if args.output:
        fits.write_csv(args.output)
    estimate, error = pl.col("estimate"), pl.col("estimate") - pl.col("truth")
    summary = fits.group_by("name", "truth", maintain_order=True).agg(
        bias=error.mean(),
        median_bias=error.median(),
        sd=estimate.std(),
        median_abs_error=error.abs().median(),
        median_se=pl.col("std_error").median(),
        covered=pl.col("truth").is_between("conf_low", "conf_high").sum(),
        failed=pl.col("failed").sum(),
        within_3_se=(error.abs() <= 3 * pl.col("std_error")).sum(),
    )
    with pl.Config(tbl_cols=-1, tbl_width_chars=150, float_precision=3):
        print(summary)
    each = fits.unique("seed")
    print(f"Weak scale in {each['weak'].sum()}; not converged in {(~each['converged']).sum()}.")


def speed(args):
    """A fit, a bootstrap and the counterfactuals at the paper's size, once compiled."""
    warm = atm.simulate(4, branches_per_bank=2)
    atm.fit_frames(*frames_of(warm), **warm.options)
    with tempfile.TemporaryDirectory() as folder:
        design = PAPER_SIZE | SPECIFICATIONS[args.specification]
        bankmicro.simulate("atm", folder, seed=args.first_seed, **design)
        bankmicro.refresh(folder)
        run = {"workers": args.workers, "method": args.method}
        with timed(f"fit, specification {args.specification}, {args.method}"):
            found = bankmicro.fit("atm", folder, **run)
        if args.bootstrap:
            with timed(f"fit with {args.bootstrap} bootstrap draws"):
                found = bankmicro.fit("atm", folder, bootstrap=args.bootstrap, **run)
        if args.counterfactual:
            with timed("six regimes, with intervals"):
                bankmicro.counterfactual("atm", folder, workers=args.workers)
    print(found.tidy(), *found.warnings, sep="\n")


def kernel(_):
    """The profit kernel against NumPy."""
    from atm_numpy import compare

    compare(frames_of(atm.simulate(**PAPER_SIZE)))


def border(args):
    """The regimes on the paper's side of the Iowa and Minnesota border, at its parameters."""
    from atm_border import run

    with timed("the border counties"):
        run(args.data)


def towns(args):
    """Forecasts of machines kept back, in towns whose people follow other rules."""
    from atm_planning import forecasts

    forecasts(range(args.first_seed, args.first_seed + args.seeds))


def advice(args):
    """What the advised closings and openings really bring, in those towns."""
    from atm_planning import advice

    advice(range(args.first_seed, args.first_seed + args.seeds))


def network(args):
    """The best five of 2,000 candidates in Cook County, beside valuing them one by one."""
    from atm_planning import best_five

    best_five(args.data, timed)


def main():
    every = (recovery, speed, kernel, border, towns, advice, network)
    parts = {part.__name__: part for part in every}
    described = "\n".join(f"{name}: {part.__doc__}" for name, part in parts.items())
    parser = argparse.ArgumentParser(
        description=described, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--size", type=int, default=500, help="markets")
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--method", default="two_step")
    parser.add_argument("--values", default="{}", help="the simulator's, as JSON")
    parser.add_argument("--options", default="{}", help="the fit's, as JSON")
    parser.add_argument("--frames", action="store_true", help="skip the files and the store")
    parser.add_argument("--output", type=Path, help="a CSV file for every seed's estimates")
    parser.add_argument("--specification", type=int, default=1, choices=SPECIFICATIONS)
    parser.add_argument("--bootstrap", type=int, default=0)
    parser.add_argument("--counterfactual", action="store_true")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument(
        "--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared" / "data"
    )
    args = parser.parse_args()
    np.seterr(all="raise", under="ignore")
    parts[args.part](args)


if __name__ == "__main__":
    main()
