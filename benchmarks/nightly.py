"""A first refresh with every table, the nights after it, and a query, on simulated banks.

python benchmarks/nightly.py [--only RUN ...] [--large 510000] [--scratch DIR] [--write-only]

plain   12,500 accounts (`--plain-accounts`) with nothing but descriptions: 5 million rows
demo    the demo bank, whose 51,000 accounts (`--accounts`) are 20 million rows
load    the same bank without the derived tables
large   with `--large`, a larger demo bank beside the last `demo` run: 510,000 accounts need 70 GB

The banks' extracts are kept in `--scratch` for later runs, and `--write-only` stops at them.
"""

import argparse
import json
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import astuple
from datetime import datetime
from pathlib import Path

from measuring import (
    LOAD_ONLY,
    Cost,
    bankmicro,
    demo_bank,
    first_refresh,
    floor,
    measure,
    median,
    report,
    warm_up,
    working_copy,
    written,
)

WRITE_PLAIN = (
    f"import pathlib, sys; sys.path.append({str(Path(__file__).resolve().parent)!r}); "
    "import plain_ledger; plain_ledger.write_ledger(pathlib.Path(sys.argv[1]), int(sys.argv[2]))"
)
Options = argparse.Namespace


def nights(folder: Path, count: int) -> Cost:
    """The median. Each brings one business day's transactions, and at the demo bank a master."""
    costs = []
    for day in sorted({path.stem[-8:] for path in (folder / "later").iterdir()})[:count]:
        for path in (folder / "later").glob(f"*{day}*"):
            shutil.copy2(path, folder / "inbox")
        costs.append(bankmicro(folder, "refresh"))
        report(f"  {datetime.strptime(day, '%Y%m%d'):%a %d %b}", costs[-1])
    return median(costs)


def demo_floor(folder: Path) -> Cost:
    """DuckDB fails on the trailers and guesses the dates wrong, so it is spared both."""
    with tempfile.TemporaryDirectory(dir=folder.parent) as name:
        copies = []
        for path in sorted((folder / "inbox").glob("DDHIST*")):
            copies.append(Path(name) / path.name)
            copies[-1].write_bytes(path.read_bytes().rstrip().rpartition(b"\n")[0] + b"\n")
        return median([floor(copies, Path(name), ", dateformat = '%m/%d/%Y'") for _ in range(3)])


def first_and_nights(folder: Path, bare: Cost, limit: float, count: int) -> tuple[Cost, bool]:
    report("floor", bare)
    first = first_refresh(folder)
    met = report("first refresh", first, first.seconds / bare.seconds, limit, "x floor")
    met &= report("first refresh", first, first.gigabytes, 4.9, "GB")
    usual = nights(folder, count)
    share = 100 * usual.seconds / first.seconds
    return first, report("one more day, median", usual, share, 10, "% of first") and met


def plain(folder: Path, options: Options) -> bool:
    bare = median([floor([folder / "inbox/transactions.csv"], folder) for _ in range(3)])
    return first_and_nights(folder, bare, 8, options.nights)[1]


def demo(folder: Path, options: Options) -> bool:
    first, met = first_and_nights(folder, demo_floor(folder), 6, options.nights)
    _last_demo(options).write_text(json.dumps(astuple(first)))
    bankmicro(folder, "refresh")  # a file's digest is remembered once the file is not fresh
    idle = bankmicro(folder, "refresh")
    met &= report("nothing new", idle, idle.seconds, 2, "s")
    with next((folder / "inbox").glob("DDHIST*")).open() as history:
        account = history.readlines(1000)[1].split(",")[0]
    query = f"FROM daily_balances WHERE account_id = '{account}' ORDER BY date"
    asked = bankmicro(folder, "sql", query, "--format", "csv")
    return report("one account's history", asked, asked.seconds, 1, "s") and met


def load(folder: Path, _: Options) -> bool:
    bare, loading = demo_floor(folder), measure("-c", LOAD_ONLY, folder)
    report("floor", bare)
    return report("load alone", loading, loading.seconds / bare.seconds, 2.5, "x floor")


def large(folder: Path, options: Options) -> bool:
    first, smaller = first_refresh(folder), Cost(*json.loads(_last_demo(options).read_text()))
    met = report("first refresh", first, first.seconds / smaller.seconds, 12, "x the demo's")
    met &= report("first refresh", first, first.gigabytes, 8, "GB")
    night = nights(folder, 1)
    return report("one more day", night, 100 * night.seconds / first.seconds, 10, "%") and met


def _last_demo(options: Options) -> Path:
    return options.scratch / f"first-refresh-{options.accounts}.json"


RUNS: dict[str, Callable[[Path, Options], bool]] = {
    run.__name__: run for run in (plain, demo, load, large)
}


def bank_for(run: str, options: Options) -> Path:
    if run == "plain":
        return written(options.scratch, "plain", WRITE_PLAIN, options.plain_accounts)
    return demo_bank(options.scratch, options.large if run == "large" else options.accounts)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", choices=RUNS, nargs="+")
    parser.add_argument("--accounts", type=int, default=51_000)
    parser.add_argument("--plain-accounts", type=int, default=12_500)
    parser.add_argument("--large", type=int)
    parser.add_argument("--nights", type=int, default=5)
    parser.add_argument("--scratch", type=Path)
    parser.add_argument("--write-only", action="store_true")
    options = parser.parse_args()
    wanted = options.only or [run for run in RUNS if run != "large" or options.large]
    with tempfile.TemporaryDirectory() as temporary:
        options.scratch = (options.scratch or Path(temporary)).resolve()
        if "large" in wanted and not options.large:
            parser.error("give the large bank's accounts with --large")
        if "large" in wanted and not (options.write_only or _last_demo(options).exists()):
            wanted = [*wanted, "demo"]
        banks = {run: bank_for(run, options) for run in RUNS if run in wanted}
        if options.write_only:
            return
        warm_up(options.scratch)
        met = []
        for run, bank in banks.items():
            print(f"{run}:")
            with working_copy(bank) as folder:
                met.append(RUNS[run](folder, options))
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
