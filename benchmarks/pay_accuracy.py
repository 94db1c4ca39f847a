"""Score the stream detector, and the paper's literal rule, on the simulated demo bank.

python benchmarks/pay_accuracy.py [--accounts N] [--seeds S ...]
python benchmarks/pay_accuracy.py --scaling
"""

import argparse
import tempfile
import time
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import polars as pl

import bankmicro
from bankmicro.app.demo import write_bank
from bankmicro.app.project.settings import Settings
from bankmicro.etl.tables import TRANSACTIONS
from bankmicro.features.build import definitions
from bankmicro.features.tables.flows import TABLES as FLOW_TABLES
from bankmicro.features.tables.streams import TABLES as STREAM_TABLES
from bankmicro.store.derivation import BEGINNING
from bankmicro.store.parts import conform

KEY = ["account_id", "transaction_id"]
ROLES = {"pay": ["paycheck", "bonus"]}


def truth(root, name):
    return pl.read_parquet(root / "truth" / f"{name}_*.parquet")


def labelled(root):
    """Every transaction, with its true role and stream and those that were found."""
    found = bankmicro.open(root).sql(
        """
        SELECT account_id, transaction_id, description, posted_date, amount, found.*
        FROM transactions LEFT JOIN (
            SELECT load_id, line, stream_id AS found_stream, income_type AS found, is_bonus
            FROM income_payments
            UNION ALL SELECT load_id, line, stream_id, type, false FROM recurring_payments
        ) AS found USING (load_id, line)"""
    )
    return truth(root, "transactions").join(found, on=KEY, validate="1:1")


def matched_streams(root, rows):
    """Each true stream, beside the stream found that holds most of its payments, if any."""
    best = (
        rows.drop_nulls(["stream_id", "found_stream"])
        .group_by("stream_id")
        .agg(pl.col("found_stream").mode().min())
    )
    columns = "stream_id AS found_stream, frequency, next_expected_date, is_stopped"
    found = bankmicro.open(root).sql(
        f"SELECT {columns}, income_type AS found FROM income_streams "
        f"UNION ALL SELECT {columns}, type FROM recurring_streams"
    )
    streams = truth(root, "streams").join(best, on="stream_id", how="left")
    return streams.join(found, on="found_stream", how="left", suffix="_found")


def scores(root):
    """Each measure as its hits and its cases."""
    rows = labelled(root)
    streams, result = matched_streams(root, rows), {}

    def count(name, frame, hit):
        result[name] = frame.select(hit.fill_null(False).sum()).item(), frame.height

    for kind in ("pay", "benefit", "pension", "tax_refund", "bill", "subscription"):
        true, found = pl.col("role").is_in(ROLES.get(kind, [kind])), pl.col("found") == kind
        count(f"{kind}: precision", rows.filter(found), true)
        count(f"{kind}: recall", rows.filter(true), found)
    count("bonus: precision", rows.filter("is_bonus"), pl.col("role") == "bonus")
    count("bonus: recall", rows.filter(role="bonus"), pl.col("is_bonus"))
    recurs = [pl.col(name).is_in(["bill", "subscription"]) for name in ("role", "found")]
    count("bill or subscription: precision", rows.filter(recurs[1]), recurs[0])
    count("bill or subscription: recall", rows.filter(recurs[0]), recurs[1])
    jobs, is_pay = streams.filter(role="paycheck"), pl.col("found") == "pay"
    right = is_pay & (pl.col("frequency") == pl.col("frequency_found"))
    count("jobs: frequency", jobs, right)
    count("jobs with 2 or more payments: frequency", jobs.filter(pl.col("payments") >= 2), right)
    count("jobs: stopped or not", jobs, is_pay & (pl.col("has_stopped") == pl.col("is_stopped")))
    exact = is_pay & (pl.col("next_date") == pl.col("next_expected_date"))
    scheduled = jobs.drop_nulls("next_date").filter(pl.col("frequency") != "irregular")
    count("running scheduled jobs: exact next date", scheduled, exact)
    return result


def seconds_for_one_account(size):
    """Core-seconds for the flows and the streams, on one account with few different amounts."""
    n, first, last = pl.int_range(size), date(2024, 1, 1), date(2025, 3, 25)
    texts = ["ACME PAYROLL", "ACME", "REVERSAL", "FLIXBOX", "CITY WATER", None]
    rows = pl.select(
        account_id=pl.lit("a"),
        posted_date=pl.lit(first) + pl.duration(days=n * 450 // size),
        amount=pl.lit(pl.Series([500, -500, -500, 500, 75, -20, -20])).gather(n % 7),
        description=pl.lit(pl.Series(texts)).gather(n % 6) + " " + n.cast(pl.String),
        channel=pl.lit(pl.Series(["ach", "card", None, "ach", "card"])).gather(n % 5),
        load_id=1,
        line=n,
    )
    owner = pl.select(account_id=pl.lit("a"), customer_id=pl.lit("a"))
    owner = owner.with_columns(first_date=first, last_date=last)
    schemas = {d.schema.name: d.schema for d in definitions()}
    tables = {
        name: conform(schemas[name], owner) for name in ("account_owners", "opening_balances")
    }
    tables["transactions"] = conform(TRANSACTIONS.schema, rows)
    tables["account_links"] = conform(schemas["account_links"], pl.DataFrame())
    values = {**Settings().query_values, "data_end": last}
    inputs = SimpleNamespace(since=BEGINNING, values=values, notes={}, changes=lambda name: None)
    inputs.scan = lambda name: tables[name].lazy()
    started = time.process_time()
    for table in (*FLOW_TABLES, *STREAM_TABLES):
        tables["previous"] = conform(table.schema, pl.DataFrame())
        tables[table.schema.name] = conform(table.schema, table.compute(inputs))
    return time.process_time() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=1500)
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103])
    parser.add_argument("--scaling", action="store_true", help="time one huge account instead")
    arguments = parser.parse_args()
    if arguments.scaling:
        _, small, large = map(seconds_for_one_account, (10_000, 250_000, 1_000_000))
        print(f"4 times the rows take {large / small:.1f} times as long ({large:.1f} core-seconds)")
        return
    results = {"default": [], "paper": []}
    for seed in arguments.seeds:
        with tempfile.TemporaryDirectory() as folder:
            root = Path(folder)
            write_bank(root, accounts=arguments.accounts, seed=seed)
            settings = (root / "bankmicro.toml").read_text()
            for rule, runs in results.items():
                (root / "bankmicro.toml").write_text(f'{settings}\n[pay]\nrule = "{rule}"\n')
                bankmicro.refresh(root)
                runs.append(scores(root))
    print(f"{'':42}{'default':>8}{'cases':>9}{'paper':>8}{'cases':>9}")
    for name in results["default"][0]:
        line = f"{name:42}"
        for runs in results.values():
            hits, cases = map(sum, zip(*(run[name] for run in runs), strict=True))
            line += f"{hits / cases if cases else float('nan'):8.3f}{cases:9,}"
        print(line)


if __name__ == "__main__":
    main()
