"""A real SIGKILL at each moment of a night's refresh, on the simulated bank with all its tables.

python benchmarks/kills.py [--accounts 40] [--every 1]

A moment is a call that makes a write lasting or visible. After each kill the store must hold the
old snapshot or the new one, and the next refresh must give the tables of a run that was not killed.
"""

import argparse
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

import bankmicro
from bankmicro.app.demo import write_bank

KILLED_AT = """
import itertools, os, signal, sys
import bankmicro

calls = itertools.count(1)

def fatal(call):
    def counted(*arguments):
        if next(calls) == int(sys.argv[2]):
            os.kill(os.getpid(), signal.SIGKILL)
        return call(*arguments)
    return counted

os.fsync, os.replace = fatal(os.fsync), fatal(os.replace)
bankmicro.refresh(sys.argv[1])
print(next(calls) - 1)
"""


def tables(folder: Path) -> dict[str, pl.DataFrame]:
    store, found = bankmicro.open(folder), {}
    for name, table in store.manifest.tables.items():
        if table.parts:
            rows = pl.read_parquet([store.root / part.path for part in table.parts], glob=False)
            rows = rows.drop("loaded_at", strict=False)
            found[name] = rows.sort(rows.columns)
    return found


def assert_same(found: dict[str, pl.DataFrame], expected: dict[str, pl.DataFrame]) -> None:
    assert found.keys() == expected.keys()
    for name, rows in expected.items():
        assert_frame_equal(found[name], rows, rel_tol=1e-9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=40)
    parser.add_argument("--every", type=int, default=1, help="Try only every nth moment.")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bank, copy = Path(scratch) / "bank", Path(scratch) / "copy"
        write_bank(bank, accounts=given.accounts, later_days=4)
        bankmicro.refresh(bank)
        shutil.copytree(bank / "later", bank / "inbox", dirs_exist_ok=True)

        def refresh(moment: int) -> subprocess.CompletedProcess[str]:
            shutil.rmtree(copy, ignore_errors=True)
            shutil.copytree(bank, copy)
            command = [sys.executable, "-P", "-c", KILLED_AT, str(copy), str(moment)]
            return subprocess.run(command, capture_output=True, text=True)

        moments = range(int(refresh(0).stdout), 0, -given.every)
        before, after = tables(bank), tables(copy)
        for moment in moments:
            assert refresh(moment).returncode == -signal.SIGKILL
            snapshot = bankmicro.open(copy).snapshot
            assert_same(tables(copy), before if snapshot == 1 else after)
            assert bankmicro.refresh(copy).snapshot == 2
            assert_same(tables(copy), after)
            found = bankmicro.verify(copy)
            assert not found["damage"] and not found["warnings"], found
            print(
                f"Killed at moment {moment}, with snapshot {snapshot} current: whole.", flush=True
            )


if __name__ == "__main__":
    main()
