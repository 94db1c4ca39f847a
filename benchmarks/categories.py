"""Accuracy and speed of the merchant model, on the City of Toronto's purchase cards.

python benchmarks/categories.py accuracy   the split by time, through `refresh`
python benchmarks/categories.py training   against the paper's recipe with 100 trees
python benchmarks/categories.py labelling  10 million simulated rows, 100,000 descriptors

The data's folder is BANKMICRO_DATA, or ../shared/data. Run the last two on a quiet machine.
"""

from __future__ import annotations

import argparse
import os
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

import bankmicro
from bankmicro.app.project.settings import Settings
from bankmicro.classify import category_of_mcc
from bankmicro.classify.examples import labelled_examples, labelled_purchases
from bankmicro.classify.scoring import score
from bankmicro.classify.storage import trained_row
from bankmicro.classify.tables import DESCRIPTORS, MODEL, SPENDING
from bankmicro.etl.loading import declare_inputs
from bankmicro.etl.tables import TRANSACTIONS
from bankmicro.features.build import build_tables, definitions
from bankmicro.features.tables.flows import TRANSACTION_FLOWS
from bankmicro.store.writer import writing

DATA = Path(os.environ.get("BANKMICRO_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
SPLIT = date(2018, 11, 6)
LATER = pl.col("posted_date") >= SPLIT


def toronto() -> pl.DataFrame:
    types = {"mcc": pl.String, "amount": pl.Decimal(18, 2), "posted_date": pl.Date}
    rows = pl.read_csv(DATA / "cards/toronto_cards.csv.gz", schema_overrides=types)
    categories = {code: category_of_mcc(code) for code in rows["mcc"].unique()}
    return rows.with_columns(actual=pl.col("mcc").replace_strict(categories))


@contextmanager
def timed(name: str, times: dict[str, float]) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    times[name] = time.perf_counter() - wall
    print(f"{name}: {times[name]:.2f} s, {time.process_time() - cpu:.2f} core-seconds", flush=True)


def labelled(folder: Path, rows: pl.DataFrame, mcc: pl.Expr) -> pl.DataFrame:
    """The rows with what `refresh` makes of them. One that is not in `spending` counts as wrong."""
    (folder / "inbox").mkdir(parents=True)
    rows.select("account_id", "posted_date", "amount", "description", mcc=mcc).write_csv(
        folder / "inbox/transactions.csv"
    )
    bankmicro.refresh(folder)
    found = bankmicro.open(folder).sql("SELECT line, category, confidence FROM spending")
    rows = rows.with_columns(line=pl.int_range(2, pl.len() + 2)).join(found, on="line", how="left")
    return rows.with_columns(
        pl.col("confidence").fill_null(0), predicted=pl.col("category").fill_null("none"), rows=1
    )


def accuracy(folder: Path) -> None:
    letters = pl.col("description").str.to_lowercase().str.replace_all("[^a-z]+", " ")
    rows = toronto().with_columns(letters=letters.str.strip_chars())
    later = labelled(folder / "model", rows, pl.when(~LATER).then("mcc")).filter(LATER)
    unseen = later.join(rows.filter(~LATER), on="letters", how="anti")
    scores, missing = score(later), later["category"].null_count()
    print(
        f"{scores.rows:,} later rows, of which {missing:,} are not in spending and count as wrong"
    )
    print(f"accuracy {scores.accuracy:.4f} (target 0.92)")
    print(f"macro F1 {scores.macro_f1:.4f} (target 0.835)")
    print(f"{unseen.height:,} of unseen merchants: {score(unseen).accuracy:.4f} (target 0.74)")
    print(f"non-durable or not {scores.nondurable['accuracy']:.4f}")
    print(scores.categories, scores.calibration, sep="\n")
    print("With no MCC at all, by the rules' confidence")
    print(score(labelled(folder / "rules", rows, pl.lit(None)).filter(LATER)).calibration)


def trained(rows: pl.DataFrame) -> pl.DataFrame:
    labels = pl.DataFrame(schema={"descriptor": pl.String, "category": pl.String})
    purchases = labelled_purchases(rows.lazy().with_columns(kind=pl.lit("spending")))
    return trained_row(labelled_examples(purchases, labels), 0)


def training(with_peer: bool) -> None:
    from scipy import sparse
    from sklearn.ensemble import RandomForestClassifier
    from sklearn.feature_extraction.text import CountVectorizer

    rows, times = toronto().filter(~LATER), {}
    with timed("bankmicro", times):
        trained(rows)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"peak memory {peak / (1e9 if sys.platform == 'darwin' else 1e9 / 1024):.2f} GB")
    if with_peer:
        with timed("the paper's recipe", times):
            words = CountVectorizer(binary=True).fit_transform(rows["description"])
            features = sparse.hstack([words, rows.select(pl.col("amount").cast(float)).to_numpy()])
            RandomForestClassifier(100, n_jobs=-1, random_state=0).fit(features, rows["actual"])
        ours, recipe = times.values()
        print(f"ratio {ours / recipe:.3f} (target below 1)")


def labelling(folder: Path, size: int, descriptors: int = 100_000, days: int = 450) -> None:
    """Real descriptors with made-up store numbers, and 200 new ones on the last night."""
    real, draw, times = toronto(), np.random.default_rng(0), {}
    names = real["description"].unique().sort().str.head(16)
    names = names.sample(descriptors + 200, with_replacement=True, seed=0)
    names = names + " #" + pl.int_range(len(names), eager=True).cast(pl.String)
    shards, schema = max(1, size // 1_250_000), TRANSACTIONS.schema

    def simulated(load: int, count: int, choices: int, span: range) -> pl.DataFrame:
        day = np.sort(draw.integers(span.start, span.stop, count)) + np.datetime64(SPLIT)
        return pl.DataFrame(
            {
                "account_id": pl.Series(draw.integers(3_000, size=count)).cast(pl.String),
                "posted_date": day,
                "amount": -draw.integers(1, 300, count),
                "description": names.gather(draw.integers(choices, size=count)),
                "line": np.arange(count),
            }
        ).with_columns(load_id=load, kind=pl.lit("spending"), kind_source=pl.lit("rule"))

    stages = {
        "all rows": (size, descriptors, range(days)),
        "one more night": (size // days, descriptors + 200, range(days, days + 1)),
    }
    for number, (stage, (count, choices, span)) in enumerate(stages.items()):
        with writing(folder) as draft:
            if not number:
                draft.workspace = replace(draft.workspace, shards=shards)
                declare_inputs(draft)
                for table in definitions():
                    draft.declare(table.schema)
                draft.overwrite(MODEL.schema, trained(real.filter(~LATER)))
            parts = list(draft.table(schema).parts)
            with timed(f"making and storing {stage}", times):
                for shard in range(shards):
                    rows = simulated(number * shards + shard, count // shards, choices, span)
                    parts += draft.workspace.write(schema, rows, shard)
            draft.put(schema, parts)
            with timed(f"labelling {stage}", times):
                tables = [TRANSACTION_FLOWS, MODEL, DESCRIPTORS, SPENDING]
                build_tables(draft, tables, Settings().query_values)
            draft.publish("refresh")
        ratio = times[f"labelling {stage}"] / times[f"making and storing {stage}"]
        counts = (
            f"{draft.table(d.schema).rows:,} {d.schema.name}" for d in (SPENDING, DESCRIPTORS)
        )
        print(f"ratio {ratio:.1f}; {', '.join(counts)}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["accuracy", "training", "labelling"])
    parser.add_argument("--rows", type=int, default=10_000_000, help="for labelling")
    parser.add_argument("--no-peer", action="store_true", help="for training: skip the recipe")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, pl.Config(tbl_rows=20, float_precision=3):
        if options.what == "accuracy":
            accuracy(Path(folder))
        elif options.what == "training":
            training(not options.no_peer)
        else:
            labelling(Path(folder), options.rows)


if __name__ == "__main__":
    main()
