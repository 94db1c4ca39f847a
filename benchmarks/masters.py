"""What a nightly full master costs when every open account's balance changes, and what a long
history of month ends costs.

python benchmarks/masters.py nights [--accounts 50000] [--nights 30] [--days 455] [--scratch DIR]
python benchmarks/masters.py month-ends [--accounts 500000] [--months 60] [--scratch DIR]

The nights are the simulated bank's, with a cent of interest added to each open account every night.
`--write-only` stops once their extracts are in `--scratch`.
"""

import argparse
import shutil
import statistics
import tempfile
from datetime import date, datetime
from pathlib import Path

import numpy as np
import polars as pl
from measuring import (
    bankmicro,
    demo_bank,
    first_refresh,
    floor,
    median,
    report,
    warm_up,
    working_copy,
)

import bankmicro as library

OF_MASTERS = ("accounts", "account_history", "stated_balances", "account_rates")


def stored_bytes(folder: Path, names: tuple[str, ...] | None = None) -> int:
    tables = library.open(folder).manifest.tables
    return sum(part.bytes for name in names or tables for part in tables[name].parts)


def deliver(folder: Path, master: Path, earned: pl.DataFrame) -> pl.DataFrame:
    """Put a night's files in the inbox. `earned` is each account's cents of interest so far."""
    stamp, inbox = master.stem.removeprefix("ACCTMAST_"), folder / "inbox"
    shutil.copy(master.with_name(f"DDHIST_{stamp}.csv"), inbox)
    rows = pl.read_csv(master, infer_schema=False).head(-1).join(earned, "ACCTNO", "left")
    is_open, cents = pl.col("DATCLS").is_null(), pl.col("cents").fill_null(0)
    rows = rows.with_columns(change=pl.when(is_open).then(1).otherwise(-cents))
    rows = rows.with_columns(cents=cents + pl.col("change"))
    rows.filter(pl.col("change") != 0).select(
        account_id="ACCTNO",
        posted_date=datetime.strptime(stamp, "%Y%m%d").date(),
        amount=pl.col("change") / 100,
        description=pl.lit("INTEREST PAID"),
    ).write_csv(inbox / f"transactions_{stamp}.csv", float_precision=2)
    listed = rows.with_columns(CURBAL=pl.col("CURBAL").cast(pl.Float64) + pl.col("cents") / 100)
    text = listed.drop("cents", "change").write_csv(float_precision=2)
    (inbox / master.name).write_text(f"{text}TRAILER,{rows.height}\n")
    bare = listed.select("ACCTNO", "RUNDATE", "CURBAL", "INTRATE")
    bare.write_csv(folder / f"bare_{stamp}.csv", float_precision=2)
    return rows.select("ACCTNO", "cents")


def nights(folder: Path) -> bool:
    config = folder / "bankmicro.toml"
    text = config.read_text().replace('balance = "RUNBAL"\n', "")
    config.unlink()
    config.write_text(f"{text}\n[refresh]\nsettle_seconds = 0\n")
    first = first_refresh(folder)
    report("first refresh", first)
    before, costs = (stored_bytes(folder, OF_MASTERS), stored_bytes(folder)), []
    earned = pl.DataFrame(schema={"ACCTNO": pl.String, "cents": pl.Int32})
    needed = 0
    for master in sorted((folder / "later").glob("ACCTMAST_*")):
        earned = deliver(folder, master, earned)
        costs.append(bankmicro(folder, "refresh"))
        [bare] = folder.glob("bare_*")
        types = {"ACCTNO": pl.String, "CURBAL": pl.Decimal(18, 2)}
        pl.read_csv(bare, schema_overrides=types).write_parquet(bare)
        needed += bare.stat().st_size
        bare.unlink()
    untied = library.open(folder).sql("SELECT count(*) FROM book_tie_out WHERE NOT ties").item()
    usual = median(costs)
    met = report("median night", usual, usual.seconds / first.seconds, 0.2, "of the first")
    by_cpu = statistics.median(cost.cpu_seconds for cost in costs) / first.cpu_seconds
    report("last night", costs[-1], costs[-1].seconds / first.seconds, 0.2, "of the first")
    grown = stored_bytes(folder, OF_MASTERS) - before[0]
    each = len(costs) * earned.height
    print(
        f"By CPU time a night is {by_cpu:.3f} of the first. {untied} totals do not tie.\n"
        f"The masters' tables grew by {grown / each:.1f} bytes an account a night, which is "
        f"{grown / needed:.2f} times the balances and rates alone in Parquet (at most 2). All "
        f"tables grew by {(stored_bytes(folder) - before[1]) / each:.1f}."
    )
    return met and not untied and grown <= 2 * needed


def month_ends(folder: Path, accounts: int, months: int) -> bool:
    rng, inbox = np.random.default_rng(0), folder / "inbox"
    inbox.mkdir(parents=True)
    ids = pl.int_range(accounts, eager=True).cast(pl.String).str.zfill(10)
    pl.DataFrame({"account_id": ids, "product": "savings"}).write_csv(inbox / "accounts.csv")
    cents, total = rng.lognormal(13, 1.5, accounts), 0
    firsts = pl.date_range(date(2000, 1, 1), date(2024, 12, 1), "1mo", eager=True)[-months:]
    for month, day in enumerate(firsts.dt.month_end()):
        cents = (cents * rng.lognormal(0, 0.05, accounts)).round()
        total += int(cents.sum())
        rate = 0.0025 * (1 + month // 6)
        rows = {"account_id": ids, "date": day, "balance": cents / 100, "interest_rate": rate}
        pl.DataFrame(rows).write_csv(inbox / f"stated_balances_{day}.csv", float_precision=4)
    bare = floor(sorted(inbox.glob("stated*")), folder)
    report("bare copy to Parquet", bare)
    cost = bankmicro(folder, "refresh")
    report("first refresh", cost, cost.seconds / bare.seconds, of="times that")
    query = "SELECT date, sum(balance), avg(interest_rate) FROM account_months GROUP BY date"
    report("every month's total", bankmicro(folder, "sql", query))
    found = library.open(folder).sql("SELECT 100 * sum(balance) FROM account_months").item()
    print(f"The months' balances are {'right' if found == total else 'WRONG'} to the cent.")
    return found == total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["nights", "month-ends"])
    parser.add_argument("--accounts", type=int)
    parser.add_argument("--nights", type=int, default=30)
    parser.add_argument("--days", type=int, default=455)
    parser.add_argument("--months", type=int, default=60)
    parser.add_argument("--scratch", type=Path, help="keep the extracts here for later runs")
    parser.add_argument("--write-only", action="store_true")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = (given.scratch or Path(temporary)).resolve()
        if given.what == "month-ends":
            shutil.rmtree(scratch / given.what, ignore_errors=True)
            met = month_ends(scratch / given.what, given.accounts or 500_000, given.months)
        else:
            bank = demo_bank(scratch, given.accounts or 50_000, given.days, given.nights)
            if given.write_only:
                return
            warm_up(scratch)
            with working_copy(bank) as folder:
                met = nights(folder)
    raise SystemExit(not met)


if __name__ == "__main__":
    main()
