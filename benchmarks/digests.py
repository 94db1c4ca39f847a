"""What digests add to a first refresh and to a night, and how fast `verify` reads.

python benchmarks/digests.py [--accounts 51000] [--nights 3] [--scratch DIR]

The processor time inside every check and every new digest is set against the rest of the same run,
since two separate runs differ by more than that.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

from measuring import bankmicro, disk_gigabytes, measure, report

WRITE = (
    "import sys, bankmicro.app.demo as d; d.write_bank(sys.argv[1], accounts=int(sys.argv[2]), "
    "later_days=int(sys.argv[3]))"
)
TIMED = """
import json, pathlib, sys, time
import bankmicro
from bankmicro.store.integrity.digests import Checker

spent = []

def timed(step):
    def run(*arguments, **options):
        started = time.thread_time()
        try:
            return step(*arguments, **options)
        finally:
            spent.append(time.thread_time() - started)
    return run

for name in ("damaged", "take_digest", "save"):
    setattr(Checker, name, timed(getattr(Checker, name)))
bankmicro.refresh(sys.argv[1])
pathlib.Path(sys.argv[1], "digests.json").write_text(json.dumps(sum(spent)))
"""


def refresh(name: str, folder: Path, limit: float) -> bool:
    cost = measure("-c", TIMED, folder)
    spent = json.loads((folder / "digests.json").read_text())
    return report(name, cost, 100 * spent / (cost.cpu_seconds - spent), limit, "% for digests")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=51_000)
    parser.add_argument("--nights", type=int, default=3)
    parser.add_argument("--scratch", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=given.scratch) as scratch:
        folder = Path(scratch) / "bank"
        measure("-c", WRITE, folder, given.accounts, given.nights + 4)
        met = [refresh("A first refresh", folder, 5)]
        later = list((folder / "later").iterdir())
        for day in sorted({path.stem[-8:] for path in later})[: given.nights]:
            for path in (path for path in later if day in path.name):
                shutil.copy2(path, folder / "inbox")
            met.append(refresh(f"The night of {day}", folder, 2))
        cost, size = bankmicro(folder, "verify"), disk_gigabytes(folder / "store")
        report("verify", cost, size, of="GB of store")
    raise SystemExit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
