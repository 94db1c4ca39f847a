"""The load beside DuckDB's bare CSV-to-Parquet copy, and fixed width beside CSV. Simulated rows.

python benchmarks/load.py [--rows 20000000] [--fixed-rows 5000000] [--scratch DIR]
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from measuring import LOAD_ONLY, Cost, floor, measure, report

WIDTHS = {
    "account_id": 10,
    "posted_date": 10,
    "amount": 11,
    "transaction_id": 12,
    "description": 32,
    "tran_code": 3,
    "mcc": 4,
}
CHUNK = 1_000_000


def chunks(rows: int) -> Iterator[pl.DataFrame]:
    """Four hundred rows to an account over 450 days, in order of date."""
    rng = np.random.default_rng(0)
    shops = pl.Series([f"POS MERCHANT {n:05d} TOWN {n % 97}" for n in range(50_000)])
    for first in range(0, rows, CHUNK):
        number = np.arange(first, min(first + CHUNK, rows))

        def drawn(low: int, high: int, size: int = len(number)) -> pl.Series:
            return pl.Series(rng.integers(low, high, size))

        yield pl.DataFrame(
            {
                "account_id": drawn(0, max(rows // 400, 1)).cast(pl.String).str.zfill(10),
                "posted_date": pl.Series(19_723 + number * 450 // rows).cast(pl.Date),
                "amount": drawn(-20_000, 8_000).cast(pl.Decimal(18, 2)) / 100,
                "transaction_id": number + 10**9,
                "description": shops[drawn(0, len(shops))],
                "tran_code": drawn(100, 140),
                "mcc": drawn(5000, 5400),
            }
        )


def as_fixed(rows: pl.DataFrame) -> pl.DataFrame:
    cents = (pl.col("amount") * 100).cast(pl.Int64)
    punches = pl.Series(list("{ABCDEFGHI}JKLMNOPQR"))
    digits = (cents.abs() // 10).cast(pl.String).str.zfill(10)
    rows = rows.with_columns(
        amount=digits + pl.lit(punches).gather(cents.abs() % 10 + 10 * (cents < 0))
    )
    return rows.select(
        pl.concat_str(pl.col(n).cast(pl.String).str.pad_end(w) for n, w in WIDTHS.items())
    )


def write(project: Path, rows: int, fixed: bool = False) -> Path:
    path = project / "inbox" / "transactions.txt"
    path.parent.mkdir(parents=True)
    with path.open("wb") as file:
        for number, chunk in enumerate(chunks(rows)):
            (as_fixed(chunk) if fixed else chunk).write_csv(
                file, include_header=not (fixed or number)
            )
    settings = "[refresh]\nsettle_seconds = 0\n"
    if fixed:
        zoned = {"amount": ', type = "zoned", decimals = 2'}
        layout = ", ".join(
            f'{{ name = "{n}", width = {w}{zoned.get(n, "")} }}' for n, w in WIDTHS.items()
        )
        settings += f'[sources.t]\ntable = "transactions"\nfiles = "inbox/*"\nlayout = [{layout}]'
    (project / "bankmicro.toml").write_text(settings)
    return path


def load(project: Path) -> Cost:
    for kept in ("store", ".bankmicro"):
        shutil.rmtree(project / kept, ignore_errors=True)
    return measure("-c", LOAD_ONLY, project)


def median(costs: tuple[Cost, ...]) -> Cost:
    return sorted(costs, key=lambda cost: cost.seconds)[len(costs) // 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--fixed-rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--scratch", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.scratch) as name:
        scratch = Path(name)
        file = write(scratch / "large", options.rows)
        pairs = [(floor([file], scratch), load(scratch / "large")) for _ in range(options.repeats)]
        bare, ours = map(median, zip(*pairs, strict=True))
        print(f"{options.rows:,} rows, {file.stat().st_size / 1e9:.2f} GB")
        met = [
            report("floor", bare),
            report("load", ours, ours.seconds / bare.seconds, 2.5, "x floor"),
            report("load", ours, max(cost.gigabytes for _, cost in pairs), 4, "GB"),
        ]
        write(scratch / "csv", options.fixed_rows)
        write(scratch / "fixed", options.fixed_rows, fixed=True)
        pairs = [(load(scratch / "csv"), load(scratch / "fixed")) for _ in range(options.repeats)]
        delimited, fixed = map(median, zip(*pairs, strict=True))
        print(f"{options.fixed_rows:,} rows")
        report("CSV", delimited)
        met.append(report("fixed width", fixed, fixed.seconds / delimited.seconds, 3, "x CSV"))
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
