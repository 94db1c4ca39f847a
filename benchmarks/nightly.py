"""A first refresh with every table, the nights after it, and a query, on two simulated banks.

python benchmarks/nightly.py [--only demo|plain] [--accounts 51000] [--large 510000] [--scratch DIR]

The demo bank's 51,000 accounts are 20 million rows. The plain ledger has only descriptions, and its
12,500 accounts (`--plain-accounts`) are 5 million rows. `--large` builds a second demo bank once,
to see how time and memory grow: 510,000 accounts need 70 GB of scratch space. Banks already in
`--scratch` are reused.
"""

import argparse
import json
import shutil
import tempfile
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from measuring import LOAD_ONLY, Cost, bankmicro, disk_gigabytes, floor, measure, report

WRITE = (
    "import sys, bankmicro.app.demo as d; d.write_bank(sys.argv[1], accounts=int(sys.argv[2]), "
    "later_days=10)"
)
WRITE_PLAIN = (
    f"import pathlib, sys; sys.path.append({str(Path(__file__).resolve().parent)!r}); "
    "import plain_ledger; plain_ledger.write_ledger(pathlib.Path(sys.argv[1]), int(sys.argv[2]))"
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


def bank(scratch: Path, accounts: int, is_plain: bool = False) -> Path:
    folder = scratch / f"{'plain' if is_plain else 'bank'}-{accounts}"
    if not folder.exists():
        measure("-c", WRITE_PLAIN if is_plain else WRITE, folder, accounts)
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
    """Each brings one business day's transactions, and at the demo bank a full master."""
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


def first_and_nights(folder: Path, bare: Cost, limit: float, count: int) -> tuple[Cost, bool]:
    report("floor", bare)
    first = first_refresh(folder)
    met = report("first refresh", first, first.seconds / bare.seconds, limit, "x floor")
    costs = sorted(nights(folder, count), key=lambda cost: cost.seconds)
    usual = costs[len(costs) // 2]
    share = 100 * usual.seconds / first.seconds
    return first, report("one more day, median", usual, share, 10, "% of first") and met


def plain(scratch: Path, options: argparse.Namespace) -> bool:
    print("The plain ledger")
    folder = bank(scratch, options.plain_accounts, is_plain=True)
    costs = [floor([folder / "inbox/transactions.csv"], scratch) for _ in range(3)]
    bare = sorted(costs, key=lambda cost: cost.seconds)[1]
    return first_and_nights(folder, bare, 8, options.nights)[1]


def demo(scratch: Path, options: argparse.Namespace) -> bool:
    print("The demo bank")
    folder = bank(scratch, options.accounts)
    bare, loading = bare_copy(folder), measure("-c", LOAD_ONLY, folder)
    report("load alone", loading, loading.seconds / bare.seconds, 2.5, "x floor")
    first, met = first_and_nights(bank(scratch, options.accounts), bare, 6, options.nights)
    bankmicro(folder, "refresh")  # a file's digest is remembered once the file is not fresh
    idle = bankmicro(folder, "refresh")
    met &= report("nothing new", idle, idle.seconds, 2, "s")
    account = next((folder / "inbox").glob("DDHIST*")).open().readlines(1000)[1].split(",")[0]
    query = f"FROM daily_balances WHERE account_id = '{account}' ORDER BY date"
    history = bankmicro(folder, "sql", query, "--format", "csv")
    met &= report("one account's history", history, history.seconds, 1, "s")
    if options.large:
        folder = bank(scratch, options.large)
        large = first_refresh(folder)
        times = large.seconds / first.seconds
        met &= report("large first refresh", large, times, 12, "x the first")
        met &= report("large first refresh", large, large.gigabytes, 8, "GB")
        nights(folder, 1)
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["demo", "plain"])
    parser.add_argument("--accounts", type=int, default=51_000)
    parser.add_argument("--plain-accounts", type=int, default=12_500)
    parser.add_argument("--large", type=int)
    parser.add_argument("--nights", type=int, default=5)
    parser.add_argument("--scratch", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        runs = [run for run in (plain, demo) if options.only in (None, run.__name__)]
        met = [run(options.scratch or Path(name), options) for run in runs]
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
