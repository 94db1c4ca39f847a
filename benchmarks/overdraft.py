"""Recovery, agreement and speed of the overdraft model, on simulated banks.

python benchmarks/overdraft.py recovery FOLDER --design paper --size 2000 --seeds 0 1 2
python benchmarks/overdraft.py shards FOLDER --design paper --size 2000
python benchmarks/overdraft.py reference FOLDER --design paper --size 2000 --sample 60
python benchmarks/overdraft.py ijc FOLDER --design impatient --size 200 --sample 8 --draws 400
python benchmarks/overdraft.py scale FOLDER --sizes 1000 10000 50000

Banks are written to FOLDER, and are used again by later runs.
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import polars as pl
from measuring import measure
from scipy.special import logit

import bankmicro
from bankmicro.estimation import last_fit
from bankmicro.estimation.overdraft.economics.scales import NAMES

TABLE_12 = (0.9, 0.5, 5, 5, 8), (0.1, 0.2, 0.1, 1, 1)
DESIGNS = {
    "paper": {},
    "table12": {
        name + end: value
        for end, values in zip(("", "_spread"), TABLE_12, strict=True)
        for name, value in zip(NAMES, values, strict=False)
    },
    "impatient": {
        "discount_factor": 0.9,
        "monitoring_cost": 3.5,
        "dissatisfaction": 2,
        "pay_cycle": "weekly",
        "types": 50,
    },
}


def settings(values):
    return [word for name, value in values.items() for word in ("--set", f"{name}={value}")]


def bank(given, size, seed=0):
    root = given.folder / f"{given.design}-{size}-{seed}"
    if not (root / "store").exists():
        draw = ("--size", size, "--seed", seed, *settings(DESIGNS[given.design]))
        print("simulate", measure("-m", "bankmicro", "simulate", "overdraft", root, *draw))
        print("refresh ", measure("-m", "bankmicro", "refresh", "-C", root), flush=True)
    return root


def fit_command(given, root):
    cost = measure("-m", "bankmicro", "fit", "overdraft", "-C", root, "--workers", given.workers)
    fit = last_fit(bankmicro.open(root), "overdraft")
    shown = ("accounts", "solutions", "max_r_hat", "min_effective_size", "emulation_error")
    print("fit     ", cost, {name: round(fit.diagnostics[name], 4) for name in shown}, flush=True)
    return fit, cost


def recovery(given):
    for seed in given.seeds:
        root = bank(given, given.size, seed)
        fit, truth = fit_command(given, root)[0], json.loads((root / "truth.json").read_text())
        own = pl.read_parquet(root / "truth" / "overdraft_accounts.parquet")
        own = own.join(bankmicro.open(root).sql("FROM overdraft_accounts"), "account_id")
        for name, profile in zip(NAMES, fit.diagnostics["identification"], strict=True):
            found, spread, true = fit[name], fit[f"{name}_spread"], truth[name]
            miss = f"{found.estimate / true - 1:+.1%}"
            if name == "discount_factor":
                miss = f"{logit(found.estimate) - logit(true):+.2f} logit"
            correlation = own.select(pl.corr(name, f"{name}_right", method="spearman")).item()
            print(
                f"  {name:16} {true:8} {found.estimate:10.6g} ({found.std_error:.2g}) {miss:>12}"
                f"  profile {profile['likelihood_ratio']:7.1f}  correlation {correlation:5.2f}"
                f"  spread {truth[f'{name}_spread']} {spread.estimate:.3g} ({spread.std_error:.2g})"
            )
        print(*fit.warnings, sep="\n", flush=True)


def side_by_side(given, variants, **shared):
    """Each variant's means, and their distance from the first's in its standard deviations."""
    root, base = bank(given, given.size), None
    with tempfile.TemporaryDirectory() as kept:
        for label, options in variants.items():
            wall, cpu = time.perf_counter(), time.process_time()
            options = {"evidence": False, "checkpoint": kept, **shared, **options}
            fit = bankmicro.fit("overdraft", root, save=False, workers=given.workers, **options)
            base, checks = base or fit, fit.diagnostics
            print(
                f"{label}: {time.perf_counter() - wall:.0f} s,"
                f" {time.process_time() - cpu:.0f} CPU s,"
                f" {checks['accounts']} accounts, R-hat {checks['max_r_hat']:.3f},"
                f" effective size {checks['min_effective_size']}"
            )
            for name in (name + end for end in ("", "_spread") for name in NAMES):
                if name in fit:
                    own, first = fit[name], base[name]
                    print(
                        f"  {name:23} {own.estimate:10.6g} ({own.std_error:.2g})"
                        f" {(own.estimate - first.estimate) / first.std_error:+6.2f} s.d."
                    )
            sys.stdout.flush()


def shards(given):
    variants = {name: {"combine": name} for name in ("pooled", "gaussian", "nonparametric")}
    side_by_side(given, variants, shard_accounts=-(-given.size // 4), groups=4)


def reference(given):
    variants = {"full": {"method": "full"}, "emulated": {}}
    side_by_side(given, variants, max_accounts=given.sample)


def ijc(given):
    sampler = {"method": "ijc", "draws": given.draws, "chains": 2}
    variants = {"full": {"method": "full"}, "emulated": {}, "ijc": sampler}
    side_by_side(given, variants, max_accounts=given.sample)


def scale(given):
    costs = [fit_command(given, bank(given, size))[1].cpu_seconds for size in given.sizes]
    for n in range(1, len(costs)):
        low, high = given.sizes[n - 1 : n + 1]
        each = (costs[n] - costs[n - 1]) / (high - low)
        print(f"each account from {low:,} to {high:,}: {each:.4f} core-seconds")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (recovery, shards, reference, ijc, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--design", choices=DESIGNS, default="paper")
    parser.add_argument("--size", type=int, default=2000)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 10_000, 50_000])
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--sample", type=int, default=60)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
