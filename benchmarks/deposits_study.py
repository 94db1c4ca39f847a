"""The deposit study on a large simulated book: its time, memory and errors.

python benchmarks/deposits_study.py [--accounts 500000] [--months 60]

The store's tables are written directly, so this times the study and not the refresh before it.
The baseline is one query that reads the same month ends into a frame.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from bankmicro.estimation import deposits
from bankmicro.store.reader import Store
from bankmicro.store.schema import MONEY, Column, Schema
from bankmicro.store.writer import writing

# Each product's decay_rate, beta_up and beta_down.
TRUTH = {
    "checking": (0.12, 0.1, 0.15),
    "savings": (0.2, 0.45, 0.6),
    "money_market": (0.3, 0.7, 0.9),
}
CLOSING, BATCH = 0.08, 50_000
TYPES = {pl.String: "VARCHAR", pl.Date: "DATE", pl.Boolean: "BOOLEAN", pl.Float64: "DOUBLE"}


def schema(name, frame):
    kinds = {
        c: MONEY if c == "balance" else TYPES[kind.base_type()] for c, kind in frame.schema.items()
    }
    return Schema(name, "", (), tuple(Column(c, kind, "") for c, kind in kinds.items()))


def write(root, count, months):
    """`count` accounts are open in every month: one that closes is replaced by a new one."""
    rng, month = np.random.default_rng(0), np.arange(months)
    ends = pl.select(
        pl.lit(date(2020, 1, 1)).dt.offset_by(pl.Series([f"{m}mo" for m in month])).dt.month_end()
    ).to_series()
    short = np.interp(month / months, [0.1, 0.5, 0.7, 0.9], [0.002, 0.05, 0.05, 0.03])
    moves, lives = np.diff(short, prepend=short[0]), []
    with writing(root) as draft:
        for number, first in enumerate(range(0, count, BATCH)):
            product, (decay, up, down) = list(TRUTH.items())[number % len(TRUTH)]
            changes = np.convolve(moves * np.where(moves > 0, up, down), [0, 0.5, 0.3, 0.2])
            shape = (min(BATCH, count - first), months)
            new = rng.random(shape) > (1 - CLOSING) ** (1 / 12)
            new[:, 0] = True
            step = rng.normal(np.log((1 - decay) / (1 - CLOSING)) / 12 - 0.005, 0.1, shape)
            rows = pl.DataFrame(
                {
                    "account": new.cumsum() + first * months,
                    "date": ends.gather(np.tile(month, shape[0])),
                    "step": np.where(new, rng.normal(8.5, 1.3, shape), step).ravel(),
                    "rate": np.tile(0.001 + changes[:months].cumsum(), shape[0]),
                }
            ).select(
                "date",
                original_account_id=pl.format("A{}", "account"),
                balance=pl.col("step").cum_sum().over("account").exp().cast(pl.Decimal(18, 2)),
                interest_rate=pl.col("rate").round(4),
                is_carried=False,
                is_anchored=True,
            )
            draft.append(schema("account_months", rows), rows)
            opened = rows.group_by("original_account_id").agg(opened_date=pl.min("date"))
            lives.append(opened.with_columns(product=pl.lit(product)))
        text, day = pl.lit(None, pl.String), pl.lit(None, pl.Date)
        owners = pl.concat(lives).with_columns(
            **dict.fromkeys(["account_id", "customer_id"], pl.col("original_account_id")),
            **dict.fromkeys(["holder_type", "next_account_id", "bank_id"], text),
            **dict.fromkeys(["closed_date", "maturity_date", "first_date"], day),
        )
        products = owners.select(
            "product", holder_type=pl.lit("unknown"), kind=text, holder_kind=text
        )
        tables = {
            "account_owners": owners,
            "accounts": owners,
            "deposit_products": products.unique(),
        }
        for name, frame in (
            tables | {"short_rate": pl.DataFrame({"date": ends, "rate": short})}
        ).items():
            draft.overwrite(schema(name, frame), frame)
        draft.publish("refresh")


def measure(root):
    store, wall, cpu = Store(root), time.perf_counter(), time.process_time()
    result = deposits.fit(store, save=False)
    deposits.counterfactual_frames(result, "rate_shock")
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1e-9 if sys.platform == "darwin" else 1024e-9
    baseline = time.process_time()
    rows = store.sql(
        "SELECT original_account_id, date, balance, interest_rate FROM account_months"
    ).height
    baseline = time.process_time() - baseline
    print(f"{rows:,} month ends: {wall:.1f} s, {cpu:.1f} CPU s, {peak:.2f} GB.")
    print(f"That is {cpu / baseline:.1f} times the CPU time of reading them.")
    table, close = result.tables["deposit_study"], True
    for product, *found in table.select("product", "decay_rate", "beta_up", "beta_down").rows():
        errors = np.subtract(found, TRUTH[product])
        print(f"{product}: errors in decay_rate, beta_up and beta_down of {errors.round(4)}")
        close &= bool((np.abs(errors) <= [0.02, 0.04, 0.04]).all())
    return close and wall < 60 and peak < 4


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--accounts", type=int, default=500_000)
    parser.add_argument("--months", type=int, default=60)
    given = parser.parse_args()
    # Each part has a process to itself, so that the peak of memory is the study's own.
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with tempfile.TemporaryDirectory() as scratch, pool:
        pool.apply(write, (Path(scratch) / "store", given.accounts, given.months))
        met = pool.apply(measure, (Path(scratch) / "store",))
    raise SystemExit(0 if met else "A target was missed.")


if __name__ == "__main__":
    main()
