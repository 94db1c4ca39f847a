"""Time and peak memory of a command in a process of its own, and the floor to compare them with."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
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
