"""A first refresh with every table, the nights after it, and a query, on the simulated bank.

python benchmarks/nightly.py [--accounts 51000] [--large 510000] [--scratch DIR]

51,000 accounts are 20 million rows. `--large` builds a second bank once, to see how time and memory
grow: 510,000 accounts need 70 GB of scratch space. Banks already in `--scratch` are reused.
"""

import argparse
import json
import shutil
import statistics
import tempfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from measuring import LOAD_ONLY, Cost, bankmicro, disk_gigabytes, floor, measure, report

WRITE = (
    "import sys, bankmicro.app.demo as d; d.write_bank(sys.argv[1], accounts=int(sys.argv[2]), "
    "later_days=10)"
)
# Refreshes, and notes how long the merchant model took to gather its examples and to train.
FIRST = """
import json, pathlib, sys, time
import bankmicro, bankmicro.classify.storage as storage

spent = []

def timed(step):
    def run(*arguments):
        started = time.perf_counter()
        result = step(*arguments)
        spent.append(time.perf_counter() - started)
        return result
    return run

storage.labelled_examples = timed(storage.labelled_examples)
storage.trained_row = timed(storage.trained_row)
loads = bankmicro.refresh(sys.argv[1]).loads
rows = sum(load.loaded for load in loads if load.table_name == "transactions")
pathlib.Path(sys.argv[1], "first.json").write_text(json.dumps([rows, sum(spent)]))
"""


def bank(scratch: Path, accounts: int) -> Path:
    folder = scratch / f"bank-{accounts}"
    if not folder.exists():
        measure("-c", WRITE, folder, accounts)
    for old in ("store", ".bankmicro", "truth"):
        shutil.rmtree(folder / old, ignore_errors=True)
    for night in (folder / "later").iterdir():
        (folder / "inbox" / night.name).unlink(missing_ok=True)
    return folder


def first_refresh(folder: Path) -> Cost:
    cost = measure("-c", FIRST, folder)
    rows, training = json.loads((folder / "first.json").read_text())
    sizes = (
        f"{disk_gigabytes(folder / 'inbox'):.1f} GB of extracts, "
        f"{disk_gigabytes(folder / 'store'):.1f} GB of store"
    )
    print(f"{rows:,} rows, {sizes}. Training took {training:.0f} s, which is left out of the time.")
    return replace(cost, seconds=cost.seconds - training)


def nights(folder: Path, count: int) -> list[Cost]:
    """Each brings one business day's transactions and a full account master."""
    costs = []
    for day in sorted({path.stem[-8:] for path in (folder / "later").iterdir()})[:count]:
        for path in (folder / "later").glob(f"*{day}*"):
            shutil.copy2(path, folder / "inbox")
        costs.append(bankmicro(folder, "refresh"))
        report(f"  {datetime.strptime(day, '%Y%m%d'):%a %d %b}", costs[-1])
    return costs


def bare_copy(folder: Path) -> Cost:
    """DuckDB fails on the trailers and guesses the dates wrong, so it is spared both."""
    with tempfile.TemporaryDirectory(dir=folder.parent) as name:
        copies = []
        for path in sorted((folder / "inbox").glob("DDHIST*")):
            copies.append(Path(name) / path.name)
            copies[-1].write_bytes(path.read_bytes().rstrip().rpartition(b"\n")[0] + b"\n")
        costs = [floor(copies, Path(name), ", dateformat = '%m/%d/%Y'") for _ in range(3)]
    return sorted(costs, key=lambda cost: cost.seconds)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=51_000)
    parser.add_argument("--large", type=int)
    parser.add_argument("--nights", type=int, default=5)
    parser.add_argument("--scratch", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = options.scratch or Path(name)
        folder = bank(scratch, options.accounts)
        bare, loading = bare_copy(folder), measure("-c", LOAD_ONLY, folder)
        report("floor", bare)
        report("load alone", loading, loading.seconds / bare.seconds, 2.5, "x floor")
        first = first_refresh(bank(scratch, options.accounts))
        met = [report("first refresh", first, first.seconds / bare.seconds, 8, "x floor")]
        costs = nights(folder, options.nights)
        usual = next(
            c for c in costs if c.seconds == statistics.median_high(c.seconds for c in costs)
        )
        met.append(
            report(
                "one more day, median", usual, 100 * usual.seconds / first.seconds, 10, "% of first"
            )
        )
        bankmicro(folder, "refresh")  # a file's digest is remembered once the file is not fresh
        idle = bankmicro(folder, "refresh")
        met.append(report("nothing new", idle, idle.seconds, 2, "s"))
        account = next((folder / "inbox").glob("DDHIST*")).open().readlines(1000)[1].split(",")[0]
        query = f"FROM daily_balances WHERE account_id = '{account}' ORDER BY date"
        history = bankmicro(folder, "sql", query, "--format", "csv")
        met.append(report("one account's history", history, history.seconds, 1, "s"))
        if options.large:
            folder = bank(scratch, options.large)
            large = first_refresh(folder)
            met.append(
                report(
                    "large first refresh", large, large.seconds / first.seconds, 12, "x the first"
                )
            )
            met.append(report("large first refresh", large, large.gigabytes, 8, "GB"))
            nights(folder, 1)
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
