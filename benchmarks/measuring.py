"""Time and peak memory of a command in a process of its own, and the floor to compare them with."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

FLOOR = """
import duckdb, sys
target, options, *files = sys.argv[1:]
duckdb.execute(f"COPY (FROM read_csv({files}{options})) TO '{target}' (COMPRESSION zstd)")
"""
# A refresh that stops before the derived tables: read, validate, merge and publish.
LOAD_ONLY = """
import sys, bankmicro.app.refresh as module
module.make_room = module.derive = module.health_warnings = lambda *_: []
module.refresh(sys.argv[1])
"""
# Refreshes, and notes how long the merchant model took to gather its examples and to train.
FIRST = """
import json, pathlib, sys, time
import bankmicro, bankmicro.classify.storage as storage

spent = [0, 0]

def timed(step):
    def run(*arguments):
        wall, cpu = time.perf_counter(), time.process_time()
        result = step(*arguments)
        spent[:] = spent[0] + time.perf_counter() - wall, spent[1] + time.process_time() - cpu
        return result
    return run

storage.labelled_examples = timed(storage.labelled_examples)
storage.trained_row = timed(storage.trained_row)
loads = bankmicro.refresh(sys.argv[1]).loads
rows = sum(load.loaded for load in loads if load.table_name == "transactions")
pathlib.Path(sys.argv[1], "first.json").write_text(json.dumps([rows, *spent]))
"""
WRITE_DEMO = (
    "import sys, bankmicro.app.demo as d; n, days, later = map(int, sys.argv[2:]); "
    "d.write_bank(sys.argv[1], accounts=n, days=days, later_days=later)"
)


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:7.2f} s {self.cpu_seconds:7.1f} CPU s {self.gigabytes:5.2f} GB"


def measure(*arguments: object) -> Cost:
    """Run Python with these arguments. Start-up counts."""
    os.sync()
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-P", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    messages = process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(messages)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, peak / 1e9)


def bankmicro(folder: Path, *arguments: object) -> Cost:
    return measure("-m", "bankmicro", "-C", folder, *arguments)


def median(costs: list[Cost]) -> Cost:
    return sorted(costs, key=lambda cost: cost.seconds)[len(costs) // 2]


def written(scratch: Path, name: str, script: str, *sizes: int) -> Path:
    """The folder that the script writes for these sizes, unless an earlier run has left it."""
    folder = scratch / "-".join(map(str, (name, *sizes)))
    if not folder.exists():
        unfinished = scratch / f"{folder.name}.partial"
        shutil.rmtree(unfinished, ignore_errors=True)
        scratch.mkdir(parents=True, exist_ok=True)
        report(f"writing {name}", measure("-c", script, unfinished, *sizes))
        shutil.rmtree(unfinished / "truth", ignore_errors=True)
        unfinished.rename(folder)
    return folder


def demo_bank(scratch: Path, accounts: int, days: int = 455, later_days: int = 10) -> Path:
    return written(scratch, "demo", WRITE_DEMO, accounts, days, later_days)


@contextmanager
def working_copy(bank: Path) -> Iterator[Path]:
    """Its files are links to the bank's own, so replace one instead of editing it."""
    folder = bank.with_name(f"{bank.name}.run")
    shutil.rmtree(folder, ignore_errors=True)
    try:
        yield shutil.copytree(bank, folder, copy_function=os.link)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def warm_up(scratch: Path) -> None:
    """Compile the kernels, as happens once after an installation."""
    with working_copy(demo_bank(scratch, 80)) as folder:
        bankmicro(folder, "refresh")


def first_refresh(folder: Path) -> Cost:
    """Training the merchant model is left out of the times, and not of the memory."""
    cost = measure("-c", FIRST, folder)
    rows, training, cpu = json.loads((folder / "first.json").read_text())
    sizes = (
        f"{disk_gigabytes(folder / 'inbox'):.1f} GB of extracts, "
        f"{disk_gigabytes(folder / 'store'):.1f} GB of store"
    )
    print(f"{rows:,} rows, {sizes}. Training took {training:.0f} s, which is left out of the time.")
    return replace(cost, seconds=cost.seconds - training, cpu_seconds=cost.cpu_seconds - cpu)


def floor(files: list[Path], scratch: Path, options: str = "") -> Cost:
    """DuckDB's bare copy of the same rows to Parquet."""
    target = scratch / "floor.parquet"
    cost = measure("-c", FLOOR, target, options, *files)
    target.unlink()
    return cost


def report(
    name: str, cost: Cost, figure: float | None = None, limit: float | None = None, of: str = ""
) -> bool:
    met = figure is None or limit is None or figure <= limit
    verdict = "" if limit is None else f" (at most {limit:g}: {'met' if met else 'MISSED'})"
    print(
        f"{name:24}{cost}" + ("" if figure is None else f"  {figure:.3g} {of}{verdict}"), flush=True
    )
    return met


def disk_gigabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9
